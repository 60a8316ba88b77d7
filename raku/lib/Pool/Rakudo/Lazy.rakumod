# Loads a module when a program first needs it, so that `use Pool` does not pay for it.
# `require` would also merge the module's packages into those of the running program.
unit module Pool::Rakudo::Lazy;

my Lock $lock .= new;
my Mu   %symbols;

#| What a module exports under this name, which has its sigil.
sub lazy-symbol(Str:D $module, Str:D $name --> Mu) is export {
    $lock.protect: {
        my Str $key = "$module $name";
        %symbols{$key}:exists ?? %symbols{$key} !! (%symbols{$key} := exported($module, $name))
    }
}

sub exported(Str:D $module, Str:D $name --> Mu) {
    my CompUnit $unit = $*REPO.need(CompUnit::DependencySpecification.new(:short-name($module)));
    my Stash $exports := $unit.handle.export-package<ALL>.WHO;
    $exports{$name}:exists ?? $exports{$name}<> !! die "$module does not export $name"
}
