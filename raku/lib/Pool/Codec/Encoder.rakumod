#| Writes Raku values as CBOR, end to end in one buffer. For a Raku peer it writes the commonest types itself, and
#| the rest as Pool::Codec::Parts takes them apart. For any other peer, Pool::Codec::Plain writes them.
unit class Pool::Codec::Encoder;

use nqp;
use Pool::Rakudo::Bytes;
use Pool::Rakudo::Lazy;
use Pool::Codec::CBOR;
use Pool::Codec::Plain;
use X::Pool;

has buf8               $!bytes;
has Peer               $!peer;
has Hash               $!blobs;
has Pool::Codec::Plain $!plain;
has Visits             $!visits;
has IterationBuffer    $!trail;    # the containers around the value that is being written, from the outermost
has Mu                 $!parts;    # Pool::Codec::Parts, once it is needed
has buf8               $!prefix;
has Mu                 $!order;    # a Pool::Codec::Canonical

#| With TO-RAW, values must be Blobs and are written as they are.
method new(Peer:D \peer --> Pool::Codec::Encoder:D) {
    my $self := nqp::create(self);
    nqp::bindattr($self, $?CLASS, '$!bytes', nqp::create(Bytes));
    nqp::bindattr($self, $?CLASS, '$!peer', nqp::decont(peer));
    $self
}

#| Has each value begin with C<prefix>, and be put in the C<order> of a Pool::Codec::Canonical. Either may be undefined.
method for-items(buf8 \prefix, Mu \order --> Pool::Codec::Encoder:D) {
    $!prefix := nqp::decont(prefix);
    $!order  := nqp::decont(order);
    self
}

#| All that has been written.
method bytes(--> buf8:D) { $!bytes }

#| Has as keys the last value's Blobs that Perl would send back looking like text, and perhaps VERBATIM.
#| Undefined if there are none.
method blobs(--> Hash) { $!blobs }

#| Forgets what has been written, and writes for this peer from here on.
method clear(Peer:D \peer = $!peer --> Nil) {
    nqp::if(
        nqp::eqaddr(nqp::decont(peer), $!peer) && nqp::islt_i(nqp::elems($!bytes), 0x10000),
        nqp::setelems($!bytes, 0),
        nqp::stmts(($!bytes := nqp::create(Bytes)), ($!peer := nqp::decont(peer)), ($!plain := Pool::Codec::Plain)));
}

#| Appends a value and returns its size. If that throws, nothing has been appended.
method add(Mu \item --> int) {
    my Mu  $value := nqp::decont(item);
    my int $start  = nqp::elems($!bytes);
    $!blobs := Hash;
    my Mu $thrown := nqp::handle(
        nqp::eqaddr($!peer, TO-RAKU)         ?? self!exact($value)
            !! nqp::eqaddr($!peer, TO-RAW)   ?? self!raw($value)
            !! nqp::eqaddr($!peer, TO-QUEUE) ?? self!both($value)
            !!                                  self!plain($value),
        'CATCH', nqp::exception());
    self!give-up(EXCEPTION($thrown), nqp::add_i($start, 0)) if nqp::isconcrete($thrown);
    nqp::sub_i(nqp::elems($!bytes), $start)
}

