# The loop that runs a Raku handler, in a worker or, with :workers(0), in the host.
unit module Pool::Worker;

use nqp;
use Pool::CBOR::Decoder;
use Pool::CBOR::Encoder;
use Pool::Native;

#| Answers calls until the core has no more. C is below it on the stack, so nothing may unwind out of it.
sub serve(int $worker, &handler, Bool:D $raw --> Nil) is export {
    my $*AWAITER := Awaiter::Blocking;
    my buf64 $input := buf64.allocate(2);    # a pool_bytes
    nqp::until(
        pool_worker_next($worker, $input),
        answer($worker, &handler, $raw, bytes-at(nqp::atpos_u($input, 0), nqp::atpos_u($input, 1))));
}

sub answer(int $worker, &handler, Bool:D $raw, buf8:D \input --> Nil) {
    CATCH { default { report($worker, $_, $raw) } }
    CONTROL {
        when CX::Warn { note .gist; .resume }
        default { report($worker, X::AdHoc.new(payload => "the handler left by `{.^shortname.lc}`"), $raw) }
    }
    my Mu $result := handler($raw ?? input !! Pool::CBOR::Decoder.new(input).next(nqp::elems(input)));
    $result.exception.throw if nqp::istype($result, Failure) && !$result.defined && $result.DEFINITE;
    unless nqp::eqaddr($result, Nil) && $raw {
        my Pool::CBOR::Encoder $encoder := Pool::CBOR::Encoder.new($raw);
        my int $size = $encoder.add($result);
        pool_worker_reply($worker, $encoder.bytes, $size);
    }
}

# The detail is what `die` was given, or for a typed exception its type and message.
sub report(int $worker, Mu $exception, Bool:D $raw --> Nil) {
    my Str $message = describe($exception);
    my Pool::CBOR::Encoder $detail .= new;
    unless $raw {
        ($exception ~~ X::AdHoc && try $detail.add($exception.payload)) || $detail.add({ :type($exception.^name), :$message });
    }
    pool_worker_fail($worker, c-message($message), $detail.bytes, $detail.bytes.elems);
}

#| An exception's text, even if it has no working C<message>.
sub describe(Mu $exception --> Str:D) is export {
    (try quietly $exception.message.Str) || $exception.^name
}
