#| Carries messages to and from one Perl process: the only worker of a pool. An outermost call is a job, and all
#| that passes inside it is that job's questions and their answers. Hold C<lock> to send and receive.
#| Adding 0 to a native variable passes its value, where the variable alone would pass a reference.
unit class Pool::Perl5::Link;

use nqp;
use NativeCall;
use Pool::Rakudo::Arena;
use Pool::Rakudo::Bytes;
use Pool::Rakudo::Memory;
use Pool::Native;
use Pool::Native::Structs;
use X::Pool;
use X::Pool::Perl5;

my constant EVENT-QUESTION = 32;
my enum Status <Ok Error Crashed Timeout Cancelled>;

# The words of a pool_outcome that a reply of one integer needs.
my constant STATUS-WORD = 1;
my constant VALUE-WORD  = 3;
my constant SIZE-WORD   = 4;

# The JIT compiles these to direct calls, during which no collection can begin. So they never wait for long.
my constant MOMENT = 2e-4;

sub submit-now(int64, Blob, int64, int64, int64 --> int32) is native(&library) is symbol('pool_submit') { * }
sub reap-soon(int64, int64, num64, Blob --> int32) is native(&library) is symbol('pool_reap') { * }
sub free-now(int64) is native(&library) is symbol('pool_outcome_free') { * }

my Bool    $is-bound  = False;
my Lock    $registry .= new;
my SetHash $open     .= new;

has Lock $.lock is built(False);

has Int              $!pool;       # 0 once closed
has pool_job_options $!options;
has int              $!pool-at;    # these two are native because a boxed address is a big integer, which is slow
has int              $!options-at;
has Words            $!slot;
has Mu               $!memory;     # all of it from address 8, as words: reading it costs no native call
has int              $!question;   # that which Perl waits on
has int              $!running;    # whether a job does
has int              $!used;
has int              $!overdue;    # whether the job was cancelled for a call inside it

submethod BUILD(Str :$interpreter, :@lib --> Nil) {
    load-library;
    $registry.protect: { $is-bound ||= do { .setup for &submit-now, &reap-soon, &free-now; True } }
    my Pool::Rakudo::Arena $arena .= new;
    my pool_options $options .= new(:workers(1), :raw(1), :interruptible(1), :events(EVENT-QUESTION));
    $options.perl5       = $arena.string('Pool::Bridge::serve', 'the handler');
    $options.interpreter = $arena.string($_, 'interpreter') with $interpreter;
    $options.lib         = $arena.strings((|@lib, |perl5-binding), 'lib');
    my int $address = spawn-pool($options);
    $arena.release;
    $!slot    := slot;
    $!pool    := nqp::box_i($address, Int);
    $!lock    := Lock.new;
    $!options := pool_job_options.new;
    $!pool-at    = $address;
    $!options-at = nativecast(Pointer, $!options).Int;
    $!memory  := struct-at(CArray[int64], 8);
    $registry.protect: { $open.set(self) }
}

#| Whether a call is under way.
method is-busy(--> Bool:D) { nqp::hllbool($!running) }

#| The limit of each job from now on, in seconds, or 0 for none.
method limit(Num:D $seconds --> Nil) { $!options.timeout = $seconds }

#| Sends a message and returns Perl's next one: an Int if that is all that a call returned, a Blob, or an Exception if
#| the job has failed. It does not throw. C<patience> limits a call inside another, which has no job of its own.
method exchange(Blob:D \message, Num:D \patience --> Any:D) {
    my int $code = $!question ?? self!answer(message) !! self!submit(message);
    nqp::if($code, self!refusal(nqp::box_i($code, Int)), self!receive(patience))
}

method !submit(Blob:D \message --> int) {
    my int $code = $!pool-at
        ?? submit-now(nqp::add_i($!pool-at, 0), nqp::decont(message), nqp::elems(nqp::decont(message)), nqp::add_i($!options-at, 0), 0)
        !! POOL_CLOSED;
    nqp::unless($code, nqp::stmts(($!used = 1), ($!running = 1)));
    $code
}

# If the job has ended meanwhile, its outcome says how.
method !answer(Blob:D \message --> int) {
    my int $code = pool_answer($!pool, nqp::box_i($!question, Int), message, message.elems, Blob);
    $!question = 0 if $code == POOL_OK || $code == POOL_UNKNOWN;
    $code == POOL_UNKNOWN ?? POOL_OK !! $code
}

