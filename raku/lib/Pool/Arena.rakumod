#| Owns the memory that a C struct points to, for the length of a call.
unit class Pool::Arena;

use nqp;
use Pool::Bytes;
use Pool::Native;
use X::Pool;

has Blob @!kept;

#| The address of a copy of these bytes.
method bytes(Blob:D $bytes --> Int:D) {
    self!keep(nqp::splice(nqp::create(Bytes), nqp::decont($bytes), 0, 0))
}

#| The address of a C string. C<$what> names the value in an error.
method string(Mu \value, Str:D $what --> Int:D) {
    self!keep(c-string(value, $what))
}

#| The address of an array of C strings that NULL ends.
method strings(List:D $values, Str:D $what --> Int:D) {
    my buf8  $text  := nqp::create(Bytes);
    my Words $table := nqp::create(Words);
    for @$values -> Mu \value {
        nqp::push_i($table, nqp::elems($text));
        nqp::splice($text, c-string(value, $what), nqp::elems($text), 0);
    }
    my int $base = self!keep($text);
    loop (my int $at = 0; $at < nqp::elems($table); ++$at) {
        nqp::bindpos_i($table, $at, nqp::add_i(nqp::atpos_i($table, $at), $base));
    }
    nqp::push_i($table, 0);
    self!keep($table)
}

#| The address of an array of C ints.
method integers(List:D $values --> Int:D) { self!keep(Buf[int32].new(@$values)) }

#| Call this once C is done with the addresses: until then it keeps the collector away.
method release(--> Nil) { @!kept = () }

method !keep(Blob:D \bytes --> Int:D) {
    @!kept.push(bytes);
    address-of(bytes)
}

sub c-string(Mu \value, Str:D $what --> buf8:D) {
    my buf8 $bytes := nqp::create(Bytes);
    my Bool $has-nul;
    if nqp::istype(value, blob8) && value.DEFINITE {
        $has-nul = value.list.first(0).defined;
        $bytes.append(value);
    }
    elsif value.DEFINITE && (nqp::istype(value, Str) || value ~~ IO::Path | Real | Match) {
        my str $text = value.Str;
        $has-nul = nqp::index($text, "\0") >= 0;
        nqp::encode($text, 'utf8-c8', $bytes);
    }
    else {
        X::Pool::Invalid.new(message => "$what must be a string, not {'an undefined ' unless value.DEFINITE}{value.^name}").throw;
    }
    X::Pool::Invalid.new(message => "$what contains a NUL: {value.raku.substr(0, 80)}").throw if $has-nul;
    nqp::push_i($bytes, 0);
    $bytes
}
