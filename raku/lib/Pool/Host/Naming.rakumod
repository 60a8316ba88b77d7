# How an error names an item of a map.
unit module Pool::Host::Naming;

my constant ITEM-CHARS = 200;

#| Stands for an item whose value the host does not have.
my class Unknown is export { }

#| The place of an item, such as 'item 3', and a short form of its value.
sub name-item(Str:D $place, Mu \item --> Str:D) is export { item =:= Unknown ?? $place !! "$place: {short-form(item)}" }

#| The place of the item that has this index, or this key if that is defined.
sub place-of(Int:D $index, Mu \key --> Str:D) is export { key.DEFINITE ?? "the key {short-form(key)}" !! "item $index" }

sub short-form(Mu \value --> Str:D) {
    my Str $shown = (try value<>.raku) // value.^name;
    $shown.chars > ITEM-CHARS ?? $shown.substr(0, ITEM-CHARS) ~ '...' !! $shown
}
