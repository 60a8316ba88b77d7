#| Reads CBOR values that lie end to end in one buffer, and trusts nothing in them.
unit class Pool::Codec::Decoder;

use nqp;
use Pool::Rakudo::Bytes;
use Pool::Codec::CBOR;
use X::Pool;

my constant INDEFINITE = 31;
my constant BREAK      = 0xFF;

# By its first byte, the size of an integer without a tag. Otherwise -1.
my constant INTEGER-SIZES = array[int].new: flat (1 xx 24, 2, 3, 5, 9, -1 xx 4) xx 2, -1 xx 192;

has buf8  $!bytes;
has int   $!at;
has int   $!end;
has Hash  $!blobs;
has Array $!shared;
has int   $!unnamed;    # how many of the last entries of $!shared stand for the value that comes next

#| A decoder for values that lie in these bytes.
method new(buf8:D \bytes --> Pool::Codec::Decoder:D) {
    nqp::p6bindattrinvres(nqp::create(self), $?CLASS, '$!bytes', nqp::decont(bytes))
}

#| The value in the next C<$size> bytes, or Nil if that is 0. C<blobs> is the encoder's, for the input
#| that this value answers. Throws X::Pool::Value.
method next(int $size, Hash \blobs = Hash --> Mu) {
    $!blobs  := nqp::decont(blobs);
    $!shared := Array;
    $!end     = nqp::add_i($!at, $size);
    malformed('it is cut short') if nqp::isgt_i($!end, nqp::elems($!bytes));
    my Mu $value := $size ?? self!value(0) !! Nil;
    nqp::iseq_i($!at, $!end) ?? $value !! malformed('bytes follow its end')
}

#| Pushes one value for each of C<sizes>, which it empties, as C<next> would with no C<blobs>.
#| An integer that fits a machine word is read in place, since a call costs more than it does.
method push-all(Words:D \sizes, IterationBuffer:D \values --> Nil) {
    my buf8 $bytes := $!bytes;
    nqp::while(nqp::elems(sizes), nqp::stmts(
        (my int $size = nqp::shift_i(sizes)),
        (my int $at   = $!at),
        (my int $head = nqp::atpos_u($bytes, $at)),
        (my int $word = -1),
        (my int $end  = nqp::add_i($at, $size)),
        nqp::if(
            nqp::bitand_i(nqp::iseq_i($size, nqp::atpos_i(INTEGER-SIZES, $head)), nqp::isle_i($end, nqp::elems($bytes))),
            nqp::stmts(
                ($word = 0),
                nqp::if(nqp::iseq_i($size, 1), ($word = nqp::bitand_i($head, 31))),
                nqp::while(
                    nqp::islt_i(($at = nqp::add_i($at, 1)), $end),
                    ($word = nqp::bitor_i(nqp::bitshiftl_i($word, 8), nqp::atpos_u($bytes, $at))),
                    :nohandler))),
        nqp::if(
            nqp::islt_i($word, 0),
            nqp::push(values, self.next(nqp::add_i($size, 0), Hash)),
            nqp::stmts(
                nqp::if(nqp::isge_i($head, NEGATIVE), ($word = nqp::bitneg_i($word))),
                nqp::push(values, nqp::box_i($word, Int)),
                ($!at = $end)))), :nohandler);
}

# Steps over `$size` bytes and returns where they begin.
method !skip(int $size --> int) {
    malformed('it is cut short') if nqp::bitor_i(nqp::islt_i($size, 0), nqp::isgt_i($size, nqp::sub_i($!end, $!at)));
    nqp::sub_i(($!at = nqp::add_i($!at, $size)), $size)
}

method !byte(--> int) {
    my int $from = $!at;
    malformed('it is cut short') if nqp::isge_i($from, $!end);
    $!at = nqp::add_i($from, 1);
    my int $byte = nqp::atpos_u($!bytes, $from);
    nqp::add_i($byte, 0)
}

# The number in a head. One of 2**63 or more comes out negative.
method !argument(int $head --> int) {
    my int $argument = nqp::bitand_i($head, 31);
    my int $at;
    nqp::stmts(
        nqp::if(nqp::isge_i($argument, 24), nqp::stmts(
            nqp::if(nqp::isgt_i($argument, 27), malformed('it has a reserved head')),
            ($at = self!skip(nqp::bitshiftl_i(1, nqp::sub_i($argument, 24)))),
            ($argument = 0),
            nqp::while(nqp::islt_i($at, $!at), nqp::stmts(
                ($argument = nqp::bitor_i(nqp::bitshiftl_i($argument, 8), nqp::atpos_u($!bytes, $at))),
                ($at = nqp::add_i($at, 1))), :nohandler))),
        nqp::add_i($argument, 0))
}

method !value(int $depth --> Mu) { self!headed(self!byte, $depth) }

