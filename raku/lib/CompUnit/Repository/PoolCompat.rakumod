# Pool installs its replacements only under names of its own, so that they shadow nothing. In the chain of a
# program that asks for it, this gives them the names of the originals.
#
# Its name is under one of Rakudo's packages so that it adds none to GLOBAL. A module that is precompiled with this
# in the chain would keep such a package, and then fail to load in a program that has not asked for Pool::Compat.

#| The repository that answers for Inline::Perl5 with Pool::Compat::Inline::Perl5, and so on.
unit class CompUnit::Repository::PoolCompat does CompUnit::Repository;

# A precompiled module records each dependency as the `raku` of its specification. With the original's name
# there, Rakudo compiles the module again for a program that has not asked for Pool::Compat.
my class Replacement is CompUnit::DependencySpecification {
    has CompUnit::DependencySpecification $.original handles <raku>;
}

method need(CompUnit::DependencySpecification:D $spec, |rest --> CompUnit:D) { self.next-repo.need(self!replace($spec), |rest) }

method resolve(CompUnit::DependencySpecification:D $spec --> CompUnit) { self.next-repo.resolve(self!replace($spec)) }

method load(IO::Path:D $file --> CompUnit:D) { self.next-repo.load($file) }

method loaded(--> Iterable:D) { () }

method precomp-repository(--> CompUnit::PrecompilationRepository) { self.next-repo.precomp-repository }

method id(--> Str:D) { CompUnit::PrecompilationId.new-from-string(self.^name ~ self.next-repo.id).id }

# A process that precompiles a module gets the chain as these specs, and loads the class that one names.
method path-spec(--> Str:D) { self.short-id ~ '#' }

method short-id(--> Str:D) { self.^name }

multi method Str(CompUnit::Repository::PoolCompat:D: --> Str:D) { self.path-spec }

method !replace(CompUnit::DependencySpecification:D $original --> CompUnit::DependencySpecification:D) {
    my Str $name = $original.short-name;
    return $original unless $original.from eq 'Raku' | 'Perl6' && ($name eq 'v5-inline' || "{$name}::".starts-with('Inline::Perl5::'));
    my Replacement $replacement .= new(:short-name("Pool::Compat::$name"), :$original);
    self.next-repo.resolve($replacement) ?? $replacement !! $original
}
