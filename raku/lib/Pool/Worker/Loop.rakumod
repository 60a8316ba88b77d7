# The loop that runs a Raku handler, in a worker or, with :workers(0), in the host.
unit module Pool::Worker::Loop;

use Pool::Rakudo::Bytes;
use Pool::Codec::CBOR;
use Pool::Codec::Decoder;
use Pool::Codec::Encoder;
use Pool::Rakudo::CFunction;
use Pool::Rakudo::Ending;
use Pool::Rakudo::Fork;
use Pool::Rakudo::Memory;
use Pool::Rakudo::Runtime;
use Pool::Native;
use Pool::Worker::Errand;
use Pool::Worker::Prefix;
use Pool::Worker::TalkingBack;
use Pool::Codec::Values;

my &getenv = c-function 'getenv', :(Blob --> int64);

#| For a new process: gives %*ENV the POOL_SLOT that the core has set, and has no buffer keep output from a capture.
sub settle-in(int $worker --> Nil) is export {
    my Int $slot = getenv(c-message('POOL_SLOT'));
    %*ENV<POOL_SLOT> = val(text-at($slot)) if $slot;
    pool_worker_on_capture($worker, routine-address(&unbuffer), 0);
}

# A handler may have given them a buffer again, or closed them.
sub unbuffer(int64 $, int64 $ --> Nil) { try .out-buffer = False for $PROCESS::OUT, $PROCESS::ERR }

#| Answers calls until the core has no more. C is below it on the stack, so nothing may unwind out of it.
sub serve(int $worker, &handler, Bool:D $raw --> Nil) is export {
    my $*AWAITER := Awaiter::Blocking;
    my $*POOL-WORKER := Worker.new(:address($worker), :$raw);
    my &call = &handler.count ?? &handler !! -> Mu \input { input =:= Nil || $raw && !input ?? handler() !! handler(input) }
    Nil until answer-until-failure($worker, &call, $raw, $*POOL-WORKER.decoder<>);
}

#| Runs a worker's setup. If that throws, the worker cannot start.
sub set-up(int $worker, &setup --> Nil) is export {
    CATCH { default { pool_worker_fail($worker, c-message(describe($_)), Blob, 0) } }
    my $*AWAITER := Awaiter::Blocking;
    my $*POOL-IDLE-WORKER := Worker.new(:address($worker), :!raw);
    sink setup();
}

#| Runs a worker's teardown. No job is left to fail, so what it throws reaches the host as a warning.
sub tear-down(int $worker, &teardown --> Nil) is export {
    CATCH { default { report-teardown($worker, describe($_)) } }
    my $*AWAITER := Awaiter::Blocking;
    my $*POOL-IDLE-WORKER := Worker.new(:address($worker), :!raw);
    sink teardown();
}

#| For a worker that leaves in order: runs its teardown, if it has one, and its own END phasers, and closes its files.
sub leave-in-order(int $worker, &teardown --> Nil) is export {
    tear-down($worker, $_) with &teardown;
    my $*AWAITER := Awaiter::Blocking;
    try run-the-end({ report-teardown($worker, "an END phaser died: {describe($_)}") });
    report-teardown($worker, "cannot close a file: {describe($_)}") with $!;
    write-buffers;
}

sub report-teardown(int $worker, Str:D $why --> Nil) {
    note "Pool: teardown failed: $why" unless pool_worker_fail($worker, c-message($why), Blob, 0) == POOL_OK;
}

# Setting up CATCH and CONTROL costs more than a small call does. True once there are no more calls.
sub answer-until-failure(int $worker, &handler, Bool:D $raw, Pool::Codec::Decoder:D \decoder --> Bool) {
    my Bool $is-settled = False;
    # This gives Nil. A `return` here would let a newer MoarVM go on with the one that the LEAVE below has stopped.
    CATCH { default { $is-settled = True; report($worker, $_) } }
    CONTROL {
        when CX::Warn { note .gist; .resume }
        when CX::Last | CX::Next | CX::Redo | CX::Take | CX::Emit | CX::Done | CX::Succeed | CX::Proceed {
            $is-settled = True;
            report($worker, X::AdHoc.new(payload => "the handler left by `{.^shortname.lc}`"));
            return False;
        }
    }
    my Words $input := Words.allocate(2);    # a pool_bytes
    my Pool::Codec::Encoder $encoder := Pool::Codec::Encoder.new(TO-RAW);
    my Worker $state := $*POOL-WORKER;
    {
        # In a fork, a block's `return` finds the host's routine below C on the stack, and no CONTROL sees it leave.
        LEAVE X::ControlFlow::Return.new(:out-of-dynamic-scope).throw unless $is-settled;
        repeat-while {
            pool_worker_next_call($worker, $input) == POOL_OK
                && answer($worker, &handler, $raw, $state, decoder, $encoder, bytes-at($input.AT-POS(0), $input.AT-POS(1)))
        }
        $state.tidy;
        $is-settled = True;
    }
    True
}

sub answer(int $worker, &handler, Bool:D $raw, Worker:D \own, Pool::Codec::Decoder:D \decoder, Pool::Codec::Encoder:D \encoder, buf8:D \input --> True) {
    my Bool $is-prefixed := !$raw && begins-with(input, TAG-PREFIX) != 0;
    own.tidy unless $is-prefixed;
    my Mu $value  := $raw || $is-prefixed ?? input !! decoder.read(input);
    my Mu $result := $is-prefixed ?? run-prefixed(own, input)
        !! Metamodel::Primitives.is_type($value, Pool::Worker::Errand) ?? $value.block.() !! handler($value);
    $result.exception.throw if Metamodel::Primitives.is_type($result, Failure) && !$result.defined && $result.DEFINITE;
    encoder.clear(decoder.peer) unless $raw;
    encoder.add($result) unless $result =:= NoReply || $raw && $result =:= Nil;
    pool_worker_reply($worker, encoder.bytes, encoder.bytes.elems);
    encoder.clear;
}

sub report(int $worker, Mu $exception --> Nil) {
    my buf8 $detail := exception-detail($exception, $*POOL-WORKER.peer);
    pool_worker_fail($worker, c-message(describe($exception)), $detail, $detail.elems);
}
