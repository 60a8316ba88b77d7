# One call or command that a pool has accepted. `await` gives its result.
unit class Pool::Job does Awaitable;

use Pool::Options::Checks;
use Pool::Host::JobTable;
use Pool::Host::Listeners;
use Pool::Native;
use Pool::Outcome :internal;
use Pool::Rakudo::Threads;
use Pool::Host::JobRecord;
use X::Pool;

has Pool::Host::JobTable  $!table;
has Pool::Host::JobRecord $!record;

# For `await`: either the outcome is there, or the job table calls back.
my class Awaited does Awaitable::Handle {
    has Pool::Host::JobTable  $!table is built;
    has Pool::Host::JobRecord $!record is built;

    method subscribe-awaiter(&resume --> Nil) {
        $!table.subscribe: $!record, {
            my Pool::Outcome $outcome = $!record.outcome;
            $!table.acknowledge($!record);
            resume($outcome.ok, $outcome.ok ?? $outcome.value !! $!record.failure);
        }
    }
}

# What the block of `then` gets.
my class Finished is Promise {
    has Pool::Job $!job is built handles <id name tag outcome>;
}

method id(--> Int:D) { $!record.id }

method ref(--> Str:D) { '#' ~ $!record.id }

method name(--> Str) { $!record.particulars.DEFINITE ?? $!record.particulars.name !! Str }

method tag(--> Mu) { $!record.particulars.DEFINITE ?? $!record.particulars.tag !! Nil }

method outcome($seconds?, *%options --> Pool::Outcome) {
    return Nil if ($seconds.DEFINITE || %options) && !self!ends-in-time('outcome', $seconds, %options);
    my Pool::Outcome $outcome := self!soon // self!later;
    $!table.acknowledge($!record) unless $outcome.ok;
    $outcome
}

