#| Writes Raku values as CBOR, end to end in one buffer.
unit class Pool::Codec::Encoder;

use nqp;
use Pool::Rakudo::Bytes;
use Pool::Codec::CBOR;
use X::Pool;

# Looking for shared containers is slow, so it starts only in a value that is deep enough to be a cycle, or
# that repeats a container among those sampled, one for every so many bytes. Copies can grow exponentially.
my constant CYCLE-DEPTH  = 24;
my constant SAMPLE-BYTES = 4096;
my class MaybeShared is Exception { }

has buf8 $!bytes;
has int  $!raw;
has Bool $!note-blobs;
has Hash $!blobs;
has int  $!sample-at;  # the size of $!bytes at which the next container is sampled
has Hash $!samples;
has Hash $!visits;     # by container: how often the value refers to it
has Hash $!numbers;    # by shared container: its number, once it has been written

#| With C<$raw>, values must be Blobs and are written as they are. C<$note-blobs> turns C<blobs> on.
method new(Bool:D $raw = False, Bool:D $note-blobs = False --> Pool::Codec::Encoder:D) {
    my $self := nqp::create(self);
    nqp::bindattr($self, $?CLASS, '$!bytes', nqp::create(Bytes));
    nqp::bindattr_i($self, $?CLASS, '$!raw', $raw);
    nqp::bindattr($self, $?CLASS, '$!note-blobs', $note-blobs);
    $self
}

#| All that has been written.
method bytes(--> buf8:D) { $!bytes }

#| Has as keys the last value's Blobs that Perl would send back looking like text. Undefined if none.
method blobs(--> Hash) { $!blobs }

#| Appends a value and returns its size. If that throws, nothing has been appended.
method add(Mu \item --> int) {
    my Mu  $value := nqp::decont(item);
    my int $start  = nqp::elems($!bytes);
    $!blobs := Hash;
    $!raw ?? self!raw($value)
        !! nqp::not_i(nqp::isconcrete($value)) ?? self!value($value, 0)
        !! nqp::eqaddr(nqp::what($value), Int) ?? integer($!bytes, $value)
        !! nqp::eqaddr(nqp::what($value), Str) ?? self!text(nqp::unbox_s($value))
        !! nqp::eqaddr(nqp::what($value), Num) ?? self!float($value)
        !! self!whole($value, nqp::elems($!bytes));
    nqp::sub_i(nqp::elems($!bytes), $start)
}

#| Appends values from C<source> and pushes their C<sizes>. It stops when there are C<$most> sizes or C<$most-bytes>,
#| or after a value with C<blobs>. False if the source has ended. If it throws, the earlier values stay.
#| Each value is written before the next is pulled, since a source may give the same container again.
method add-all(Iterator:D \source, Words:D \sizes, int $most, int $most-bytes --> Bool:D) {
    my buf8 $bytes := $!bytes;
    my Mu   $value := Mu;
    $!blobs := Hash;
    nqp::while(
        nqp::if(
            nqp::bitand_i(
                nqp::bitand_i(nqp::islt_i(nqp::elems(sizes), $most), nqp::islt_i(nqp::elems($bytes), $most-bytes)),
                nqp::not_i(nqp::isconcrete($!blobs))),
            nqp::not_i(nqp::eqaddr(($value := nqp::decont(source.pull-one)), IterationEnd))),
        nqp::stmts(
            (my int $start = nqp::elems($bytes)),
            nqp::if(
                nqp::bitand_i(nqp::bitand_i(nqp::eqaddr(nqp::what($value), Int), nqp::isconcrete($value)), nqp::not_i($!raw)),
                integer($bytes, $value),
                self.add($value)),
            nqp::push_i(sizes, nqp::sub_i(nqp::elems($bytes), $start))),
        :nohandler);
    nqp::hllbool(nqp::not_i(nqp::eqaddr($value, IterationEnd)))
}

#| As C<add>, but returns the exception instead of throwing it, and otherwise Nil.
method try-add(Mu \value --> Exception) {
    nqp::handle(nqp::stmts(self.add(value), Nil), 'CATCH', EXCEPTION(nqp::exception()))
}

