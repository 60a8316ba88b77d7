#| Carries messages to and from one Perl process: the only worker of a pool. An outermost call is a job, and all
#| that passes inside it is that job's questions and their answers. Take C<lock> to send and receive.
unit class Pool::Perl5::Link;

use Pool::Rakudo::Arena;
use Pool::Rakudo::Bytes;
use Pool::Rakudo::DirectCalls;
use Pool::Rakudo::Lazy;
use Pool::Rakudo::Memory;
use Pool::Native;
use X::Pool;
use X::Pool::Perl5;

# The first byte of a question that is for Pool::Perl5::Forks.
my constant ABOUT-FORK = 'f'.ord;

my Lock    $registry .= new;
my SetHash $open     .= new;

has Lock $.lock is built(False);

has Pool::Rakudo::Arena       $!arena;    # owns $!options
has Pool::Rakudo::DirectCalls $!direct;   # undefined once closed

has Int              $!pool;
has pool_job_options $!options;
has Words            $!slot;
has int              $!question;    # that which Perl waits on
has int              $!running;     # whether a job does
has int              $!used;
has int              $!timed-out;   # whether the job was cancelled for a call inside it
has Any              $!forks;       # from Perl's first fork on
has int              $!is-copy;     # whether this process was made for the child of such a fork

submethod BUILD(Str :$interpreter, :@lib --> Nil) {
    load-library;
    $!arena := Pool::Rakudo::Arena.new;
    my pool_options $options := $!arena.struct(pool_options);
    $options.workers     = $options.raw = $options.interruptible = 1;
    $options.events      = POOL_EVENT_QUESTION;
    $options.perl5       = $!arena.string('Pool::Bridge::serve', 'the handler');
    $options.interpreter = $!arena.string($_, 'interpreter') with $interpreter;
    $options.lib         = $!arena.strings((|@lib, |perl5-binding), 'lib');
    $!pool    := spawn-pool($options).Int;
    $!lock    := Lock.new;
    $!slot    := slot;
    $!options := $!arena.struct(pool_job_options);
    $!direct  := Pool::Rakudo::DirectCalls.new(:$!pool, :$!options, :$!slot);
    $registry.protect: { $open.set(self) }
}

#| Whether a call is under way.
method is-busy(--> Bool:D) { $!running != 0 }

#| The limit of each job from now on, in seconds, or 0 for none.
method limit(Num:D $seconds --> Nil) { $!options.timeout = $seconds }

#| Sends a message and returns Perl's next one: an Int if that is all that a call returned, a Blob, or an Exception if
#| the job has failed. It does not throw. C<wait-limit> limits a call inside another, which has no job of its own.
method exchange(Blob:D \message, Num:D \wait-limit --> Mu) is raw {
    $!question ?? self!answer(message, wait-limit)
        !! $!direct.DEFINITE ?? self!call(message, wait-limit)
        !! self!unsent(POOL_CLOSED, message, wait-limit)
}

# Where results are of several types, checking them or taking off a container is slow. So these return Mu, raw.
method !call(Blob:D \message, Num:D \wait-limit --> Mu) is raw {
    $!running = 1;
    my \value = $!direct.call(message);
    value.DEFINITE ?? self!done(value) !! self!unfinished(message, wait-limit)
}

method !done(Mu \value --> Mu) is raw {
    $!used    = 1;
    $!running = 0;
    value
}

method !unfinished(Blob:D \message, Num:D \wait-limit --> Mu) is raw {
    $!direct.accepted ?? ($!used = 1) !! ($!running = 0);
    $!direct.accepted ?? self!go-on($!direct.code, wait-limit) !! self!unsent($!direct.code, message, wait-limit)
}

# A copy has no pool, and talks to its Perl through pipes.
method !unsent(Int:D $code, Blob:D \message, Num:D \wait-limit --> Any:D) {
    return self!refusal($code) unless $!is-copy;
    self!after-forks($!forks.exchange(message, wait-limit > 0 ?? wait-limit !! $!options.timeout), wait-limit)
}

# Perl's next message that is not about a fork.
method !after-forks(Any:D \heard, Num:D \wait-limit --> Any:D) {
    return heard unless heard ~~ Blob && heard.elems != 8 && heard.AT-POS(0) == ABOUT-FORK;    # 8 bytes are an integer
    $!forks //= try lazy-symbol('Pool::Perl5::Forks', '&new-forks')();
    return self.exchange("it failed: {$!.message}".encode, wait-limit) without $!forks;
    my \answer = $!forks.serve(heard);
    return self.exchange(answer, wait-limit) if answer.DEFINITE;
    $!is-copy  = 1;
    $!question = 0;
    $!direct  := Pool::Rakudo::DirectCalls;
    self!after-forks($!forks.first-message, wait-limit)
}

