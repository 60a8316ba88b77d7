# Makes equal values give equal bytes in every run, since a journal knows an item by its bytes. Rakudo orders the entries
# of a hash, a Set or a Bag anew in each process, and names a type by the text of its source file.
unit module Pool::Codec::Canonical;

use nqp;
use Pool::Codec::CBOR;
use Pool::Codec::Encoder;
use Pool::Codec::Layout;
use Pool::Codec::Types;

# Entries are sorted by the bytes of their keys, which may hold entries in turn, or lead back to these. So the bytes of
# a key within so many others leave its entries out. Keys that are then alike can cost a second run of their item.
my constant DEEPEST-KEY = 2;

#| What an encoder calls.
my class Canonical is export {
    has Int $!depth is built = 0;    # how many keys are around the values

    #| Changes the record that Pool::Codec::Parts has made of a value. Throws X::Pool::Value.
    method settle(Mu \value, IterationBuffer:D \record --> Nil) {
        my Mu $kind := nqp::atpos(record, 1);
        if    nqp::istype($kind, Pool::Codec::Layout) { self!sort(record, |$kind.content.unordered(value)) }
        elsif $kind eq 'hash'                         { self!sort(record, nqp::elems(value), 2) }
        elsif $kind eq 'named' || $kind eq 'grammar'  { nqp::bindpos(record, 2, nqp::decont(lasting-text(nqp::atpos(record, 2)))) }
        elsif $kind eq 'code' || $kind eq 'once' {
            refuse("a journal cannot tell one {$kind eq 'code' ?? value.^name !! 'value mixed in by `but`'} from another in a later run");
        }
    }

    method !sort(IterationBuffer:D \record, Int:D $count, Int:D $width --> Nil) {
        return unless $count;
        my int $from   = nqp::elems(record) - $count * $width;
        my Mu  $given := nqp::clone(record);
        nqp::setelems(record, $from);
        return if $!depth >= DEEPEST-KEY;
        my Str @keys = (^$count).map: -> Int $n { self!key(nqp::decont(nqp::atpos($given, $from + $n * $width))) }
        for (^$count).sort({ @keys[$_] }) -> Int $n {
            nqp::stmts(nqp::push(record, nqp::atpos($given, $from + $n * $width + $_)), Nil) for ^$width;
        }
    }

    method !key(Mu \key --> Str:D) {
        return ' ' ~ key if nqp::eqaddr(nqp::what(key), Str) && nqp::isconcrete(key);
        my Pool::Codec::Encoder $encoder := Pool::Codec::Encoder.new(TO-RAKU).for-items(buf8, Canonical.new(:depth($!depth + 1)));
        $encoder.add(key);
        $encoder.bytes.decode('latin1')
    }
}
