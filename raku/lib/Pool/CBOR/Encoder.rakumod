#| Writes Raku values as CBOR, end to end in one buffer.
unit class Pool::CBOR::Encoder;

use nqp;
use Pool::Bytes;
use Pool::CBOR;
use X::Pool;

# Looking for shared containers is slow, so it starts only in a value that is deep enough to be a cycle, or
# that repeats a container among those sampled, one for every so many bytes. Copies can grow exponentially.
my constant SUSPECT-DEPTH = 24;
my constant SAMPLE-BYTES  = 4096;
my class Suspect is Exception { }

has buf8 $!bytes;
has Bool $!raw;
has Bool $!note-blobs;
has Hash $!blobs;
has int  $!sample-at;  # the size of $!bytes at which the next container is sampled
has Hash $!samples;
has Hash $!visits;     # by container: how often the value refers to it
has Hash $!numbers;    # by shared container: its number, once it has been written

#| With C<$raw>, values must be Blobs and are written as they are. C<$note-blobs> turns C<blobs> on.
method new(Bool:D $raw = False, Bool:D $note-blobs = False --> Pool::CBOR::Encoder:D) {
    my $self := nqp::create(self);
    nqp::bindattr($self, $?CLASS, '$!bytes', nqp::create(Bytes));
    nqp::bindattr($self, $?CLASS, '$!raw', $raw);
    nqp::bindattr($self, $?CLASS, '$!note-blobs', $note-blobs);
    $self
}

#| All that has been written.
method bytes(--> buf8:D) { $!bytes }

#| Has as keys the last value's Blobs that Perl would send back looking like text. Undefined if none.
method blobs(--> Hash) { $!blobs }

#| Appends a value and returns its size. If that throws, nothing has been appended.
method add(Mu \value --> int) {
    my int $start = nqp::elems($!bytes);
    $!blobs := Hash;
    $!raw ?? self!raw(value)
        !! nqp::not_i(nqp::isconcrete(value)) ?? self!value(nqp::decont(value), 0)
        !! nqp::eqaddr(nqp::what(value), Int) ?? self!integer(nqp::decont(value))
        !! nqp::eqaddr(nqp::what(value), Str) ?? self!text(nqp::unbox_s(value))
        !! self!whole(value, nqp::elems($!bytes));
    nqp::sub_i(nqp::elems($!bytes), $start)
}

#| As C<add>, but returns the exception instead of throwing it, and otherwise Nil.
method try-add(Mu \value --> Exception) {
    nqp::handle(nqp::stmts(self.add(value), Nil), 'CATCH', EXCEPTION(nqp::exception()))
}

method !raw(Mu \value --> Nil) {
    refuse('a raw pool carries only Blobs, not ' ~ value.^name) unless nqp::istype(value, Blob) && nqp::isconcrete(value);
    self!append(octets(value));
}

method !whole(Mu \value, int $start --> Nil) {
    $!visits   := Hash;
    $!samples  := Hash;
    $!sample-at = nqp::add_i($start, SAMPLE-BYTES);
    my Mu $thrown := nqp::handle(self!value(nqp::decont(value), 0), 'CATCH', nqp::exception());
    self!recover(EXCEPTION($thrown), nqp::decont(value), $start) if nqp::isconcrete($thrown);
}

method !recover(Exception:D $thrown, Mu \value, int $start --> Nil) {
    nqp::setelems($!bytes, $start);
    $thrown ~~ Suspect ?? self!with-sharing(value, $start) !! $thrown.rethrow;
}

method !with-sharing(Mu \value, int $start --> Nil) {
    $!visits  := {};
    $!numbers := {};
    self!visit(value, 0);
    self!value(value, 0);
    CATCH { nqp::setelems($!bytes, $start) }
}

method !visit(Mu \value, int $depth --> Nil) {
    return unless nqp::isconcrete(value) && (nqp::istype(value, List) || nqp::istype(value, Map) || nqp::istype(value, Pair));
    return if $!visits{nqp::objectid(value)}++ || $depth >= MAX-DEPTH || value.is-lazy;
    my $members := value.values.iterator;
    until nqp::eqaddr((my Mu $member := $members.pull-one), IterationEnd) {
        self!visit(nqp::decont($member), $depth + 1);
    }
}

