#| How the objects of one class are taken apart and put together: their attributes, and their content as a core class.
#| No constructor runs, and no BUILD or TWEAK.
unit class Pool::Codec::Layout;

use nqp;
use Pool::Codec::CBOR;
use Pool::Codec::Contents;
use Pool::Codec::Types;
use Pool::Rakudo::Statics;

# These stand for something in their own process, of which a copy would be no use.
my constant LOCAL = (
    IO::Handle, IO::Socket, IO::Socket::Async, IO::Notification, Promise, Channel, Supply, Supplier, Tap, Lock, Lock::Async,
    Semaphore, Thread, Scheduler, Cancellation, Proc, Proc::Async, Stash, PseudoStash, CompUnit, CompUnit::Repository, CallFrame,
);

# Attributes of core classes that are worked out again when they are needed, or that have no meaning elsewhere.
my constant LEFT-OUT = set 'Exception $!ex', 'Exception $!bt', 'Seq $!iter', 'Pair $!WHICH', 'Junction $!WHICH',
    'IO::Path $!is-absolute', 'IO::Path $!os-path', 'IO::Path $!parts', 'Signature $!code';

my constant NATIVE-INT  = 1;
my constant NATIVE-NUM  = 2;
my constant NATIVE-STR  = 3;
my constant NATIVE-UINT = 10;

#| An attribute's VM array and VM hash, which would turn into a List and a Hash on their way through a call.
my class VMList is repr('VMArray') is export { }
my class VMHash is repr('VMHash') is export { }

#| One attribute.
my class Field is export {
    has Mu  $!owner is built(:bind);
    has Mu  $.type  is built(:bind);
    has str $.name;
    has int $!native is built;

    #| What an object has there, with its Scalar if it has one.
    method read(Mu \object --> Mu) is raw {
        return self!read-native(object) if $!native;
        my Mu $value := nqp::ifnull(nqp::getattr(object, $!owner, $!name), Hole);
        return $value if nqp::iscont($value) || nqp::not_i(nqp::isconcrete($value));
        return nqp::splice(nqp::create(VMList), $value, 0, 0) if nqp::islist($value) && !nqp::istype($value, Mu);
        return $value unless nqp::ishash($value);
        my Mu $copy    := nqp::create(VMHash);
        my Mu $entries := nqp::iterator($value);
        nqp::while($entries, nqp::bindkey($copy, nqp::iterkey_s(nqp::shift($entries)), nqp::iterval($entries)));
        $copy
    }

    method !read-native(Mu \object --> Any:D) {
           $!native == NATIVE-INT ?? nqp::p6box_i(nqp::getattr_i(object, $!owner, $!name))
        !! $!native == NATIVE-NUM ?? nqp::p6box_n(nqp::getattr_n(object, $!owner, $!name))
        !! $!native != NATIVE-STR ?? nqp::box_u(nqp::getattr_u(object, $!owner, $!name), Int)
        !! nqp::isnull_s(nqp::getattr_s(object, $!owner, $!name)) ?? '' !! nqp::p6box_s(nqp::getattr_s(object, $!owner, $!name))
    }

    #| Gives an object what C<read> gave. A value in a Scalar goes into the attribute's own, which has its constraints.
    method write(Mu \object, Mu \part --> Nil) {
        if    $!native == NATIVE-INT  { nqp::bindattr_i(object, $!owner, $!name, nqp::unbox_i(nqp::decont(part))) }
        elsif $!native == NATIVE-NUM  { nqp::bindattr_n(object, $!owner, $!name, nqp::unbox_n(nqp::decont(part))) }
        elsif $!native == NATIVE-STR  { nqp::bindattr_s(object, $!owner, $!name, nqp::unbox_s(nqp::decont(part))) }
        elsif $!native == NATIVE-UINT { nqp::bindattr_u(object, $!owner, $!name, nqp::unbox_u(nqp::decont(part))) }
        elsif nqp::iscont(part) {
            my Mu $own := nqp::ifnull(nqp::getattr(object, $!owner, $!name), Mu);
            nqp::stmts(
                nqp::eqaddr(nqp::what_nd($own), Scalar) && nqp::isconcrete_nd($own)
                    ?? nqp::bindattr($own, Scalar, '$!value', nqp::decont(part))
                    !! nqp::bindattr(object, $!owner, $!name, part),
                Nil)
        }
        elsif nqp::istype(part, VMList) { nqp::bindattr(object, $!owner, $!name, nqp::splice(nqp::list, part, 0, 0)); Nil }
        elsif nqp::istype(part, VMHash) {
            my Mu $hash    := nqp::bindattr(object, $!owner, $!name, nqp::hash);
            my Mu $entries := nqp::iterator(part);
            nqp::while($entries, nqp::stmts(nqp::bindkey($hash, nqp::iterkey_s(nqp::shift($entries)), nqp::iterval($entries)), Nil));
        }
        elsif !nqp::eqaddr(part, Hole) { nqp::bindattr(object, $!owner, $!name, part); Nil }
    }

    #| Whether a core class could have this there.
    method fits(Mu \part --> Bool:D) {
        return ?(nqp::isconcrete(part) && nqp::istype(part, Int)) if nqp::eqaddr($!type, Int);
        so $!native || !nqp::isconcrete(part) || nqp::istype(part, $!type)
            || nqp::istype(part, VMList) || nqp::istype(part, VMHash) || nqp::istype(part, IterationBuffer)
    }
}

