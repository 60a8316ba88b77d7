# What the encoders and the decoder agree on: peers, major types, tags, limits, and how simple things are written.
unit module Pool::Codec::CBOR;

use nqp;
use Pool::Rakudo::Bytes;
use Pool::Rakudo::Text;
use X::Pool;

#| Who reads a value: a raw pool, a Raku process, a Perl worker, a C worker, whoever serves a Gearman queue,
#| or a host that is not Raku.
my enum Peer is export <TO-RAW TO-RAKU TO-PERL TO-PROGRAM TO-QUEUE TO-HOST>;

my constant MAX-DEPTH is export = 512;

my constant UNSIGNED is export = 0x00;
my constant NEGATIVE is export = 0x20;
my constant BYTES    is export = 0x40;
my constant TEXT     is export = 0x60;
my constant ARRAY    is export = 0x80;
my constant MAP      is export = 0xA0;
my constant TAG      is export = 0xC0;
my constant DOUBLE   is export = 0xFB;

my constant TAG-BIG-UNSIGNED is export = 2;
my constant TAG-BIG-NEGATIVE is export = 3;
my constant TAG-SHAREABLE    is export = 28;
my constant TAG-SHARED       is export = 29;
my constant TAG-RATIONAL     is export = 30;
my constant TAG-BLOB         is export = 64;
my constant TAG-REFERENCE    is export = 22098;
my constant TAG-MAGIC        is export = 55799;
my constant TAG-STORABLE     is export = 1349480300;
my constant TAG-PERL-TEXT    is export = 1349480301;
my constant TAG-RAKU         is export = 0xCA4B;    # around a value from Raku to Raku
my constant TAG-BOTH         is export = 0xCA4C;    # for the core: see Encoder's !both
my constant TAG-ONLY-RAKU    is export = 0xCA4D;    # around the reason why a value has no plain form
my constant TAG-PREFIX       is export = 0xCA4E;    # before an item of a map: see Pool::Worker::Prefix

# First bytes that have a meaning only inside TAG-RAKU. There, each array, map, Buf, Pair and record has a number,
# from 0 in the order in which they begin.
my constant LIST    is export = 0xC6;    # around an array
my constant PAIR    is export = 0xC7;    # around an array of two
my constant RECORD  is export = 0xC8;    # around an array: see Pool::Codec::Parts
my constant EARLIER is export = 0xC9;    # around the number of a value
my constant ITEM    is export = 0xCA;    # around a member of a List, a Pair or a record that is in a Scalar
my constant BOUND   is export = 0xCB;    # around a member of an Array or a Hash that is not
my constant RAW-STR is export = 0xCC;    # around the bytes of a Str that utf8-c8 made
my constant NIL     is export = 0xE0;
my constant MU      is export = 0xE1;
my constant HOLE    is export = 0xE2;

#| Among the parts of a record, an element that does not exist.
my class Hole is export { }

#| A result for which a worker writes no bytes, so that a map with a filter leaves its item out.
my class NoReply is export { }

# A record that describes a type may lie this much deeper than the value that has the type.
my constant TYPE-DEPTH is export = 32;

# For nqp's read and write operations: 64 bits, in big-endian order.
my constant BIG64 is export = 14;

#| Whether these bytes are only printable ASCII and whitespace.
sub printable(Blob:D \bytes --> Bool:D) is export {
    my $bytes   := nqp::decont(bytes);
    my int $size = nqp::elems($bytes);
    my int $at   = 0;
    my int $byte;
    nqp::while(
        nqp::islt_i($at, $size) && nqp::stmts(
            ($byte = nqp::atpos_u($bytes, $at)),
            nqp::isge_i($byte, 32) ?? nqp::isle_i($byte, 126) !! nqp::isge_i($byte, 9) && nqp::isle_i($byte, 13)),
        ($at = nqp::add_i($at, 1)));
    nqp::hllbool(nqp::iseq_i($at, $size))
}

