#| Brings each outcome from the core, which hands it out once, to all in Raku who wait for it.
#|
#| A thread that may block asks the core for its own job, and no other thread is involved. Everything
#| else needs POOL_ANY, and only one thread at a time, the leader, waits for that: a caller of C<reap>,
#| or a background thread while there are subscribers, taps or jobs with listeners. The others sleep until
#| something changes. The core keeps an outcome from all but callbacks until its job's callbacks have run.
unit class Pool::Host::JobTable;

use Pool::Host::CallbackLock;
use Pool::Host::Handle;
use Pool::Host::JobRecord;
use Pool::Host::Waiting;
use Pool::Native;
use Pool::Outcome :internal;
use Pool::Rakudo::Arena;
use Pool::Rakudo::Bytes;
use Pool::Rakudo::Ending;
use Pool::Rakudo::Memory;
use Pool::Rakudo::Runtime;
use Pool::Rakudo::Threads;

my constant Record = Pool::Host::JobRecord;

has Pool::Host::Handle       $.handle        is built(:bind);
has Pool::Host::CallbackLock $.callback-lock is built(:bind) = Pool::Host::CallbackLock.new;
has Bool                     $!fails-fast    is built(:bind) = False;
has Int                      $!pool          is built(:bind) = $!handle.address + 0;

# The lock guards all that follows it. No user code runs under it.
has Lock                 $!lock     is built(:bind) = Lock.new;
has Sleepers             $!sleepers is built(:bind) = Sleepers.new(:$!lock);
has Pool::Host::Unreaped $!unreaped is built(:bind) = Pool::Host::Unreaped.new;
has IterationBuffer      $!records  is built(:bind) = IterationBuffer.new;    # by token, until they are delivered
has int                  @!free-tokens;
has Pool::Rakudo::Arena  $!arena    .= new;
has Array                $!spare-options is built(:bind) = [];    # for jobs that bring none
has Queue                @!taps;
has int                  $!tapped;        # how many those are
has int                  $!pending;       # how many records are accepted and not delivered
has int                  $!subscribed;    # how many of those have subscribers,
has int                  $!listened;      # listeners,
has int                  $!finishing;     # or are in their last callbacks
has int                  $!has-leader;
has int                  $!is-closed;

#| Has C<&accept>, which takes what pool_run does, give a job to the core, and returns the core's code.
#| A job without options does not wait for room.
method offer(Record:D \record, &accept, Any:D \work, pool_job_options \own-options --> Int:D) {
    $!lock.lock;
    my Int $token := @!free-tokens.elems ?? @!free-tokens.pop !! $!records.elems;
    $!records.BIND-POS($token, record);
    record.set-token($token);
    my pool_job_options $options := own-options.DEFINITE ?? own-options
        !! $!spare-options.elems ?? $!spare-options.pop !! self!new-options;
    $!lock.unlock;

    $options.user_data = $token;
    my Words $id   := slot;
    my Int   $code := accept($!pool, work, $options, $id);

    $!lock.lock;
    $!spare-options.push($options) unless own-options.DEFINITE;
    self!free-token(record)     if $code;
    self!admit(record, $id.pop) unless $code || record.id;
    $!lock.unlock;
    $code
}

#| The record that an event or an outcome is about. Either can come before C<offer> has returned.
method record(int $token, int $id --> Record:D) {
    $!lock.lock;
    my Record $record := $!records.AT-POS($token);
    self!admit($record, $id) unless $record.id;
    $!lock.unlock;
    $record
}

#| Says that a job's last callback begins. From now on, callbacks see its outcome.
method begin-finish(Record:D $record --> Nil) {
    $!lock.protect: {
        $record.mark-finishing;
        ++$!finishing;
        $!sleepers.wake;
    }
}

#| Says that its event has been freed. An outcome that a callback has taken is delivered now, as no wait for POOL_ANY finds it.
method end-finish(Record:D $record --> Nil) {
    return unless $!lock.protect({ $record.mark-finished; $record.outcome.DEFINITE });
    self!fetch($record<>, 0e0) // self!fetch-later($record<>);
}

