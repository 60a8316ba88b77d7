# Single values to and from bytes, for what travels beside a job: progress, questions and answers.
unit module Pool::Codec::Values;

use Pool::Codec::Decoder;
use Pool::Codec::Encoder;

#| A value as bytes. Throws X::Pool::Value.
sub encoded(Mu \value, Bool:D $raw --> buf8:D) is export {
    my Pool::Codec::Encoder $encoder := Pool::Codec::Encoder.new($raw);
    $encoder.add(value) unless $raw && value =:= Nil;
    $encoder.bytes
}

#| The value in these bytes. Throws X::Pool::Value.
sub decoded(buf8:D \bytes, Bool:D $raw --> Mu) is export { $raw ?? bytes !! Pool::Codec::Decoder.new(bytes).next(bytes.elems) }

#| An exception's text, even if it has no working C<message>.
sub describe(Mu $exception --> Str:D) is export {
    (try quietly $exception.message.Str) || $exception.^name
}
