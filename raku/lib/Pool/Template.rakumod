# The program that the core starts for the option `raku`: it loads the handler, and workers are forked from it.
unit module Pool::Template;

use nqp;
use Pool::Handler;
use Pool::Native;
use Pool::Worker;

my Callable $handler;
my Bool     $raw;

#| Takes the core's arguments, which are keys and values in turn. It never returns.
our sub main(*@arguments --> Nil) {
    my %settings = @arguments[0] ~~ '--' ?? @arguments.skip !! @arguments;
    @*ARGS = ();
    load-library;

    # The core ends a worker without Raku's exit, and a fork would copy what is buffered.
    .out-buffer = False for $*OUT, $*ERR;

    $raw     = %settings<raw> eq '1';
    $handler = (try load-handler(%settings<handler>)) // raise(pool_worker_abort(c-message(describe($!))));
    raise pool_worker_main(pool_worker_options.new(
        worker_loop => routine-address(&worker-loop, 0, 0),
        fork        => fork-address(&fork-worker, 0, 0),
    ));
}

# MoarVM refuses once a thread has been started. The core then starts this program afresh for each worker.
sub fork-worker(int64 $ --> int32) { (try nqp::fork()) // -1 }

sub worker-loop(int64 $worker, int64 $ --> Nil) {
    PROCESS::<$PID> := nqp::p6box_i(nqp::getpid());
    srand(nqp::bitxor_i(nqp::time(), nqp::bitshiftl_i(nqp::getpid(), 40)));
    serve($worker, $handler, $raw);
}
