# Single values to and from bytes, for what travels beside a job: progress, questions, answers and exceptions.
unit module Pool::Codec::Values;

use Pool::Rakudo::Lazy;
use Pool::Codec::CBOR;
use Pool::Codec::Decoder;
use Pool::Codec::Encoder;

#| A value as bytes. Throws X::Pool::Value.
sub encoded(Mu \value, Peer:D $peer --> buf8:D) is export {
    my Pool::Codec::Encoder $encoder := Pool::Codec::Encoder.new($peer);
    $encoder.add(value) unless $peer == TO-RAW && value =:= Nil;
    $encoder.bytes
}

#| The value in these bytes. C<$trust> is the decoder's. Throws X::Pool::Value.
sub decoded(buf8:D \bytes, Bool:D $raw = False, Any:D $trust = True --> Mu) is export is raw {
    $raw ?? bytes !! Pool::Codec::Decoder.new(bytes, $trust).next(bytes.elems)
}

#| An exception's text, even if it has no working C<message>.
sub describe(Mu $exception --> Str:D) is export {
    (try quietly $exception.message.Str) || $exception.^name
}

#| What goes with a failed job's message. It is what C<die> was given, or for a typed exception its type and message.
#| A Raku host gets a List of those bytes and of the exception as Pool::Codec::Thrown packs it.
sub exception-detail(Mu $exception, Peer:D $peer --> buf8:D) is export {
    return buf8.new if $peer == TO-RAW;
    my Hash $summary := { :type($exception.^name), :message(describe($exception)) };
    my buf8 $detail  := ($exception ~~ X::AdHoc ?? try encoded($exception.payload, $peer) !! Nil) // encoded($summary, $peer);
    return $detail unless $peer == TO-RAKU;
    encoded(($detail, (try lazy-symbol('Pool::Codec::Thrown', '&pack-exception')($exception)) // ()), TO-RAKU)
}
