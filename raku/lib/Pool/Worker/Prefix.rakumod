# What comes before each item of a map that brings its own block to a pool: TAG-PREFIX, the key of an errand and the size
# of its parcel in 8 bytes each, and the parcel. So the core can put it before a line, and a journal can leave it out.
unit module Pool::Worker::Prefix;

use Pool::Codec::CBOR;
use Pool::Native;
use Pool::Worker::Errand;
use Pool::Worker::TalkingBack;

my constant KEY-AT    = 3;
my constant SIZE-AT   = 11;
my constant PARCEL-AT = 19;

#| The prefix of the items that go to an errand's block.
sub prefix-for(Errand:D $errand --> buf8:D) is export {
    my Blob $parcel = $errand.parcel // buf8.new;
    my buf8 $prefix .= new;
    head($prefix<>, TAG, TAG-PREFIX);
    $prefix.write-int64(KEY-AT, $errand.key).write-int64(SIZE-AT, $parcel.elems).append($parcel)
}

#| In a worker: the result for an input that has a prefix. The worker keeps the block until another kind of job comes.
sub run-prefixed(Worker:D \worker, buf8:D \input --> Mu) is export is raw {
    refuse('a value from the queue holds code, and trust-objects is not set') unless pool_worker_is_trusted(worker.address);
    my Int $key   := input.read-int64(KEY-AT);
    my Int $start := PARCEL-AT + input.read-int64(SIZE-AT);
    my &block := worker.kept-block($key) // take-block(worker, $key, input.subbuf(PARCEL-AT, $start - PARCEL-AT));
    block(worker.decoder.read(input, $start))
}

sub take-block(Worker:D \worker, Int:D $key, buf8:D $parcel --> Callable:D) {
    worker.tidy;
    worker.keep-block($key, Errand.new(:$key, :$parcel).block)
}