#| Appends values from C<source> and pushes their C<sizes>. It stops when there are C<$most> sizes or C<$most-bytes>,
#| after a value with C<blobs>, or once C<$nanos> have passed, unless that is 0.
#| False if the source has ended. If it throws, the earlier values stay.
#| Each value is written before the next is pulled, since a source may give the same container again.
method add-all(Iterator:D \source, Words:D \sizes, int $most, int $most-bytes, int $nanos --> Bool:D) {
    my buf8 $bytes := $!bytes;
    my Mu   $value := Mu;
    my int  $is-plain = nqp::eqaddr($!peer, TO-PERL) || nqp::eqaddr($!peer, TO-PROGRAM);
    my int  $until    = nqp::add_i(nqp::time(), $nanos);
    my int  $limit    = $most;
    $!blobs := Hash;
    nqp::while(
        nqp::if(
            nqp::bitand_i(
                nqp::bitand_i(nqp::islt_i(nqp::elems(sizes), $limit), nqp::islt_i(nqp::elems($bytes), $most-bytes)),
                nqp::not_i(nqp::isconcrete($!blobs))),
            nqp::not_i(nqp::eqaddr(($value := nqp::decont(source.pull-one)), IterationEnd))),
        nqp::stmts(
            (my int $start = nqp::elems($bytes)),
            nqp::if(
                nqp::bitand_i(nqp::bitand_i(nqp::eqaddr(nqp::what($value), Int), nqp::isconcrete($value)), $is-plain),
                integer($bytes, $value),
                self.add($value)),
            nqp::push_i(sizes, nqp::sub_i(nqp::elems($bytes), $start)),
            nqp::if($nanos, nqp::if(nqp::isgt_i(nqp::time(), $until), ($limit = 0)))),
        :nohandler);
    nqp::hllbool(nqp::not_i(nqp::eqaddr($value, IterationEnd)))
}

#| As C<add>, but returns the exception instead of throwing it, and otherwise Nil.
method try-add(Mu \value --> Exception) {
    nqp::handle(nqp::stmts(self.add(value), Nil), 'CATCH', EXCEPTION(nqp::exception()))
}

method !give-up(Exception:D $thrown, int $start --> Nil) {
    $!bytes.reallocate($start);
    my Str $place = $!trail.DEFINITE && $!trail.elems > 1 ?? self!parts.place($!trail) !! '';
    self!forget if $!trail.DEFINITE;
    my Str $why = $thrown ~~ X::Pool::Value ?? $thrown.message
        !! $thrown ~~ X::AdHoc && $thrown.message.starts-with('Error encoding UTF-8') ?? 'cannot encode a Str that holds a surrogate'
        !! $thrown.rethrow;
    refuse($place ?? "$why, at $place" !! $why);
}

method !raw(Mu \value --> Nil) {
    refuse('a raw pool carries only Blobs, not ' ~ value.^name) unless nqp::istype(value, Blob) && nqp::isconcrete(value);
    nqp::splice($!bytes, nqp::decont(octets(value)), nqp::elems($!bytes), 0);
}

method !plain(Mu \value --> Nil) {
    if    nqp::not_i(nqp::isconcrete(value)) { nqp::push_i($!bytes, 0xF6) }
    elsif nqp::eqaddr(nqp::what(value), Int) { integer($!bytes, value) }
    elsif nqp::eqaddr(nqp::what(value), Str) { $!blobs := %((VERBATIM) => True) if text($!bytes, nqp::unbox_s(value), 0) }
    elsif nqp::eqaddr(nqp::what(value), Num) { float($!bytes, value) }
    else {
        $!plain := Pool::Codec::Plain.new($!bytes, $!peer, $!order.DEFINITE) unless nqp::isconcrete($!plain);
        $!plain.add(value);
        $!blobs := $!plain.blobs;
    }
}

# Any language may serve a queue, so a call has both forms, which the core puts in different places of its envelope:
# TAG-BOTH, the size of the exact form in 8 bytes, that form, and the plain one. Where the two agree, the exact form is
# only its tag.
method !both(Mu \value --> Nil) {
    head($!bytes, TAG, TAG-BOTH);
    my int $exact = nqp::elems(nqp::setelems($!bytes, nqp::add_i(nqp::elems($!bytes), 8)));
    self!exact(value);
    my int $plain = nqp::elems($!bytes);
    my Mu $thrown := nqp::handle(self!plain(value), 'CATCH', nqp::exception());
    if nqp::isconcrete($thrown) {
        nqp::setelems($!bytes, $plain);
        head($!bytes, TAG, TAG-ONLY-RAKU);
        text($!bytes, EXCEPTION($thrown).message, 0);
    }
    elsif self!latin1($exact + 3, $plain) eq self!latin1($plain, nqp::elems($!bytes)) {
        nqp::setelems($!bytes, $plain);
        $plain = $exact + 3;
    }
    nqp::writeuint($!bytes, nqp::sub_i($exact, 8), nqp::sub_i($plain, $exact), BIG64);
}

