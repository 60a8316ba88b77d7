# Makes the Arrays and Hashes that come whole from Perl, and its empty list.
unit module Pool::Codec::Perl5Data;

use nqp;
use Pool::Rakudo::Assignable;

# A subscript gives an inner array or hash without its container, as it does on a proxy, so that `for $data<rows>`
# goes through the rows. Those with nothing inside them need no class of their own.
sub bare(Mu \item --> Mu) is raw { nqp::istype(item, Iterable) && nqp::isconcrete(item) ?? nqp::decont(item) !! item }

my class NestedArray is Array is export {
    my &at-pos := Array.^find_method('AT-POS');
    method AT-POS(|place --> Mu) is raw { bare(at-pos(self, |place)) }
}

my class NestedHash is Hash is export {
    my &at-key := Hash.^find_method('AT-KEY');
    method AT-KEY(Mu \key --> Mu) is raw { bare(at-key(self, key)) }
}

my class NoResult is List is Nil {
    method defined(--> False) { }
    multi method gist(::?CLASS:D: --> 'Nil') { }
    multi method raku(::?CLASS:D: --> 'Nil') { }
}

#| What a call returns for none. An array that is assigned Nil gets an element, and Empty vanishes from C<[$x, 1]>.
my constant NO-RESULT is export = nqp::create(assignable(NoResult, 'Pool::Perl5::NoResult'));

my Mu $element := nqp::getattr(Array.new, Array, '$!descriptor');
my Mu $entry   := nqp::getattr(Hash.new, Hash, '$!descriptor');

# Both descriptors take any value, so there is nothing for an assignment to check.
sub contained(Mu \descriptor, Mu \value --> Mu) is raw {
    nqp::p6bindattrinvres(nqp::p6bindattrinvres(nqp::create(Scalar), Scalar, '$!descriptor', descriptor), Scalar, '$!value', nqp::decont(value))
}

#| A container for an Array.
sub as-element(Mu \value --> Mu) is export is raw { contained($element, value) }

#| A container for a Hash.
sub as-entry(Mu \value --> Mu) is export is raw { contained($entry, value) }

#| The Array around a buffer of containers.
sub array-of(Mu \elements, Bool:D $is-nested --> Mu) is export {
    nqp::p6bindattrinvres(nqp::create($is-nested ?? NestedArray !! Array), List, '$!reified', elements)
}

#| The Hash around a VM's hash of containers.
sub hash-of(Mu \storage, Bool:D $is-nested --> Mu) is export {
    nqp::p6bindattrinvres(nqp::create($is-nested ?? NestedHash !! Hash), Map, '$!storage', storage)
}

#| What the method C<call> returns. Programs compare a call by name with Nil, by C<===>.
sub result-of-call(Mu \function, Mu \result --> Mu) is export is raw {
    nqp::eqaddr(result, NO-RESULT) && nqp::istype(function, Str) ?? Nil !! result
}
