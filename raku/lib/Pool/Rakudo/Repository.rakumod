# The repositories that Pool::Loader and Pool::Compat put at the head of the chain. They hold no modules, and only
# change what `use` asks of the others.
#
# A process that precompiles a module gets the chain as path specs. It loads this file for them, but does not record
# it as a dependency. So this file must not declare a package, change one of Rakudo's, or use a module that does:
# the precompiled module would refer to that, and fail to load in a program that lacks this file.

use nqp;

my constant NAME = 'Pool::Rakudo::Repository';

# A precompiled module records each dependency as the `raku` of its specification. With the original's name
# there, Rakudo compiles the module again for a program that has not asked for Pool::Compat.
my class Replacement is CompUnit::DependencySpecification {
    has CompUnit::DependencySpecification $.original handles <raku>;
}

my class Repository does CompUnit::Repository {
    # What follows the # in its path spec: 'loader' or 'compat'.
    has Str $!prefix is built;

    # Pool's own modules need no replacement. With the chain that it began with, Rakudo does not resolve and hash each again.
    method need(CompUnit::DependencySpecification:D $spec, |rest --> CompUnit:D) {
        my CompUnit::DependencySpecification $wanted = self!translate($spec);
        $wanted ~~ Replacement ?? need-in(self.next-repo, $wanted, rest) !! self.next-repo.need($wanted, |rest)
    }

    sub need-in(CompUnit::Repository:D $*REPO, Replacement:D $spec, Capture:D $rest --> CompUnit:D) { $*REPO.need($spec, |$rest) }

    method resolve(CompUnit::DependencySpecification:D $spec --> CompUnit) { self.next-repo.resolve(self!translate($spec)) }

    method load(IO::Path:D $file --> CompUnit:D) { self.next-repo.load($file) }

    method loaded(--> Iterable:D) { () }

    method precomp-repository(--> CompUnit::PrecompilationRepository) { self.next-repo.precomp-repository }

    # A new id has Rakudo resolve every dependency again, which is slow. The loader changes no answer to a recorded one.
    method id(--> Str:D) { $!prefix eq 'loader' ?? self.next-repo.id !! nqp::sha1(self.path-spec ~ self.next-repo.id) }

    method short-id(--> Str:D) { NAME }

    method path-spec(--> Str:D) { NAME ~ '#' ~ $!prefix }

    multi method Str(Repository:D: --> Str:D) { self.path-spec }

    method !translate(CompUnit::DependencySpecification:D $spec --> CompUnit::DependencySpecification:D) {
        $!prefix eq 'loader' ?? as-raku($spec) !! self!replace($spec)
    }

    # Pool installs its replacements only under names of its own, so that they shadow nothing.
    method !replace(CompUnit::DependencySpecification:D $original --> CompUnit::DependencySpecification:D) {
        my Str $name = $original.short-name;
        return $original unless $original.from eq 'Raku' | 'Perl6' && ($name eq 'v5-inline' || "{$name}::".starts-with('Inline::Perl5::'));
        my Replacement $replacement .= new(:short-name("Pool::Compat::$name"), :$original);
        self.next-repo.resolve($replacement) ?? $replacement !! $original
    }

    sub as-raku(CompUnit::DependencySpecification:D $_ --> CompUnit::DependencySpecification:D) {
        return $_ unless .from eq 'native' && .short-name eq 'Pool';
        .new(:short-name<Pool>, :version-matcher(.version-matcher<>), :auth-matcher(.auth-matcher<>), :api-matcher(.api-matcher<>))
    }
}

# The registry finds a class only in a package, and then remembers it by its short id. So the class visits one.
{
    nqp::scwbdisable;
    LEAVE nqp::scwbenable;
    CompUnit::Repository.WHO<Pool> := Repository;
    CompUnit::RepositoryRegistry.repository-for-spec('CompUnit::Repository::Pool#loader');
    CompUnit::Repository.WHO<Pool>:delete;
}

#| Puts that repository at the head of the chain, unless it is in the chain.
sub add-repository(Str:D $kind --> Nil) is export {
    my Repository $repository .= new(:prefix($kind));
    CompUnit::RepositoryRegistry.use-repository($repository) unless $*REPO.repo-chain.first(*.path-spec eq $repository.path-spec);
}
