#| The iterator behind Pool.map: it feeds the core as many items as that asks for, and reads results in batches.
unit class Pool::Map does Iterator;

use nqp;
use Pool::CBOR::Decoder;
use Pool::CBOR::Encoder;
use Pool::Handle;
use Pool::Native;
use Pool::Outcome :internal;
use Pool::Threads;
use X::Pool;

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
has buf8      $!values;
has buf8      $!sizes;
has buf8      $!indexes;
has int       $!count;
has int       $!next;
has int       $!offset;
has int       $!room;
has Exception $!failure;

submethod TWEAK(pool_job_options:D :$options!, Bool:D :$ordered! --> Nil) {
    $!map = $!handle.open-map($options, $ordered);
}

method pull-one(--> Mu) {
    return IterationEnd unless nqp::islt_i($!next, $!count) || self!advance;
    my int $slot = nqp::mul_i($!next, 8);
    my int $size = nqp::readint($!sizes, $slot, 12);
    my int $from = $!offset;
    $!next   = nqp::add_i($!next, 1);
    $!offset = nqp::add_i($from, $size);
    $!raw ?? $!values.subbuf($from, $size) !! self!decode($from, $size, $!indexes.DEFINITE ?? self!blobs($slot) !! Hash)
}

method !blobs(int $slot --> Hash) { %!blobs{$!indexes.read-int64($slot)}:delete }

method !decode(int $from, int $size, Hash \blobs --> Mu) {
    CATCH { when X::Pool::Value { self!close; failure-of(unreadable-outcome(.message)).throw } }
    Pool::CBOR::Decoder.decode($!values, $from, $size, blobs)
}

# Gets a batch with results. False at the end.
method !advance(--> Bool:D) {
    CATCH { self!close }
    while $!map {
        .throw with $!failure;
        self!feed if $!room && !$!drained;
        my Int $batch = self!next-batch(may-block() ?? POOL_FOREVER !! PATIENCE) // blocking({ self!next-batch(POOL_FOREVER) });
        unless $batch {
            self!close;
            .rethrow with $!source-error;
            last;
        }
        self!copy(struct-at(pool_batch, $batch));
        pool_batch_free($batch);
        return True if $!count;
    }
    False
}

# The batch's address: 0 at the end, and undefined if the time runs out.
method !next-batch(num $timeout --> Int) {
    my int64 $batch = 0;
    check(pool_map_next($!handle.address, $!map, $timeout, $batch)) == POOL_TIMED_OUT ?? Int !! $batch
}

method !copy(pool_batch:D $batch --> Nil) {
    $!next     = $!offset = 0;
    $!count    = $batch.count;
    $!room     = $batch.room;
    $!values  := bytes-at($batch.values_data, $batch.values_size);
    $!sizes   := bytes-at($batch.sizes, 8 * $!count);
    $!indexes := %!blobs ?? bytes-at($batch.indexes, 8 * $!count) !! buf8;
    if $batch.failure {
        $!failure = failure-of read-outcome(struct-at(pool_outcome, $batch.failure), $!raw ?? RAW-VALUE !! CBOR-VALUE, Hash);
    }
}

method !feed(--> Nil) {
    while $!room && !$!drained {
        my Pool::CBOR::Encoder $encoder := Pool::CBOR::Encoder.new($!raw, $!note-blobs);
        my buf64 $sizes   := buf64.new;
        my Str   $refusal := self!encode($encoder, $sizes);
        check pool_map_feed($!handle.address, $!map, $encoder.bytes, $sizes, $sizes.elems, $!drained);
        with $refusal {
            my int64 $job = 0;
            check pool_reject($!handle.address, $!map, c-message($refusal), $job);
            check pool_map_feed($!handle.address, $!map, $encoder.bytes, $sizes, 0, $!drained = 1);
        }
    }
}

# Encodes the next items. If it stops at one that cannot be encoded, it returns why.
method !encode(Pool::CBOR::Encoder:D \encoder, buf64:D \sizes --> Str) {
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
            nqp::if(nqp::isconcrete(encoder.blobs), %!blobs.BIND-KEY(~$!fed, encoder.blobs)),
            ($!fed  = nqp::add_i($!fed, 1)),
            ($!room = nqp::sub_i($!room, 1))),
        :nohandler);
    Str
}

method !close(--> Nil) {
    $!handle.close-map($!map) if $!map;
    $!map = $!count = 0;
}

submethod DESTROY(--> Nil) { close-later($!handle, $!map) if $!map }

sub close-later(Pool::Handle:D $handle, Int:D $map --> Nil) { in-background { $handle.close-map($map) } }
