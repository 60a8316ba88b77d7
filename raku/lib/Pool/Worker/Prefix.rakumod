# What comes before each item of a map that a pool's handler does not simply get. It is TAG-PREFIX, the key of an errand
# and the size of its parcel in 8 bytes each, and the parcel. The key 0 stands for a grep by the handler.
unit module Pool::Worker::Prefix;

use Pool::Codec::CBOR;
use Pool::Native;
use Pool::Worker::Errand;
use Pool::Worker::TalkingBack;

my constant KEY-AT    = 3;
my constant SIZE-AT   = 11;
my constant PARCEL-AT = 19;

#| The prefix of the items that go to an errand's block. Without an errand, the reply is each item that passes the handler.
sub prefix-for(Errand $errand --> buf8:D) is export {
    my Blob $parcel = $errand && $errand.parcel || buf8.new;
    my buf8 $prefix .= new;
    head($prefix<>, TAG, TAG-PREFIX);
    $prefix.write-int64(KEY-AT, $errand ?? $errand.key !! 0).write-int64(SIZE-AT, $parcel.elems).append($parcel)
}

#| Where the item begins in an input that has a prefix.
sub item-start(buf8:D \input --> Int:D) is export { PARCEL-AT + input.read-int64(SIZE-AT) }

#| In a worker: the result for an input that has a prefix. The worker keeps the block until another kind of job comes.
sub run-prefixed(Worker:D \worker, &handler, buf8:D \input --> Mu) is export is raw {
    refuse('a value from the queue holds code, and trust-objects is not set') unless pool_worker_is_trusted(worker.address);
    my Int $key   := input.read-int64(KEY-AT);
    my Int $start := item-start(input);
    my &block := worker.kept-block($key) // take-block(worker, $key, &handler, input.subbuf(PARCEL-AT, $start - PARCEL-AT));
    block(worker.decoder.read(input, $start))
}

sub take-block(Worker:D \worker, Int:D $key, &handler, buf8:D $parcel --> Callable:D) {
    worker.tidy;
    worker.keep-block($key, $key ?? Errand.new(:$key, :$parcel).block !! -> Mu \item { judged(handler(item), item) })
}

sub judged(Mu \verdict, Mu \item --> Mu) { verdict ~~ Failure:D ?? verdict !! verdict ?? item !! NoReply }
