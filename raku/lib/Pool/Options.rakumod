# Checks the user's options, and turns them into the structs of pool.h.
unit module Pool::Options;

use Pool::Rakudo::Arena;
use Pool::Options::Checks;
use Pool::Native;
use Pool::Native::Structs;

my constant POOL-OPTIONS = <workers handler perl5 raku program interpreter lib raw max-queue max-value max-output
                            start-timeout stop fail-fast keep-fds min-workers spare-workers idle-timeout spawn-interval
                            max-load min-free-memory jobs-per-worker max-worker-memory setup teardown trace progress-bar
                            events on-worker-start on-worker-end on-start on-finish on-progress on-question on-stdout
                            on-stderr gearman queue trust-objects>;
my constant JOB-OPTIONS is export = <timeout retries retry-on backoff stop no-wait name labels after hold delay priority
                                     cpu-limit memory-limit on-start on-finish on-progress on-question on-stdout on-stderr>;
my constant MAP-OPTIONS is export = <timeout retries retry-on backoff stop ordered on-error priority cpu-limit memory-limit
                                     expected-items on-start on-finish on-progress on-question>;
my constant SERVICE-OPTIONS = <total backoff drain-timeout pid-file handle-signals forward forward-interval gearman queue
                               trust-objects>;
my constant IDLE-TIMEOUT    = 10;
my constant RETRY-BITS = Map.new: (error => 1, crashed => 2, timeout => 4);

