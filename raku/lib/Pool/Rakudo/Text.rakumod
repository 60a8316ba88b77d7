# Reads bytes as text. MoarVM's utf8 refuses what is not UTF-8, and its utf8-c8 also escapes text that is not in NFC.
unit module Pool::Rakudo::Text;

use nqp;

my constant LONGEST-CUT = 3;    # the bytes of a character that can come before a cut

#| Bytes as Raku reads UTF-8, but with a leading byte order mark kept. If they are not UTF-8, as utf8-c8 reads them.
sub text-of(Blob:D \bytes --> Str:D) is export { normalized(bytes) // cut-text(bytes) // nqp::decode(nqp::decont(bytes), 'utf8-c8') }

#| Whether these bytes are UTF-8.
sub is-utf8(Blob:D \bytes --> Bool:D) is export { normalized(bytes).DEFINITE }

sub normalized(Blob:D \bytes --> Str) {
    my Mu  $bytes := nqp::decont(bytes);
    my Str $text  := nqp::handle(nqp::p6box_s(nqp::decode($bytes, 'utf8')), 'CATCH', Str);
    $text.DEFINITE && nqp::isgt_i(nqp::elems($bytes), 2) && nqp::iseq_i(nqp::atpos_u($bytes, 0), 0xEF)
            && nqp::iseq_i(nqp::atpos_u($bytes, 1), 0xBB) && nqp::iseq_i(nqp::atpos_u($bytes, 2), 0xBF)
        ?? "\x[FEFF]" ~ $text !! $text
}

# Text that a limit has cut within its last character.
sub cut-text(Blob:D \bytes --> Str) {
    my Int $cut  = (max(0, bytes.elems - LONGEST-CUT) ..^ bytes.elems).first({ bytes[$_] >= 0xC0 }, :end) // return Str;
    my Int $lead = bytes[$cut];
    my Int $size = $lead > 0xF4 || $lead < 0xC2 ?? 0 !! $lead >= 0xF0 ?? 4 !! $lead >= 0xE0 ?? 3 !! 2;
    return Str if bytes.elems - $cut >= $size || bytes.subbuf($cut).list.first(* < 0x80).defined;
    my Str $text = normalized(bytes.subbuf(0, $cut)) // return Str;
    $text ~ bytes.subbuf($cut).decode('utf8-c8')
}
