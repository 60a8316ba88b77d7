#| The work behind Pool.map: it feeds the core as many items as that asks for, and reads results in batches.
unit class Pool::Map;

use nqp;
use Pool::Bytes;
use Pool::CBOR::Decoder;
use Pool::CBOR::Encoder;
use Pool::Handle;
use Pool::Native;
use Pool::Outcome :internal;
use Pool::Threads;
use X::Pool;

my class Results { ... }
trusts Results;

# Items go to the core whenever this many bytes are ready, so that large ones do not pile up here.
my constant FEED-BYTES = 1 +< 20;

has Pool::Handle $!handle     is built;
has Iterator     $!source     is built(:bind);
has Bool         $!raw        is built(:bind);
has Bool         $!note-blobs is built(:bind);
has Bool         $.is-lazy;
has int          $!map;
has int          $!fed;             # how many items the source has given
has int          $!drained;         # it has no more
has Exception    $!source-error;    # it threw this, which comes after the results before it
has Hash         %!blobs;           # by position: the encoder's note on that item

# The present batch.
has Mu        $!results;    # a VM list of the values that are yet to be pulled
has Exception $!failure;    # what comes after them
has int       $!room;

submethod TWEAK(pool_job_options:D :$options!, Bool:D :$ordered! --> Nil) {
    $!results := nqp::list;
    $!map      = $!handle.open-map($options, $ordered);
}

method pull-one(--> Mu) { nqp::elems($!results) || self!advance ?? nqp::shift($!results) !! IterationEnd }

# Gets a batch with results. False at the end.
method !advance(--> Bool:D) {
    CATCH { self!close }
    while $!map {
        .throw with $!failure;
        self!feed if $!room && !$!drained;
        my Int $batch = self!next-batch(PATIENCE) // blocking({ self!next-batch(POOL_FOREVER) });
        unless $batch {
            self!close;
            .rethrow with $!source-error;
            last;
        }
        self!copy(struct-at(pool_batch, $batch));
        pool_batch_free($batch);
        return True if nqp::elems($!results);
    }
    False
}

# The batch's address: 0 at the end, and undefined if the time runs out.
method !next-batch(num $timeout --> Int) {
    my Words $batch := slot;
    check(pool_map_next($!handle.address, $!map, $timeout, $batch)) == POOL_TIMED_OUT ?? Int !! $batch[0]
}

method !copy(pool_batch:D $batch --> Nil) {
    CATCH { when X::Pool::Value { $!failure = failure-of unreadable-outcome(.message) } }
    $!room    = $batch.room;
    $!failure = failure-of read-outcome(struct-at(pool_outcome, $batch.failure), $!raw ?? RAW-VALUE !! CBOR-VALUE, Hash)
        if $batch.failure;
    my buf8  $values := bytes-at($batch.values_data, $batch.values_size);
    my Words $sizes  := words-at($batch.sizes, $batch.count);
    my Pool::CBOR::Decoder $decoder := Pool::CBOR::Decoder.new($values);
    if $!raw {
        my int $end = 0;
        nqp::push($!results, $values.subbuf(($end += $_) - $_, $_)) for $sizes.list;
    }
    elsif %!blobs {
        nqp::push($!results, $decoder.next($sizes.shift, %!blobs{$_}:delete)) for words-at($batch.indexes, $batch.count).list;
    }
    else {
        nqp::while(nqp::elems($sizes), nqp::push($!results, $decoder.next(nqp::shift_i($sizes), Hash)), :nohandler);
    }
}

method !feed(--> Nil) {
    while $!room && !$!drained {
        my Pool::CBOR::Encoder $encoder := Pool::CBOR::Encoder.new($!raw, $!note-blobs);
        my Words $sizes   := nqp::create(Words);
        my Str   $refusal := self!encode($encoder, $sizes);
        check pool_map_feed($!handle.address, $!map, $encoder.bytes, $sizes, $sizes.elems, $!drained);
        with $refusal {
            check pool_reject($!handle.address, $!map, c-message($refusal), slot);
            check pool_map_feed($!handle.address, $!map, $encoder.bytes, $sizes, 0, $!drained = 1);
        }
    }
}

# Encodes the next items. If it stops at one that cannot be encoded, it returns why.
method !encode(Pool::CBOR::Encoder:D \encoder, Words:D \sizes --> Str) {
    CATCH {
        when X::Pool::Value { return .message }
        default { $!source-error = $_; $!drained = 1; return Str }
    }
    my buf8 $bytes := encoder.bytes;
    nqp::while(
        $!room && nqp::islt_i(nqp::elems($bytes), FEED-BYTES) && nqp::not_i(
            $!drained = nqp::eqaddr((my Mu $item := $!source.pull-one), IterationEnd)),
        nqp::stmts(
            nqp::push_i(sizes, encoder.add($item)),
            nqp::if($!note-blobs && nqp::isconcrete(encoder.blobs), %!blobs.BIND-KEY(~$!fed, encoder.blobs)),
            ($!fed  = nqp::add_i($!fed, 1)),
            ($!room = nqp::sub_i($!room, 1))),
        :nohandler);
    Str
}

method !close(--> Nil) {
    $!handle.close-map($!map) if $!map;
    $!map = 0;
}

method !close-later(--> Nil) { in-background { self!close } if $!map }

# Rakudo keeps the last frame of some routines, and with it the `self` of the methods above.
# Nothing but the Seq refers to this wrapper, so it is collected when the Seq is.
my class Results does Iterator {
    has Pool::Map $!map;

    method new(Pool::Map:D \map --> Results:D) { nqp::p6bindattrinvres(nqp::create(self), Results, '$!map', map) }
    method pull-one(--> Mu) { $!map.pull-one }
    method is-lazy(--> Bool:D) { $!map.is-lazy }
    submethod DESTROY(--> Nil) { $!map!Pool::Map::close-later }
}

#| The results. Collecting the Seq before its end cancels the rest.
method Seq(--> Seq:D) { Seq.new(Results.new(self)) }