#| Whether these bytes begin with this tag of 16 bits.
sub begins-with(Mu \bytes, int $tag --> int) is export {
    nqp::isgt_i(nqp::elems(nqp::decont(bytes)), 2) && nqp::iseq_i(nqp::atpos_u(nqp::decont(bytes), 2), nqp::bitand_i($tag, 0xFF))
        && nqp::iseq_i(nqp::atpos_u(nqp::decont(bytes), 1), nqp::bitshiftr_i($tag, 8)) && nqp::iseq_i(nqp::atpos_u(nqp::decont(bytes), 0), TAG + 25)
}

#| Appends an item's first byte and its number.
sub head(Mu \bytes, int $major, int $count --> Nil) is export {
    nqp::stmts(
        nqp::if(
            nqp::islt_i($count, 24),
            nqp::push_i(bytes, nqp::bitor_i($major, $count)),
            nqp::stmts(
                (my int $scale = nqp::add_i(nqp::isgt_i($count, 0xFF),
                    nqp::add_i(nqp::isgt_i($count, 0xFFFF), nqp::isgt_i(nqp::bitshiftr_i($count, 32), 0)))),
                (my int $bits = nqp::bitshiftl_i(8, $scale)),
                nqp::push_i(bytes, nqp::bitor_i($major, nqp::add_i(24, $scale))),
                nqp::while($bits, nqp::push_i(bytes, nqp::bitshiftr_i($count, $bits = nqp::sub_i($bits, 8))), :nohandler))),
        Nil)
}

#| Appends an integer. isbig_I is true from 32 bits on.
sub integer(Mu \bytes, Int:D \value --> Nil) is export {
    nqp::if(
        nqp::isbig_I(value),
        large-integer(bytes, value),
        head(bytes,
            nqp::bitand_i(nqp::bitshiftr_i(nqp::unbox_i(value), 63), NEGATIVE),
            nqp::bitxor_i(nqp::bitshiftr_i(nqp::unbox_i(value), 63), nqp::unbox_i(value))))
}

sub large-integer(buf8:D \bytes, Int:D \value --> Nil) {
    my Int $major     := value < 0 ?? NEGATIVE !! UNSIGNED;
    my Int $magnitude := value < 0 ?? -1 - value !! value;
    $magnitude < 2 ** 63     ?? head(bytes, $major, $magnitude)
        !! $magnitude < 2 ** 64 ?? bytes.push($major +| 27).write-uint64(bytes.elems, $magnitude, BigEndian)
        !! bignum(bytes, value < 0 ?? TAG-BIG-NEGATIVE !! TAG-BIG-UNSIGNED, $magnitude.base(16));
}

sub bignum(buf8:D $bytes, Int:D $tag, Str:D $hex --> Nil) {
    my buf8 $digits .= new(('0' x $hex.chars % 2 ~ $hex).comb(2).map(*.parse-base(16)));
    head($bytes<>, TAG, $tag);
    head($bytes<>, BYTES, $digits.elems);
    $bytes.append($digits);
}

#| Appends a float.
sub float(Mu \bytes, Num:D \value --> Nil) is export {
    nqp::push_i(bytes, DOUBLE);
    nqp::writenum(bytes, nqp::elems(bytes), value, BIG64);
}

#| Appends a ratio.
sub ratio(Mu \bytes, Int:D \numerator, Int:D \denominator --> Nil) is export {
    head(bytes, TAG, TAG-RATIONAL);
    nqp::push_i(bytes, ARRAY + 2);
    integer(bytes, nqp::decont(numerator));
    integer(bytes, nqp::decont(denominator));
}

#| Appends a text string or a byte string.
sub string(Mu \bytes, int $major, Mu \content --> Nil) is export {
    head(bytes, nqp::add_i($major, 0), nqp::elems(content));
    nqp::splice(bytes, content, nqp::elems(bytes), 0);
}

#| Among an encoder's C<blobs>, this key says that the value had text that is not in NFC. The answer may name the
#| same file, so its text is not normalized.
my constant VERBATIM is export = "\0";