method !refusal(Int:D $code --> Exception:D) {
    return X::Pool::Closed.new(message => 'the Perl interpreter was shut down') if $code == POOL_CLOSED;
    try raise($code);
    $!
}

method !receive(Num:D \patience --> Any:D) {
    my int $code = reap-soon(nqp::add_i($!pool-at, 0), POOL_ANY, MOMENT, $!slot);
    nqp::if(nqp::iseq_i($code, POOL_TIMED_OUT), ($code = pool_reap($!pool, POOL_ANY, patience, $!slot)));
    nqp::if($code, self!interrupted(nqp::box_i($code, Int), patience), self!outcome)
}

method !interrupted(Int:D $first, Num:D \patience --> Any:D) {
    my int $code = $first;
    until $code == POOL_OK {
        if $code == POOL_TIMED_OUT {
            $!overdue = 1;
            pool_cancel($!pool, POOL_ALL);
        }
        elsif $code != POOL_INTERRUPTED {
            return self!refusal($code);
        }
        elsif pool_next_event($!pool, 0e0, $!slot) == POOL_OK {
            my \question = self!event(nqp::atpos_i($!slot, 0));
            return question unless $!overdue;
        }
        $code = pool_reap($!pool, POOL_ANY, $!overdue ?? POOL_FOREVER !! patience, $!slot);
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

method !outcome(--> Any:D) {
    my int $at    = nqp::atpos_i($!slot, 0);
    my int $base  = nqp::sub_i(nqp::bitshiftr_i($at, 3), 1);
    my int $value = nqp::atpos_i($!memory, nqp::add_i($base, VALUE-WORD));
    my int $size  = nqp::atpos_i($!memory, nqp::add_i($base, SIZE-WORD));
    my \reply = nqp::bitand_i(nqp::atpos_i($!memory, nqp::add_i($base, STATUS-WORD)), 0xffffffff) || $!overdue
        ?? self!failure(struct-at(pool_outcome, nqp::add_i($at, 0)))
        !! nqp::iseq_i($size, 8) && nqp::not_i(nqp::bitand_i($value, 7))
            ?? nqp::box_i(nqp::atpos_i($!memory, nqp::sub_i(nqp::bitshiftr_i($value, 3), 1)), Int)
            !! bytes-at(nqp::add_i($value, 0), nqp::add_i($size, 0));
    free-now(nqp::add_i($at, 0));
    $!running = 0;
    reply
}

method !failure(pool_outcome:D $outcome --> Exception:D) {
    my Bool $overdue = $!overdue || $outcome.status == Timeout ?? True !! False;
    my Str  $error   = $outcome.error ?? text-at($outcome.error) !! '';
    self!event(nqp::atpos_i($!slot, 0)) while pool_next_event($!pool, 0e0, $!slot) == POOL_OK;
    $!question = $!overdue = 0;
    return X::Pool::Perl5::Timeout.new(message => 'the Perl call timed out, and its interpreter was stopped') if $overdue;
    return X::Pool::Closed.new(message => 'the Perl interpreter was shut down') if $outcome.status == Cancelled;
    return ($outcome.pid ?? X::Pool::Value !! X::Pool::Unfit).new(message => $error) if $outcome.status == Error;
    my Int ($signal, $exit-code) = $outcome.signal, $outcome.exit_code;
    $exit-code >= 0
        ?? X::Pool::Perl5::Exited.new(:$exit-code, message => "the Perl interpreter exited with code $exit-code")
        !! X::Pool::Perl5::Crashed.new(signal => $signal || Int, message => "the Perl interpreter crashed: $error")
}

#| Lets Perl run its END blocks and destructors, and waits until it is gone. Inside a callback it stops Perl instead.
method close(--> Nil) {
    $!lock.protect: {
        if $!pool {
            if $!running {
                pool_cancel($!pool, POOL_ALL);
                Nil until self!receive(POOL_FOREVER) !~~ Blob || !$!running;
            }
            elsif $!used {
                self.exchange(Bytes.new('z'.ord), POOL_FOREVER);
            }
            Nil while pool_shutdown($!pool, POOL_FOREVER) == POOL_INTERRUPTED;
            pool_free($!pool);
            $!pool := 0;
            $!pool-at = 0;
        }
    }
    $registry.protect: { $open.unset(self) }
}

# The core stops a Perl that is in the middle of a call, as soon as this process is gone.
END { .close for $registry.protect({ $open.keys.eager }).grep(!*.is-busy) }
