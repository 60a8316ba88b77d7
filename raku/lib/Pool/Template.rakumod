# The program that the core starts for the option `raku`: it loads the handler, and workers are forked from it.
unit module Pool::Template;

use Pool::Worker::Handler;
use Pool::Rakudo::Fork;
use Pool::Rakudo::Lazy;
use Pool::Rakudo::Memory;
use Pool::Rakudo::Runtime;
use Pool::Native;
use Pool::Worker::TalkingBack;
use Pool::Codec::Values;
use Pool::Worker::Heap;
use Pool::Worker::Loop;

my Callable $handler;
my Callable $setup;
my Callable $teardown;
my Bool     $raw;

#| Takes the core's arguments, which are keys and values in turn. It never returns.
our sub main(*@arguments --> Nil) {
    my %settings = @arguments[0] ~~ '--' ?? @arguments.skip !! @arguments;
    @*ARGS = ();
    load-library;
    publish-routines;

    # The core ends a worker without Raku's exit, and a fork would copy what is buffered.
    .out-buffer = False for $*OUT, $*ERR;

    $raw     = %settings<raw> eq '1';
    ($handler, $setup, $teardown) = <handler setup teardown>.map: -> Str $role {
        %settings{$role}:exists ?? load(%settings{$role}, $role) !! Callable
    }
    write-buffers;    # or each worker would write what loading has left in them
    raise pool_worker_main(pool_worker_options.new(
        worker_loop => routine-address(&worker-loop),
        fork        => fork-address(&fork-worker),
        setup       => routine-address(&begin-worker),
        teardown    => routine-address(&end-worker),
    ));
}

sub load(Str:D $code, Str:D $role --> Callable:D) {
    my Bool $is-block = $code.starts-with('#block ');    # as Pool::Closures writes it, with a descriptor
    (try $is-block ?? lazy-symbol('Pool::Closures', '&load-role')(+$code.words[1], $role) !! load-handler($code, $role))
        // raise(pool_worker_abort(c-message(describe($!))))
}

# MoarVM refuses once a thread has been started, and a fork could not use a pool or a Perl interpreter that the
# handler made as it loaded. The core then starts this program afresh for each worker.
sub fork-worker(int64 $ --> int32) { has-spawned() ?? -1 !! fork-vm() }

sub begin-worker(int64 $worker, int64 $ --> Nil) {
    renew-heap;
    renew-identity;
    settle-in($worker);
    set-up($worker, $_) with $setup;
}

sub worker-loop(int64 $worker, int64 $ --> Nil) { serve($worker, $handler, $raw) }

sub end-worker(int64 $worker, int64 $ --> Nil) { leave-in-order($worker, $teardown) }
