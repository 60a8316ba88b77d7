# Makes `use` find Pool's replacements for other modules. Each is the module of the same name under Pool::Compat.

#| Runs programs that were written for Inline::Perl5: C<raku -MPool::Compat old.raku>.
unit module Pool::Compat;

use Pool::Compat::Repository;

unless $*REPO.repo-chain.first(*.path-spec eq Pool::Compat::Repository.path-spec) {
    CompUnit::RepositoryRegistry.use-repository(Pool::Compat::Repository.new);
}
