#| Owns C structs and the memory that they point to, for the length of a call.
unit class Pool::Rakudo::Arena;

use nqp;
use Pool::Rakudo::Bytes;
use Pool::Options::Checks;
use Pool::Rakudo::Memory;

has Mu $!kept;    # a VM list of buffers

method new(--> Pool::Rakudo::Arena:D) { nqp::p6bindattrinvres(nqp::create(self), $?CLASS, '$!kept', nqp::list) }

#| A zeroed struct. Use this in place of C<new>, since MoarVM never frees a struct that it has allocated.
method struct(Mu:U \type --> Mu:D) { struct-at(type, self!keep(nqp::setelems(nqp::create(Bytes), nqp::nativecallsizeof(type)))) }

#| The address of a copy of these bytes.
method bytes(Blob:D $bytes --> Int:D) {
    self!keep(nqp::splice(nqp::create(Bytes), nqp::decont($bytes), 0, 0))
}

#| The address of a C string. C<$what> names the value in an error.
method string(Mu \value, Str:D $what --> Int:D) {
    self!keep(append-string(nqp::create(Bytes), value, $what))
}

#| The address of an array of C strings that NULL ends. The strings follow it in the same buffer.
method strings(List:D \values, Str:D \what --> Int:D) {
    my int  $count   = values.elems;
    my buf8 $bytes  := nqp::setelems(nqp::create(Bytes), nqp::mul_i(nqp::add_i($count, 1), 8));
    my Mu   $starts := nqp::list_i;
    nqp::while(
        nqp::islt_i(nqp::elems($starts), $count),
        nqp::stmts(
            nqp::push_i($starts, nqp::elems($bytes)),
            append-string($bytes, values.AT-POS(nqp::sub_i(nqp::elems($starts), 1)), what)),
        :nohandler);
    my Int $base := self!keep($bytes);
    nqp::while(
        nqp::isge_i(($count = nqp::sub_i($count, 1)), 0),
        nqp::writeint($bytes, nqp::mul_i($count, 8), nqp::add_i($base, nqp::pop_i($starts)), nqp::const::BINARY_SIZE_64_BIT),
        :nohandler);
    $base
}

#| The address of an array of C ints.
method integers(List:D $values --> Int:D) { self!keep(Buf[int32].new(@$values)) }

#| Call this once C is done with the addresses: until then it keeps the collector away.
method release(--> Nil) { nqp::setelems($!kept, 0) }

method !keep(Blob:D \bytes --> Int:D) {
    nqp::push($!kept, nqp::decont(bytes));
    address-of(bytes)
}

sub append-string(buf8:D \bytes, Mu \value, Str:D \what --> buf8:D) {
    nqp::eqaddr(nqp::what(value), Str) && nqp::isconcrete(value) && nqp::islt_i(nqp::index(value, "\0"), 0)
        ?? nqp::encode(value, 'utf8-c8', bytes)
        !! append-other(bytes, value, what);
    nqp::push_i(bytes, 0);
    bytes
}

sub append-other(buf8:D $bytes, Mu \value, Str:D $what --> Nil) {
    invalid "$what must be a string, not {'an undefined ' unless value.DEFINITE}{value.^name}"
        unless is-bytes(value) || value.DEFINITE && value ~~ Str | IO::Path | Real | Match;
    my Blob $encoded = value ~~ Blob ?? value !! value.Str.encode('utf8-c8');
    invalid "$what contains a NUL: {value.raku.substr(0, 80)}" with $encoded.list.first(0);
    $bytes.append($encoded);
}