#| The options of Pool.new, of which C<$arena> owns the strings.
sub pool-options(%options, Pool::Rakudo::Arena:D $arena --> pool_options:D) is export {
    allow %options, 'Pool.new', POOL-OPTIONS;
    check-handler %options;
    my pool_options $c := $arena.struct(pool_options);
    with %options<workers> {
        $c.workers = count('workers', $_, 0);
        $c.in_host = +($_ == 0);
    }
    $c.max_queue     = count('max-queue', $_, 1)    with %options<max-queue>;
    $c.max_value     = count('max-value', $_, 1)    with %options<max-value>;
    $c.max_output    = count('max-output', $_, 1)   with %options<max-output>;
    $c.start_timeout = limit('start-timeout', $_)   with %options<start-timeout>;
    $c.fail_fast     = +?%options<fail-fast>;
    $c.raw           = +?%options<raw>;
    set-stop($c, $_) with %options<stop>;
    with %options<keep-fds> {
        my Int @fds = .list.map({ descriptor('each of keep-fds', $_) });
        $c.keep_fds       = $arena.integers(@fds);
        $c.keep_fds_count = @fds.elems;
        $c.close_fds      = 1;
    }
    $c.trace        = $arena.string(path('trace', $_), 'trace') with %options<trace>;
    $c.progress_bar = +?%options<progress-bar>;
    set-size($c, %options);
    set-queue($c, %options, $arena);
    set-handler($c, %options, $arena) unless $c.in_host && (%options<handler> // %options<raku>).defined;
    $c
}

sub set-size(pool_options:D $c, %options --> Nil) {
    $c.idle_timeout      = IDLE-TIMEOUT.Num                  with %options<min-workers> // %options<spare-workers>;
    $c.idle_timeout      = pause('idle-timeout', $_)         with %options<idle-timeout>;
    $c.min_workers       = count('min-workers', $_, 0)       with %options<min-workers>;
    $c.spare_workers     = count('spare-workers', $_, 0)     with %options<spare-workers>;
    $c.spawn_interval    = pause('spawn-interval', $_)       with %options<spawn-interval>;
    $c.max_load          = limit('max-load', $_, 'a number') with %options<max-load>;
    $c.min_free_memory   = count('min-free-memory', $_, 1)   with %options<min-free-memory>;
    $c.jobs_per_worker   = count('jobs-per-worker', $_, 1)   with %options<jobs-per-worker>;
    $c.max_worker_memory = count('max-worker-memory', $_, 1) with %options<max-worker-memory>;
}

sub check-handler(%options --> Nil) {
    my Str @given = <handler perl5 raku program>.grep({ %options{$_}:exists });
    invalid "give only one of @given.join(' and ')" if @given > 1;
    my Str $kind = @given.head // return;
    my $handler := %options{$kind};
    expected $kind, 'defined', $handler without $handler;
    if $kind eq 'handler' || $kind eq 'raku' && $handler ~~ Callable {
        expected 'handler', 'a Callable (source goes in :raku or :perl5)', $handler unless $handler ~~ Callable;
        invalid "a Raku closure cannot be a handler, because MoarVM cannot be forked. Give its source, as in "
            ~ Q[:raku('-> $n { $n ** 2 }'), or a module's routine, as in :raku<My::Module::work>. ]
            ~ 'For debugging, :workers(0) runs a closure in the host'
            unless (%options<workers> // 1) ~~ 0;
    }
    elsif $kind ne 'program' {
        expected $kind, 'source or a qualified name', $handler unless $handler ~~ Str;
    }
}

sub set-handler(pool_options:D $c, %options, Pool::Rakudo::Arena:D $arena --> Nil) {
    my $interpreter = %options<interpreter>;
    my @lib = directories(%options);
    with %options<raku> {
        $c.raku_source = $arena.string($_, 'raku');
        $interpreter //= $*EXECUTABLE.absolute;
        @lib.append: own-repositories;
    }
    with %options<perl5> {
        $c.perl5 = $arena.string($_, 'perl5');
        @lib.append: perl5-binding;
    }
    for <setup teardown> -> Str $name {
        my $code := %options{$name} // next;
        expected $name, 'source or a qualified name, as the handler is', $code unless $code ~~ Str;
    }
    $c.setup_code    = $arena.string($_, 'setup')    with %options<setup>;
    $c.teardown_code = $arena.string($_, 'teardown') with %options<teardown>;
    with %options<program> {
        my @argv = .list;
        invalid 'program is empty: give the program and its arguments' unless @argv;
        $c.program = $arena.strings((executable(@argv.head), |@argv.skip), 'an argument of program');
    }
    $c.interpreter = $arena.string(executable($_), 'interpreter') with $interpreter;
    $c.lib         = $arena.strings(@lib.unique.List, 'lib') if @lib;
}

# Where this program finds modules and another raku would not, as -I takes it.
sub own-repositories(--> Seq:D) {
    $*REPO.repo-chain.map: {
        when CompUnit::Repository::FileSystem   { .prefix.absolute }
        when CompUnit::Repository::Installation { .path-spec unless .name }
        default                                 { .path-spec if .^name eq 'CompUnit::Repository::PoolCompat' }
    }
}

#| The option C<lib> as absolute paths.
sub directories(%options --> List:D) is export {
    (%options<lib> // ()).map({ path('lib', $_) }).List
}

sub executable(Mu $name --> Mu) {
    $name ~~ IO::Path:D || $name ~~ Str:D && $name.contains('/') ?? path('the program', $name) !! $name
}

#| The options that all jobs have. C<no_wait>, C<after> and C<events> are left for the caller to set.
sub job-options(%options, Pool::Rakudo::Arena:D $arena --> pool_job_options:D) is export {
    my pool_job_options $c := $arena.struct(pool_job_options);
    $c.timeout = limit('timeout', $_)               with %options<timeout>;
    $c.backoff = pause('backoff', $_)               with %options<backoff>;
    $c.delay   = pause('delay', $_)                 with %options<delay>;
    $c.retries = count('retries', $_, 0, 2 ** 32)   with %options<retries>;
    set-stop($c, $_)                                with %options<stop>;
    $c.cpu_limit    = limit('cpu-limit', $_)                     with %options<cpu-limit>;
    $c.memory_limit = count('memory-limit', $_, 1)               with %options<memory-limit>;
    $c.priority     = count('priority', $_, -2 ** 31, 2 ** 31)   with %options<priority>;
    $c.name         = $arena.string($_, 'name')                  with %options<name>;
    $c.labels       = $arena.strings(.list, 'each of labels')    with %options<labels>;
    $c.hold         = 1 if %options<hold>;
    with %options<retry-on> {
        my Int @bits = .list.map: {
            $_ ~~ Str:D && RETRY-BITS{$_} || expected('each of retry-on', 'error, crashed or timeout', $_)
        }
        invalid 'retry-on is empty: name some of error, crashed and timeout' unless @bits;
        $c.retry_on = [+|] @bits;
    }
    $c
}

#| The options of Pool.serve, for a pool that has this C<:raw> and C<:trust-objects>.
sub service-options(%options, Pool::Rakudo::Arena:D $arena, Bool:D :$raw!, Bool:D :$trust-objects! --> pool_service_options:D) is export {
    allow %options, 'serve', SERVICE-OPTIONS;
    my pool_service_options $c := $arena.struct(pool_service_options);
    $c.total            = count('total', $_, 1)                            with %options<total>;
    $c.backoff          = pause('backoff', $_)                             with %options<backoff>;
    $c.drain_timeout    = pause('drain-timeout', $_)                       with %options<drain-timeout>;
    $c.forward_interval = pause('forward-interval', $_)                    with %options<forward-interval>;
    $c.pid_file         = $arena.string(path('pid-file', $_), 'pid-file')  with %options<pid-file>;
    $c.handle_signals   = +?%options<handle-signals>;
    $c.raw              = +$raw;
    $c.trust_objects    = +?(%options<trust-objects> // $trust-objects);
    set-queue($c, %options, $arena);
    with %options<forward> {
        my Int @signals = .list.map({ signal-number('each of forward', $_) });
        $c.forward       = $arena.integers(@signals);
        $c.forward_count = @signals.elems;
    }
    $c
}

sub set-queue(Any:D $c, %options, Pool::Rakudo::Arena:D $arena --> Nil) {
    $c.gearman = $arena.strings(.list, 'each of gearman') with %options<gearman>;
    $c.queue   = $arena.string($_, 'queue')               with %options<queue>;
}

sub set-stop(Any:D $c, Any:D $stop --> Nil) {
    my @parts = $stop.list;
    expected 'stop', '[signal, grace, signal], the later parts optional', $stop unless 1 <= @parts <= 3;
    $c.signal       = signal-number('a signal of stop', $_) with @parts[0];
    $c.grace        = pause('the grace of stop', $_)        with @parts[1];
    $c.final_signal = signal-number('a signal of stop', $_) with @parts[2];
}
