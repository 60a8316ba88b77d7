# Ends the idle threads of Raku's scheduler for the moment of a fork, which MoarVM refuses while they exist.
# One `run`, or one module to precompile, is enough to start them. Rakudo never ends them, so each is made to say
# `last` in its own endless loop. The queues stay, as a task that awaits something comes back to its own.
unit module Pool::Rakudo::Scheduler;

use nqp;
use Pool::Rakudo::EventLoop;
use Pool::Rakudo::Fork;
use Pool::Rakudo::Runtime;
use Pool::Rakudo::Threads;

my constant LOOK-SECONDS = 0.001;
my constant END-SECONDS  = 5;      # for threads that have nothing to do but end
my constant IDLE-SECONDS = 0.5;    # for a task to finish
my constant LISTS        = <$!general-workers $!timer-workers $!affinity-workers>;
my constant QUEUES       = <$!general-queue $!timer-queue>;

my class Pause {
    has ThreadPoolScheduler $.scheduler is built(:bind);
    has Mu     $!state-lock;
    has Thread $!supervisor;
    has Lock   $!lock .= new;
    has Bool   $!is-over = False;
    has Thread %!ended;    # by id

    method !get(Str:D $name --> Mu) is raw { nqp::getattr($!scheduler, ThreadPoolScheduler, $name) }
    method !set(Str:D $name, Mu \value --> Nil) { nqp::bindattr($!scheduler, ThreadPoolScheduler, $name, value) }

    # Each worker with its queue.
    method !workers(--> List:D) {
        (^LISTS).map(-> Int $kind {
            |nqp::decont(self!get(LISTS[$kind])).List.map({ ($_, $kind < QUEUES ?? self!get(QUEUES[$kind]) !! .queue) })
        }).eager.List
    }

    method is-needed(--> Bool:D) { self!get('$!supervisor').DEFINITE }

    method is-idle(--> Bool:D) { !self!workers.first({ .[0].working || .[1].elems }) }

    # Whether the calling thread is to end.
    method !leaves(--> Bool:D) { $!lock.protect: { !$!is-over && (%!ended{$*THREAD.id} = $*THREAD).DEFINITE } }

    method !have-left(Int:D $count --> Bool:D) { soon END-SECONDS, { $!lock.protect({ %!ended.elems }) >= $count } }

    # This object stands in for the scheduler's lock, which the supervisor takes to add a worker.
    method protect(&code --> Mu) is raw {
        last if thread-id() == $!supervisor.id && self!leaves;
        $!state-lock.protect(&code)
    }

    # A worker catches what its task throws, so the task first steps out of itself.
    method !last-task(--> Nil) {
        nqp::continuationcontrol(0, nqp::null, nqp::getattr(-> Mu $ { last }, Code, '$!do')) if self!leaves;
    }

    method begin(--> Nil) {
        $!supervisor = self!get('$!supervisor');
        $!state-lock := self!get('$!state-lock');
        self!set('$!state-lock', self);
        my List $workers := self!workers;
        nqp::push(nqp::decont(.[1]), { self!last-task }) for @$workers;
        self!end-supervisor($workers + 1) if self!have-left(+$workers);
        $!lock.protect: { $!is-over = True };
        .finish for %!ended.values;
        self!set('$!state-lock', $!state-lock);
    }

    # It adds a worker when it sees a task and no workers.
    method !end-supervisor(Int:D $count --> Nil) {
        my Str @names = |LISTS, QUEUES[0];
        my List $real := @names.map({ self!get($_) }).eager.List;
        my Queue $bait := Queue.CREATE;
        $bait.add(Callable);
        self!set($_, IterationBuffer.CREATE) for LISTS;
        self!set(QUEUES[0], $bait);
        self!have-left($count);
        self!set(@names[$_], $real[$_]) for ^@names;
    }

    method resume(--> Nil) {
        self!restart(.[0], .[1]) for self!workers.grep({ %!ended{.[0].thread.id}:exists });
        return unless %!ended{$!supervisor.id}:exists;
        self!get('$!supervisor') = Thread;
        ThreadPoolScheduler.^find_private_method('maybe-start-supervisor')($!scheduler);
    }

    method !restart(Mu \worker, Mu \queue --> Nil) {
        my Mu $run-one := worker.^find_private_method('run-one');
        nqp::bindattr_i(nqp::decont(worker), worker.WHAT, '$!working', 0);
        nqp::getattr(nqp::decont(worker), worker.WHAT, '$!thread') = Thread.start: :app_lifetime, :name(worker.thread.name), {
            my $*AWAITER := ThreadPoolScheduler::ThreadPoolAwaiter.new(:queue(queue));
            loop { $run-one(worker, nqp::shift(nqp::decont(queue))) }
        }
    }

    # As if it had never been used, so that the tasks of the original do not run a second time.
    method forget(--> Nil) {
        self!set($_, IterationBuffer.CREATE) for LISTS;
        self!set($_, self!get($_).WHAT) for QUEUES;
        self!get('$!supervisor') = Thread;
    }
}

#| Calls C<&fork>, which returns as fork(2) does, while the scheduler has no threads. The copy starts with an unused
#| scheduler. Returns -1 if a task runs, or the event loop waits for something.
sub with-scheduler-paused(Bool:D $is-patient, &fork --> Int:D) is export {
    my Any $scheduler := PROCESS::<$SCHEDULER><>;
    return fork() unless $scheduler.DEFINITE && $scheduler.WHAT =:= ThreadPoolScheduler;
    my Pause $pause .= new(:$scheduler);
    return fork() unless $pause.is-needed;
    return -1 unless soon($is-patient ?? IDLE-SECONDS !! 0, { $pause.is-idle && event-loop-is-idle });
    note-event-loop;
    $pause.begin;
    my Int $pid = fork();
    $pid ?? $pause.resume !! $pause.forget;
    $pid
}

sub soon(Real:D $seconds, &condition --> Bool:D) {
    my Num $deadline = clock() + $seconds;
    loop {
        my Bool $is-late = clock() >= $deadline;
        return True if condition();
        return False if $is-late;
        sleep LOOK-SECONDS;
    }
}
