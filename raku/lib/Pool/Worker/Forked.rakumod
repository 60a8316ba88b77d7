# Handlers that run in copies of the host. The core makes each copy through `fork-host`, within pool_spawn, and the
# copies never return from that call. Only the program's one thread comes here, so nothing needs a lock.
unit module Pool::Worker::Forked;

use Pool::Native;
use Pool::Rakudo::Fork;
use Pool::Rakudo::Memory;
use Pool::Rakudo::Runtime;
use Pool::Rakudo::Threads;
use Pool::Worker::Heap;
use Pool::Worker::Loop;
use Pool::Worker::TalkingBack;

my Bool $was-refused;

#| Has C<&spawn> make a pool of C<$c> whose workers are copies of this program, and returns what that returns.
#| Nil if MoarVM cannot be copied now. C<%routines> has the handler, and may have a setup and a teardown.
sub spawn-forked(pool_options:D $c, %routines, Bool:D $raw, &spawn --> Any) is export {
    return Nil unless can-copy() && retire-threads();
    publish-routines;
    my %*POOL-ROUTINES := %routines;
    my Bool $*POOL-RAW  = $raw;
    $was-refused = False;
    $c.fork        = fork-address(&fork-host);
    $c.setup       = routine-address(&begin-worker);
    $c.worker_loop = routine-address(&worker-loop);
    $c.teardown    = routine-address(&end-worker);
    write-buffers;
    my Any $pool = try spawn();
    my Any $failure = $!;
    $c.fork = $c.setup = $c.worker_loop = $c.teardown = 0;
    $pool // ($was-refused ?? Nil !! $failure.rethrow)
}

# A finalizer may have started a background thread since they were retired.
sub fork-host(int64 $ --> int32) {
    my Int $pid = copy-vm;
    $pid = copy-vm if $pid < 0 && retire-threads;
    $was-refused = $pid < 0;
    $pid
}

# The core ends a worker without Raku's exit, so its output must not wait in a buffer.
sub begin-worker(int64 $worker, int64 $ --> Nil) {
    renew-heap;
    live-apart;
    renew-identity;
    settle-in($worker);
    write-buffers :unbuffer;
    set-up($worker, $_) with %*POOL-ROUTINES<setup>;
}

sub worker-loop(int64 $worker, int64 $ --> Nil) { serve($worker, %*POOL-ROUTINES<handler>, $*POOL-RAW) }

sub end-worker(int64 $worker, int64 $ --> Nil) { leave-in-order($worker, %*POOL-ROUTINES<teardown> // Callable) }
