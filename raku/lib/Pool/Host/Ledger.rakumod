#| Brings each outcome from the core, which hands it out once, to all in Raku who wait for it.
#|
#| A thread that may block asks the core for its own job, and no other thread is involved. Everything
#| else needs POOL_ANY, and only one thread at a time, the leader, waits for that: a caller of C<reap>,
#| or a background thread while there are subscribers, taps or jobs with listeners. The others sleep until
#| something changes. The outcome of a job with listeners is held back until their callbacks have run.
unit class Pool::Host::Ledger;

use nqp;
use Pool::Rakudo::Bytes;
use Pool::Host::Finished;
use Pool::Host::Handle;
use Pool::Rakudo::Memory;
use Pool::Native;
use Pool::Outcome :internal;
use Pool::Host::Sleepers;
use Pool::Native::Structs;
use Pool::Rakudo::Threads;
use Pool::Host::Entry;
use Pool::Host::Turn;

has Pool::Host::Handle $.handle is required;
has Pool::Host::Turn   $.turn .= new;
has Int          $!pool;

# The lock guards all that follows it. No user code runs under it.
has Lock           $!lock;
has Pool::Host::Sleepers $!sleepers;
has Mu             $!pending;       # by id: entries without an outcome
has Pool::Host::Finished $!finished;
has int            $!led;
has int            $!subscribed;    # how many pending entries have subscribers
has Queue          @!taps;
has int            $!tapped;
has int            $!held;          # how many pending entries have listeners
has int            $!ending;        # how many of those are in their last callbacks
has Pool::Host::Entry   $!newcomer;      # see `enter-during`
has int            $!serving;
has int            $!closed;

submethod TWEAK(--> Nil) {
    $!pool     := $!handle.address + 0;
    $!lock     := Lock.new;
    $!sleepers := Pool::Host::Sleepers.new(:$!lock);
    $!pending  := nqp::hash;
    $!finished := Pool::Host::Finished.new;
}

#| Records a job that the core has accepted.
method enter(Pool::Host::Entry:D \entry --> Nil) {
    nqp::lock($!lock);
    nqp::bindkey($!pending, nqp::coerce_is(entry.id), entry);
    $!sleepers.wake;
    self!ensure-leader if $!tapped;
    nqp::unlock($!lock);
}

#| Records a job with listeners. C<&accept> gives it to the core and returns its id. A call that runs in the host
#| has events before that returns, so with C<$early> the next unknown id in an event is taken to be this job's.
method enter-during(Pool::Host::Entry:D $entry, &accept, Bool:D $early --> Nil) {
    if $early {
        $!lock.protect: {
            $!sleepers.sleep while $!newcomer;
            $!newcomer = $entry;
            $!sleepers.wake;
        }
    }
    my Int $id = 0;
    LEAVE $!lock.protect: { self!admit($entry, $id) unless $entry.id }
    $id = accept();
}

#| From now on, a job that the ledger does not know is a service's run.
method begin-service(--> Nil) { $!lock.protect: { $!serving = 1; $!sleepers.wake } }

#| The entry for a job's event, whose outcome is held back until C<let-go>. Undefined for a service's run.
method hold(Int:D $id, Bool:D $is-last --> Pool::Host::Entry) {
    $!lock.protect: {
        until nqp::existskey($!pending, ~$id) || $!serving {
            $!newcomer ?? self!admit($!newcomer<>, $id) !! $!sleepers.sleep;
        }
        my Pool::Host::Entry $entry := nqp::ifnull(nqp::atkey($!pending, ~$id), Pool::Host::Entry);
        if $entry && $is-last {
            $!sleepers.sleep until $entry.arrived.DEFINITE;
            $entry.ending = 1;
            ++$!ending;
            $!sleepers.wake;
        }
        elsif $entry {
            $entry.holds += 1;
        }
        $entry
    }
}

