#| Brings each outcome from the core, which hands it out once, to all in Raku who wait for it.
#|
#| A thread that may block asks the core for its own job, and no other thread is involved. Everything
#| else needs POOL_ANY, and only one thread at a time, the leader, waits for that: a caller of C<reap>,
#| or a background thread while there are subscribers or taps. The others sleep until something changes.
unit class Pool::Ledger;

use nqp;
use Pool::Bell;
use Pool::Bytes;
use Pool::Handle;
use Pool::Native;
use Pool::Outcome :internal;
use Pool::Threads;

#| The ledger's record of one job.
my class Ticket is export {
    has int           $.id;
    has Form          $.form;
    has Hash          $.blobs;
    has Any           $.job;
    has Pool::Outcome $.outcome;
    has int           $.taken;          # somebody has asked for the outcome, so `reap` passes it over
    has Array         $.subscribers;

    method new(int $id, Form:D \form, Hash \blobs, Any:D \job --> Ticket:D) { nqp::create(self)!fill($id, form, blobs, job) }

    method !fill(int $id, Form:D \form, Hash \blobs, Any:D \job --> Ticket:D) {
        $!id           = $id;
        $!form        := form;
        $!blobs       := blobs;
        $!job         := job;
        $!outcome     := Pool::Outcome;
        $!subscribers := Array;
        self
    }

    method mark-taken(--> Nil) { $!taken = 1 }

    method add-subscriber(&subscriber --> Nil) {
        $!subscribers := [] without $!subscribers;
        $!subscribers.push(&subscriber);
    }

    method complete(Pool::Outcome:D \outcome --> Nil) {
        $!blobs   := Hash;
        $!outcome := outcome;
    }
}

has Pool::Handle $.handle is required;
has Int          $!pool;

# The lock guards all that follows it. No user code runs under it.
has Lock       $!lock;
has Any        $!changed;       # its condition variable
has int        $!sleepers;
has Pool::Bell @!alarms;        # of the sleepers that have a deadline
has Mu         $!pending;       # by id: tickets without an outcome
has Mu         $!finished;      # by id: tickets with an outcome that nobody has taken
has int        @!order;         # the ids in $!finished, oldest first, among some that have left it
has int        $!led;
has int        $!subscribed;    # how many pending tickets have subscribers
has Queue      @!taps;
has int        $!tapped;
has int        $!closed;
has Pool::Bell $!bell;          # rings while $!finished is not empty, once `fd` has been called

submethod TWEAK(--> Nil) {
    $!pool     := $!handle.address + 0;
    $!lock     := Lock.new;
    $!changed  := $!lock.condition;
    $!pending  := nqp::hash;
    $!finished := nqp::hash;
}

#| Records a job that the core has accepted.
method enter(Ticket:D \ticket --> Nil) {
    nqp::lock($!lock);
    nqp::bindkey($!pending, nqp::coerce_is(ticket.id), ticket);
    self!wake if $!sleepers;
    self!ensure-leader if $!tapped;
    nqp::unlock($!lock);
}

#| Takes a job's outcome, waiting on this thread. Undefined if the time runs out.
method take(Ticket:D \ticket, num $timeout --> Pool::Outcome) {
    self!claim(ticket) unless ticket.taken;
    self!fetch(ticket, $timeout) unless nqp::isconcrete(ticket.outcome);
    ticket.outcome
}

#| Calls C<&subscriber>, which must be quick, once the job has its outcome.
method subscribe(Ticket:D \ticket, &subscriber --> Nil) {
    self!claim(ticket);
    subscriber() if $!lock.protect: {
        unless ticket.outcome.DEFINITE {
            ++$!subscribed unless ticket.subscribers;
            ticket.add-subscriber(&subscriber);
            self!ensure-leader;
        }
        ticket.outcome.DEFINITE
    }
}

#| Whether a job has finished.
method done(Ticket:D \ticket --> Bool:D) {
    return True if ticket.outcome.DEFINITE;
    my int $code = pool_poll($!pool, ticket.id, 0e0);
    $code == POOL_UNKNOWN || check($code) == POOL_OK
}

