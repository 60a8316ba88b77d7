# The Raku half of an object that has state in both languages.
#
# If the Perl half held the Raku object, which holds the Perl half, neither collector could free them. So it holds
# a copy that shares the attributes' containers but has no Perl half, and Raku gets a copy of that which has.

use Pool::Perl5::Ref;
use Pool::Rakudo::Runtime;

unit class Inline::Perl5::RakuHalf;

has Mu $!object;

#| Builds an object of $type around $ref. &keep gets this half first, as BUILD and TWEAK may call Perl.
method build(Mu:U $type, Pool::Perl5::Ref:D $ref, %attributes, &keep --> Mu) {
    my Mu \object = $type.CREATE.perl5-attach($ref);
    my Inline::Perl5::RakuHalf $half = self.bless;
    $half!set(object);
    keep($half);
    LEAVE $half!set(sharing-copy(object).perl5-attach(Pool::Perl5::Ref));
    object.BUILDALL(Empty, %attributes);
    object
}

method object(Pool::Perl5::Ref:D $ref --> Mu) { sharing-copy($!object).perl5-attach($ref) }

method !set(Mu \object --> Nil) { $!object := object }
