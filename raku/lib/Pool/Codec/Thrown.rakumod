# Carries an exception from a Raku worker to a Raku host. Each attribute is encoded by itself, so that one that cannot
# be written or read costs only that attribute.
unit module Pool::Codec::Thrown;

use nqp;
use Pool::Codec::CBOR;
use Pool::Codec::Layout;
use Pool::Codec::Values;

#| Mixed into an exception that comes from a worker. Its attribute is private, so that it hides none of the exception's.
my role X::Pool::FromWorker {
    has Str $!told-by-worker;

    method set-told-by-worker(Str:D $!told-by-worker --> Nil) is implementation-detail { }

    multi method gist(::?CLASS:D: --> Str:D) {
        my Str $here = without-pool(~(self.backtrace // ''));
        $!told-by-worker ~ ("\nThe host threw it again\n$here" if $here)
    }
}

# For an exception whose message cannot be worked out again from what arrived.
my role Worded {
    has Str $!worded-by-worker;

    method set-worded-by-worker(Str:D $!worded-by-worker --> Nil) is implementation-detail { }
    method message(--> Str:D) { $!worded-by-worker }
}

#| An exception as plain data: its message, its gist with the backtrace, its layout and its attributes.
sub pack-exception(Exception:D $exception --> List:D) is export {
    my Str $message = describe($exception);
    my Str $trace   = (try ~$exception.backtrace) // '';
    my Str $gist    = (try quietly $exception.gist.Str) // $message;
    $gist ~= "\n$trace" unless $gist.contains($trace.trim.lines.head // '');
    my Pool::Codec::Layout $layout := Pool::Codec::Layout.of(nqp::decont($exception.WHAT));
    my List $attributes := $layout.fields.map(-> Field $field { try encoded(($field.read($exception<>),), TO-RAKU) }).List;
    $message, without-pool($gist), (try encoded($layout, TO-RAKU)), $attributes
}

#| The exception that C<pack-exception> packed, whose gist ends with the worker's C<$pid> and, for a map, C<$which> item it was.
#| If its type cannot be had here, C<$instead> takes its place.
sub unpack-exception(List:D $packed, Exception:D $instead, Bool:D $trusts, Int $pid, Str $which --> Exception:D) is export {
    my (Str $message, Str $gist, Any $layout, List $attributes) := $packed;
    my Exception $exception = (try rebuilt($layout, $attributes, $trusts)) // $instead;
    $exception.^mixin(Worded).set-worded-by-worker($message) if $exception !=== $instead && describe($exception) ne $message;
    $exception.^mixin(X::Pool::FromWorker).set-told-by-worker("$gist\nThat was in worker {$pid // 'unknown'}" ~ (" for $which" if $which));
    $exception
}

sub rebuilt(buf8:D $type, List:D $attributes, Bool:D $trusts --> Exception:D) {
    my Pool::Codec::Layout $layout := decoded($type, False, $trusts);
    my Exception $exception := nqp::create(nqp::decont($layout.type));
    for $layout.fields Z $attributes.list -> (Field $field, Any $bytes) {
        try $field.write($exception, decoded($bytes, False, $trusts).AT-POS(0));
    }
    $exception
}

sub without-pool(Str:D $text --> Str:D) {
    $text.lines.grep({ !(.starts-with('  in ') && (.contains(' (Pool::') || .contains(' (Pool) '))) }).join("\n").trim-trailing
}