# If the job has ended meanwhile, its outcome says how.
method !answer(Blob:D \message, Num:D \wait-limit --> Mu) is raw {
    my Int $code := pool_answer($!pool, $!question, message, message.elems, Blob);
    return self!unsent($code, message, wait-limit) unless $code == POOL_OK || $code == POOL_UNKNOWN;
    $!question = 0;
    self!receive(wait-limit)
}

method !refusal(Int:D $code --> Exception:D) {
    return X::Pool::Closed.new(message => 'the Perl interpreter was shut down') if $code == POOL_CLOSED;
    try raise($code);
    $!
}

method !receive(Num:D \wait-limit --> Mu) is raw { self!go-on($!direct.reap, wait-limit) }

# Goes on from the code of a short wait.
method !go-on(Int:D \first, Num:D \wait-limit --> Mu) is raw {
    my Int $code := first == POOL_TIMED_OUT ?? pool_reap($!pool, POOL_ANY, wait-limit, $!slot) !! first;
    $code ?? self!interrupted($code, wait-limit) !! self!outcome
}

method !interrupted(Int:D $first, Num:D \wait-limit --> Any:D) {
    my int $code = $first;
    until $code == POOL_OK {
        if $code == POOL_TIMED_OUT {
            $!timed-out = 1;
            pool_cancel($!pool, POOL_ALL);
        }
        elsif $code != POOL_INTERRUPTED {
            return self!refusal($code);
        }
        elsif pool_next_event($!pool, 0e0, $!slot) == POOL_OK {
            my \question = self!event($!slot.AT-POS(0)<>);
            return self!after-forks(question, wait-limit) unless $!timed-out;
        }
        $code = pool_reap($!pool, POOL_ANY, $!timed-out ?? POOL_FOREVER !! wait-limit, $!slot);
    }
    self!outcome
}

method !event(Int:D \address --> Blob:D) {
    my \event = struct-at(pool_event, address);
    my \bytes = bytes-at(event.value, event.value_size);
    $!question = event.question;
    pool_event_free(address);
    bytes
}

method !outcome(--> Mu) is raw {
    my \value = $!direct.value;
    my \reply = $!timed-out || !value.DEFINITE ?? self!failure(struct-at(pool_outcome, $!slot.AT-POS(0))) !! value;
    $!direct.free;
    $!running = 0;
    reply
}

method !failure(pool_outcome:D $outcome --> Exception:D) {
    my Bool $timed-out = $!timed-out || $outcome.status == POOL_JOB_TIMEOUT ?? True !! False;
    my Str  $error   = $outcome.error ?? text-at($outcome.error) !! '';
    my Words $event := slot;    # $!slot still has the outcome
    self!event($event.AT-POS(0)<>) while pool_next_event($!pool, 0e0, $event) == POOL_OK;
    $!question = $!timed-out = 0;
    $!forks.end-copies if $!forks && ($timed-out || $outcome.status != POOL_JOB_ERROR);
    return X::Pool::Perl5::Timeout.new(message => 'the Perl call timed out, and its interpreter was stopped') if $timed-out;
    return X::Pool::Closed.new(message => 'the Perl interpreter was shut down') if $outcome.status == POOL_JOB_CANCELLED;
    return ($outcome.pid ?? X::Pool::Value !! X::Pool::Unfit).new(message => $error) if $outcome.status == POOL_JOB_ERROR;
    my Int ($signal, $exit-code) = $outcome.signal, $outcome.exit_code;
    $exit-code >= 0
        ?? X::Pool::Perl5::Exited.new(:$exit-code, message => "the Perl interpreter exited with code $exit-code")
        !! X::Pool::Perl5::Crashed.new(signal => $signal || Int, message => "the Perl interpreter crashed: $error")
}

#| Lets Perl run its END blocks and destructors, and waits until it is gone. Inside a callback it stops Perl instead.
method close(--> Nil) {
    $!lock.protect: {
        with $!direct {
            if $!running {
                pool_cancel($!pool, POOL_ALL);
                Nil until self!receive(POOL_FOREVER) !~~ Blob || !$!running;
            }
            elsif $!used {
                self.exchange(Bytes.new('z'.ord), POOL_FOREVER);
            }
            Nil while pool_shutdown($!pool, POOL_FOREVER) == POOL_INTERRUPTED;
            pool_free($!pool);
            $!pool   := 0;
            $!direct := Pool::Rakudo::DirectCalls;
        }
        .close with $!forks;
    }
    $registry.protect: { $open.unset(self) }
}

# The core stops a Perl that is in the middle of a call, as soon as this process is gone.
END { .close for $registry.protect({ $open.keys.eager }).grep(!*.is-busy) }
