# Makes `use` find Pool's replacements for other modules. Each is the module of the same name under Pool::Compat.

#| Runs programs that were written for Inline::Perl5: C<raku -MPool::Compat old.raku>.
unit module Pool::Compat;

use CompUnit::Repository::PoolCompat;

unless $*REPO.repo-chain.first(*.path-spec eq CompUnit::Repository::PoolCompat.path-spec) {
    CompUnit::RepositoryRegistry.use-repository(CompUnit::Repository::PoolCompat.new);
}
