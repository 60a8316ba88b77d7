# Single values to and from bytes, for what travels beside a job: progress, questions and answers.
unit module Pool::CBOR::Values;

use Pool::CBOR::Decoder;
use Pool::CBOR::Encoder;

#| A value as bytes. Throws X::Pool::Value.
sub encoded(Mu \value, Bool:D $raw --> buf8:D) is export {
    my Pool::CBOR::Encoder $encoder := Pool::CBOR::Encoder.new($raw);
    $encoder.add(value) unless $raw && value =:= Nil;
    $encoder.bytes
}

#| The value in these bytes. Throws X::Pool::Value.
sub decoded(buf8:D \bytes, Bool:D $raw --> Mu) is export { $raw ?? bytes !! Pool::CBOR::Decoder.new(bytes).next(bytes.elems) }

#| An exception's text, even if it has no working C<message>.
sub describe(Mu $exception --> Str:D) is export {
    (try quietly $exception.message.Str) || $exception.^name
}