#| Waits until the callbacks of the jobs that have finished have run, and their outcomes are delivered.
method await-callbacks(--> Nil) {
    check pool_await_events($!pool, POOL_FOREVER);
    $!lock.protect: {
        my Record @due = $!finishing ?? $!records.List.grep({ $_ && .is-finishing }) !! ();
        for @due -> Record $record { $!sleepers.sleep until $record.is-delivered }
    }
}

#| Takes a job's outcome, waiting on this thread. Undefined if the time runs out.
method take(Record:D \record, num $timeout --> Pool::Outcome) {
    self!claim(record) unless record.is-taken;
    record.is-delivered ?? record.outcome
        !! !self!needs-preview(record) ?? self!fetch(record, $timeout)
        !! record.is-finishing ?? self!preview(record)
        !! Pool::Outcome
}

#| After C<take>: waits for the outcome, however long that blocks this thread.
method wait(Record:D \record --> Pool::Outcome:D) {
    $!callback-lock.is-mine ?? self!wait-in-callback(record) !! self!fetch(record, POOL_FOREVER)
}

#| Calls C<&subscriber>, which must be quick, once the job has its outcome.
method subscribe(Record:D \record, &subscriber --> Nil) {
    self!claim(record);
    subscriber() if $!lock.protect: {
        unless record.is-delivered {
            ++$!subscribed unless record.subscribers;
            record.add-subscriber(&subscriber);
            self!ensure-leader;
        }
        ?record.is-delivered
    }
}

#| Says that the program has taken an outcome, which ends fail-fast if that job set it off. Its own callback only looks.
method acknowledge(Record:D \record --> Nil) {
    pool_reap($!pool, record.id, 0e0, slot)
        if $!fails-fast && !record.outcome.ok && !(record.is-finishing && !record.is-finished && $!callback-lock.is-mine);
}

#| Whether a job has finished.
method done(Record:D \record --> Bool:D) {
    return True if record.is-delivered;
    return ?record.is-finishing if self!needs-preview(record);
    my Int $code := pool_poll($!pool, record.id, 0e0);
    $code == POOL_UNKNOWN || check($code) == POOL_OK
}

#| Whether it has finished, now or within C<$timeout> seconds. C<reap> still finds it.
method await-done(Record:D \record, Num:D $timeout --> Bool:D) {
    self.done(record) || $timeout > 0 && $!callback-lock.wait: {
        my Int $code := pool_poll($!pool, record.id, c-timeout($timeout));
        $code == POOL_UNKNOWN || check($code) == POOL_OK
    }
}

#| Cancels a job, or with POOL_ALL every job.
method cancel(int $id --> Nil) {
    my Int $code := pool_cancel($!pool, $id);
    check $code unless $code == POOL_UNKNOWN;
}

#| Takes the next job to finish. Nil if none is left or the time runs out.
method reap(Num:D $timeout, Bool:D $in-callback --> Any) {
    self!wait-for-any($timeout, $in-callback, { self!take-oldest }, { self!collect($_) })
}

#| The same for a job that has already finished, and cheaper, as it needs no leader. It may miss one.
method reap-ready(--> Any) {
    $!lock.lock;
    my Any  $job        := self!take-oldest;
    my Bool $has-leader := $!has-leader != 0;
    $!lock.unlock;
    my Words $address := slot;
    $job.DEFINITE || $has-leader || pool_reap($!pool, POOL_ANY, 0e0, $address) != POOL_OK ?? $job !! self!reap-at($address.pop)
}

method !reap-at(Int:D \address --> Any) {
    my Record $record  := self!read(address, Record);
    my Bool   $is-mine := self!claim($record);
    self!deliver($record);
    $is-mine ?? self!hand-out($record) !! Nil
}

method !hand-out(Record:D \record --> Any:D) {
    self.acknowledge(record) if $!fails-fast;
    record.job
}