method !latin1(int $from, int $to --> Str:D) { nqp::decode(nqp::slice($!bytes, $from, nqp::sub_i($to, 1)), 'iso-8859-1') }

method !exact(Mu \value --> Nil) {
    nqp::if(nqp::isconcrete($!prefix), nqp::splice($!bytes, $!prefix, nqp::elems($!bytes), 0));
    nqp::push_i($!bytes, TAG + 25);
    nqp::push_i($!bytes, TAG-RAKU +> 8);
    nqp::push_i($!bytes, TAG-RAKU +& 0xFF);
    self!value(value, 0);
    self!forget if nqp::isconcrete($!trail);
}

method !forget(--> Nil) {
    $!visits.clear;
    nqp::setelems($!trail, 0);
}

method !parts(--> Mu) { nqp::eqaddr(nqp::decont($!parts), Mu) ?? ($!parts := lazy-symbol('Pool::Codec::Parts', 'Parts')) !! $!parts }

method !value(Mu \value, int $depth --> Nil) {
    my Mu $type := nqp::what(value);
    nqp::if(
        nqp::isconcrete(value),
           nqp::eqaddr($type, Int)  ?? integer($!bytes, value)
        !! nqp::eqaddr($type, Str)  ?? text($!bytes, nqp::unbox_s(value), 1)
        !! nqp::eqaddr($type, Num)  ?? float($!bytes, value)
        !! nqp::eqaddr($type, Bool) ?? nqp::push_i($!bytes, nqp::add_i(0xF4, nqp::eqaddr(value, True)))
        !! nqp::eqaddr($type, Rat) && nqp::bool_I(nqp::getattr(value, Rat, '$!denominator'))
            ?? ratio($!bytes, nqp::getattr(value, Rat, '$!numerator'), nqp::getattr(value, Rat, '$!denominator'))
        !! self!numbered(value, nqp::add_i($depth, 1)),
           nqp::eqaddr($type, Any) ?? nqp::push_i($!bytes, 0xF6)
        !! nqp::eqaddr($type, Nil) ?? nqp::push_i($!bytes, NIL)
        !! nqp::eqaddr($type, Mu)  ?? nqp::push_i($!bytes, MU)
        !! self!numbered(value, nqp::add_i($depth, 1)));
}

# From here on, $depth is that of the value's members.
method !numbered(Mu \value, int $depth --> Nil) {
    nqp::unless(nqp::isconcrete($!trail), nqp::stmts(($!visits := Visits.new), ($!trail := nqp::create(IterationBuffer))));
    my int $number = $!visits.number(value);
    my Mu  $type  := nqp::isconcrete(value) ?? nqp::what(value) !! Mu;
    nqp::push($!trail, value);
    nqp::isge_i($number, 0) ?? nqp::stmts(nqp::push_i($!bytes, EARLIER), head($!bytes, UNSIGNED, nqp::add_i($number, 0)))
        !! nqp::eqaddr($type, Bytes) ?? nqp::stmts(head($!bytes, TAG, TAG-BLOB), string($!bytes, BYTES, value))
        !! nqp::isgt_i($depth, MAX-DEPTH) && self!is-too-deep(value, nqp::add_i($depth, 0)) ?? self!too-deep
        !! nqp::eqaddr($type, Hash) && nqp::eqaddr(nqp::decont(value.default), Any)
            ?? (nqp::isconcrete($!order) ?? self!sorted-hash(value, nqp::add_i($depth, 0)) !! self!hash(value, nqp::add_i($depth, 0)))
        !! nqp::eqaddr($type, Array) && nqp::eqaddr(nqp::decont(value.default), Any) ?? self!list(value, 1, nqp::add_i($depth, 0))
        !! nqp::eqaddr($type, List) ?? nqp::stmts(nqp::push_i($!bytes, LIST), self!list(value, 0, nqp::add_i($depth, 0)))
        !! nqp::eqaddr($type, Pair) ?? self!pair(value, nqp::add_i($depth, 0))
        !! self!record(value, nqp::add_i($depth, 0));
    nqp::stmts(nqp::pop($!trail), Nil)
}

