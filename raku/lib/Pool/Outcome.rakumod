#| How a job ended.
unit class Pool::Outcome;

use nqp;
use Pool::Codec::Decoder;
use Pool::Rakudo::Memory;
use Pool::Native::Structs;
use X::Pool;

my constant STATUSES   = <ok error crashed timeout cancelled skipped>;
my constant EXCEPTIONS = (X::Pool::Job, X::Pool::Error, X::Pool::Crashed, X::Pool::Timeout, X::Pool::Cancelled, X::Pool::Skipped);
my constant ERROR      = 1;
my constant EXCERPT    = 400;    # bytes of a command's stderr in an exception's message

#| What a job's bytes stand for: a call's CBOR or raw value, or a command's output as Str or Buf.
my enum Form is export(:internal) <CBOR-VALUE RAW-VALUE TEXT-OUTPUT BINARY-OUTPUT>;

has int  $!job;
has int  $!status;
has int  $!exit-code;
has int  $!signal;
has int  $!pid;
has int  $!attempts;
has int  $!truncated;
has int  $!core-dumped;
has num  $!wall-time;
has num  $!cpu-time;
has int  $!peak-memory;
has Form $!form;
has Mu   $!value;
has Str  $!error;
has buf8 $!out;
has buf8 $!err;
has Str  $!out-text;
has Str  $!err-text;

#| The id of the job.
method job(--> Int:D) { $!job }

#| One of ok, error, crashed, timeout, cancelled and skipped.
method status(--> Str:D) { STATUSES[$!status] }

#| Whether the status is ok.
method ok(--> Bool:D) { nqp::hllbool(nqp::not_i($!status)) }

#| What the handler returned, or the command's stdout. Nil unless the job is ok.
method value(--> Mu) { $!status ?? Nil !! $!out.DEFINITE ?? self.stdout !! $!value }

#| What the handler threw: the value given to C<die>, or a Raku exception's C<type> and C<message> in a hash.
method exception(--> Mu) { $!status && !$!out.DEFINITE ?? $!value !! Nil }

#| Why the job is not ok. Undefined if it is.
method error(--> Str) { $!error }

#| The exit code of the command, or of a worker that exited in the call. Otherwise undefined.
method exit-code(--> Int) { $!exit-code < 0 ?? Int !! $!exit-code }

#| The number of the signal that ended the process. Undefined if none did.
method signal(--> Int) { $!signal || Int }

#| The worker that ran the call, or the command's process. Undefined if the job never began.
method pid(--> Int) { $!pid || Int }

#| How many times the job began.
method attempts(--> Int:D) { $!attempts }

#| Whether stdout or stderr was cut at C<:max-output>.
method truncated(--> Bool:D) { $!truncated != 0 }

#| Whether the process that crashed left a core dump.
method core-dumped(--> Bool:D) { $!core-dumped != 0 }

#| How many seconds the last attempt ran.
method wall-time(--> Num:D) { $!wall-time }

#| Its CPU seconds. For a call these are good to 0.2 ms, and 0 if its worker died.
method cpu-time(--> Num:D) { $!cpu-time }

#| The most bytes that its process has had resident. For a call, that is over the worker's life.
method peak-memory(--> Int:D) { $!peak-memory }

#| A command's standard output: a Str read as utf8-c8, or a Buf with C<:bin>. Undefined for a call.
method stdout(--> Stringy) {
    nqp::eqaddr($!form, TEXT-OUTPUT) ?? $!out-text // ($!out-text := nqp::decode($!out, 'utf8-c8')) !! $!out // Str
}

#| A command's standard error, in the same form.
method stderr(--> Stringy) {
    nqp::eqaddr($!form, TEXT-OUTPUT) ?? $!err-text // ($!err-text := nqp::decode($!err, 'utf8-c8')) !! $!err // Str
}

#| The exception that stands for an outcome that is not ok. A map's item has C<:index> and C<:key>.
sub failure-of(Pool::Outcome:D $outcome, *%item --> X::Pool::Job:D) is export(:internal) { $outcome!Pool::Outcome::failure(%item) }

