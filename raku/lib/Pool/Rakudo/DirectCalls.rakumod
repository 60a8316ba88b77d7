#| Submits to one pool and reaps from it with calls that the JIT makes direct, and never boxes an address: that would
#| be a big integer, which is slow. No collection can begin during such a call, so none waits for long.
#| Adding 0 to a native variable passes its value, where the variable alone would pass a reference.
unit class Pool::Rakudo::DirectCalls;

use nqp;
use NativeCall;
use Pool::Native;
use Pool::Rakudo::Bytes;
use Pool::Rakudo::Memory;

my constant SHORT-WAIT = 2e-4;

# Where a pool_outcome has these, in words.
my constant STATUS-WORD = OUTCOME-OFFSETS<status> div 8;
my constant VALUE-WORD  = OUTCOME-OFFSETS<value> div 8;
my constant SIZE-WORD   = VALUE-WORD + 1;

sub submit-now(int64, Blob, int64, int64, int64 --> int32) is native(&library) is symbol('pool_submit') { * }
sub reap-soon(int64, int64, num64, Blob --> int32) is native(&library) is symbol('pool_reap') { * }
sub free-now(int64) is native(&library) is symbol('pool_outcome_free') { * }

my Bool $is-bound = False;
my Lock $binding .= new;

has int   $!pool;
has int   $!options;
has Words $!slot;      # has the address of the outcome
has Mu    $!memory;    # all of it from address 8, as words: reading it costs no native call

submethod BUILD(Int:D :$pool, Any:D :$options, Words:D :$slot --> Nil) {
    $binding.protect: { $is-bound ||= do { .setup for &submit-now, &reap-soon, &free-now; True } }
    $!pool    = $pool;
    $!options = nativecast(Pointer, $options).Int;
    $!slot   := $slot<>;
    $!memory := struct-at(CArray[int64], 8);
}

#| As pool_submit.
method submit(Blob:D \bytes --> Int:D) {
    submit-now(nqp::add_i($!pool, 0), nqp::decont(bytes), nqp::elems(nqp::decont(bytes)), nqp::add_i($!options, 0), 0)
}

#| As pool_reap of any job into the slot, with a short timeout.
method reap(--> Int:D) { reap-soon(nqp::add_i($!pool, 0), POOL_ANY, SHORT-WAIT, $!slot) }

#| The value of the outcome in the slot: an Int if it is one word, or else a Blob. Undefined if the job failed.
method value(--> Any) {
    my int $base  = nqp::sub_i(nqp::bitshiftr_i(nqp::atpos_i($!slot, 0), 3), 1);
    my int $value = nqp::atpos_i($!memory, nqp::add_i($base, VALUE-WORD));
    my int $size  = nqp::atpos_i($!memory, nqp::add_i($base, SIZE-WORD));
    nqp::bitand_i(nqp::atpos_i($!memory, nqp::add_i($base, STATUS-WORD)), 0xffffffff) ?? Any
        !! nqp::iseq_i($size, 8) && nqp::not_i(nqp::bitand_i($value, 7))
            ?? nqp::box_i(nqp::atpos_i($!memory, nqp::sub_i(nqp::bitshiftr_i($value, 3), 1)), Int)
            !! bytes-at(nqp::add_i($value, 0), nqp::add_i($size, 0))
}

#| Frees the outcome in the slot.
method free(--> Nil) { free-now(nqp::atpos_i($!slot, 0)) }
