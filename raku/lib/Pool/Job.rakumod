#| One call or command that a pool has accepted. C<await> gives its result.
unit class Pool::Job does Awaitable;

use nqp;
use Pool::Options::Checks;
use Pool::Host::Ledger;
use Pool::Host::Listeners;
use Pool::Native;
use Pool::Outcome :internal;
use Pool::Rakudo::Threads;
use Pool::Host::Entry;

has Pool::Host::Ledger $!ledger;
has Pool::Host::Entry $!entry;

# For `await`: either the outcome is there, or the ledger calls back.
my class Awaited does Awaitable::Handle {
    has Pool::Host::Ledger $!ledger is built;
    has Pool::Host::Entry $!entry is built;

    method subscribe-awaiter(&resume --> Nil) {
        $!ledger.subscribe: $!entry, {
            my Pool::Outcome $outcome = $!entry.outcome;
            resume($outcome.ok, $outcome.ok ?? $outcome.value !! failure-of($outcome));
        }
    }
}

#| The job's number in its pool, from 1.
method id(--> Int:D) { $!entry.id }

#| The job's term in a condition for C<:after>, such as "#7".
method ref(--> Str:D) { '#' ~ $!entry.id }

#| Waits, and returns how the job ended, whether well or not.
method outcome(*%options --> Pool::Outcome:D) {
    allow %options, 'outcome' if %options;
    self!soon // self!later
}

#| Waits, and returns the handler's value or the command's stdout. Throws an X::Pool::Job unless the job is ok.
method result(*%options --> Mu) {
    allow %options, 'result' if %options;
    my Pool::Outcome $outcome := self!soon // self!later;
    $outcome.ok ?? $outcome.value !! failure-of($outcome).throw
}

#| Whether the job has finished. It does not wait.
method done(--> Bool:D) { $!ledger.done($!entry) }

#| Cancels the job without waiting. One that has finished keeps its outcome.
method cancel(*%options --> Nil) {
    allow %options, 'cancel' if %options;
    $!ledger.cancel($!entry.id);
}

#| A Promise that is kept with the result, or broken with the X::Pool::Job.
#| In a callback of the same pool, await the job itself: the Promise would wait for that callback to end.
method Promise(--> Promise:D) {
    my Promise $promise .= new;
    my $vow := $promise.vow;
    self!awaited.subscribe-awaiter(-> Bool:D $ok, Mu \result { $ok ?? $vow.keep(result) !! $vow.break(result) });
    $promise
}

#| A Supply of the one result, which is what C<whenever $job> taps.
method Supply(--> Supply:D) { self.Promise.Supply }

method get-await-handle(--> Awaitable::Handle:D) {
    my Pool::Outcome $outcome := self!soon;
    !$outcome.DEFINITE ?? self!awaited
        !! $outcome.ok ?? Awaited.already-success($outcome.value)
        !!                Awaited.already-failure(failure-of($outcome))
}

multi method gist(Pool::Job:D: --> Str:D) { "job {self.id}" }

# The outcome, unless getting it would hold a thread of the scheduler for long. A command is never so quick as to
# repay a short wait, which would only wake this thread once more.
method !soon(--> Pool::Outcome) {
    $!ledger.take($!entry, nqp::isge_i($!entry.form, TEXT-OUTPUT) ?? 0e0 !! PATIENCE)
        // (may-block() ?? $!ledger.wait($!entry) !! Pool::Outcome)
}

method !later(--> Pool::Outcome:D) {
    my Promise $finished .= new;
    $!ledger.subscribe($!entry, { $finished.keep });
    $*AWAITER.await($finished);
    $!entry.outcome
}

method !awaited(--> Awaited:D) { Awaited.new(:$!ledger, :$!entry) }

method !enter(Pool::Host::Ledger:D \ledger, int $id, Form:D \form, Hash \blobs --> Pool::Job:D) {
    $!ledger := ledger;
    $!entry := Pool::Host::Entry.new($id, form, blobs, self);
    ledger.enter($!entry);
    self
}

method !listen(Pool::Host::Ledger:D \ledger, Form:D \form, Hash \blobs, Pool::Host::Listeners:D \listeners --> Pool::Host::Entry:D) {
    $!ledger := ledger;
    $!entry := Pool::Host::Entry.new(0, form, blobs, self);
    $!entry.listen(listeners);
    $!entry
}

method !ledger(--> Pool::Host::Ledger:D) { $!ledger }

#| The entry of a new job with listeners, which has no id yet.
sub listened(Pool::Host::Ledger:D \ledger, Form:D \form, Hash \blobs, Pool::Host::Listeners:D \listeners --> Pool::Host::Entry:D) is export(:internal) {
    nqp::create(Pool::Job)!Pool::Job::listen(ledger, form, blobs, listeners)
}

#| The option C<after> as one condition. Undefined for an empty list.
sub condition(Any:D $after, Pool::Host::Ledger:D $ledger --> Str) is export(:internal) {
    my Str @terms = $after.list.map: -> Mu $term {
        expected 'after', 'a job, a condition or a list of those', $term unless $term ~~ Pool::Job:D | Str:D;
        invalid "after names {$term.gist} of another pool" unless $term ~~ Str || $term!Pool::Job::ledger === $ledger;
        $term ~~ Str ?? $term !! $term.ref
    }
    @terms > 1 ?? @terms.map({ "($_)" }).join(' and ') !! @terms.head // Str
}

#| The job for an id that the core has just given out.
sub accepted(Pool::Host::Ledger:D \ledger, int $id, Form:D \form, Hash \blobs --> Pool::Job:D) is export(:internal) {
    nqp::create(Pool::Job)!Pool::Job::enter(ledger, $id, form, blobs)
}
