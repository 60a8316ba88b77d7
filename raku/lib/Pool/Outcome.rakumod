# How a job ended.
unit class Pool::Outcome;

use Pool::Codec::CBOR;
use Pool::Codec::Decoder;
use Pool::Rakudo::Ending;
use Pool::Rakudo::Lazy;
use Pool::Rakudo::Memory;
use Pool::Rakudo::Runtime;
use Pool::Rakudo::Text;
use Pool::Native;
use X::Pool;

my constant EXCEPTIONS = (X::Pool::Job, X::Pool::Error, X::Pool::Crashed, X::Pool::Timeout, X::Pool::Cancelled, X::Pool::Skipped);
my constant ERROR      = 1;
my constant EXCERPT    = 400;    # bytes of a command's stderr in an exception's message

# What a job's bytes stand for: a call's CBOR, that from a queue that is not trusted, a raw value, or
# a command's output as Str or Buf.
my enum Form is export(:internal) <CBOR-VALUE QUEUE-VALUE RAW-VALUE TEXT-OUTPUT BINARY-OUTPUT>;

# What only the host knows of a job.
my class Particulars is export(:internal) {
    has Str  $.name;
    has Mu   $.tag is built(:bind);
    has Bool $.is-captured;
}

has Particulars $!particulars;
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
has List $!packed;    # a Raku worker's exception, as Pool::Codec::Thrown packs it
has Str  $!error;
has buf8 $!out;
has buf8 $!err;
has Str  $!out-text;
has Str  $!err-text;

method job(--> Int:D) { $!job }

method name(--> Str) { $!particulars.DEFINITE ?? $!particulars.name !! Str }

method tag(--> Mu) { $!particulars.DEFINITE ?? $!particulars.tag !! Nil }

method status(--> Str:D) { STATUSES[$!status] }

method ok(--> Bool:D) { $!status == 0 }

method value(--> Mu) { $!status ?? Nil !! $!form >= TEXT-OUTPUT ?? self.stdout !! $!value }

method exception(--> Mu) { $!status && $!form < TEXT-OUTPUT ?? $!value !! Nil }

method error(--> Str) { $!error }

method exit-code(--> Int) { $!exit-code < 0 ?? Int !! $!exit-code }

method signal(--> Int) { $!signal || Int }

method pid(--> Int) { $!pid || Int }

method attempts(--> Int:D) { $!attempts }

method truncated(--> Bool:D) { $!truncated != 0 }

method core-dumped(--> Bool:D) { $!core-dumped != 0 }

method wall-time(--> Num:D) { $!wall-time }

method cpu-time(--> Num:D) { $!cpu-time }

method peak-memory(--> Int:D) { $!peak-memory }

method stdout(--> Stringy) {
    $!out.DEFINITE && $!form != BINARY-OUTPUT ?? $!out-text // ($!out-text := text-of($!out)) !! $!out // Str
}

method stderr(--> Stringy) {
    $!err.DEFINITE && $!form != BINARY-OUTPUT ?? $!err-text // ($!err-text := text-of($!err)) !! $!err // Str
}

# Adds to an outcome what only the host knows of its job.
sub set-particulars(Pool::Outcome:D $outcome, Particulars $particulars --> Nil) is export(:internal) {
    $outcome!Pool::Outcome::take-particulars($particulars)
}

method !take-particulars(Particulars $particulars --> Nil) {
    $!particulars := $particulars;
    $!out := $!err := buf8.new if $particulars.DEFINITE && $particulars.is-captured && !$!out.DEFINITE;
}

# The exception that stands for an outcome that is not ok. A map's item has `:index`, `:key`, and `:which` names it
# in the message, or `:aside` only in Str and gist.
sub failure-of(Pool::Outcome:D $outcome, *%item --> X::Pool::Job:D) is export(:internal) { $outcome!Pool::Outcome::failure(%item) }

# As `failure-of`, but what a Raku handler threw comes as its own type. Then only its gist names the item.
sub thrown-in(Pool::Outcome:D $outcome, *%item --> Exception:D) is export(:internal) { $outcome!Pool::Outcome::thrown(%item) }