method !failure(%item --> X::Pool::Job:D) {
    my Str $message = $!error;
    $message ~= ': ' ~ $!err.subbuf(0, EXCERPT).decode('utf8-c8').trim ~ ('...' if $!err.elems > EXCERPT) if $!err;
    EXCEPTIONS[$!status].new(:$message, :outcome(self), |%item)
}

multi method gist(Pool::Outcome:D: --> Str:D) { "job $!job: {self.status}" ~ (" ($_)" with $!error) }

#| Copies a pool_outcome. C<$blobs> is the encoder's, for the job's input.
sub read-outcome(pool_outcome:D \c, Form:D \form, Hash \blobs --> Pool::Outcome:D) is export(:internal) {
    nqp::create(Pool::Outcome)!Pool::Outcome::copy(c, form, blobs)
}

#| The outcome of a map's item that ended ok, but whose value cannot be read.
sub unreadable-outcome(Str:D $error --> Pool::Outcome:D) is export(:internal) {
    nqp::create(Pool::Outcome)!Pool::Outcome::unreadable($error)
}

#| As much of an outcome as the event of a finished job tells.
sub reported-outcome(pool_event:D \event --> Pool::Outcome:D) is export(:internal) {
    nqp::create(Pool::Outcome)!Pool::Outcome::reported(event)
}

method !reported(pool_event:D \event --> Pool::Outcome:D) {
    $!job       = event.job;
    $!status    = event.status;
    $!exit-code = event.exit_code;
    $!signal    = event.signal;
    $!pid       = event.pid;
    $!form     := CBOR-VALUE;
    $!value    := Nil;
    $!error    := text-at(event.value) if $!status;
    self
}

method !copy(pool_outcome:D \c, Form:D \form, Hash \blobs --> Pool::Outcome:D) {
    $!job       = nqp::getattr_i(c, pool_outcome, '$!job');
    $!status    = nqp::getattr_i(c, pool_outcome, '$!status');
    $!exit-code = nqp::getattr_i(c, pool_outcome, '$!exit_code');
    $!signal    = nqp::getattr_i(c, pool_outcome, '$!signal');
    $!pid       = nqp::getattr_i(c, pool_outcome, '$!pid');
    $!attempts  = nqp::getattr_i(c, pool_outcome, '$!attempts');
    $!wall-time   = nqp::getattr_n(c, pool_outcome, '$!wall_time');
    $!cpu-time    = nqp::getattr_n(c, pool_outcome, '$!cpu_time');
    $!peak-memory = nqp::getattr_i(c, pool_outcome, '$!peak_memory');
    $!core-dumped = nqp::getattr_i(c, pool_outcome, '$!core_dumped');
    $!form     := nqp::decont(form);
    $!error    := text-at(c.error) if $!status;
    nqp::isge_i(form, TEXT-OUTPUT) ?? self!copy-output(c) !! self!copy-value(c, blobs);
    self
}

method !copy-output(pool_outcome:D \c --> Nil) {
    $!out      := bytes-at(nqp::getattr_i(c, pool_outcome, '$!out'), nqp::getattr_i(c, pool_outcome, '$!out_size'));
    $!err      := bytes-at(nqp::getattr_i(c, pool_outcome, '$!err'), nqp::getattr_i(c, pool_outcome, '$!err_size'));
    $!truncated = nqp::getattr_i(c, pool_outcome, '$!truncated');
}

method !copy-value(pool_outcome:D \c, Hash \blobs --> Nil) {
    my buf8 $bytes := bytes-at(nqp::getattr_i(c, pool_outcome, '$!value'), nqp::getattr_i(c, pool_outcome, '$!value_size'));
    $!out   := buf8;
    $!value := nqp::eqaddr($!form, RAW-VALUE) ?? $bytes !! nqp::handle(
        Pool::Codec::Decoder.new($bytes).next(nqp::elems($bytes), blobs),
        'CATCH', self!undecodable(EXCEPTION(nqp::exception())));
}

# A job that failed keeps its own error, whatever its detail holds.
method !undecodable(Exception:D $why --> Nil) {
    $!error := $why.message unless $!status;
    $!status = ERROR        unless $!status;
}

method !unreadable(Str:D $error --> Pool::Outcome:D) {
    $!status    = ERROR;
    $!exit-code = -1;
    $!form     := CBOR-VALUE;
    $!value    := Nil;
    $!error    := $error;
    self
}
