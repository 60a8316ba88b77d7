#| The work behind Pool.map: it feeds the core as many items as that asks for, and reads results in batches.
unit class Pool::Host::Map;

use nqp;
use Pool::Rakudo::Bytes;
use Pool::Codec::Decoder;
use Pool::Codec::Encoder;
use Pool::Host::Dispatcher;
use Pool::Host::Handle;
use Pool::Host::Listeners;
use Pool::Rakudo::Memory;
use Pool::Native;
use Pool::Outcome :internal;
use Pool::Native::Structs;
use Pool::Rakudo::Threads;
use Pool::Host::Turn;
use X::Pool;

my class Results { ... }
trusts Results;

# Items go to the core whenever this many bytes are ready, so that large ones do not pile up here.
my constant FEED-BYTES = 1 +< 20;

has Pool::Host::Handle $!handle     is built;
has Pool::Host::Turn   $!turn       is built;
has List         $!keys       is built;    # of a hash, by position
has Callable     $!on-error   is built;    # gives what takes a failed item's place
has Iterator     $!source     is built(:bind);
has Bool         $!raw        is built(:bind);
has Bool         $!note-blobs is built(:bind);
has Bool         $.is-lazy;
has int          $!map;
has int          $!fed;             # how many items the source has given
has int          $!drained;         # it has no more
has Exception    $!source-error;    # it threw this, which comes after the results before it
has Hash         %!blobs;           # by position: the encoder's note on that item

has Pool::Host::Dispatcher $!dispatcher is built;    # only if the items have listeners

# The present batch.
has IterationBuffer $!results;    # the values that are yet to be pulled
has List            @!steps;      # what comes after them: pairs of an exception, if the item failed, and a value
has int             $!room;

submethod TWEAK(pool_job_options:D :$options!, Bool:D :$ordered!, Pool::Host::Listeners :$listeners --> Nil) {
    $!results := nqp::create(IterationBuffer);
    $!map      = $!handle.open-map($options, $ordered);
    .watch($!map, $listeners) with $!dispatcher;
}

method pull-one(--> Mu) { nqp::elems($!results) || self!advance ?? nqp::shift($!results) !! IterationEnd }

#| Pushes the results that are at hand, after waiting for some. False at the end.
method push-batch(Mu \target --> Bool:D) {
    return False unless nqp::elems($!results) || self!advance;
    my IterationBuffer $results := $!results;
    nqp::while(nqp::elems($results), target.push(nqp::shift($results)), :nohandler);
    True
}

# Gets a batch with results. False at the end.
method !advance(--> Bool:D) {
    CATCH { self!close }
    while $!map {
        self!step while @!steps && !nqp::elems($!results);
        return True if nqp::elems($!results);
        self!feed if $!room && !$!drained;
        my Int $batch = self!next-batch(PATIENCE) // $!turn.wait({ self!next-batch(POOL_FOREVER) });
        unless $batch {
            self!close;
            .rethrow with $!source-error;
            last;
        }
        self!copy(struct-at(pool_batch, $batch));
        pool_batch_free($batch);
    }
    False
}

method !step(--> Nil) {
    my List      $step    = @!steps.shift;
    my Exception $failure = $step[0];
    without $failure {
        nqp::push($!results, nqp::decont($step[1]));
        return;
    }
    $failure.throw without $!on-error;
    my Mu $instead := $!on-error($failure);
    nqp::push($!results, nqp::decont($_)) for $instead =:= Nil ?? () !! $instead ~~ List:D | Seq:D | Range:D ?? $instead.list !! ($instead,);
}

# The batch's address: 0 at the end, and undefined if the time runs out.
method !next-batch(num $timeout --> Int) {
    my Words $batch := slot;
    check(pool_map_next($!handle.address, $!map, $timeout, $batch)) == POOL_TIMED_OUT ?? Int !! $batch[0]
}

method !copy(pool_batch:D $batch --> Nil) {
    $!room = $batch.room;
    with $!dispatcher {
        .await-items($!map, (|words-at($batch.indexes, $batch.count).list, |($batch.failure_index if $batch.failure)));
    }
    $!keys.DEFINITE || $!on-error.DEFINITE ?? self!copy-steps($batch) !! self!copy-results($batch);
    if $batch.failure {
        %!blobs{$batch.failure_index}:delete;
        self!fail(read-outcome(struct-at(pool_outcome, $batch.failure), $!raw ?? RAW-VALUE !! CBOR-VALUE, Hash), $batch.failure_index);
    }
}