method !raw(Mu \value --> Nil) {
    refuse('a raw pool carries only Blobs, not ' ~ value.^name) unless nqp::istype(value, Blob) && nqp::isconcrete(value);
    nqp::splice($!bytes, nqp::decont(octets(value)), nqp::elems($!bytes), 0);
}

method !whole(Mu \value, int $start --> Nil) {
    $!visits   := Hash;
    $!samples  := Hash;
    $!sample-at = nqp::add_i($start, SAMPLE-BYTES);
    my Mu $thrown := nqp::handle(self!value(nqp::decont(value), 0), 'CATCH', nqp::exception());
    self!recover(EXCEPTION($thrown), nqp::decont(value), $start) if nqp::isconcrete($thrown);
}

method !recover(Exception:D $thrown, Mu \value, int $start --> Nil) {
    $!bytes.reallocate($start);
    $thrown ~~ MaybeShared ?? self!with-sharing(value, $start) !! $thrown.rethrow;
}

method !with-sharing(Mu \value, int $start --> Nil) {
    $!visits  := {};
    $!numbers := {};
    self!visit(value, 0);
    self!value(value, 0);
    CATCH { $!bytes.reallocate($start) }
}

method !visit(Mu \value, int $depth --> Nil) {
    return unless nqp::isconcrete(value) && (nqp::istype(value, List) || nqp::istype(value, Map) || nqp::istype(value, Pair));
    return if $!visits{nqp::objectid(value)}++ || $depth >= MAX-DEPTH || value.is-lazy;
    for value.values -> Mu \member { self!visit(member<>, $depth + 1) }
}

method !value(Mu \value, int $depth --> Nil) {
    if    nqp::not_i(nqp::isconcrete(value)) { nqp::push_i($!bytes, 0xF6) }
    elsif nqp::eqaddr(nqp::what(value), Int) { integer($!bytes, value) }
    elsif nqp::eqaddr(nqp::what(value), Str) { self!text(value) }
    elsif nqp::istype(value, List)           { self!array(value, $depth) }
    elsif nqp::istype(value, Map)            { self!map(value, $depth) }
    elsif nqp::istype(value, Bool)           { nqp::push_i($!bytes, value ?? 0xF5 !! 0xF4) }
    elsif nqp::istype(value, Allomorph)      { self!value(value.Numeric.Str eq value.Str ?? value.Numeric !! value.Str, $depth) }
    elsif nqp::istype(value, Num)            { self!float(value) }
    elsif nqp::istype(value, Blob)           { self!blob(octets(value)) }
    elsif nqp::istype(value, Rational)       { value.denominator ?? self!rational(value) !! self!float(value.Num) }
    elsif nqp::istype(value, Int)            { integer($!bytes, nqp::add_I(value, 0, Int)) }
    elsif nqp::istype(value, Str)            { self!text(value) }
    elsif nqp::istype(value, IO::Path)       { self!text(value.absolute) }
    elsif nqp::istype(value, Pair)           { self!map(value, $depth) }
    elsif nqp::istype(value, Sequence)       { self!array(value.cache, $depth) }
    elsif nqp::istype(value, Range) || nqp::istype(value, array) { self!array(value.is-lazy ?? value.list !! value.List, $depth) }
    else { refuse('cannot encode a value of type ' ~ value.^name) }
}

method !string(int $major, Blob:D \bytes --> Nil) {
    head($!bytes, $major, nqp::elems(nqp::decont(bytes)));
    nqp::splice($!bytes, nqp::decont(bytes), nqp::elems($!bytes), 0);
}

method !float(Num:D \value --> Nil) {
    nqp::push_i($!bytes, DOUBLE);
    nqp::writenum($!bytes, nqp::elems($!bytes), value, BIG64);
}

method !rational(Rational:D \value --> Nil) {
    head($!bytes, TAG, TAG-RATIONAL);
    head($!bytes, ARRAY, 2);
    integer($!bytes, value.numerator<>);
    integer($!bytes, value.denominator<>);
}

