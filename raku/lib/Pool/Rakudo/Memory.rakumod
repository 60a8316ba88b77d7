# Between C's memory and Raku's values. Addresses are plain integers.
unit module Pool::Rakudo::Memory;

use nqp;
use Pool::Rakudo::Bytes;
use Pool::Rakudo::CFunction;
use Pool::Rakudo::Text;

my &memcpy = c-function 'memcpy', :(Blob, int64, int64 --> int64);
my &strlen = c-function 'strlen', :(int64 --> int64);

my class Address is repr('CPointer') { }

#| The address by which C calls a routine that takes two integers and returns nothing.
sub routine-address(&routine --> Int:D) is export { callback-address(&routine, :(int64, int64)) }

#| The same for a routine that forks.
sub fork-address(&routine --> Int:D) is export { callback-address(&routine, :(int64 --> int32)) }

#| Room for the one integer that a function gives back through a pointer.
sub slot(--> Words:D) is export { nqp::setelems(nqp::create(Words), 1) }

#| A copy of C memory.
sub bytes-at(Int:D \address, int $size --> buf8:D) is export {
    my $bytes := nqp::setelems(nqp::create(Bytes), $size);
    memcpy($bytes, address, nqp::box_i($size, Int)) if $size;
    $bytes
}

#| A copy of a C array of 64-bit integers.
sub words-at(int $address, int $count --> Words:D) is export {
    my $words := nqp::setelems(nqp::create(Words), $count);
    memcpy($words, $address, 8 * $count) if $count;
    $words
}

#| The sum of some words.
sub sum-of(Words:D \words --> Int:D) is export {
    my int $left = nqp::elems(words);
    my int $sum;
    nqp::while($left, ($sum = nqp::add_i($sum, nqp::atpos_i(words, $left = nqp::sub_i($left, 1)))), :nohandler);
    $sum
}

#| A copy of a C string.
sub text-at(int $address --> Str:D) is export { text-of(bytes-at($address, strlen($address))) }

#| A view of a C struct, valid while that memory is.
sub struct-at(Mu:U \type, int $address --> Mu:D) is export {
    nqp::nativecallcast(type, type, nqp::box_i($address, Address))
}

#| Where a C struct is.
sub struct-address(Mu:D \struct --> Int:D) is export { nqp::unbox_i(nqp::nativecallcast(Address, Address, nqp::decont(struct))) }

#| Where a buffer's bytes are, until it is resized or collected.
sub address-of(Blob:D \bytes --> Int:D) is export { memcpy(bytes, 0, 0) }

#| A message as a C string.
sub c-message(Str:D $message --> Blob:D) is export { ($message.subst("\0", '\0', :g) ~ "\0").encode }