method !fail(Pool::Outcome:D $outcome, Int:D $index --> Nil) {
    @!steps.push((failure-of($outcome, :$index, :key($!keys.DEFINITE ?? $!keys[$index] !! Any)), Any));
}

# Item by item, so that each has its key, and one that cannot be read does not spoil the rest.
method !copy-steps(pool_batch:D $batch --> Nil) {
    my Int $address = $batch.values_data;
    for words-at($batch.sizes, $batch.count).list Z words-at($batch.indexes, $batch.count).list -> (Int $size, Int $index) {
        CATCH { when X::Pool::Value { self!fail(unreadable-outcome(.message), $index) } }
        my buf8 $bytes := bytes-at(($address += $size) - $size, $size);
        my Mu   $value := $!raw ?? $bytes !! Pool::Codec::Decoder.new($bytes).next($size, %!blobs{$index}:delete);
        @!steps.push((Exception, $!keys.DEFINITE ?? Pair.new($!keys[$index], $value) !! $value));
    }
}

method !copy-results(pool_batch:D $batch --> Nil) {
    CATCH { when X::Pool::Value { self!fail(unreadable-outcome(.message), words-at($batch.indexes, $batch.count)[$!results.elems]) } }
    my buf8  $values := bytes-at($batch.values_data, $batch.values_size);
    my Words $sizes  := words-at($batch.sizes, $batch.count);
    my Pool::Codec::Decoder $decoder := Pool::Codec::Decoder.new($values);
    if $!raw {
        my int $end = 0;
        nqp::push($!results, $values.subbuf(($end += $_) - $_, $_)) for $sizes.list;
    }
    elsif %!blobs {
        nqp::push($!results, $decoder.next($sizes.shift, %!blobs{$_}:delete)) for words-at($batch.indexes, $batch.count).list;
    }
    else {
        $decoder.push-all($sizes, $!results);
    }
}

method !feed(--> Nil) {
    while $!room && !$!drained {
        my Pool::Codec::Encoder $encoder := Pool::Codec::Encoder.new($!raw, $!note-blobs);
        my Words $sizes   := nqp::create(Words);
        my Str   $refusal := self!encode($encoder, $sizes);
        $!fed  += $sizes.elems;
        $!room -= $sizes.elems;
        .expect($sizes.elems + $refusal.defined) with $!dispatcher;
        check pool_map_feed($!handle.address, $!map, $encoder.bytes, $sizes, $sizes.elems, $!drained);
        with $refusal {
            check pool_reject($!handle.address, $!map, c-message($refusal), pool_job_options, slot);
            ++$!fed;
            --$!room;
            check pool_map_feed($!handle.address, $!map, $encoder.bytes, $sizes, 0, $!drained = 1) without $!on-error;
        }
    }
}

# Encodes the next items. If it stops at one that cannot be encoded, it returns why.
method !encode(Pool::Codec::Encoder:D \encoder, Words:D \sizes --> Str) {
    CATCH {
        when X::Pool::Value { return .message }
        default { $!source-error = $_; $!drained = 1; return Str }
    }
    repeat while encoder.blobs.DEFINITE {
        $!drained = !encoder.add-all($!source, sizes, $!room, FEED-BYTES);
        %!blobs{$!fed + sizes.elems - 1} := $_ with encoder.blobs;
    }
    Str
}

method !close(--> Nil) {
    $!handle.close-map($!map) if $!map;
    .unwatch($!map) with $!dispatcher;
    $!map = 0;
}

method !close-later(--> Nil) { in-background { self!close } if $!map }

# Rakudo keeps the last frame of some routines, and with it the `self` of the methods above.
# Nothing but the Seq refers to this wrapper, so it is collected when the Seq is.
my class Results does Iterator {
    has Pool::Host::Map $!map;

    method new(Pool::Host::Map:D \map --> Results:D) { nqp::p6bindattrinvres(nqp::create(self), Results, '$!map', map) }
    method pull-one(--> Mu) { $!map.pull-one }
    method push-all(Mu \target --> IterationEnd) { nqp::while($!map.push-batch(target), nqp::null, :nohandler) }
    method is-lazy(--> Bool:D) { $!map.is-lazy }
    submethod DESTROY(--> Nil) { $!map!Pool::Host::Map::close-later }
}

#| The results. Collecting the Seq before its end cancels the rest.
method Seq(--> Seq:D) { Seq.new(Results.new(self)) }
