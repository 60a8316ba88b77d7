#| Reads CBOR values that lie end to end in one buffer, and trusts nothing in them.
unit class Pool::Codec::Decoder;

use nqp;
use Pool::Rakudo::Bytes;
use Pool::Rakudo::Lazy;
use Pool::Codec::CBOR;
use X::Pool;

my constant INDEFINITE = 31;
my constant BREAK      = 0xFF;

# By its first byte, the size of an integer without a tag. Otherwise -1.
my constant INTEGER-SIZES = array[int].new: flat (1 xx 24, 2, 3, 5, 9, -1 xx 4) xx 2, -1 xx 192;

# Short hash keys that were read lately, by a hash of their bytes. An entry never changes, so threads may share them.
my class Key {
    has int $.high;
    has int $.low;
    has str $.text;
}
my constant KEY-SLOTS = 512;
my Mu $keys := nqp::setelems(nqp::create(IterationBuffer), KEY-SLOTS);

has buf8  $!bytes;
has int   $!at;
has int   $!end;
has Hash  $!blobs;
has Array $!shared;
has int   $!unnamed;    # how many of the last entries of $!shared stand for the value that comes next
has Any   $!trust;

# For a value inside TAG-RAKU.
has int             $!is-exact;
has IterationBuffer $!numbered;
has IterationBuffer $!unfilled;    # the records that are filled once all else is
has Mu              $!parts;       # Pool::Codec::Parts, once it is needed

#| A decoder for values that lie in these bytes. C<trust> says whether it may make objects other than core data:
#| a Bool, or code that gives one.
method new(buf8:D \bytes, Any:D \trust = True --> Pool::Codec::Decoder:D) {
    my $self := nqp::create(self);
    nqp::bindattr($self, $?CLASS, '$!bytes', nqp::decont(bytes));
    nqp::bindattr($self, $?CLASS, '$!trust', nqp::decont(trust));
    $self
}

#| Whom to answer: TO-RAKU if a Raku process wrote the last value for its like, and otherwise TO-HOST.
method peer(--> Peer:D) { $!is-exact ?? TO-RAKU !! TO-HOST }

#| The one value in other bytes, which begins at C<$from>.
method read(buf8:D \bytes, int $from = 0 --> Mu) is raw {
    $!bytes := nqp::decont(bytes);
    $!at     = $from;
    my Mu $value := self.next(nqp::sub_i(nqp::elems($!bytes), $from), Hash);
    $!bytes := buf8;
    $value
}

#| The value in the next C<$size> bytes, or Nil if that is 0. C<blobs> is the encoder's, for the input
#| that this value answers. Throws X::Pool::Value.
method next(int $size, Hash \blobs = Hash --> Mu) is raw {
    $!blobs   := nqp::decont(blobs);
    $!shared  := Array;
    $!unnamed  = 0;
    $!end      = nqp::add_i($!at, $size);
    malformed('it is cut short') if nqp::isgt_i($!end, nqp::elems($!bytes));
    $!is-exact = nqp::isgt_i($size, 3) && nqp::iseq_i(nqp::atpos_u($!bytes, $!at), TAG + 25)
        && nqp::iseq_i(nqp::atpos_u($!bytes, nqp::add_i($!at, 1)), TAG-RAKU +> 8)
        && nqp::iseq_i(nqp::atpos_u($!bytes, nqp::add_i($!at, 2)), TAG-RAKU +& 0xFF);
    my Mu $value := nqp::handle(
        $!is-exact ?? self!exact !! $size ?? self!value(0) !! Nil,
        'CATCH', self!give-up(EXCEPTION(nqp::exception())));
    nqp::iseq_i($!at, $!end) ?? $value !! malformed('bytes follow its end')
}

method !give-up(Exception:D $thrown --> Nil) {
    $!numbered := $!unfilled := IterationBuffer;
    $thrown.rethrow if $thrown ~~ X::Pool::Value;
    my Str $why = (try $thrown.message) // $thrown.^name;
    $why.starts-with('Malformed') && $why.contains('UTF-8') ?? malformed('its text is not UTF-8') !! refuse("cannot decode the value: $why");
}

method !exact(--> Mu) is raw {
    $!at = nqp::add_i($!at, 3);
    my Mu $value := self!value(0);
    nqp::if(nqp::isconcrete($!numbered), nqp::setelems($!numbered, 0));
    nqp::if(nqp::isconcrete($!unfilled), self!fill-late);
    $value
}