method result($seconds?, *%options --> Mu) {
    self!give-up($seconds // %options<timeout>) if ($seconds.DEFINITE || %options) && !self!ends-in-time('result', $seconds, %options);
    my Pool::Outcome $outcome := self!soon // self!later;
    $outcome.ok ?? $outcome.value !! self!take-failure.throw
}

method done(--> Bool:D) { $!table.done($!record) }

method cancel(*%options --> Nil) {
    allow %options, 'cancel' if %options;
    $!table.cancel($!record.id);
}

method Promise(--> Promise:D) {
    my Promise $promise .= new;
    my $vow := $promise.vow;
    self!awaited.subscribe-awaiter(-> Bool:D $ok, Mu \result { $ok ?? $vow.keep(result) !! $vow.break(result) });
    $promise
}

method then(&code --> Promise:D) {
    self.Promise.then: -> Promise:D $settled {
        my Finished $finished .= new(:job(self));
        $settled.status == Kept ?? $finished.keep($settled.result) !! $finished.break($settled.cause);
        code($finished)
    }
}

method Supply(--> Supply:D) { self.Promise.Supply }

method get-await-handle(--> Awaitable::Handle:D) {
    my Pool::Outcome $outcome := self!soon;
    !$outcome.DEFINITE ?? self!awaited
        !! $outcome.ok ?? Awaited.already-success($outcome.value)
        !!                Awaited.already-failure(self!take-failure)
}

multi method gist(Pool::Job:D: --> Str:D) { "job {self.id}" ~ (" ($_)" with self.name) }

method !ends-in-time(Str:D $method, Any $seconds, %options --> Bool:D) {
    allow %options, $method, ('timeout',);
    invalid "give $method only one timeout" if $seconds.defined && %options<timeout>.defined;
    $!table.await-done($!record, wait-time($seconds // %options<timeout>))
}

method !give-up(Real:D $seconds --> Nil) { X::Pool::Unfinished.new(:message("{self.gist} has not finished within $seconds s")).throw }

# The outcome, unless getting it would block a thread of the scheduler for long. A command is never so quick as to
# repay a short wait, which would only wake this thread once more.
method !soon(--> Pool::Outcome) {
    $!table.take($!record, $!record.form >= TEXT-OUTPUT ?? 0e0 !! PATIENCE)
        // (may-block() ?? $!table.wait($!record) !! Pool::Outcome)
}

method !later(--> Pool::Outcome:D) {
    my Promise $finished .= new;
    $!table.subscribe($!record, { $finished.keep });
    $*AWAITER.await($finished);
    $!record.outcome
}

method !take-failure(--> Exception:D) {
    $!table.acknowledge($!record);
    $!record.failure
}

method !awaited(--> Awaited:D) { Awaited.new(:$!table, :$!record) }

method !fill(Pool::Host::JobTable:D \table, Form:D \form, Hash \blobs, Pool::Host::Listeners \listeners --> Pool::Host::JobRecord:D) {
    $!table  := table;
    $!record := Pool::Host::JobRecord.new(self, form, blobs, listeners)
}

method !table(--> Pool::Host::JobTable:D) { $!table }

# The record of a new job, which is yet to be offered to the core.
sub new-job(Pool::Host::JobTable:D \table, Form:D \form, Hash \blobs, Pool::Host::Listeners \listeners --> Pool::Host::JobRecord:D) is export(:internal) {
    Pool::Job.CREATE!Pool::Job::fill(table, form, blobs, listeners)
}

# The option `after` as one condition. Undefined for an empty list.
sub condition(Any:D $after, Pool::Host::JobTable:D $table --> Str) is export(:internal) {
    my Str @terms = $after.list.map: -> Mu $term {
        expected 'after', 'a job, a condition or a list of those', $term unless $term ~~ Pool::Job:D | Str:D;
        invalid "after names {$term.gist} of another pool" unless $term ~~ Str || $term!Pool::Job::table === $table;
        $term ~~ Str ?? $term !! $term.ref
    }
    @terms > 1 ?? @terms.map({ "($_)" }).join(' and ') !! @terms.head // Str
}

=begin pod

=head1 NAME

Pool::Job - a call, a block or a command that a pool has accepted

=head1 SYNOPSIS

    say await $pool.submit(7);

C<submit>, C<start> and C<run> of a Pool each return a job. C<await> gives its result.

=head1 METHODS

=head2 result

    say $job.result(:timeout(30));

Waits, and returns the handler's value or the command's stdout. Throws an X::Pool::Job unless the
job is ok, or for a job of C<start> what its block threw. If C<:timeout> seconds pass first, it
throws X::Pool::Unfinished, and the job goes on.

=head2 outcome

    say 'still running' without $job.outcome(:timeout(5));

Waits, and returns how the job ended, whether well or not. Returns Nil if C<:timeout> seconds pass
first, and the job goes on. C<outcome(5)> means C<outcome(:timeout(5))>.

=head2 id

The job's number in its pool, from 1.

=head2 ref

    $pool.run('echo', 'it failed', :after("failed($job.ref())"));

The job's term in a condition for C<:after>, such as "#7".

=head2 name

The job's C<:name>. Undefined if it has none.

=head2 tag

    $pool.submit(7, :tag(my @row = <a b>));
    say $pool.reap.tag;

The job's C<:tag>: the very value that was given, which never leaves your process. Nil if it has
none.

=head2 done

Whether the job has finished. It does not wait.

=head2 cancel

    $job.cancel;

Cancels the job without waiting. One that has finished keeps its outcome.

=head2 Promise

    await Promise.anyof($job.Promise, Promise.in(5));

A Promise that is kept with the result, or broken with what C<result> throws. In a callback of the
same pool, await the job itself: the Promise would wait for that callback to end.

=head2 then

    say await $pool.submit(7).then({ .result + 1 }).then({ "it is {.result}" });

As a Promise's C<then>: runs the block on a thread of the scheduler once the job has finished, and
returns a Promise of what the block returns. The block gets a kept or broken Promise, which also has
the job's C<id>, C<name>, C<tag> and C<outcome>.

=head2 Supply

    react whenever $job { .say }

A Supply of the one result, which is what C<whenever $job> taps.

=end pod