#| Waits as C<reap> does, and says whether it would return a job.
method poll(Num:D $timeout, Bool:D $in-callback --> Bool:D) {
    my Bool $is-ready = False;
    so self!wait-for-any: $timeout, $in-callback, { $is-ready || $!unreaped.oldest }, -> num $wait {
        my Bool $collects = $!subscribed + $!listened + $!tapped > 0;
        my Int  $code     = $collects ?? self!collect($wait) !! check(pool_poll($!pool, POOL_ANY, $wait));
        $is-ready = !$collects && $code == POOL_OK;
        $code
    }
}

#| A descriptor that is readable while C<reap> has a job to return.
method fd(--> Int:D) {
    check pool_fd($!pool, my buf32 $fd .= allocate(1));
    $!lock.protect: { $!unreaped.fd($fd[0]) }
}

#| Shuts the pool down. False if the time runs out first.
method shutdown(Num:D $timeout --> Bool:D) {
    my Int $code = check pool_shutdown($!pool, c-timeout($timeout));
    stand-by;
    $!lock.protect: {
        $!is-closed = 1;
        self!end-taps;
    }
    $code == POOL_OK
}

#| A queue of the records that nobody has taken and of all that finish from now on. Nil ends it.
method tap(--> Queue:D) {
    my Queue $tap := Queue.CREATE;
    $!lock.protect: {
        $tap.add($_) for $!unreaped.records;
        $!tapped = @!taps.push($tap).elems;
        self!end-taps;
        self!ensure-leader;
    }
    $tap
}

#| Ends a tap.
method untap(Queue:D $tap --> Nil) {
    $!lock.protect: { $!tapped = (@!taps .= grep({ $_<> !=:= $tap<> })).elems }
    $tap.add(Nil);
}

# Marks a record as taken, and says whether this call did so.
method !claim(Record:D \record --> Bool:D) {
    $!lock.lock;
    my Bool $is-first := record.is-taken == 0;
    $!unreaped.remove(record) if $is-first && record.is-delivered;
    record.mark-taken;
    $!lock.unlock;
    $is-first
}

# The job's outcome, which it also delivers. Undefined if the time runs out.
method !fetch(Record:D \record, num $timeout --> Pool::Outcome) {
    self!receive(record, $timeout) ?? self!deliver(record) !! Pool::Outcome
}

# Gets the job's outcome into its record. False if the time runs out.
# An outcome that is there already only waits for its events, since to reap it again would acknowledge it.
method !receive(Record:D \record, num $timeout --> Bool:D) {
    my Words $address := slot;
    my Int   $code    := record.outcome.DEFINITE ?? pool_poll($!pool, record.id, $timeout) !! pool_reap($!pool, record.id, $timeout, $address);
    $code == POOL_OK             ?? self!read($address.pop, record)
        !! $code == POOL_UNKNOWN ?? self!await-other-reader(record)
        !! check($code);
    $code == POOL_OK || $code == POOL_UNKNOWN
}

method !await-other-reader(Record:D \record --> Nil) { $!lock.protect: { $!sleepers.sleep until record.outcome.DEFINITE } }

# Moves the pool_outcome at this address into its record, which is looked up unless it is given.
method !read(Int:D \address, Record \known --> Record:D) {
    my pool_outcome $c      := struct-at(pool_outcome, address);
    my Record       $record := known.DEFINITE ?? known !! self.record($c.user_data, $c.job);
    $record.set-outcome(read-outcome($c, $record.form, $record.blobs));
    pool_outcome_free(address);
    $record
}

# Lets everybody see the record's outcome, unless that has been done.
method !deliver(Record:D \record --> Pool::Outcome:D) {
    $!lock.lock;
    my Array $subscribers := record.is-delivered ?? Array !! self!publish(record);
    $!lock.unlock;
    call-each($subscribers) if $subscribers.DEFINITE;
    record.outcome
}

sub call-each(Array:D \subscribers --> Nil) { subscribers.shift.() while subscribers }

# Whether this thread is in a callback, and so sees the job's outcome before others may.
method !needs-preview(Record:D \record --> Bool:D) { record.listeners.DEFINITE && $!callback-lock.is-mine }