has Mu      $.type      is built(:bind);    # for a shaped array, the type without the shape
has Content $.content   is built(:bind);
has List    $.fields    is built(:bind);
has Str     $.signature is built(:bind);    # the attributes' types and names, on which both processes must agree
has Bool    $.is-data   is built(:bind);
has Mu      $!key       is built(:bind);    # kept, so that no other type takes its id

my Memo $layouts .= new;

#| The layout of a class. Throws X::Pool::Value if its objects cannot travel.
method of(Mu \type --> Pool::Codec::Layout:D) {
    $layouts.get(nqp::coerce_is(nqp::objectid(type)), { is-shaped(type) ?? self!make(nqp::decont(type.^mro[1]), type, True) !! self!make(type, type, False) })
}

#| The layout of the shaped arrays of a type.
method shaped(Mu \type --> Pool::Codec::Layout:D) {
    refuse("cannot decode a shaped {type.^name}") unless nqp::istype(type, Array) || nqp::istype(type, array);
    $layouts.get("shaped {nqp::objectid(type)}", { self!make(type, type, True) })
}

method !make(Mu \type, Mu \key, Bool:D $is-shaped --> Pool::Codec::Layout:D) {
    refuse("cannot encode a value of type {nqp::how(key).name(key)}") if is-local(type) || type.^mro.first(&is-shaped, :k).defined;
    my Content $content := $is-shaped ?? Shaped !! content-of(type);
    my List $fields := type.^mro.map(-> Mu \owner { $content.covers(owner<>) ?? Empty !! |fields-of(owner<>) }).List;
    self.bless(:type(type), :key(key), :$content, :$fields, :is-data(is-data(type)),
        :signature($fields.map({ .name ~ ($_ eq 'Mu' ?? '' !! " $_" given bare(.type.^name)) }).join(', ')))
}

#| Adds an object's attributes, and then the parts of its content.
method take(Mu \object, IterationBuffer:D \parts --> Nil) {
    my int $count = $!fields.elems;
    loop (my int $at = 0; $at < $count; ++$at) { nqp::push(parts, $!fields.AT-POS($at).read(object)) }
    $!content.parts(object, parts);
}

#| Gives an object what C<take> gave.
method fill(Mu \object, IterationBuffer:D \parts, Bool:D $checks --> Nil) {
    my int $count = $!fields.elems;
    loop (my int $at = 0; $at < $count; ++$at) {
        my Field $field := $!fields.AT-POS($at);
        my Mu    $part  := nqp::shift(parts);
        refuse("cannot decode a {$!type.^name} whose {$field.name} is a {$part.^name}") if $checks && !$field.fits($part);
        $field.write(object, $part);
    }
    forget-cached(object) if nqp::istype(object, IO::Path);
    $!content.fill(object, parts);
}

# A path works these out when it finds a null there, which only its constructor would have put.
sub forget-cached(Mu \path --> Nil) {
    nqp::stmts(
        nqp::bindattr(nqp::decont(path), IO::Path, '$!is-absolute', nqp::null),
        nqp::bindattr(nqp::decont(path), IO::Path, '$!os-path', nqp::null),
        nqp::bindattr(nqp::decont(path), IO::Path, '$!parts', nqp::null),
        Nil)
}

sub fields-of(Mu \owner --> Seq:D) {
    owner.^attributes(:local).map: -> Mu \attribute {
        my Str $name = attribute.name;
        my Mu $type := nqp::decont(attribute.type);
        LEFT-OUT{"{owner.^name} $name"} ?? Empty !! Field.new(:owner(owner), :$type, :$name, :native(nqp::objprimspec($type)))
    }
}

sub is-local(Mu \type --> Bool:D) {
    return True if !nqp::istype(type, Mu) || nqp::istype(type, Iterator) && is-core(type);
    for LOCAL -> Mu \local { return True if nqp::istype(type, local) }
    False
}

sub is-shaped(Mu \type --> Bool:D) {
    (nqp::istype(type, Array) || nqp::istype(type, array)) && is-mixin(type)
        && type.^roles(:local, :!transitive).first({ .^name.lc.starts-with('array::shaped') }, :k).defined || False
}