#| Ends a C<hold>.
method let-go(Pool::Host::Entry:D \entry --> Nil) {
    nqp::lock($!lock);
    entry.holds -= 1;
    if entry.holds {
        nqp::unlock($!lock);
        return;
    }
    --$!held;
    --$!ending;
    self!publish-and-unlock(entry, entry.arrived<>);
}

#| Waits until the callbacks of the jobs that have finished have run.
method settle(--> Nil) {
    $!lock.protect: {
        my Pool::Host::Entry @held = nqp::hllize($!pending).values.grep(*.holds);
        for @held.grep({ pool_poll($!pool, .id + 0, 0e0) != POOL_TIMED_OUT }).eager -> Pool::Host::Entry $entry {
            $!sleepers.sleep while $entry.holds;
        }
    }
}

#| Takes a job's outcome, however long that holds this thread.
method wait(Pool::Host::Entry:D $entry --> Pool::Outcome:D) {
    my Bool $in-callback = $!turn.is-mine;
    return self.take($entry<>, POOL_FOREVER) unless $in-callback || $entry.holds;
    $!turn.wait: {
        $entry.holds
            ?? $!lock.protect({ $!sleepers.sleep until $entry.outcome.DEFINITE || $in-callback && $entry.ending; $entry.arrived })
            !! self.take($entry<>, POOL_FOREVER)
    }
}

#| Takes a job's outcome, waiting on this thread. Undefined if the time runs out, or if it is held back.
method take(Pool::Host::Entry:D \entry, num $timeout --> Pool::Outcome) {
    self!claim(entry) unless entry.taken;
    self!fetch(entry, $timeout) unless entry.holds || nqp::isconcrete(entry.outcome);
    entry.ending && $!turn.is-mine ?? entry.arrived !! entry.outcome
}

#| Calls C<&subscriber>, which must be quick, once the job has its outcome.
method subscribe(Pool::Host::Entry:D \entry, &subscriber --> Nil) {
    self!claim(entry);
    subscriber() if $!lock.protect: {
        unless entry.outcome.DEFINITE {
            ++$!subscribed unless entry.subscribers;
            entry.add-subscriber(&subscriber);
            self!ensure-leader;
        }
        entry.outcome.DEFINITE
    }
}

#| Whether a job has finished.
method done(Pool::Host::Entry:D \entry --> Bool:D) {
    return True if entry.outcome.DEFINITE;
    return ?entry.ending && $!turn.is-mine || entry.outcome.DEFINITE if entry.listeners;
    my int $code = pool_poll($!pool, entry.id, 0e0);
    $code == POOL_UNKNOWN || check($code) == POOL_OK
}

#| Cancels a job, or with POOL_ALL every job.
method cancel(int $id --> Nil) {
    my int $code = pool_cancel($!pool, $id);
    check $code unless $code == POOL_UNKNOWN;
}

#| Takes the next job to finish. Nil if none is left or the time runs out.
method reap(Num:D $timeout, Bool:D $in-callback --> Any) {
    self!wait-for-any($timeout, $in-callback, { $!finished.take-job }, { self!collect($_) })
}

#| The same for a job that has already finished, and cheaper, as it needs no leader. It may miss one.
method reap-ready(--> Any) {
    nqp::lock($!lock);
    my $job := $!finished.take-job;
    my int $led = $!led;
    nqp::unlock($!lock);
    $job.DEFINITE || $led ?? $job !! self!reap-directly
}

method !reap-directly(--> Any) {
    my Words $address := slot;
    return Nil unless pool_reap($!pool, POOL_ANY, 0e0, $address) == POOL_OK;
    my Pool::Host::Entry $entry  := self!find(nqp::atpos_i($address, 0));
    my int    $is-mine  = $entry.holds ?? 0 !! self!claim($entry);
    self!deliver($entry, nqp::atpos_i($address, 0));
    $is-mine ?? $entry.job !! Nil
}

