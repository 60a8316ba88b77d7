# The public face of the Raku binding: a pool, and the ways to give it jobs.

use nqp;
use Pool::Arena;
use Pool::Bytes;
use Pool::CBOR::Encoder;
use Pool::Command;
use Pool::Handle;
use Pool::InHost;
use Pool::Job :internal;
use Pool::Ledger;
use Pool::Map;
use Pool::Native;
use Pool::Options;
use Pool::Outcome :internal;
use Pool::Outcomes;
use Pool::Threads;
use X::Pool;

#| A pool of worker processes that run calls and commands. Any number of threads may share one.
#|
#|     my $pool = Pool.new(:workers(2), :perl5('sub { $_[0] ** 2 }'));
#|     say await $pool.submit(7, :timeout(1.5));
#|     my @squares = $pool.map(1 .. 1000);
#|     say Pool.new.run('gzip', '-t', $file).outcome.exit-code;
class Pool {
    my constant MAP-OPTIONS = <timeout retries retry-on backoff stop ordered>;

    # Every job is first offered without waiting, since a task of the scheduler has to wait in another way.
    my pool_job_options $offer := pool_job_options.new(:no_wait(1));

    has Pool::Ledger $!ledger;
    has Int          $!pool;
    has Bool         $!raw;
    has Bool         $!note-blobs;

    #| Makes a pool. The handler is one of C<:perl5> or C<:raku> (source, or a name such as My::Module::work)
    #| and C<:program> (an argv); with none, the pool runs only commands. The other options are C<:workers>,
    #| C<:interpreter>, C<:lib>, C<:raw>, C<:max-queue>, C<:max-value>, C<:max-output>, C<:start-timeout>,
    #| C<:stop[signal, grace, signal]>, C<:fail-fast> and C<:keep-fds>. For debugging, C<:workers(0)> runs
    #| calls in the host, and only then can C<:handler> be a closure. Workers start in the environment and
    #| the directory of the process: changes to %*ENV and $*CWD reach only commands.
    method new(*@positional, *%options --> Pool:D) {
        invalid 'Pool.new takes only named options, such as :workers(2)' if @positional;
        load-library;
        self.bless!spawn(%options)
    }

