# Threads for long waits in C, so that those block no thread of Raku's scheduler.
# They are plain threads, since the scheduler wakes a hundred times a second once it has been used.
unit module Pool::Rakudo::Threads;

use nqp;

#| How long a task of the scheduler waits in C, in seconds, before it gives up its thread.
my constant PATIENCE is export = 2e-4;

#| A queue between threads, on which C<take> waits.
my class Queue is repr('ConcBlockingQueue') is export {
    method add(Mu \item --> Nil) { nqp::push(self, nqp::decont(item)) }
    method take(--> Mu) { nqp::shift(self) }
    method elems(--> Int:D) { nqp::elems(self) }
}

my constant MAX-IDLE     = 8;
my constant RETIRE-LOOKS = 200;

my Queue $tasks := nqp::create(Queue);
my Lock  $lock  := Lock.new;
my Int   $idle   = 0;
my Thread %threads;    # by id

#| Runs a task at once on another thread, which does not keep the program from ending.
sub in-background(&task --> Nil) is export {
    my Bool $has-thread = $lock.protect({ $idle > 0 && $idle-- > 0 });
    start-thread() unless $has-thread;
    $tasks.add(&task);
}

# Each task gets a frame of its own, so that an idle thread keeps nothing of its last one from the collector.
sub start-thread(--> Nil) { $lock.protect: { %threads{.id} = $_ given Thread.start(&serve, :app_lifetime, :name<Pool>) } }
sub serve(--> Nil) { Nil while run-task() && $lock.protect(&may-idle) }
sub may-idle(--> Bool:D) { $idle < MAX-IDLE ?? so ++$idle !! !(%threads{thread-id()}:delete) }

# False for the empty task that ends a thread.
sub run-task(--> Bool:D) {
    my &task := $tasks.take;
    task() if &task.DEFINITE;
    &task.DEFINITE
}

#| Ends the background threads if they are idle or soon will be, and the program has no others.
#| True if this is then its only thread.
sub retire-threads(--> Bool:D) is export {
    for ^RETIRE-LOOKS {
        my Any $retired := $lock.protect(&take-threads);
        return False if $retired === False;
        with $retired {
            .finish for @$retired;
            return True;
        }
        sleep 0.001;
    }
    False
}

# With the lock held: the threads, which are told to end. Nil if one is busy, and False if the program has its own.
sub take-threads(--> Any) {
    my Mu $usage := Thread.usage;    # started, aborted, completed
    my int $living = nqp::atpos_i($usage, 0) - nqp::atpos_i($usage, 1) - nqp::atpos_i($usage, 2);
    return False if $living > %threads.elems || !Thread.is-initial-thread;
    return Nil if $idle < %threads.elems;
    $tasks.add(Callable) for ^$idle;
    $idle = 0;
    (%threads{*}:delete).List
}

#| C<$*THREAD.id>, without the search for a dynamic variable.
sub thread-id(--> int) is export { nqp::threadid(nqp::currentthread()) }

#| Whether C<await> would block this thread, as opposed to freeing it for other tasks.
sub may-block(--> Bool:D) is export { nqp::hllbool(nqp::istype($*AWAITER, Awaiter::Blocking)) }

#| Runs code that may block for long, and returns its result. A task of the scheduler frees its thread meanwhile.
sub blocking(&code --> Mu) is export {
    return code() if may-block;
    my Promise $done .= new;
    my Exception $failure;
    in-background {
        $done.keep(code());
        CATCH { default { $failure = $_; $done.keep } }
    }
    my Mu $result := $*AWAITER.await($done);
    .rethrow with $failure;
    $result
}
