# What the CBOR encoder and decoder agree on: major types, tags, limits, and which bytes read as text.
unit module Pool::Codec::CBOR;

use nqp;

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
