#| One call or command that a pool has accepted. C<await> gives its result.
unit class Pool::Job does Awaitable;

use nqp;
use Pool::Ledger;
use Pool::Native;
use Pool::Options;
use Pool::Outcome :internal;
use Pool::Threads;

has Pool::Ledger $!ledger;
has Ticket       $!ticket;

# For `await`: either the outcome is there, or the ledger calls back.
my class Awaited does Awaitable::Handle {
    has Pool::Ledger $!ledger is built;
    has Ticket       $!ticket is built;

    method subscribe-awaiter(&resume --> Nil) {
        $!ledger.subscribe: $!ticket, {
            my Pool::Outcome $outcome = $!ticket.outcome;
            resume($outcome.ok, $outcome.ok ?? $outcome.value !! failure-of($outcome));
        }
    }
}

#| The job's number in its pool, from 1.
method id(--> Int:D) { $!ticket.id }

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
method done(--> Bool:D) { $!ledger.done($!ticket) }

#| Cancels the job without waiting. One that has finished keeps its outcome.
method cancel(*%options --> Nil) {
    allow %options, 'cancel' if %options;
    $!ledger.cancel($!ticket.id);
}

#| A Promise that is kept with the result, or broken with the X::Pool::Job.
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

# The outcome, unless getting it would hold a thread of the scheduler for long.
method !soon(--> Pool::Outcome) {
    $!ledger.take($!ticket, PATIENCE) // (may-block() ?? $!ledger.take($!ticket, POOL_FOREVER) !! Pool::Outcome)
}

method !later(--> Pool::Outcome:D) {
    my Promise $finished .= new;
    $!ledger.subscribe($!ticket, { $finished.keep });
    $*AWAITER.await($finished);
    $!ticket.outcome
}

method !awaited(--> Awaited:D) { Awaited.new(:$!ledger, :$!ticket) }

method !enter(Pool::Ledger:D \ledger, int $id, Form:D \form, Hash \blobs --> Pool::Job:D) {
    $!ledger := ledger;
    $!ticket := Ticket.new($id, form, blobs, self);
    ledger.enter($!ticket);
    self
}

#| The job for an id that the core has just given out.
sub accepted(Pool::Ledger:D \ledger, int $id, Form:D \form, Hash \blobs --> Pool::Job:D) is export(:internal) {
    nqp::create(Pool::Job)!Pool::Job::enter(ledger, $id, form, blobs)
}