method !value(Mu \value, int $depth --> Nil) {
    if    nqp::not_i(nqp::isconcrete(value)) { nqp::push_i($!bytes, 0xF6) }
    elsif nqp::eqaddr(nqp::what(value), Int) { self!integer(value) }
    elsif nqp::eqaddr(nqp::what(value), Str) { self!text(value) }
    elsif nqp::istype(value, List)           { self!array(value, $depth) }
    elsif nqp::istype(value, Map)            { self!map(value, $depth) }
    elsif nqp::istype(value, Bool)           { nqp::push_i($!bytes, value ?? 0xF5 !! 0xF4) }
    elsif nqp::istype(value, Allomorph)      { self!value(value.Numeric.Str eq value.Str ?? value.Numeric !! value.Str, $depth) }
    elsif nqp::istype(value, Num)            { self!float(value) }
    elsif nqp::istype(value, Blob)           { self!blob(octets(value)) }
    elsif nqp::istype(value, Rational)       { value.denominator ?? self!rational(value) !! self!float(value.Num) }
    elsif nqp::istype(value, Int)            { self!integer(nqp::add_I(value, 0, Int)) }
    elsif nqp::istype(value, Str)            { self!text(value) }
    elsif nqp::istype(value, IO::Path)       { self!text(value.absolute) }
    elsif nqp::istype(value, Pair)           { self!map(value, $depth) }
    elsif nqp::istype(value, Sequence)       { self!array(value.cache, $depth) }
    elsif nqp::istype(value, Range) || nqp::istype(value, array) { self!array(value.is-lazy ?? value.list !! value.List, $depth) }
    else { refuse('cannot encode a value of type ' ~ value.^name) }
}

method !head(int $major, int $count --> Nil) {
    my buf8 $bytes := $!bytes;
    my int  $size = nqp::islt_i($count, 24) ?? 0 !! nqp::islt_i($count, 0x100) ?? 1 !! nqp::islt_i($count, 0x10000) ?? 2
        !! nqp::bitshiftr_i($count, 32) ?? 8 !! 4;
    my int  $info = nqp::iseq_i($size, 8) ?? 27 !! $size ?? nqp::add_i(24, nqp::bitshiftr_i($size, 1)) !! $count;
    nqp::push_i($bytes, nqp::bitor_i($major, $info));
    nqp::while($size, nqp::push_i($bytes, nqp::bitshiftr_i($count, nqp::mul_i(8, $size = nqp::sub_i($size, 1)))), :nohandler);
}

method !append(Blob:D \bytes --> Nil) {
    nqp::splice($!bytes, nqp::decont(bytes), nqp::elems($!bytes), 0);
}

method !string(int $major, Blob:D \bytes --> Nil) {
    self!head($major, nqp::elems(nqp::decont(bytes)));
    self!append(bytes);
}

method !integer(Int:D \value --> Nil) {
    nqp::isbig_I(nqp::decont(value))            ?? self!big-integer(value)
        !! nqp::islt_i(nqp::unbox_i(value), 0) ?? self!head(NEGATIVE, nqp::bitneg_i(nqp::unbox_i(value)))
        !!                                        self!head(UNSIGNED, nqp::unbox_i(value));
}

method !big-integer(Int:D $value --> Nil) {
    my int $major      = $value < 0 ?? NEGATIVE !! UNSIGNED;
    my Int $magnitude := $value < 0 ?? -1 - $value !! $value;
    if $magnitude < 2 ** 63 {
        self!head($major, my int $ = $magnitude);
    }
    elsif $magnitude < 2 ** 64 {
        $!bytes.push($major +| 27).write-uint64($!bytes.elems, $magnitude, BigEndian);
    }
    else {
        my Str $hex = $magnitude.base(16);
        self!head(TAG, $value < 0 ?? TAG-BIG-NEGATIVE !! TAG-BIG-UNSIGNED);
        self!string(BYTES, buf8.new(('0' x $hex.chars % 2 ~ $hex).comb(2).map(*.parse-base(16))));
    }
}

