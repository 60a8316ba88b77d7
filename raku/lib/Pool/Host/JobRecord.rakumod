# What the job table knows of one job, and its queue of the jobs that wait for `reap`. The table's lock guards both.

use Pool::Host::Listeners;
use Pool::Host::Waiting;
use Pool::Outcome :internal;

class Pool::Host::JobRecord {
    has Any                   $.job;
    has Form                  $.form;
    has Hash                  $.blobs;
    has Pool::Host::Listeners $.listeners;      # undefined unless the job has events
    has Any                   $.errand;         # for a job of `start`
    has Particulars           $.particulars;    # undefined unless it has a name or a tag, or is captured
    has Array                 $.subscribers;
    has Pool::Outcome         $.outcome;        # until it is delivered, only callbacks may see it

    # They have setters, since an accessor that `is rw` makes an object at each read.
    has int $.token;           # its user_data in the core
    has int $.id;              # 0 until the core has accepted it
    has int $.is-taken;        # somebody has asked for the outcome, so `reap` passes it over
    has int $.is-finishing;    # its last callback has begun
    has int $.is-finished;     # and has ended
    has int $.is-delivered;

    # Its neighbours among the unreaped.
    has Pool::Host::JobRecord $.older;
    has Pool::Host::JobRecord $.newer;

    method new(Any:D \job, Form:D \form, Hash \blobs, Pool::Host::Listeners \listeners --> Pool::Host::JobRecord:D) {
        self.CREATE!fill(job, form, blobs, listeners)
    }

    method !fill(Any:D \job, Form:D \form, Hash \blobs, Pool::Host::Listeners \listeners --> Pool::Host::JobRecord:D) {
        $!job         := job;
        $!form        := form;
        $!blobs       := blobs;
        $!listeners   := listeners;
        $!errand      := Any;
        $!particulars := Particulars;
        $!outcome     := Pool::Outcome;
        $!subscribers := Array;
        $!is-taken     = 1 if listeners.DEFINITE && listeners.callback('finish');
        self
    }

    method add-subscriber(&subscriber --> Nil) { ($!subscribers := $!subscribers // []).push(&subscriber) }

    method set-outcome(Pool::Outcome:D \outcome --> Nil) {
        $!errand.forget if $!errand.DEFINITE;
        self.sign(outcome) if $!particulars.DEFINITE;
        $!blobs   := Hash;
        $!outcome := outcome;
    }

    #| Gives an outcome of this job what only the host knows.
    method sign(Pool::Outcome:D \outcome --> Nil) { set-particulars(outcome, $!particulars) }

    #| The exception for an outcome that is not ok.
    method failure(--> Exception:D) { $!errand.DEFINITE ?? thrown-in($!outcome) !! failure-of($!outcome) }

    method set-errand(Any \errand --> Nil) { $!errand := errand }
    method set-particulars(Particulars \particulars --> Nil) { $!particulars := particulars }
    method set-token(int $token --> Nil) { $!token = $token }
    method set-id(int $id --> Nil) { $!id = $id }
    method mark-taken(--> Nil) { $!is-taken = 1 }
    method mark-finishing(--> Nil) { $!is-finishing = 1 }
    method mark-finished(--> Nil) { $!is-finished = 1 }
    method mark-delivered(--> Nil) { $!is-delivered = 1 }
    method set-older(Pool::Host::JobRecord \record --> Nil) { $!older := record }
    method set-newer(Pool::Host::JobRecord \record --> Nil) { $!newer := record }
}

#| The records that are delivered and not taken, oldest first.
class Pool::Host::Unreaped {
    has Pool::Host::JobRecord $.oldest;
    has Pool::Host::JobRecord $!newest;
    has EventFd               $!event-fd;    # readable while there is a record, once `fd` has been called

    method records(--> Seq:D) { gather loop (my Pool::Host::JobRecord $at = $!oldest; $at; $at .= newer) { take $at<> } }

    method add(Pool::Host::JobRecord:D \record --> Nil) {
        $!event-fd.set if $!event-fd.DEFINITE && !$!oldest.DEFINITE;
        self!join($!newest, record);
        self!join(record, Pool::Host::JobRecord);
    }

    method remove(Pool::Host::JobRecord:D \record --> Nil) {
        self!join(record.older, record.newer);
        record.set-older(Pool::Host::JobRecord);
        record.set-newer(Pool::Host::JobRecord);
        $!event-fd.clear if $!event-fd.DEFINITE && !$!oldest.DEFINITE;
    }

    #| A descriptor that is readable while there is a record or C<$other> is readable.
    method fd(Int:D $other --> Int:D) {
        $!event-fd //= EventFd.new;
        $!event-fd.set with $!oldest;
        $!event-fd.either($other)
    }

    method !join(Pool::Host::JobRecord \older, Pool::Host::JobRecord \newer --> Nil) {
        older.DEFINITE ?? older.set-newer(newer) !! ($!oldest := newer);
        newer.DEFINITE ?? newer.set-older(older) !! ($!newest := older);
    }
}