#| Waits as C<reap> does, and says whether it would return a job.
method poll(Num:D $timeout, Bool:D $in-callback --> Bool:D) {
    my Bool $ready = False;
    so self!wait-for-any: $timeout, $in-callback, { $ready || $!finished.elems > 0 || Nil }, -> num $wait {
        if $!subscribed || $!tapped {
            self!collect($wait)
        }
        else {
            my int $code = check pool_poll($!pool, POOL_ANY, $wait);
            $ready = $code == POOL_OK;
            $code
        }
    }
}

#| A descriptor that is readable while C<reap> has a job to return.
method fd(--> Int:D) {
    check pool_fd($!pool, my buf32 $fd .= allocate(1));
    $!lock.protect: { $!finished.fd($fd[0]) }
}

#| Shuts the pool down. False if the time runs out first.
method shutdown(Num:D $timeout --> Bool:D) {
    my int $code = check pool_shutdown($!pool, c-timeout($timeout));
    $!lock.protect: {
        $!closed = 1;
        self!end-taps;
    }
    $code == POOL_OK
}

#| A queue of the entries that nobody has taken and of all that finish from now on. Nil ends it.
method tap(--> Queue:D) {
    my Queue $tap := nqp::create(Queue);
    $!lock.protect: {
        $tap.add($_) for $!finished.entries;
        @!taps.push($tap);
        $!tapped = @!taps.elems;
        self!end-taps;
        self!ensure-leader;
    }
    $tap
}

#| Ends a tap.
method untap(Queue:D $tap --> Nil) {
    $!lock.protect: {
        @!taps .= grep({ !nqp::eqaddr(nqp::decont($_), nqp::decont($tap)) });
        $!tapped = @!taps.elems;
    }
    $tap.add(Nil);
}

method !fetch(Pool::Host::Entry:D \entry, num $timeout --> Nil) {
    my Words $address := slot;
    my Int   $code    := pool_reap($!pool, entry.id, $timeout, $address);
    $code == POOL_OK          ?? self!deliver(entry, nqp::atpos_i($address, 0))
        !! $code == POOL_UNKNOWN ?? self!await-delivery(entry)
        !! check($code);
}

# Another thread has the outcome from the core, and is about to deliver it.
method !await-delivery(Pool::Host::Entry:D \entry --> Nil) {
    $!lock.protect: { $!sleepers.sleep until entry.outcome.DEFINITE }
}

# Marks an entry as taken, and says whether this call did so.
method !claim(Pool::Host::Entry:D \entry --> int) {
    nqp::lock($!lock);
    my int $is-first = nqp::not_i(entry.taken);
    entry.mark-taken;
    $!finished.remove(entry) if nqp::isconcrete(entry.outcome);
    nqp::unlock($!lock);
    $is-first
}

# The entry for the pool_outcome at this address.
method !find(int $address --> Pool::Host::Entry:D) {
    my str $key = nqp::coerce_is(nqp::getattr_i(struct-at(pool_outcome, $address), pool_outcome, '$!job'));
    nqp::lock($!lock);
    nqp::until(nqp::existskey($!pending, $key), $!sleepers.sleep, :nohandler);    # its submitter is about to enter it
    my Pool::Host::Entry $entry := nqp::atkey($!pending, $key);
    nqp::unlock($!lock);
    $entry
}

# Waits until `&look`, which runs under the lock, finds something. The leader waits in `&lead`.
method !wait-for-any(Num:D $timeout, Bool:D $in-callback, &look, &lead --> Any) {
    my num $deadline = $timeout == Inf ?? Inf !! clock() + $timeout;
    my int $code     = POOL_OK;
    loop {
        my num $left;
        my int $leads = 0;
        my $found := $!lock.protect: {
            my $seen := look();
            $left = $deadline == Inf ?? Inf !! ($deadline - clock() max 0e0);
            unless $seen.DEFINITE || $code != POOL_OK {
                if !$!led && !$!held {
                    $!led = $leads = 1;
                }
                elsif $left > 0e0 && nqp::elems($!pending) > ($in-callback ?? $!ending !! 0) {
                    $!sleepers.sleep($left);
                }
                else {
                    $code = POOL_TIMED_OUT;
                }
            }
            $seen
        }
        return $found if $found.DEFINITE || $code != POOL_OK;
        if $leads {
            LEAVE self!resign;
            $code = lead($left == Inf ?? POOL_FOREVER !! $left);
        }
    }
}