    method !spawn(%options --> Pool:D) {
        my Pool::Arena  $arena  .= new;
        my pool_options $options = pool-options(%options, $arena);
        my Bool $is-raku = (%options<handler> // %options<raku>).defined;
        my &on-free = $options.in_host && $is-raku ?? host-handler($options, %options) !! Callable;
        my Pool::Handle $handle .= new(:$options, :&on-free);
        $arena.release;
        $!ledger     := Pool::Ledger.new(:$handle);
        $!pool       := $handle.address + 0;
        $!raw        := ?%options<raw>;
        $!note-blobs := !$is-raku;
        self
    }

    #| Gives the handler one value, and waits first if the queue is full. The options are C<:timeout>,
    #| C<:retries>, C<:retry-on<error crashed timeout>>, C<:backoff>, C<:stop> and C<:no-wait>; times are seconds.
    method submit(Pool:D: Mu \value, *%options --> Pool::Job:D) {
        my pool_job_options $options := %options ?? offer(%options, 'submit', JOB-OPTIONS) !! $offer;
        my Pool::CBOR::Encoder $encoder := Pool::CBOR::Encoder.new($!raw, $!note-blobs);
        my Mu    $refusal := $encoder.try-add(value);
        my buf8  $input   := $encoder.bytes;
        my Words $id      := slot;
        my Int   $code    := nqp::isconcrete($refusal)
            ?? self!reject($refusal, $id)
            !! pool_submit($!pool, $input, nqp::elems($input), $options, $id);
        my Form  $form    := $!raw ?? RAW-VALUE !! CBOR-VALUE;
        $code ?? self!when-full($code, %options, $form, $encoder.blobs, &pool_submit, $input, $input.elems)
              !! accepted($!ledger, nqp::atpos_i($id, 0), $form, $encoder.blobs)
    }

    #| Runs a program, with no shell, in %*ENV and $*CWD. Beside those of C<submit>, the options are C<:env>
    #| (changes, where Nil removes a variable), C<:clear-env>, C<:cwd>, C<:stdin>, C<:daemon> (what it leaves
    #| behind may live on) and C<:bin> (output as Buf).
    method run(Pool:D: *@argv, *%options --> Pool::Job:D) {
        my pool_job_options $options := %options ?? offer(%options, 'run', COMMAND-OPTIONS) !! $offer;
        my Pool::Command $command := Pool::Command.new(@argv, %options);
        my Words $id   := slot;
        my Int   $code := pool_run($!pool, $command.struct, $options, $id);
        my Form  $form := %options<bin> ?? BINARY-OUTPUT !! TEXT-OUTPUT;
        my Pool::Job $job := $code
            ?? self!when-full($code, %options, $form, Hash, &pool_run, $command.struct)
            !! accepted($!ledger, nqp::atpos_i($id, 0), $form, Hash);
        $command.release;
        $job
    }

    #| The handler's result for each item, in order, or with C<:!ordered> as they finish. Items are pulled as
    #| they are needed, so there may be no end to them. It throws at an item that fails, and cancels the rest,
    #| as it does when the Seq is collected unfinished. The options of C<submit> apply to each item.
    method map(Pool:D: Mu \items, *%options --> Seq:D) {
        allow %options, 'map', MAP-OPTIONS;
        expected 'the items of map', 'a list or a sequence', items unless items ~~ Iterable:D;
        my Iterator $source := items.iterator;
        Pool::Map.new(:handle($!ledger.handle), :$source, :is-lazy(?$source.is-lazy), :$!raw, :$!note-blobs,
            :options(job-options(%options)), :ordered(?(%options<ordered> // True))).Seq
    }

    #| Waits for the next job to finish whose outcome nobody has asked for.
    #| Returns Nil when none is left, or after C<:timeout> seconds.
    method reap(Pool:D: :$timeout, *%options --> Pool::Job) {
        allow %options, 'reap', ('timeout',) if %options;
        my Num $wait := $timeout.DEFINITE ?? wait-time($timeout) !! Inf;
        $!ledger.reap-ready // self!reap-later($wait)
    }

    #| Whether a job is ready for C<reap>, now or within C<:timeout> seconds.
    method poll(Pool:D: :$timeout = 0, *%options --> Bool:D) {
        allow %options, 'poll', ('timeout',) if %options;
        my Num $wait = wait-time($timeout);
        $!ledger.poll(0e0) || $wait > 0 && blocking({ $!ledger.poll($wait) })
    }

    #| A descriptor for an event loop, readable while a job is ready for C<reap>. Do not read or close it.
    method fd(Pool:D: --> Int:D) { $!ledger.fd }

    #| Emits a Pool::Outcome as each job finishes, starting with those that wait to be reaped,
    #| and is done after C<shutdown>. What it has emitted, C<reap> passes over.
    method Supply(Pool:D: --> Supply:D) { Supply.new(Pool::Outcomes.new(:$!ledger)) }

    #| Cancels every unfinished job, without waiting.
    method cancel(Pool:D: *%options --> Nil) {
        allow %options, 'cancel';
        $!ledger.cancel(POOL_ALL);
    }

    #| Refuses new jobs, and waits until the accepted ones have finished and every process is gone. Returns
    #| False if C<:timeout> seconds pass first. The end of the program does this too, as does the collector.
    method shutdown(Pool:D: :$timeout, *%options --> Bool:D) {
        allow %options, 'shutdown', ('timeout',);
        my Num $wait = wait-time($timeout);
        blocking { $!ledger.shutdown($wait) }
    }

    multi method gist(Pool:D: --> Str:D) { self.^name ~ '.new' }

    method !reap-later(Num:D $wait --> Pool::Job) {
        ($wait <= PATIENCE ?? $!ledger.reap($wait) !! blocking({ $!ledger.reap($wait) })) // Nil
    }

    # After an offer was refused: throws, or waits for room in the queue. The thread that waited also enters
    # the job, because whoever gets its outcome waits for that, and may hold the scheduler's last thread.
    method !when-full(Int:D $code, %options, Form:D $form, Hash $blobs, &call, |job --> Pool::Job:D) {
        raise $code if $code != POOL_FULL || %options<no-wait>;
        blocking {
            my Words $id := slot;
            check call($!pool, |job, job-options(%options), $id);
            accepted($!ledger, $id[0], $form<>, $blobs<>)
        }
    }

    # A value that cannot be encoded fails its job. Any other exception comes from the caller's own code.
    method !reject(Exception:D $why, Words:D $id --> Int:D) {
        $why.rethrow unless $why ~~ X::Pool::Value;
        check pool_reject($!pool, 0, c-message($why.message), $id)
    }

    sub offer(%options, Str:D $method, List:D $known --> pool_job_options:D) {
        allow %options, $method, $known;
        my pool_job_options $options := job-options(%options);
        $options.no_wait = 1;
        $options
    }
}