#| Appends a Str. One that utf8-c8 made from bytes that are not normalized UTF-8, such as a file name, travels as
#| those bytes: for Raku tagged, and for others as text if they are UTF-8. True in that last case.
#| A short one is encoded in place, which saves a buffer.
sub text(Mu \bytes, str $text, int $for-raku --> Bool:D) is export {
    my int $start = nqp::elems(bytes);
    my int $size  = nqp::chars($text);
    nqp::if(
        nqp::islt_i($size, 24) && nqp::stmts(
            nqp::push_i(bytes, nqp::bitor_i(TEXT, $size)),
            nqp::iseq_i(nqp::elems(nqp::encode($text, 'utf8', bytes)), nqp::add_i(nqp::add_i($start, $size), 1))),
        False,
        any-text(nqp::setelems(bytes, $start), nqp::p6box_s($text), nqp::add_i($for-raku, 0)))
}

sub any-text(Mu \bytes, Str:D \text, int $for-raku --> Bool:D) {
    my Mu $utf8     := nqp::encode(text, 'utf8', nqp::create(Bytes));
    my Mu $original := nqp::isgt_i(nqp::elems($utf8), nqp::add_i(nqp::chars(text), 5))
        ?? nqp::encode(text, 'utf8-c8', nqp::create(Bytes)) !! $utf8;
    my int $is-text = nqp::iseq_i(nqp::elems($original), nqp::elems($utf8));
    if nqp::isgt_i($for-raku, $is-text) {
        refuse('cannot encode a Str whose utf8-c8 bytes read as other text') if nqp::isne_s(nqp::decode($original, 'utf8-c8'), text);
        nqp::push_i(bytes, RAW-STR);
    }
    my Bool $is-verbatim := !$is-text && !$for-raku && is-utf8($original);
    string(bytes, $is-text || $is-verbatim ?? TEXT !! BYTES, $original);
    $is-verbatim
}

#| A Blob's bytes. It refuses a Blob of wider elements.
sub octets(Blob:D \blob --> Blob:D) is export {
    return blob if nqp::eqaddr(blob.of, uint8);
    refuse("cannot encode a value of type {blob.^name}: its elements are not bytes") unless nqp::eqaddr(blob.of, int8);
    buf8.new(blob.list)
}

#| Numbers the containers of one value, to tell when one comes again.
my class Visits is export {
    my constant FEW = 16;    # so many are searched, since an object's id costs more than that

    has Mu $!objects;
    has Mu $!numbers;        # by id, once there are more

    method new(--> Visits:D) { nqp::p6bindattrinvres(nqp::create(self), $?CLASS, '$!objects', nqp::create(IterationBuffer)) }

    #| Forgets all.
    method clear(--> Nil) { nqp::setelems($!objects, 0); $!numbers := Mu }

    #| The number of an object that came before. Otherwise -1, and it gets the next number.
    method number(Mu \object --> int) {
        my int $at = nqp::elems($!objects);
        nqp::if(
            nqp::isle_i($at, FEW),
            nqp::while(
                nqp::isge_i(($at = nqp::sub_i($at, 1)), 0) && nqp::not_i(nqp::eqaddr(nqp::atpos($!objects, $at), object)),
                nqp::null, :nohandler),
            ($at = self!look-up(object)));
        nqp::if(nqp::islt_i($at, 0), nqp::stmts(nqp::push($!objects, object), Nil));    # or the object would be sunk
        nqp::add_i($at, 0)
    }

    method !look-up(Mu \object --> int) {
        nqp::unless(nqp::isconcrete($!numbers), ($!numbers := nqp::hash));
        my int $known = nqp::elems($!numbers);
        nqp::while(nqp::islt_i($known, nqp::elems($!objects)), nqp::stmts(
            nqp::bindkey($!numbers, nqp::coerce_is(nqp::objectid(nqp::atpos($!objects, $known))), nqp::box_i($known, Int)),
            ($known = nqp::add_i($known, 1))), :nohandler);
        my str $id = nqp::coerce_is(nqp::objectid(object));
        nqp::existskey($!numbers, $id)
            ?? nqp::unbox_i(nqp::atkey($!numbers, $id))
            !! nqp::stmts(nqp::bindkey($!numbers, $id, nqp::box_i($known, Int)), -1)
    }
}

#| Throws X::Pool::Value.
sub refuse(Str:D $message --> Nil) is export { X::Pool::Value.new(:$message).throw }
