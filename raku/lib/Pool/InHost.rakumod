# Handlers that run in the host, for :workers(0). NativeCall makes one C function for each piece of
# code, not for each closure, so all such pools share a worker_loop and differ in its `data`.
unit module Pool::InHost;

use nqp;
use Pool::Handler;
use Pool::Native;
use Pool::Options;
use Pool::Worker;

my Lock     $lock .= new;
my Callable %loops;
my Int      $last-key = 0;
my Int      $address;

sub worker-loop(int64 $worker, int64 $key --> Nil) { $lock.protect({ %loops{$key} }).($worker) }

#| Sets C<$c> up to run the handler in C<%options>. Returns code that forgets that handler.
sub host-handler(pool_options:D $c, %options --> Callable:D) is export {
    my &loop = loop-for(%options<handler> // %options<raku>, directories(%options), ?%options<raw>);
    $lock.protect: {
        $address //= pinned-address();
        $c.worker_loop = $address;
        $c.data        = ++$last-key;
        %loops{$last-key} = &loop;
        forgetter($last-key<>)
    }
}

# As in a worker, a handler that cannot be loaded makes each job an error.
sub loop-for(Any:D $code, List:D $lib, Bool:D $raw --> Callable:D) {
    CompUnit::RepositoryRegistry.use-repository(CompUnit::RepositoryRegistry.repository-for-spec($_)) for $lib.reverse;
    my &handler = $code ~~ Callable ?? $code !! (try load-handler($code)) // do {
        my Str $reason = describe($!);
        -> Mu $ { die $reason }
    }
    -> Int:D $worker { serve($worker, &handler, $raw) }
}

sub forgetter(Int:D $key --> Callable:D) { -> { $lock.protect: { %loops{$key}:delete } } }

# Only the thread that made a callback tells it when its code moves, and that thread may end.
# What has survived two collections never moves.
sub pinned-address(--> Int:D) {
    nqp::force_gc() for ^2;
    routine-address(&worker-loop, 0, 0)
}