method !fill-late(--> Nil) {
    my Mu $records := $!unfilled;
    $!unfilled := IterationBuffer;
    nqp::while(nqp::elems($records), $!parts.fill(nqp::shift($records), nqp::shift($records)), :nohandler);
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

method !value(int $depth --> Mu) is raw {
    malformed('it is cut short') if nqp::isge_i($!at, $!end);
    my int $head  = nqp::atpos_u($!bytes, $!at);
    my int $major = nqp::bitand_i($head, 0xE0);
    $!at = nqp::add_i($!at, 1);
       nqp::islt_i($head, 24)        ?? nqp::box_i($head, Int)
    !! nqp::iseq_i($major, UNSIGNED) ?? self!unsigned(nqp::add_i($head, 0))
    !! nqp::iseq_i($major, TEXT)     ?? self!text(nqp::add_i($head, 0))
    !! nqp::iseq_i($major, MAP)      ?? self!map(nqp::add_i($head, 0), nqp::add_i($depth, 1))
    !! nqp::iseq_i($major, ARRAY)    ?? self!array(nqp::add_i($head, 0), nqp::add_i($depth, 1))
    !! nqp::iseq_i($head, DOUBLE)    ?? self!double
    !! nqp::iseq_i($major, BYTES)    ?? self!text-or-blob(self!string(nqp::add_i($head, 0)))
    !! nqp::iseq_i($major, NEGATIVE) ?? nqp::bitneg_I(self!unsigned(nqp::add_i($head, 0)), Int)
    !! nqp::iseq_i($major, TAG)      ?? self!tagged(nqp::add_i($head, 0), nqp::add_i($depth, 0))
    !!                                  self!simple(nqp::add_i($head, 0))
}

# MoarVM drops a leading byte order mark, which here is part of the value.
method !text(int $head --> Str:D) {
    my Mu $bytes := self!string(nqp::add_i($head, 0));
    nqp::isconcrete($!blobs) && $!blobs.EXISTS-KEY(VERBATIM) ?? nqp::decode($bytes, 'utf8-c8')
        !! nqp::isgt_i(nqp::elems($bytes), 2) && nqp::iseq_i(nqp::atpos_u($bytes, 0), 0xEF)
            && nqp::iseq_i(nqp::atpos_u($bytes, 1), 0xBB) && nqp::iseq_i(nqp::atpos_u($bytes, 2), 0xBF)
        ?? nqp::concat("\x[FEFF]", nqp::decode($bytes, 'utf8'))
        !! nqp::decode($bytes, 'utf8')
}

method !double(--> Num:D) { nqp::readnum($!bytes, self!skip(8), BIG64) }

method !unsigned(int $head --> Int:D) {
    my int $value = self!argument(nqp::add_i($head, 0));
    nqp::islt_i($value, 0) ?? nqp::box_i($value, Int) + 2 ** 64 !! nqp::box_i($value, Int)
}

method !at-break(--> Bool:D) {
    return True if self!byte == BREAK;
    $!at = $!at - 1;
    False
}

method !string(int $head --> Mu) {
    my int $size = nqp::bitand_i($head, 31);
    nqp::if(
        nqp::iseq_i($size, INDEFINITE),
        self!chunks(nqp::bitand_i($head, 0xE0)),
        nqp::stmts(
            (my int $from = self!skip(nqp::islt_i($size, 24) ?? nqp::add_i($size, 0) !! self!argument(nqp::add_i($head, 0)))),
            nqp::islt_i($from, $!at) ?? nqp::slice($!bytes, $from, nqp::sub_i($!at, 1)) !! nqp::create(Bytes)))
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

# Perl cannot tell a word from its bytes. Inside TAG-RAKU, such bytes are a line that the core has not decoded.
method !text-or-blob(buf8:D \bytes --> Any:D) {
    return nqp::decode(bytes, 'utf8-c8') if $!is-exact;
    return bytes unless printable(bytes);
    my Str $text := nqp::decode(bytes, 'iso-8859-1');
    nqp::isconcrete($!blobs) && $!blobs.EXISTS-KEY($text) ?? bytes !! $text
}

# How many members a container has, or -1 if a break ends it. From here on, $depth is that of the members.
method !enter(Mu \container, int $head, int $depth --> int) {
    my int $count = nqp::bitand_i($head, 31);
    nqp::stmts(
        nqp::if(nqp::isgt_i($depth, MAX-DEPTH), too-deep()),
        nqp::if($!unnamed, self!name(container)),
        nqp::if($!is-exact, self!number(container)),
        nqp::if(nqp::islt_i($count, 24), nqp::add_i($count, 0), nqp::iseq_i($count, INDEFINITE) ?? -1 !! self!count(nqp::add_i($head, 0))))
}

method !count(int $head --> int) {
    my int $count = self!argument(nqp::add_i($head, 0));
    malformed('it is cut short') if nqp::islt_i($count, 0) || nqp::isgt_i($count, nqp::sub_i($!end, $!at));
    nqp::add_i($count, 0)
}

method !number(Mu \value --> Nil) {
    nqp::push(nqp::isconcrete($!numbered) ?? $!numbered !! ($!numbered := nqp::create(IterationBuffer)), value);
}

# Steps over the next byte if it is this one, and the value is exact.
method !takes(int $byte --> int) {
    $!is-exact && nqp::islt_i($!at, $!end) && nqp::iseq_i(nqp::atpos_u($!bytes, $!at), $byte) && ($!at = nqp::add_i($!at, 1))
}

method !name(Mu \value --> Nil) {
    $!shared.BIND-POS($!shared.elems - $_, value) for 1 .. $!unnamed;
    $!unnamed = 0;
}

method !array(int $head, int $depth --> Array:D) {
    my Mu  $members    := nqp::create(IterationBuffer);
    my Mu  $array      := nqp::p6bindattrinvres(nqp::create(Array), List, '$!reified', $members);
    my Mu  $descriptor := nqp::getattr($array, Array, '$!descriptor');
    my int $left        = self!enter($array, nqp::add_i($head, 0), nqp::add_i($depth, 0));
    nqp::while(
        nqp::islt_i($left, 0) ?? nqp::isfalse(self!at-break) !! nqp::islt_i(nqp::elems($members), $left),
        nqp::push($members,
            self!takes(BOUND)       ?? self!value(nqp::add_i($depth, 0))
                !! self!takes(HOLE) ?? nqp::null()
                !! nqp::p6bindattrinvres(nqp::p6scalarfromdesc($descriptor), Scalar, '$!value', self!value(nqp::add_i($depth, 0)))),
        :nohandler);
    $array
}

method !map(int $head, int $depth --> Hash:D) {
    my Mu  $storage    := nqp::hash;
    my Mu  $hash       := nqp::p6bindattrinvres(nqp::create(Hash), Map, '$!storage', $storage);
    my Mu  $descriptor := nqp::getattr($hash, Hash, '$!descriptor');
    my int $left        = self!enter($hash, nqp::add_i($head, 0), nqp::add_i($depth, 0));
    my int $count       = 0;
    nqp::while(nqp::islt_i($left, 0) ?? nqp::isfalse(self!at-break) !! nqp::islt_i($count, $left), nqp::stmts(
        (my str $key = self!key(nqp::add_i($depth, 0))),
        nqp::bindkey($storage, $key, self!takes(BOUND)
            ?? self!value(nqp::add_i($depth, 0))
            !! nqp::p6bindattrinvres(nqp::p6scalarfromdesc($descriptor), Scalar, '$!value', self!value(nqp::add_i($depth, 0)))),
        nqp::if(nqp::isne_i(nqp::elems($storage), ($count = nqp::add_i($count, 1))), collision(nqp::p6box_s($key)))), :nohandler);
    $hash
}

# A text of up to 15 bytes, with its head, fits two words.
method !key(int $depth --> str) {
    my int $at   = $!at;
    my int $low  = nqp::atpos_u($!bytes, $at);
    my int $end  = nqp::add_i($at, nqp::sub_i($low, TEXT - 1));
    my int $high = 0;
    nqp::if(
        nqp::iseq_i(nqp::bitand_i($low, 0xF0), TEXT) && nqp::isle_i($end, $!end),
        nqp::stmts(
            nqp::while(nqp::islt_i(($at = nqp::add_i($at, 1)), $end), nqp::stmts(
                ($high = nqp::bitor_i(nqp::bitshiftl_i($high, 8), nqp::bitand_i(nqp::bitshiftr_i($low, 56), 0xFF))),
                ($low  = nqp::bitor_i(nqp::bitshiftl_i($low, 8), nqp::atpos_u($!bytes, $at)))), :nohandler),
            (my int $slot = nqp::bitand_i(nqp::mod_i(nqp::bitxor_i($low, $high), 509), KEY-SLOTS - 1)),
            (my Mu $known := nqp::atpos($keys, $slot)),
            nqp::if(
                nqp::isconcrete($known) && nqp::iseq_i(nqp::getattr_i($known, Key, '$!low'), $low)
                    && nqp::iseq_i(nqp::getattr_i($known, Key, '$!high'), $high),
                ($!at = $end),
                nqp::stmts(
                    ($known := nqp::create(Key)),
                    nqp::bindattr_i($known, Key, '$!low', $low),
                    nqp::bindattr_i($known, Key, '$!high', $high),
                    nqp::bindattr_s($known, Key, '$!text', self!value(0)),
                    nqp::bindpos($keys, $slot, $known))),
            nqp::getattr_s($known, Key, '$!text')),
        nqp::unbox_s(self!other-key(nqp::add_i($depth, 0))))
}

method !other-key(int $depth --> Str:D) {
    my Mu $key := nqp::islt_i($!at, $!end) && nqp::iseq_i(nqp::bitand_i(nqp::atpos_u($!bytes, $!at), 0xE0), BYTES)
        ?? nqp::p6box_s(nqp::decode(self!string(self!byte), 'iso-8859-1'))
        !! self!value($depth);
    nqp::isconcrete($key) && (nqp::istype($key, Str) || nqp::istype($key, Real))
        ?? $key.Str !! refuse('cannot decode a hash key of type ' ~ $key.^name)
}

method !tagged(int $head, int $depth --> Mu) is raw {
    $!is-exact && nqp::isge_i($head, LIST) && nqp::isle_i($head, RAW-STR)
        ?? self!exactly(nqp::add_i($head, 0), nqp::add_i($depth, 1))
        !! self!standard(self!argument(nqp::add_i($head, 0)), nqp::add_i($depth, 0))
}

method !standard(int $tag, int $depth --> Mu) is raw {
    if    $tag == TAG-BLOB         { self!blob }
    elsif $tag == TAG-RATIONAL     { self!rational }
    elsif $tag == TAG-BIG-UNSIGNED { magnitude(self!byte-string) }
    elsif $tag == TAG-BIG-NEGATIVE { -1 - magnitude(self!byte-string) }
    elsif $!is-exact               { malformed("it has the stray tag {$tag % 2 ** 64}") }
    elsif $tag == TAG-SHARED       { self!shared }
    elsif $tag == TAG-STORABLE     { self!storable }
    elsif $tag == TAG-PERL-TEXT    { refuse('cannot decode a Perl string that is not Unicode: it has a surrogate, a code point above U+10FFFF or a malformed byte') }
    else                           { self!wrapped($tag, $depth) }
}

method !blob(--> buf8:D) {
    my Mu $blob := self!byte-string;
    self!number($blob) if $!is-exact;
    $blob
}

method !exactly(int $head, int $depth --> Mu) is raw {
       nqp::iseq_i($head, LIST)    ?? self!list(nqp::add_i($depth, 0))
    !! nqp::iseq_i($head, PAIR)    ?? self!pair(nqp::add_i($depth, 0))
    !! nqp::iseq_i($head, RECORD)  ?? self!record(nqp::add_i($depth, 0))
    !! nqp::iseq_i($head, EARLIER) ?? self!earlier
    !! nqp::iseq_i($head, RAW-STR) ?? nqp::p6box_s(nqp::decode(self!byte-string, 'utf8-c8'))
    !! malformed('a member stands outside its container')
}

method !length(--> int) {
    my int $head = self!byte;
    malformed('a tag lacks its array') if nqp::isne_i(nqp::bitand_i($head, 0xE0), ARRAY);
    self!count(nqp::add_i($head, 0))
}

method !member(int $depth --> Mu) is raw {
    self!takes(ITEM) ?? nqp::p6bindattrinvres((my Mu $item), Scalar, '$!value', self!value(nqp::add_i($depth, 0))) !! self!value(nqp::add_i($depth, 0))
}

method !list(int $depth --> List:D) {
    my Mu  $members := nqp::create(IterationBuffer);
    my Mu  $list    := nqp::p6bindattrinvres(nqp::create(List), List, '$!reified', $members);
    self!enter($list, ARRAY, nqp::add_i($depth, 0));
    my int $count = self!length;
    nqp::while(
        nqp::islt_i(nqp::elems($members), $count),
        nqp::push($members, self!takes(HOLE) ?? nqp::null() !! self!member(nqp::add_i($depth, 0))),
        :nohandler);
    $list
}

method !pair(int $depth --> Pair:D) {
    my Mu $pair := nqp::create(Pair);
    self!enter($pair, ARRAY, nqp::add_i($depth, 0));
    malformed('a Pair is not a pair') unless self!takes(ARRAY + 2);
    nqp::bindattr($pair, Pair, '$!key', self!value(nqp::add_i($depth, 0)));
    nqp::p6bindattrinvres($pair, Pair, '$!value', self!member(nqp::add_i($depth, 0)))
}

# The value is made from the first members, so that the others can refer to it.
method !record(int $depth --> Mu) is raw {
    too-deep() if nqp::isgt_i($depth, MAX-DEPTH + TYPE-DEPTH);
    $!parts := lazy-symbol('Pool::Codec::Parts', 'Parts') if nqp::eqaddr(nqp::decont($!parts), Mu);
    self!number(Hole);
    my int $number   = nqp::sub_i(nqp::elems($!numbered), 1);
    my int $count    = self!length;
    my Mu  $members := nqp::create(IterationBuffer);
    nqp::push($members, self!integer);
    my int $heads = nqp::atpos($members, 0);
    malformed('a record lacks its kind') if nqp::islt_i($heads, 1) || nqp::isge_i($heads, $count);
    nqp::while(nqp::isle_i(nqp::elems($members), $heads), nqp::push($members, self!value(nqp::add_i($depth, 0))), :nohandler);
    my Mu $value := nqp::decont($!parts.make($members, nqp::sub_i($count, nqp::add_i($heads, 1)), $!trust));
    too-deep() if nqp::isgt_i($depth, MAX-DEPTH) && nqp::isfalse($!parts.describes-type($value));
    nqp::bindpos($!numbered, $number, $value);
    nqp::while(
        nqp::islt_i(nqp::elems($members), $count),
        nqp::push($members, self!takes(HOLE) ?? Hole !! self!member(nqp::add_i($depth, 0))),
        :nohandler);
    nqp::if(
        $!parts.fills-late($members),
        nqp::stmts(
            nqp::unless(nqp::isconcrete($!unfilled), ($!unfilled := nqp::create(IterationBuffer))),
            nqp::push($!unfilled, $value),
            nqp::push($!unfilled, $members)),
        $!parts.fill($value, $members));
    $value
}

method !earlier(--> Mu) is raw {
    my Int $number := self!integer;
    malformed('it refers to a value that it does not hold') unless nqp::isconcrete($!numbered) && 0 <= $number < nqp::elems($!numbered);
    my Mu $value := nqp::atpos($!numbered, $number);
    nqp::eqaddr($value, Hole) ?? refuse('cannot decode a value that is part of its own type or default') !! $value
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
    return Rat.new($numerator, $denominator) unless nqp::isbig_I($denominator);
    my FatRat $reduced := FatRat.new($numerator, $denominator);
    $reduced.denominator < 2 ** 64 ?? $reduced.Rat !! $reduced
}

method !storable(--> Nil) {
    malformed('a Perl object is not a pair') unless self!byte == ARRAY + 2;
    my int $head = self!byte;
    malformed('a Perl object lacks its class') unless $head +& 0xE0 == TEXT | BYTES;
    refuse("cannot decode a Perl object of class {self!string($head).decode('utf8-c8')}: return plain data instead");
}

method !simple(int $head --> Mu) is raw {
    if    $head == 0xF4 { False }
    elsif $head == 0xF5 { True }
    elsif $head == 0xF6 || $head == 0xF7 { Any }
    elsif $head == NIL && $!is-exact { Nil }
    elsif $head == MU && $!is-exact  { Mu }
    elsif $head == 0xFA { $!bytes.read-num32(self!skip(4), BigEndian) }
    elsif $head == 0xF9 { half(self!argument($head)) }
    else                { malformed("it has the stray byte 0x{$head.base(16)}") }
}

sub wraps(int $tag --> Bool:D) { $tag == TAG-SHAREABLE || $tag == TAG-REFERENCE || $tag == TAG-MAGIC }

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

sub too-deep(--> Nil) { refuse("cannot decode a value nested more than {MAX-DEPTH} levels deep") }

sub collision(Str:D $key --> Nil) { refuse("cannot decode a hash in which two keys both read as {$key.substr(0, 80).raku}") }

sub malformed(Str:D $why --> Nil) { refuse("the value is not valid CBOR: $why (use the raw option for plain bytes)") }
