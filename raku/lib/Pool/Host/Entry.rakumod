#| The ledger's record of one job. The ledger's lock guards it.
unit class Pool::Host::Entry;

use nqp;
use Pool::Host::Listeners;
use Pool::Outcome :internal;

has int           $.id is rw;
has Form          $.form;
has Hash          $.blobs;
has Any           $.job;
has Pool::Outcome $.outcome;
has int           $.taken;          # somebody has asked for the outcome, so `reap` passes it over
has Array         $.subscribers;

# Only for a job with listeners, whose outcome is held back until their callbacks have run.
has Pool::Host::Listeners $.listeners;
has int             $.holds   is rw;    # one for the last event until it comes, and one for each callback that runs
has Pool::Outcome   $.arrived is rw;    # the outcome, which callbacks may see once the last event has come
has int             $.ending  is rw;    # it has come

method new(int $id, Form:D \form, Hash \blobs, Any:D \job --> Pool::Host::Entry:D) { nqp::create(self)!fill($id, form, blobs, job) }

method !fill(int $id, Form:D \form, Hash \blobs, Any:D \job --> Pool::Host::Entry:D) {
    $!id           = $id;
    $!form        := form;
    $!blobs       := blobs;
    $!job         := job;
    $!outcome     := Pool::Outcome;
    $!subscribers := Array;
    self
}

method mark-taken(--> Nil) { $!taken = 1 }

method listen(Pool::Host::Listeners:D \listeners --> Nil) {
    $!listeners := listeners;
    $!holds      = 1;
    $!taken      = 1 with listeners.callback('finish');
}

method add-subscriber(&subscriber --> Nil) {
    $!subscribers := [] without $!subscribers;
    $!subscribers.push(&subscriber);
}

method complete(Pool::Outcome:D \outcome --> Nil) {
    $!blobs   := Hash;
    $!outcome := outcome;
}
