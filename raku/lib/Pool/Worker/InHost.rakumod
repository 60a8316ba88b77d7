# Handlers that run in the host, for :workers(0). NativeCall makes one C function for each piece of
# code, not for each closure, so all such pools share their C routines and differ in the `data` for those.
unit module Pool::Worker::InHost;

use Pool::Worker::Handler;
use Pool::Rakudo::Memory;
use Pool::Options;
use Pool::Native;
use Pool::Worker::TalkingBack;
use Pool::Codec::Values;
use Pool::Worker::Loop;

# One pool's code.
my class Routines {
    has Callable $.handler;
    has Callable $.setup;
    has Callable $.teardown;
    has Bool     $.raw;
}

my Lock  $lock .= new;
my Routines %routines;
my Int   $last-key = 0;
my Int   @addresses;

sub routines-of(Int:D $key --> Routines:D) { $lock.protect({ %routines{$key} }) }

sub worker-loop(int64 $worker, int64 $key --> Nil) { serve($worker, .handler, .raw) given routines-of($key) }
sub begin-worker(int64 $worker, int64 $key --> Nil) { set-up($worker, routines-of($key).setup) }
sub end-worker(int64 $worker, int64 $key --> Nil) { tear-down($worker, routines-of($key).teardown) }

#| Sets C<$c> up to run the handler in C<%options>. Returns code that forgets that handler.
sub host-handler(pool_options:D $c, %options --> Callable:D) is export {
    my CompUnit::RepositoryRegistry $registry;
    $registry.use-repository($registry.repository-for-spec($_)) for directories(%options).reverse;
    # RakuAST looks for a package while it compiles the handler.
    $lock.protect: { publish-routines unless @addresses }
    my Routines $routines .= new(
        handler  => routine(%options<handler> // %options<raku>, 'handler'),
        setup    => routine(%options<setup>, 'setup'),
        teardown => routine(%options<teardown>, 'teardown'),
        raw      => ?%options<raw>,
    );
    $lock.protect: {
        @addresses ||= pinned-addresses();
        $c.worker_loop = @addresses[0];
        $c.setup       = @addresses[1] with $routines.setup;
        $c.teardown    = @addresses[2] with $routines.teardown;
        $c.data        = ++$last-key;
        %routines{$last-key} = $routines;
        forgetter($last-key<>)
    }
}

# As in a worker, code that cannot be loaded makes each job an error.
sub routine(Any $code, Str:D $role --> Callable) {
    return Callable without $code;
    return $code if $code ~~ Callable;
    (try load-handler($code, $role)) // do {
        my Str $reason = describe($!);
        -> | { die $reason }
    }
}

sub forgetter(Int:D $key --> Callable:D) { -> { $lock.protect: { %routines{$key}:delete } } }

# Only the thread that made a callback tells it when its code moves, and that thread may end.
# What has survived two collections never moves.
sub pinned-addresses(--> List:D) {
    VM.request-garbage-collection for ^2;
    routine-address(&worker-loop), routine-address(&begin-worker), routine-address(&end-worker)
}
