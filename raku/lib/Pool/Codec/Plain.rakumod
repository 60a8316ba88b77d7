#| Writes a Raku value as the plain CBOR that Perl and C read. docs/values.md lists what that changes.
unit class Pool::Codec::Plain;

use nqp;
use Pool::Codec::CBOR;

# A value is written again, with its shared containers marked, if it repeats an Array or a Hash. Other repeats are
# copied, unless the value is deep enough to be a cycle, or repeats a container among those sampled, one for every
# so many bytes. Copies can grow exponentially.
my constant CYCLE-DEPTH  = 24;
my constant SAMPLE-BYTES = 4096;
my class MaybeShared is Exception { }

has buf8   $!bytes;
has Bool   $!note-blobs;
has Bool   $!sorts;
has Hash   $.blobs;
has Visits $!mutables;   # undefined for a C worker, which may not know the tags for sharing
has int    $!sample-at;  # the size of $!bytes at which the next container is sampled
has Hash   $!samples;
has Hash   $!visits;     # by container: how often the value refers to it
has Hash   $!numbers;    # by shared container: its number, once it has been written

#| A writer that appends to these bytes. If it C<sorts>, it writes the entries of a map in the order of their keys.
method new(buf8:D \bytes, Peer:D \peer, Bool:D \sorts = False --> Pool::Codec::Plain:D) { nqp::create(self)!begin(bytes, nqp::decont(peer), sorts) }

method !begin(buf8:D \bytes, Peer:D \peer, Bool:D \sorts --> Pool::Codec::Plain:D) {
    $!sorts      := sorts;
    $!bytes      := bytes;
    $!note-blobs := nqp::hllbool(nqp::not_i(nqp::eqaddr(peer, TO-HOST)));
    $!mutables   := nqp::eqaddr(peer, TO-PROGRAM) ?? Visits !! Visits.new;
    self
}

#| Appends a value. If that throws, a part of it may be left.
method add(Mu \value --> Nil) {
    my int $start = nqp::elems($!bytes);
    $!blobs    := Hash;
    $!visits   := Hash;
    $!samples  := Hash;
    $!sample-at = nqp::add_i($start, SAMPLE-BYTES);
    $!mutables.clear if nqp::isconcrete($!mutables);
    my Mu $thrown := nqp::handle(self!value(value, 0), 'CATCH', nqp::exception());
    self!recover(EXCEPTION($thrown), value, $start) if nqp::isconcrete($thrown);
}

method !recover(Exception:D $thrown, Mu \value, int $start --> Nil) {
    $thrown.rethrow unless $thrown ~~ MaybeShared;
    $!bytes.reallocate($start);
    $!visits  := {};
    $!numbers := {};
    self!visit(value, 0);
    self!value(value, 0);
}

method !visit(Mu \value, int $depth --> Nil) {
    return unless nqp::isconcrete(value) && (nqp::istype(value, List) || nqp::istype(value, Map) || nqp::istype(value, Pair));
    return if $!visits{nqp::objectid(value)}++ || $depth >= MAX-DEPTH || value.is-lazy;
    for value.values -> Mu \member { self!visit(member<>, $depth + 1) }
}

method !value(Mu \value, int $depth --> Nil) {
    if    nqp::not_i(nqp::isconcrete(value)) { nqp::push_i($!bytes, 0xF6) }
    elsif nqp::eqaddr(nqp::what(value), Int) { integer($!bytes, value) }
    elsif nqp::eqaddr(nqp::what(value), Str) { self!note(VERBATIM) if text($!bytes, nqp::unbox_s(value), 0) }
    elsif nqp::istype(value, List)           { self!array(value, $depth) }
    elsif nqp::istype(value, Map)            { self!map(value, $depth) }
    elsif nqp::istype(value, Bool)           { nqp::push_i($!bytes, value ?? 0xF5 !! 0xF4) }
    elsif nqp::istype(value, Allomorph)      { self!value(value.Numeric.Str eq value.Str ?? value.Numeric !! value.Str, $depth) }
    elsif nqp::istype(value, Num)            { float($!bytes, value) }
    elsif nqp::istype(value, Blob)           { self!blob(octets(value)) }
    elsif nqp::istype(value, Rational)       { value.denominator ?? ratio($!bytes, value.numerator, value.denominator) !! float($!bytes, value.Num) }
    elsif nqp::istype(value, Int)            { integer($!bytes, nqp::add_I(value, 0, Int)) }
    elsif nqp::istype(value, Str)            { self!note(VERBATIM) if text($!bytes, nqp::unbox_s(value), 0) }
    elsif nqp::istype(value, IO::Path)       { self!note(VERBATIM) if text($!bytes, value.absolute, 0) }
    elsif nqp::istype(value, Pair)           { self!map(value, $depth) }
    elsif nqp::istype(value, Sequence)       { self!array(value.cache, $depth) }
    elsif nqp::istype(value, Range) || nqp::istype(value, array) { self!array(value.is-lazy ?? value.list !! value.List, $depth) }
    else { refuse('cannot encode a value of type ' ~ value.^name) }
}

method !blob(Blob:D \bytes --> Nil) {
    head($!bytes, TAG, TAG-BLOB);
    string($!bytes, BYTES, nqp::decont(bytes));
    self!note(nqp::decode(nqp::decont(bytes), 'iso-8859-1')) if $!note-blobs && printable(bytes);
}

method !note(Str:D \key --> Nil) {
    $!blobs := {} unless $!blobs.defined;
    $!blobs{key} = True;
}

# Checks a container's depth and marks it if it is shared. False if a reference to it was written in its place.
method !enter(Mu \container, int $depth --> Bool:D) {
    nqp::isconcrete($!visits) ?? self!enter-sharing(container, $depth)
        !! nqp::isge_i($depth, CYCLE-DEPTH) || self!repeats(container) ?? MaybeShared.new.throw
        !! nqp::islt_i(nqp::elems($!bytes), $!sample-at)               ?? True
        !! self!sample(container)
}

method !repeats(Mu \container --> int) {
    nqp::isconcrete($!mutables) && (nqp::istype(container, Array) || nqp::istype(container, Hash))
        && nqp::isge_i($!mutables.number(nqp::decont(container)), 0)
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
    nqp::eqaddr(nqp::what(map), Hash) && !$!sorts ?? self!entries(map, nqp::add_i($depth, 1)) !! self!pairs(map, nqp::add_i($depth, 1));
}

# A plain Hash is read without making a Pair of each entry.
method !entries(Hash:D \hash, int $depth --> Nil) {
    my Mu $entries := nqp::iterator(nqp::getattr(hash, Map, '$!storage'));
    nqp::while($entries, nqp::stmts(
        nqp::if(text($!bytes, nqp::iterkey_s(nqp::shift($entries)), 0), self!note(VERBATIM)),
        self!value(nqp::decont(nqp::iterval($entries)), $depth)));
}

method !pairs(Associative:D \map, int $depth --> Nil) {
    for $!sorts ?? map.pairs.sort(*.key) !! map.pairs -> Pair:D $pair {
        self!value($pair.key<>, $depth);
        self!value($pair.value<>, $depth);
    }
}