# For the leader: delivers the next outcome of any job, and returns the core's code.
method !collect(num $timeout --> Int:D) {
    my Words $address := slot;
    my Int   $code    := pool_reap($!pool, POOL_ANY, $timeout, $address);
    $code == POOL_OK ?? self!deliver(self!find(nqp::atpos_i($address, 0)), nqp::atpos_i($address, 0)) !! check($code);
    $code
}

method !deliver(Pool::Host::Entry:D \entry, int $address --> Nil) {
    my Pool::Outcome $outcome := read-outcome(struct-at(pool_outcome, $address), entry.form, entry.blobs);
    pool_outcome_free($address);
    nqp::lock($!lock);
    entry.holds ?? self!hold-back-and-unlock(entry, $outcome) !! self!publish-and-unlock(entry, $outcome);
}

method !hold-back-and-unlock(Pool::Host::Entry:D \entry, Pool::Outcome:D \outcome --> Nil) {
    entry.arrived = outcome;
    $!sleepers.wake;
    nqp::unlock($!lock);
}

method !publish-and-unlock(Pool::Host::Entry:D \entry, Pool::Outcome:D \outcome --> Nil) {
    entry.complete(outcome);
    nqp::deletekey($!pending, nqp::coerce_is(entry.id));
    $!finished.add(entry) unless entry.taken;
    self!feed-taps(entry) if $!tapped;
    $!sleepers.wake;
    my $subscribers := nqp::decont(entry.subscribers);
    --$!subscribed if $subscribers.DEFINITE;
    nqp::unlock($!lock);
    nqp::while($subscribers.DEFINITE && $subscribers.elems, $subscribers.shift.(), :nohandler);
}

method !resign(--> Nil) {
    nqp::lock($!lock);
    $!led = 0;
    self!ensure-leader;
    $!sleepers.wake;
    nqp::unlock($!lock);
}

method !lead-in-background(--> Nil) {
    LEAVE self!resign;
    while $!lock.protect({ self!wants-leader }) {
        next if self!collect(POOL_FOREVER) == POOL_OK;
        # The core has no job, so other threads are about to deliver what is pending here.
        $!lock.protect: { $!sleepers.sleep if self!wants-leader && pool_poll($!pool, POOL_ANY, 0e0) == POOL_EMPTY }
    }
}

# The rest is called with the lock held.

# An id of 0 says that the core refused the job.
method !admit(Pool::Host::Entry:D $entry, Int:D $id --> Nil) {
    $!newcomer = Pool::Host::Entry if $!newcomer === $entry;
    if $id {
        $entry.id = $id;
        nqp::bindkey($!pending, ~$id, nqp::decont($entry));
        ++$!held;
        self!ensure-leader;
    }
    $!sleepers.wake;
}

method !wants-leader(--> Bool:D) { $!subscribed > 0 || $!held > 0 || $!tapped > 0 && nqp::elems($!pending) > 0 }

method !ensure-leader(--> Nil) {
    return if $!led || !self!wants-leader;
    $!led = 1;
    in-background { self!lead-in-background }
}

method !feed-taps(Pool::Host::Entry:D \entry --> Nil) {
    .add(entry) for @!taps;
    self!end-taps;
}

method !end-taps(--> Nil) {
    return unless $!closed && !nqp::elems($!pending);
    @!taps.shift.add(Nil) while @!taps;
    $!tapped = 0;
}

sub clock(--> num) { nqp::div_n(nqp::time(), 1e9) }
