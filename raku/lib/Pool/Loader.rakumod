# Makes `use Pool:from<native>` work, in the program and in the modules that it goes on to load.
# Rakudo's own repositories answer only for Raku, so this adds one that answers with the same module as `use Pool`.

use Pool::Rakudo::Repository;

sub EXPORT(--> Map:D) {
    add-repository 'loader';
    Map.new
}