method !thrown(%item --> Exception:D) {
    my X::Pool::Job $failure = self!failure(%item);
    return $failure unless $!packed;
    (try lazy-symbol('Pool::Codec::Thrown', '&unpack-exception')($!packed, $failure, $!form != QUEUE-VALUE, self.pid, %item<which> // self!which)) // $failure
}

method !failure(%item --> X::Pool::Job:D) {
    my Str  $message   = $!error;
    my Bool $is-thrown = $!form < TEXT-OUTPUT && $!status == ERROR && $!exit-code < 0;
    $message ~= ': ' ~ text-of($!err.subbuf(0, EXCERPT)).trim ~ ('...' if $!err.elems > EXCERPT) if $!err && !$is-thrown;
    $message = "{$message.chomp}, at $_" with %item<which>;
    # The core names the job in its own messages, and leaves a handler's as they are.
    $message = "{self.name}: $message" if self.name.defined && !$message.starts-with(self.name ~ ': ');
    EXCEPTIONS[$!status].new(:$message, :outcome(self), |%(%item<index key aside>:p))
}

method !which(--> Str) { self.name.defined ?? "the job '{self.name}'" !! Str }

multi method gist(Pool::Outcome:D: --> Str:D) { "job $!job: {self.status}" ~ (" ($_)" with $!error) }

# Copies a pool_outcome. `$blobs` is the encoder's, for the job's input.
sub read-outcome(pool_outcome:D \c, Form:D \form, Hash \blobs --> Pool::Outcome:D) is export(:internal) {
    Pool::Outcome.CREATE!Pool::Outcome::copy(c, form, blobs)
}

# The outcome of a map's item that ended ok, but whose value cannot be read.
sub unreadable-outcome(Str:D $error --> Pool::Outcome:D) is export(:internal) {
    Pool::Outcome.CREATE!Pool::Outcome::unreadable($error)
}

# As much of an outcome as the event of a finished job tells.
sub reported-outcome(pool_event:D \event, Form:D \form --> Pool::Outcome:D) is export(:internal) {
    event.outcome && form >= TEXT-OUTPUT ?? read-outcome(struct-at(pool_outcome, event.outcome), form, Hash)
        !! Pool::Outcome.CREATE!Pool::Outcome::reported(event)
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
    self!copy-output(struct-at(pool_outcome, event.outcome)) if event.outcome;
    self
}

method !copy(pool_outcome:D \c, Form:D \form, Hash \blobs --> Pool::Outcome:D) {
    $!job         = c.job;
    $!status      = c.status;
    $!exit-code   = c.exit_code;
    $!signal      = c.signal;
    $!pid         = c.pid;
    $!attempts    = c.attempts;
    $!wall-time   = c.wall_time;
    $!cpu-time    = c.cpu_time;
    $!peak-memory = c.peak_memory;
    $!form       := form<>;
    self!copy-error(c) if $!status;
    form >= TEXT-OUTPUT ?? self!copy-output(c) !! self!copy-value(c, blobs);
    self
}

# MoarVM makes no machine code of a routine that reads a one-byte field, so `copy` reads none.
method !copy-error(pool_outcome:D \c --> Nil) {
    stand-by;
    $!error      := text-at(c.error);
    $!core-dumped = c.core_dumped;
}

method !copy-output(pool_outcome:D \c --> Nil) {
    $!out      := bytes-at(c.out, c.out_size);
    $!err      := bytes-at(c.err, c.err_size);
    $!truncated = c.truncated;
}

method !copy-value(pool_outcome:D \c, Hash \blobs --> Nil) {
    my buf8 $bytes := bytes-at(c.value, c.value_size);
    self!copy-output(c) if c.out_size || c.err_size;
    $!value := $!form =:= RAW-VALUE ?? $bytes !! Nil;
    my Any $thrown := $!form =:= RAW-VALUE ?? Nil !! thrown-by(&decode-value, self, $bytes, blobs);
    self!undecodable($thrown) if $thrown.DEFINITE;
}

my method decode-value(buf8:D \bytes, Hash \blobs --> Nil) {
    my Pool::Codec::Decoder $decoder := Pool::Codec::Decoder.new(bytes, $!form !=:= QUEUE-VALUE);
    $!value := $decoder.next(bytes.elems, blobs);
    self!open-detail($decoder) if $!status && $decoder.peer == TO-RAKU;
}

method !open-detail(Pool::Codec::Decoder:D \decoder --> Nil) {
    my List $detail := $!value;
    $!value  := Nil;
    $!packed := $detail[1];
    $!value  := decoder.read($detail[0]);
}

# A job that failed keeps its own error, whatever its detail contains.
method !undecodable(Exception:D \why --> Nil) {
    return if $!status;
    $!error := why.message;
    $!status = ERROR;
}

method !unreadable(Str:D $error --> Pool::Outcome:D) {
    $!status    = ERROR;
    $!exit-code = -1;
    $!form     := CBOR-VALUE;
    $!value    := Nil;
    $!error    := $error;
    self
}

=begin pod

=head1 NAME

Pool::Outcome - how a job ended

=head1 SYNOPSIS

    my $outcome = $pool.run('ls', '/no/such').outcome;
    say $outcome.status, ': ', $outcome.error unless $outcome.ok;

You get an outcome from a job's C<outcome>, from C<run-each>, and from a pool's Supply.

=head1 METHODS

=head2 job

The id of the job.

=head2 name

The job's C<:name>. Undefined if it has none.

=head2 tag

The job's C<:tag>. Nil if it has none.

=head2 status

One of ok, error (the handler threw, the command exited non-zero, or the job could not start),
crashed (its process died by a signal, or its worker exited during the call), timeout, cancelled and
skipped.

=head2 ok

Whether the status is ok.

=head2 value

What the handler returned, or the command's stdout. Nil unless the job is ok.

=head2 exception

What the handler threw: the value given to C<die>, or a Raku exception's C<type> and C<message> in a
hash.

=head2 error

Why the job is not ok. Undefined if it is.

=head2 exit-code

The exit code of the command, or of a worker that exited in the call. Otherwise undefined.

=head2 signal

The number of the signal that ended the process. Undefined if none did.

=head2 pid

The worker that ran the call, or the command's process. Undefined if the job never began.

=head2 attempts

How many times the job began.

=head2 truncated

Whether stdout or stderr was cut at C<:max-output>.

=head2 core-dumped

Whether the process that crashed left a core dump.

=head2 wall-time

How many seconds the last attempt ran.

=head2 cpu-time

How many seconds of CPU time the last attempt used. For a call these are good to 0.2 ms, and 0 if
its worker died.

=head2 peak-memory

The most bytes that one process had resident during the job. For a call, that is its worker.

=head2 stdout

A command's standard output: a Str, which is read as utf8-c8 if it is not UTF-8, or a Buf with
C<:bin>. For a call, what it printed if it has C<:capture>, and otherwise undefined.

=head2 stderr

As C<stdout>, for standard error, where a call's warnings go.

=end pod