method !float(Num:D \value --> Nil) {
    nqp::push_i($!bytes, 0xFB);
    nqp::writenum($!bytes, nqp::elems($!bytes), value, BIG64);
}

method !rational(Rational:D \value --> Nil) {
    self!head(TAG, TAG-RATIONAL);
    self!head(ARRAY, 2);
    self!integer(value.numerator);
    self!integer(value.denominator);
}

# A Str that utf8-c8 made from bytes that are not normalized UTF-8, such as a file name, travels as those bytes.
method !text(str $text --> Nil) {
    my $utf8 := nqp::encode($text, 'utf8', nqp::create(Bytes));
    my $original := nqp::isgt_i(nqp::elems($utf8), nqp::add_i(nqp::chars($text), 5))
        ?? nqp::encode($text, 'utf8-c8', nqp::create(Bytes)) !! $utf8;
    self!string(nqp::iseq_i(nqp::elems($original), nqp::elems($utf8)) ?? TEXT !! BYTES, $original);
}

method !blob(Blob:D \bytes --> Nil) {
    self!head(TAG, TAG-BLOB);
    self!string(BYTES, bytes);
    if $!note-blobs && printable(bytes) {
        $!blobs := {} unless $!blobs.defined;
        $!blobs{nqp::decode(nqp::decont(bytes), 'iso-8859-1')} = True;
    }
}

# Checks a container's depth and marks it if it is shared. False if a reference to it was written in its place.
method !enter(Mu \container, int $depth --> Bool:D) {
    nqp::isconcrete($!visits) ?? self!enter-sharing(container, $depth)
        !! nqp::isge_i($depth, SUSPECT-DEPTH)            ?? Suspect.new.throw
        !! nqp::islt_i(nqp::elems($!bytes), $!sample-at) ?? True
        !! self!sample(container)
}

method !sample(Mu \container --> True) {
    $!sample-at = nqp::add_i(nqp::elems($!bytes), SAMPLE-BYTES);
    $!samples  := {} unless $!samples.defined;
    my Int $id = nqp::objectid(container);
    Suspect.new.throw if $!samples.EXISTS-KEY($id);
    $!samples.BIND-KEY($id, container);    # kept, so that no other takes its id
}

method !enter-sharing(Mu \container, int $depth --> Bool:D) {
    my Int $id = nqp::objectid(container);
    with $!numbers{$id} -> Int $number {
        self!head(TAG, TAG-SHARED);
        self!integer($number);
        return False;
    }
    refuse("cannot encode a value nested more than {MAX-DEPTH} levels deep") if $depth >= MAX-DEPTH;
    if ($!visits{$id} // 0) > 1 {
        my Int $number = $!numbers.elems;
        $!numbers{$id} = $number;
        self!head(TAG, TAG-SHAREABLE);
    }
    True
}

method !array(List:D \list, int $depth --> Nil) {
    refuse('cannot encode a lazy list') if list.is-lazy;
    return unless self!enter(list, $depth);
    my int $count = list.elems;
    my int $at    = -1;
    self!head(ARRAY, nqp::unbox_i(list.elems));
    nqp::while(
        nqp::islt_i(($at = nqp::add_i($at, 1)), $count),
        self!value(nqp::decont(list.AT-POS($at)), nqp::add_i($depth, 1)));
}

method !map(Associative:D \map, int $depth --> Nil) {
    return unless self!enter(map, $depth);
    self!head(MAP, nqp::unbox_i(map.elems));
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
        self!value(nqp::decont($pair.key), $depth);
        self!value(nqp::decont($pair.value), $depth);
    }
}

sub octets(Blob:D \blob --> Blob:D) {
    return blob if nqp::eqaddr(blob.of, uint8);
    refuse("cannot encode a value of type {blob.^name}: its elements are not bytes") unless nqp::eqaddr(blob.of, int8);
    buf8.new(blob.list)
}

sub refuse(Str:D $message --> Nil) { X::Pool::Value.new(:$message).throw }
