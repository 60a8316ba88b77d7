# The Raku half of an object that has state in both languages.
#
# If the Perl half held the Raku object, which holds the Perl half, neither collector could free them. So it holds
# a copy that shares the attributes' containers but has no Perl half, and Raku gets a copy of that which has.

use nqp;
use Pool::Perl5::Ref;

unit class Inline::Perl5::Twin;

has Mu $!object;

#| Builds an object of $type around $ref. &keep gets the twin first, as BUILD and TWEAK may call Perl.
method build(Mu:U $type, Pool::Perl5::Ref:D $ref, %attributes, &keep --> Mu) {
    my Mu \object = nqp::create($type<>).perl5-attach($ref);
    my Inline::Perl5::Twin $twin = self.bless;
    $twin!hold(object);
    keep($twin);
    LEAVE $twin!hold(copy(object, Pool::Perl5::Ref));
    object.BUILDALL(Empty, %attributes);
    object
}

method object(Pool::Perl5::Ref:D $ref --> Mu) { copy($!object, $ref) }

method !hold(Mu \object --> Nil) {
    $!object := object;
}

sub copy(Mu \object, Pool::Perl5::Ref $ref --> Mu) {
    my Mu \copy = nqp::clone(object);
    for object.^attributes -> Attribute $attribute {
        next if nqp::objprimspec($attribute.type);
        # Reading an attribute makes its container, if it has none yet.
        my Mu $container := nqp::getattr(object, $attribute.package<>, $attribute.name);
        nqp::bindattr(copy, $attribute.package<>, $attribute.name, $container);
    }
    copy.perl5-attach($ref)
}