#| Cancels a job, or with POOL_ALL every job.
method cancel(int $id --> Nil) {
    my int $code = pool_cancel($!pool, $id);
    check $code unless $code == POOL_UNKNOWN;
}

#| Takes the next job to finish. Nil if none is left or the time runs out.
method reap(Num:D $timeout --> Any) {
    self!wait-for-any($timeout, { self!shift-finished }, { self!collect($_) })
}

#| The same for a job that has already finished, and cheaper, as it needs no leader. It may miss one.
method reap-ready(--> Any) {
    nqp::lock($!lock);
    my $job := nqp::elems($!finished) ?? self!shift-finished !! Nil;
    my int $led = $!led;
    nqp::unlock($!lock);
    $job.DEFINITE || $led ?? $job !! self!reap-directly
}

method !reap-directly(--> Any) {
    my Words $address := slot;
    return Nil unless pool_reap($!pool, POOL_ANY, 0e0, $address) == POOL_OK;
    my Ticket $ticket  := self!find(nqp::atpos_i($address, 0));
    my int    $is-mine  = self!claim($ticket);
    self!deliver($ticket, nqp::atpos_i($address, 0));
    $is-mine ?? $ticket.job !! Nil
}

#| Waits as C<reap> does, and says whether it would return a job.
method poll(Num:D $timeout --> Bool:D) {
    my Bool $ready = False;
    so self!wait-for-any: $timeout, { $ready || nqp::elems($!finished) > 0 || Nil }, -> num $wait {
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
    my int32 $fd = 0;
    check pool_fd($!pool, $fd);
    $!lock.protect: {
        $!bell //= Pool::Bell.new;
        $!bell.ring if nqp::elems($!finished);
        $!bell.either($fd)
    }
}

#| Shuts the pool down. False if the time runs out first.
method shutdown(Num:D $timeout --> Bool:D) {
    my int $code = check pool_shutdown($!pool, $timeout == Inf ?? POOL_FOREVER !! $timeout);
    $!lock.protect: {
        $!closed = 1;
        self!end-taps;
    }
    $code == POOL_OK
}

#| A queue of the tickets that nobody has taken and of all that finish from now on. Nil ends it.
method tap(--> Queue:D) {
    my Queue $tap := nqp::create(Queue);
    $!lock.protect: {
        $tap.add(nqp::atkey($!finished, ~$_)) for @!order.grep({ nqp::existskey($!finished, ~$_) });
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

method !fetch(Ticket:D \ticket, num $timeout --> Nil) {
    my Words $address := slot;
    my Int   $code    := pool_reap($!pool, ticket.id, $timeout, $address);
    $code == POOL_OK          ?? self!deliver(ticket, nqp::atpos_i($address, 0))
        !! $code == POOL_UNKNOWN ?? self!await-delivery(ticket)
        !! check($code);
}

# Another thread has the outcome from the core, and is about to deliver it.
method !await-delivery(Ticket:D \ticket --> Nil) {
    $!lock.protect: { self!sleep(Inf) until ticket.outcome.DEFINITE }
}

# Marks a ticket as taken, and says whether this call did so.
method !claim(Ticket:D \ticket --> int) {
    nqp::lock($!lock);
    my int $is-first = nqp::not_i(ticket.taken);
    ticket.mark-taken;
    self!unlist(ticket.id) if nqp::isconcrete(ticket.outcome);
    nqp::unlock($!lock);
    $is-first
}

# The ticket for the pool_outcome at this address.
method !find(int $address --> Ticket:D) {
    my str $key = nqp::coerce_is(nqp::getattr_i(struct-at(pool_outcome, $address), pool_outcome, '$!job'));
    nqp::lock($!lock);
    nqp::until(nqp::existskey($!pending, $key), self!sleep(Inf), :nohandler);    # its submitter is about to enter it
    my Ticket $ticket := nqp::atkey($!pending, $key);
    nqp::unlock($!lock);
    $ticket
}

# Waits until `&look`, which runs under the lock, finds something. The leader waits in `&lead`.
method !wait-for-any(Num:D $timeout, &look, &lead --> Any) {
    my num $deadline = $timeout == Inf ?? Inf !! clock() + $timeout;
    my int $code     = POOL_OK;
    loop {
        my num $left;
        my int $leads = 0;
        my $found := $!lock.protect: {
            my $seen := look();
            $left = $deadline == Inf ?? Inf !! ($deadline - clock() max 0e0);
            unless $seen.DEFINITE || $code != POOL_OK {
                if !$!led {
                    $!led = $leads = 1;
                }
                elsif $left > 0e0 && nqp::elems($!pending) {
                    self!sleep($left);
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

method !deliver(Ticket:D \ticket, int $address --> Nil) {
    my Pool::Outcome $outcome := read-outcome(struct-at(pool_outcome, $address), ticket.form, ticket.blobs);
    pool_outcome_free($address);
    nqp::lock($!lock);
    ticket.complete($outcome);
    nqp::deletekey($!pending, nqp::coerce_is(ticket.id));
    self!list(ticket) unless ticket.taken;
    self!feed-taps(ticket) if $!tapped;
    self!wake if $!sleepers;
    my $subscribers := nqp::decont(ticket.subscribers);
    --$!subscribed if $subscribers.DEFINITE;
    nqp::unlock($!lock);
    nqp::while($subscribers.DEFINITE && $subscribers.elems, $subscribers.shift.(), :nohandler);
}

method !resign(--> Nil) {
    nqp::lock($!lock);
    $!led = 0;
    self!ensure-leader;
    self!wake if $!sleepers;
    nqp::unlock($!lock);
}

method !lead-in-background(--> Nil) {
    LEAVE self!resign;
    while $!lock.protect({ self!wants-leader }) {
        next if self!collect(POOL_FOREVER) == POOL_OK;
        # The core has no job, so other threads are about to deliver what is pending here.
        $!lock.protect: { self!sleep(Inf) if self!wants-leader && pool_poll($!pool, POOL_ANY, 0e0) == POOL_EMPTY }
    }
}

# The rest is called with the lock held.

method !wants-leader(--> Bool:D) { $!subscribed > 0 || $!tapped > 0 && nqp::elems($!pending) > 0 }

method !ensure-leader(--> Nil) {
    return if $!led || !self!wants-leader;
    $!led = 1;
    in-background { self!lead-in-background }
}

method !list(Ticket:D \ticket --> Nil) {
    $!bell.ring if $!bell.DEFINITE && !nqp::elems($!finished);
    nqp::bindkey($!finished, nqp::coerce_is(ticket.id), ticket);
    @!order.push(ticket.id);
}

method !unlist(int $id --> Nil) {
    nqp::deletekey($!finished, nqp::coerce_is($id));
    $!bell.silence if $!bell.DEFINITE && !nqp::elems($!finished);
    if @!order.elems > 2 * nqp::elems($!finished) + 64 {
        my int @kept = @!order.grep({ nqp::existskey($!finished, ~$_) });
        @!order = @kept;
    }
}

method !shift-finished(--> Any) {
    while nqp::elems($!finished) {
        my int $id = @!order.shift;
        next unless nqp::existskey($!finished, nqp::coerce_is($id));
        my Ticket $ticket := nqp::atkey($!finished, nqp::coerce_is($id));
        $ticket.mark-taken;
        self!unlist($id);
        return $ticket.job;
    }
    Nil
}

method !feed-taps(Ticket:D \ticket --> Nil) {
    .add(ticket) for @!taps;
    self!end-taps;
}

method !end-taps(--> Nil) {
    return unless $!closed && !nqp::elems($!pending);
    @!taps.shift.add(Nil) while @!taps;
    $!tapped = 0;
}

method !sleep(Num:D $seconds --> Nil) {
    my Pool::Bell $alarm = $seconds == Inf ?? Pool::Bell !! Pool::Bell.new;
    ++$!sleepers;
    with $alarm {
        @!alarms.push($alarm);
        nqp::unlock($!lock);
        $alarm.wait($seconds);
        nqp::lock($!lock);
        @!alarms .= grep(* !=== $alarm);
        $alarm.close;
    }
    else {
        $!changed.wait;
    }
    --$!sleepers;
}

method !wake(--> Nil) {
    $!changed.signal_all;
    .ring for @!alarms;
}

sub clock(--> num) { nqp::div_n(nqp::time(), 1e9) }