# Takes the outcome for a callback. It is for `end-finish` to deliver, unless that has run.
method !preview(Record:D \record --> Pool::Outcome:D) {
    unless record.outcome.DEFINITE {
        self!receive(record, POOL_FOREVER);
        self!fetch-later(record) if $!lock.protect({ record.is-finished });
    }
    record.outcome
}

method !fetch-later(Record:D \record --> Nil) { in-background { self!fetch(record, POOL_FOREVER) } }

method !wait-in-callback(Record:D \record --> Pool::Outcome:D) {
    return $!callback-lock.wait({ self!fetch(record, POOL_FOREVER) }) without record.listeners;
    $!callback-lock.wait: {
        # The core must know what the callbacks wait for, or it would have every one that is due begin, each on a thread.
        pool_poll($!pool, record.id, POOL_FOREVER);
        $!lock.protect: { $!sleepers.sleep until record.is-finishing }
    }
    self!preview(record)
}

# Waits until `&look`, which runs under the lock, finds something. The leader waits in `&lead`.
method !wait-for-any(Num:D $timeout, Bool:D $in-callback, &look, &lead --> Any) {
    my num $deadline = clock() + $timeout;
    my int $code     = POOL_OK;
    loop {
        my num $left;
        my int $leads = 0;
        my Any $found := $!lock.protect: {
            my Any $seen := look();
            $left = $deadline - clock() max 0e0;
            unless $seen.DEFINITE || $code != POOL_OK {
                if !$!has-leader {
                    $!has-leader = $leads = 1;
                }
                elsif $left > 0e0 && $!pending > ($in-callback ?? $!finishing !! 0) {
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
            $code = lead(c-timeout($left));
        }
    }
}

# For the leader: delivers the next outcome of any job, and returns the core's code.
method !collect(num $timeout --> Int:D) {
    my Words $address := slot;
    my Int   $code    := pool_reap($!pool, POOL_ANY, $timeout, $address);
    $code == POOL_OK ?? self!deliver(self!read($address.pop, Record)) !! check($code);
    $code
}

method !resign(--> Nil) {
    $!lock.lock;
    $!has-leader = 0;
    self!ensure-leader;
    $!sleepers.wake;
    $!lock.unlock;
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

method !new-options(--> pool_job_options:D) {
    my pool_job_options $options := $!arena.struct(pool_job_options);
    $options.no_wait = 1;
    $options
}

method !admit(Record:D \record, int $id --> Nil) {
    record.set-id($id);
    ++$!pending;
    ++$!listened if record.listeners.DEFINITE;
    self!ensure-leader if $!listened || $!tapped;
    $!sleepers.wake;
}

method !free-token(Record:D \record --> Nil) {
    $!records.BIND-POS(record.token, Record);
    @!free-tokens.push(record.token);
}

# Returns the subscribers, who are to be called without the lock.
method !publish(Record:D \record --> Array) {
    record.mark-delivered;
    self!free-token(record);
    --$!pending;
    --$!subscribed if record.subscribers.DEFINITE;
    --$!listened   if record.listeners.DEFINITE;
    --$!finishing  if record.is-finishing;
    $!unreaped.add(record) unless record.is-taken;
    self!feed-taps(record) if $!tapped;
    $!sleepers.wake;
    record.subscribers
}

method !take-oldest(--> Any) {
    my Record $record := $!unreaped.oldest;
    $record.DEFINITE && self!claim($record) ?? self!hand-out($record) !! Nil
}

method !wants-leader(--> Bool:D) { $!subscribed > 0 || $!listened > 0 || $!tapped > 0 && $!pending > 0 }

method !ensure-leader(--> Nil) {
    return if $!has-leader || !self!wants-leader;
    $!has-leader = 1;
    in-background { self!lead-in-background }
}

method !feed-taps(Record:D \record --> Nil) {
    .add(record) for @!taps;
    self!end-taps;
}

method !end-taps(--> Nil) {
    return unless $!is-closed && !$!pending;
    @!taps.shift.add(Nil) while @!taps;
    $!tapped = 0;
}