method !is-too-deep(Mu \value, int $depth --> Bool:D) { $depth > MAX-DEPTH + TYPE-DEPTH || !self!parts.describes-type(value) }

method !too-deep(--> Nil) {
    nqp::setelems($!trail, 0);
    refuse("cannot encode a value nested more than {MAX-DEPTH} levels deep");
}

method !hash(Mu \hash, int $depth --> Nil) {
    my Mu $storage := nqp::getattr(hash, Map, '$!storage');
    my Mu $entries := nqp::iterator($storage);
    head($!bytes, MAP, nqp::elems($storage));
    nqp::while($entries, nqp::stmts(
        text($!bytes, nqp::iterkey_s(nqp::shift($entries)), 1),
        nqp::unless(nqp::iscont(nqp::iterval($entries)), nqp::push_i($!bytes, BOUND)),
        self!value(nqp::decont(nqp::iterval($entries)), nqp::add_i($depth, 0))), :nohandler);
}

method !sorted-hash(Mu \hash, int $depth --> Nil) {
    my Mu $storage := nqp::getattr(hash, Map, '$!storage');
    head($!bytes, MAP, nqp::elems($storage));
    for hash.keys.sort -> Str:D $key {
        text($!bytes, $key, 1);
        nqp::push_i($!bytes, BOUND) unless nqp::iscont(nqp::atkey($storage, $key));
        self!value(nqp::decont(nqp::atkey($storage, $key)), nqp::add_i($depth, 0));
    }
}

method !list(Mu \list, int $is-array, int $depth --> Nil) {
    nqp::if(nqp::isconcrete(nqp::getattr(list, List, '$!todo')), list.is-lazy ?? refuse('cannot encode a lazy list') !! list.elems);
    my Mu $members := nqp::getattr(list, List, '$!reified');
    nqp::isconcrete($members) ?? self!members($members, nqp::add_i($is-array, 0), nqp::add_i($depth, 0)) !! nqp::push_i($!bytes, ARRAY);
}

method !pair(Mu \pair, int $depth --> Nil) {
    nqp::push_i($!bytes, PAIR);
    nqp::push_i($!bytes, ARRAY + 2);
    self!value(nqp::decont(nqp::getattr(pair, Pair, '$!key')), nqp::add_i($depth, 0));
    nqp::push_i($!bytes, ITEM) if nqp::iscont(nqp::getattr(pair, Pair, '$!value'));
    self!value(nqp::decont(nqp::getattr(pair, Pair, '$!value')), nqp::add_i($depth, 0));
}

method !record(Mu \value, int $depth --> Nil) {
    nqp::push_i($!bytes, RECORD);
    my Mu $record := self!parts.take-apart(value, nqp::hllbool(nqp::eqaddr($!peer, TO-RAKU)));
    $!order.settle(value, $record) if nqp::isconcrete($!order);
    self!members($record, 0, nqp::add_i($depth, 0));
}

# A VM array would arrive here as a List around it.
method !members(Mu \given, int $is-array, int $depth --> Nil) {
    my Mu  $members := nqp::istype(given, List) ?? nqp::getattr(given, List, '$!reified') !! given;
    my int $count    = nqp::elems($members);
    my int $at       = -1;
    head($!bytes, ARRAY, nqp::add_i($count, 0));
    nqp::while(nqp::islt_i(($at = nqp::add_i($at, 1)), $count), nqp::stmts(
        (my Mu $member := nqp::ifnull(nqp::atpos($members, $at), Hole)),
        nqp::if(
            nqp::eqaddr($member, Hole),
            nqp::push_i($!bytes, HOLE),
            nqp::stmts(
                nqp::if(nqp::isne_i(nqp::iscont($member), $is-array), nqp::push_i($!bytes, nqp::add_i(ITEM, $is-array))),
                self!value(nqp::decont($member), nqp::add_i($depth, 0))))), :nohandler);
}