# A Str that utf8-c8 made from bytes that are not normalized UTF-8, such as a file name, travels as those bytes.
method !text(str $text --> Nil) {
    my $utf8 := nqp::encode($text, 'utf8', nqp::create(Bytes));
    my $original := nqp::isgt_i(nqp::elems($utf8), nqp::add_i(nqp::chars($text), 5))
        ?? nqp::encode($text, 'utf8-c8', nqp::create(Bytes)) !! $utf8;
    self!string(nqp::iseq_i(nqp::elems($original), nqp::elems($utf8)) ?? TEXT !! BYTES, $original);
}

method !blob(Blob:D \bytes --> Nil) {
    head($!bytes, TAG, TAG-BLOB);
    self!string(BYTES, bytes);
    if $!note-blobs && printable(bytes) {
        $!blobs := {} unless $!blobs.defined;
        $!blobs{nqp::decode(nqp::decont(bytes), 'iso-8859-1')} = True;
    }
}

# Checks a container's depth and marks it if it is shared. False if a reference to it was written in its place.
method !enter(Mu \container, int $depth --> Bool:D) {
    nqp::isconcrete($!visits) ?? self!enter-sharing(container, $depth)
        !! nqp::isge_i($depth, CYCLE-DEPTH)              ?? MaybeShared.new.throw
        !! nqp::islt_i(nqp::elems($!bytes), $!sample-at) ?? True
        !! self!sample(container)
}

method !sample(Mu \container --> True) {
    $!sample-at = $!bytes.elems + SAMPLE-BYTES;
    $!samples  := {} unless $!samples.defined;
    my Int $id = nqp::objectid(container);
    MaybeShared.new.throw if $!samples.EXISTS-KEY($id);
    $!samples.BIND-KEY($id, container);    # kept, so that no other takes its id
}

method !enter-sharing(Mu \container, int $depth --> Bool:D) {
    my Int $id = nqp::objectid(container);
    with $!numbers{$id} -> Int $number {
        head($!bytes, TAG, TAG-SHARED);
        integer($!bytes, $number<>);
        return False;
    }
    refuse("cannot encode a value nested more than {MAX-DEPTH} levels deep") if $depth >= MAX-DEPTH;
    if ($!visits{$id} // 0) > 1 {
        my Int $number = $!numbers.elems;
        $!numbers{$id} = $number;
        head($!bytes, TAG, TAG-SHAREABLE);
    }
    True
}

method !array(List:D \list, int $depth --> Nil) {
    refuse('cannot encode a lazy list') if list.is-lazy;
    return unless self!enter(list, $depth);
    my int $count = list.elems;
    my int $at    = -1;
    head($!bytes, ARRAY, nqp::unbox_i(list.elems));
    nqp::while(
        nqp::islt_i(($at = nqp::add_i($at, 1)), $count),
        self!value(nqp::decont(list.AT-POS($at)), nqp::add_i($depth, 1)));
}

method !map(Associative:D \map, int $depth --> Nil) {
    return unless self!enter(map, $depth);
    head($!bytes, MAP, nqp::unbox_i(map.elems));
    nqp::eqaddr(nqp::what(map), Hash) ?? self!entries(map, nqp::add_i($depth, 1)) !! self!pairs(map, nqp::add_i($depth, 1));
}

# A plain Hash is read without making a Pair of each entry.
method !entries(Hash:D \hash, int $depth --> Nil) {
    my Mu $entries := nqp::iterator(nqp::getattr(hash, Map, '$!storage'));
    nqp::while($entries, nqp::stmts(
        self!text(nqp::iterkey_s(nqp::shift($entries))),
        self!value(nqp::decont(nqp::iterval($entries)), $depth)));
}

method !pairs(Associative:D \map, int $depth --> Nil) {
    for map.pairs -> Pair:D $pair {
        self!value($pair.key<>, $depth);
        self!value($pair.value<>, $depth);
    }
}

sub head(buf8:D \bytes, int $major, int $count --> Nil) {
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

# isbig_I is true from 32 bits on.
sub integer(buf8:D \bytes, Int:D \value --> Nil) {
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

sub octets(Blob:D \blob --> Blob:D) {
    return blob if nqp::eqaddr(blob.of, uint8);
    refuse("cannot encode a value of type {blob.^name}: its elements are not bytes") unless nqp::eqaddr(blob.of, int8);
    buf8.new(blob.list)
}

sub refuse(Str:D $message --> Nil) { X::Pool::Value.new(:$message).throw }