method !headed(int $head, int $depth --> Mu) {
    my int $major = nqp::bitand_i($head, 0xE0);
       nqp::iseq_i($major, UNSIGNED) ?? self!unsigned($head)
    !! nqp::iseq_i($head, DOUBLE)    ?? self!double
    !! nqp::iseq_i($major, TEXT)     ?? text(self!string($head))
    !! nqp::iseq_i($major, BYTES)    ?? self!text-or-blob(self!string($head))
    !! nqp::iseq_i($major, ARRAY)    ?? self!array($head, $depth)
    !! nqp::iseq_i($major, MAP)      ?? self!map($head, $depth)
    !! nqp::iseq_i($major, NEGATIVE) ?? -1 - self!unsigned($head)
    !! nqp::iseq_i($major, TAG)      ?? self!tagged($head, $depth)
    !!                                  self!simple($head)
}

method !double(--> Num:D) { nqp::readnum($!bytes, self!skip(8), BIG64) }

method !unsigned(int $head --> Int:D) {
    my int $value = self!argument($head);
    nqp::islt_i($value, 0) ?? nqp::box_i($value, Int) + 2 ** 64 !! nqp::box_i($value, Int)
}

method !at-break(--> Bool:D) {
    return True if self!byte == BREAK;
    $!at = $!at - 1;
    False
}

method !string(int $head --> buf8:D) {
    return self!chunks($head +& 0xE0) if nqp::iseq_i(nqp::bitand_i($head, 31), INDEFINITE);
    my int $from = self!skip(self!argument($head));
    nqp::islt_i($from, $!at) ?? nqp::slice($!bytes, $from, nqp::sub_i($!at, 1)) !! nqp::create(Bytes)
}

method !chunks(int $major --> buf8:D) {
    my buf8 $whole .= new;
    until self!at-break {
        my int $head = self!byte;
        malformed('a string has a bad chunk') if $head +& 0xE0 != $major || $head +& 31 == INDEFINITE;
        $whole.append(self!string($head));
    }
    $whole<>
}

method !byte-string(--> buf8:D) {
    my int $head = self!byte;
    malformed('a tag lacks its byte string') if $head +& 0xE0 != BYTES;
    self!string($head)
}

# Perl cannot tell a word from its bytes.
method !text-or-blob(buf8:D \bytes --> Any:D) {
    return bytes unless printable(bytes);
    my Str $text := nqp::decode(bytes, 'iso-8859-1');
    nqp::isconcrete($!blobs) && $!blobs.EXISTS-KEY($text) ?? bytes !! $text
}

# How many members a container has, or -1 if a break ends it.
method !enter(Mu \container, int $head, int $depth --> int) {
    refuse('cannot decode a value nested more than ' ~ MAX-DEPTH ~ ' levels deep') if nqp::isge_i($depth, MAX-DEPTH);
    self!name(container) if $!unnamed;
    my int $count = -1;
    if nqp::isne_i(nqp::bitand_i($head, 31), INDEFINITE) {
        $count = self!argument($head);
        malformed('it is cut short') if nqp::islt_i($count, 0) || nqp::isgt_i($count, nqp::sub_i($!end, $!at));
    }
    $count
}

method !name(Mu \value --> Nil) {
    $!shared.BIND-POS($!shared.elems - $_, value) for 1 .. $!unnamed;
    $!unnamed = 0;
}

method !array(int $head, int $depth --> Array:D) {
    my @array;
    my int $left = self!enter(@array, $head, $depth);
    my int $at   = -1;
    nqp::while(
        nqp::islt_i($left, 0) ?? !self!at-break !! nqp::islt_i(nqp::add_i($at, 1), $left),
        nqp::stmts(
            @array.ASSIGN-POS(nqp::add_i($at, 1), self!value(nqp::add_i($depth, 1))),
            ($at = nqp::add_i($at, 1))));
    @array
}

method !map(int $head, int $depth --> Hash:D) {
    my %hash;
    my int $left = self!enter(%hash, $head, $depth);
    my int $at   = -1;
    nqp::while(
        nqp::islt_i($left, 0) ?? !self!at-break !! nqp::islt_i(($at = nqp::add_i($at, 1)), $left),
        %hash.ASSIGN-KEY(self!key($depth), self!value(nqp::add_i($depth, 1))));
    %hash
}

method !key(int $depth --> Str:D) {
    my Mu $key := nqp::islt_i($!at, $!end) && nqp::iseq_i(nqp::bitand_i(nqp::atpos_u($!bytes, $!at), 0xE0), BYTES)
        ?? nqp::p6box_s(nqp::decode(self!string(self!byte), 'iso-8859-1'))
        !! self!value(nqp::add_i($depth, 1));
    nqp::istype($key, Str) || nqp::istype($key, Real) ?? $key.Str !! refuse('cannot decode a hash key of type ' ~ $key.^name)
}

method !tagged(int $head, int $depth --> Mu) {
    my int $tag = self!argument($head);
    if    $tag == TAG-BLOB         { self!byte-string }
    elsif $tag == TAG-BIG-UNSIGNED { magnitude(self!byte-string) }
    elsif $tag == TAG-BIG-NEGATIVE { -1 - magnitude(self!byte-string) }
    elsif $tag == TAG-RATIONAL     { self!rational }
    elsif $tag == TAG-SHARED       { self!shared }
    elsif $tag == TAG-STORABLE     { self!storable }
    else                           { self!wrapped($tag, $depth) }
}

