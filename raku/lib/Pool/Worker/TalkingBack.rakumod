# What a handler can call while it runs: Pool::progress, Pool::ask, Pool::wait-readable, Pool::slot and Pool::deadline.

use Pool::Rakudo::Bytes;
use Pool::Options::Checks;
use Pool::Rakudo::Memory;
use Pool::Rakudo::Runtime;
use Pool::Native;
use Pool::Codec::CBOR;
use Pool::Codec::Decoder;
use Pool::Codec::Values;

#| The worker in which a handler runs. The lock is there because the threads that a handler starts share it.
my class Worker is export {
    has Int  $.address is required;
    has Bool $.raw     is required;
    has Lock $.lock   .= new;
    has      &!undo;
    has      &!block;
    has int  $!block-key;

    #| It reads the calls, and so knows who made the present one.
    has Pool::Codec::Decoder $.decoder .= new(buf8.new, { ?pool_worker_is_trusted($!address) });

    method peer(--> Peer:D) { $!raw ?? TO-RAW !! $!decoder.peer }

    #| Has C<tidy> call C<&undo>, which takes back what a block's arrival has changed.
    method before-next-job(&undo --> Nil) { &!undo = &undo; &!block = Callable }

    #| Keeps the block of a map, until C<tidy> takes back its arrival or more code arrives. Returns it.
    method keep-block(Int:D $key, &block --> Callable:D) { $!block-key = $key; &!block = &block }

    #| The block that is kept under this key, if there is one.
    method kept-block(Int:D $key --> Callable) { $key == $!block-key ?? &!block !! Callable }

    method tidy(--> Nil) {
        my Callable $undo = &!undo // return;
        &!undo = &!block = Callable;
        $undo();
    }
}

sub worker-for(Str:D $routine --> Worker:D) { $*POOL-WORKER // invalid "Pool::$routine can be called only in a handler" }

package Pool {
    #| Tells the host's C<:on-progress> how this call is getting on. It does nothing if the host does not listen.
    our sub progress(Mu \value --> Nil) {
        my Worker $worker := worker-for('progress');
        my buf8   $bytes  := encoded(value, $worker.peer);
        $worker.lock.protect: { check pool_worker_progress($worker.address, $bytes, $bytes.elems) }
    }

    #| Returns what the host's C<:on-question> answers. Throws X::Pool::Refused if that throws, or if there is none.
    our sub ask(Mu \question --> Mu) {
        my Worker $worker := worker-for('ask');
        my buf8   $bytes  := encoded(question, $worker.peer);
        my Words  $answer := Words.allocate(2);    # a pool_bytes
        $worker.lock.protect: {
            check pool_worker_ask($worker.address, $bytes, $bytes.elems, $answer);
            decoded(bytes-at($answer[0], $answer[1]), $worker.raw)
        }
    }

    #| For a service: waits until a handle, a socket or a descriptor is readable, or without one just for the time.
    #| True if it is readable, False after C<:timeout> seconds or a signal, and Nil when the handler is to return.
    our sub wait-readable(Any $source?, :$timeout, *%options --> Bool) {
        allow %options, 'Pool::wait-readable', ('timeout',);
        my Worker $worker := worker-for('wait-readable');
        my Int    $fd      = $source.defined ?? descriptor('what wait-readable waits for', $source) !! -1;
        my Num    $wait    = c-timeout(wait-time($timeout));
        $worker.lock.protect: {
            my Int $code = pool_worker_wait_readable($worker.address, $fd, $wait);
            $code == POOL_CLOSED ?? Nil !! $code != POOL_INTERRUPTED && check($code) == POOL_OK
        }
    }

    #| A number from 1 to C<:workers> that no other running job of the pool has, by which a job can choose its GPU, port or
    #| folder. C<:setup> and C<:teardown> have it too. A worker's replacement takes it over, and a command finds it in POOL_SLOT.
    #|
    #|     say Pool.map(1 .. 4, { 8000 + Pool::slot() }, :workers(2)).max <= 8002;
    our sub slot(--> Int:D) {
        my Worker $worker := $*POOL-WORKER // $*POOL-IDLE-WORKER // worker-for('slot');
        $worker.lock.protect: { pool_worker_slot($worker.address) || raise(POOL_INVALID) }
    }

    #| Has the worker stopped and replaced unless it calls this again within so many seconds. The call or the service's run
    #| then ends as a timeout. Without an argument it clears the deadline, as the end of the call does.
    our sub deadline(Mu $seconds? --> Nil) {
        my Num    $limit   = $seconds.defined ?? limit('the deadline', $seconds) !! 0e0;
        my Worker $worker := worker-for('deadline');
        $worker.lock.protect: { check pool_worker_deadline($worker.address, $limit) }
    }
}

#| Lets code without a C<use Pool> find these routines: Raku looks for an unknown package in the process's GLOBAL.
sub publish-routines(--> Nil) is export {
    my Stash $global := program-global;
    $global.BIND-KEY('Pool', Metamodel::PackageHOW.new_type(:name<Pool>).^compose) unless $global<Pool>:exists;
    $global<Pool>.WHO.BIND-KEY($_, Pool.WHO{$_}) for <&progress &ask &wait-readable &slot &deadline>;
}