# Tags that leave their value as it is. A run of them is read in a loop, so that it costs no stack.
method !wrapped(int $first, int $depth --> Mu) {
    refuse("cannot decode a value with CBOR tag {$first % 2 ** 64}") unless wraps($first);
    my int $tag = $first;
    my int $from;
    repeat while wraps($tag) {
        if $tag == TAG-SHAREABLE {
            $!shared := [] unless $!shared.defined;
            $!shared.push(Any);
            $!unnamed = $!unnamed + 1;
        }
        $from = $!at;
        my int $head = self!byte;
        $tag = $head +& 0xE0 == TAG ?? self!argument($head) !! 0;
    }
    $!at = $from;
    my Mu $value := self!value($depth);
    self!name($value) if $!unnamed;
    $value
}

method !shared(--> Mu) {
    my Int $number := self!integer;
    malformed('it refers to a value that it does not hold') unless $!shared.defined && 0 <= $number < $!shared.elems - $!unnamed;
    $!shared.AT-POS($number)
}

method !integer(--> Int:D) {
    my int $head  = self!byte;
    my int $major = $head +& 0xE0;
    return self!unsigned($head)      if $major == UNSIGNED;
    return -1 - self!unsigned($head) if $major == NEGATIVE;
    my int $tag = $major == TAG ?? self!argument($head) !! 0;
    malformed('a tag lacks its integer') unless $tag == TAG-BIG-UNSIGNED || $tag == TAG-BIG-NEGATIVE;
    $tag == TAG-BIG-UNSIGNED ?? magnitude(self!byte-string) !! -1 - magnitude(self!byte-string)
}

method !rational(--> Rational:D) {
    malformed('a rational is not a pair') unless self!byte == ARRAY + 2;
    my Int $numerator   := self!integer;
    my Int $denominator := self!integer;
    malformed('a rational has a denominator below 1') if $denominator < 1;
    my FatRat $reduced := FatRat.new($numerator, $denominator);
    $reduced.denominator < 2 ** 64 ?? $reduced.Rat !! $reduced
}

method !storable(--> Nil) {
    malformed('a Perl object is not a pair') unless self!byte == ARRAY + 2;
    my int $head = self!byte;
    malformed('a Perl object lacks its class') unless $head +& 0xE0 == TEXT | BYTES;
    refuse("cannot decode a Perl object of class {self!string($head).decode('utf8-c8')}: return plain data instead");
}

method !simple(int $head --> Any) {
    if    $head == 0xF4 { False }
    elsif $head == 0xF5 { True }
    elsif $head == 0xF6 || $head == 0xF7 { Any }
    elsif $head == 0xFA { $!bytes.read-num32(self!skip(4), BigEndian) }
    elsif $head == 0xF9 { half(self!argument($head)) }
    else                { malformed("it has the stray byte 0x{$head.base(16)}") }
}

sub wraps(int $tag --> Bool:D) { $tag == TAG-SHAREABLE || $tag == TAG-REFERENCE || $tag == TAG-MAGIC }

sub text(buf8:D \bytes --> Str:D) {
    my Str $text := nqp::handle(nqp::p6box_s(nqp::decode(bytes, 'utf8')), 'CATCH', Str);
    malformed('its text is not UTF-8') unless nqp::isconcrete($text);
    # MoarVM drops a leading byte order mark, which here is part of the value.
    nqp::isgt_i(nqp::elems(bytes), nqp::add_i(nqp::chars($text), 2)) && bytes[0] == 0xEF && bytes[1] == 0xBB && bytes[2] == 0xBF
        ?? "\x[FEFF]" ~ $text
        !! $text
}

# Splitting in halves keeps a huge integer from taking quadratic time.
sub magnitude(Blob:D $bytes --> Int:D) {
    return $bytes.elems ?? :256[$bytes.list] !! 0 if $bytes.elems <= 16;
    my Int $low = $bytes.elems div 2;
    magnitude($bytes.subbuf(0, $bytes.elems - $low)) +< (8 * $low) + magnitude($bytes.subbuf($bytes.elems - $low))
}

sub half(int $bits --> Num:D) {
    my int $exponent = $bits +> 10 +& 31;
    my int $fraction = $bits +& 1023;
    my Num $size = $exponent == 31 ?? ($fraction ?? NaN !! Inf)
                !! $exponent       ?? ($fraction + 1024) * 2e0 ** ($exponent - 25)
                !!                    $fraction * 2e0 ** -24;
    $bits +& 0x8000 ?? -$size !! $size
}

sub refuse(Str:D $message --> Nil) { X::Pool::Value.new(:$message).throw }

sub malformed(Str:D $why --> Nil) { refuse("the value is not valid CBOR: $why (use the raw option for plain bytes)") }
