# Checks the user's options, and turns them into the structs of pool.h.
unit module Pool::Options;

use nqp;
use Pool::Arena;
use Pool::Native;
use X::Pool;

my constant POOL-OPTIONS = <workers handler perl5 raku program interpreter lib raw max-queue max-value max-output
                            start-timeout stop fail-fast keep-fds>;
my constant JOB-OPTIONS is export = <timeout retries retry-on backoff stop no-wait>;
my constant RETRY-BITS = Map.new: (error => 1, crashed => 2, timeout => 4);

# In C, zero asks for the default.
my constant NEARLY-ZERO = 1e-9;

#| Throws X::Pool::Invalid.
sub invalid(Str:D $message --> Nil) is export { X::Pool::Invalid.new(:$message).throw }

#| Refuses any option that is not C<$known>.
sub allow(%options, Str:D $method, List:D $known = () --> Nil) is export {
    for %options.keys -> Str $name {
        next if $known.first($name);
        my Str $near = $known.first({ StrDistance.new(before => $name, after => $_) <= 2 }) // Str;
        invalid "unknown option '$name' for $method"
            ~ ($near ?? ". Did you mean '$near'?" !! $known ?? ". It takes: $known.join(', ')" !! ', which takes none');
    }
}

#| Refuses an option's value.
sub expected(Str:D $name, Str:D $what, Mu $value --> Nil) is export {
    invalid "$name must be $what, not {$value.raku.substr(0, 80)}"
}

#| The options of Pool.new, of which C<$arena> owns the strings.
sub pool-options(%options, Pool::Arena:D $arena --> pool_options:D) is export {
    allow %options, 'Pool.new', POOL-OPTIONS;
    check-handler %options;
    my pool_options $c .= new;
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
        my Int @fds = .list.map({ count('each of keep-fds', $_ ~~ IO::Handle:D ?? .native-descriptor !! $_, 0, 2 ** 31) });
        $c.keep_fds       = $arena.integers(@fds);
        $c.keep_fds_count = @fds.elems;
        $c.close_fds      = 1;
    }
    set-handler($c, %options, $arena) unless $c.in_host && (%options<handler> // %options<raku>).defined;
    $c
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

sub set-handler(pool_options:D $c, %options, Pool::Arena:D $arena --> Nil) {
    my $interpreter = %options<interpreter>;
    my @lib = directories(%options);
    with %options<raku> {
        $c.raku_source = $arena.string($_, 'raku');
        $interpreter //= $*EXECUTABLE.absolute;
        @lib.append: $*REPO.repo-chain.grep(CompUnit::Repository::FileSystem).map(*.prefix.absolute);
    }
    $c.perl5 = $arena.string($_, 'perl5') with %options<perl5>;
    with %options<program> {
        my @argv = .list;
        invalid 'program is empty: give the program and its arguments' unless @argv;
        $c.program = $arena.strings((executable(@argv.head), |@argv.skip), 'an argument of program');
    }
    $c.interpreter = $arena.string(executable($_), 'interpreter') with $interpreter;
    $c.lib         = $arena.strings(@lib.unique.List, 'lib') if @lib;
}

#| The option C<lib> as absolute paths.
sub directories(%options --> List:D) is export {
    (%options<lib> // ()).map({ path('lib', $_) }).List
}

#| An absolute path, since $*CWD need not be the directory of the process.
sub path(Str:D $name, Mu $value --> Str:D) is export {
    expected $name, 'a path', $value unless $value ~~ IO::Path:D || $value ~~ Str:D && $value.chars;
    invalid "$name contains a NUL: {$value.raku}" if $value.Str.contains("\0");
    $value.IO.absolute
}

sub executable(Mu $name --> Mu) {
    $name ~~ IO::Path:D || $name ~~ Str:D && $name.contains('/') ?? path('the program', $name) !! $name
}

#| The options that all jobs have. C<no_wait> is left for the caller to set.
sub job-options(%options --> pool_job_options:D) is export {
    my pool_job_options $c := nqp::create(pool_job_options);
    $c.timeout = limit('timeout', $_)               with %options<timeout>;
    $c.backoff = pause('backoff', $_)               with %options<backoff>;
    $c.retries = count('retries', $_, 0, 2 ** 32)   with %options<retries>;
    set-stop($c, $_)                                with %options<stop>;
    with %options<retry-on> {
        my Int @bits = .list.map: {
            $_ ~~ Str:D && RETRY-BITS{$_} || expected('each of retry-on', 'error, crashed or timeout', $_)
        }
        invalid 'retry-on is empty: name some of error, crashed and timeout' unless @bits;
        $c.retry_on = [+|] @bits;
    }
    $c
}

#| How long to wait: 0 does not block, and undefined or Inf is no limit.
sub wait-time(Mu $timeout --> Num:D) is export {
    return Inf without $timeout;
    expected 'timeout', 'a number of seconds, 0 or more', $timeout unless is-number($timeout) && $timeout >= 0;
    $timeout.Num
}

sub set-stop(Any:D $c, Any:D $stop --> Nil) {
    my @parts = $stop.list;
    expected 'stop', '[signal, grace, signal], the later parts optional', $stop unless 1 <= @parts <= 3;
    $c.signal       = signal-number($_)              with @parts[0];
    $c.grace        = pause('the grace of stop', $_) with @parts[1];
    $c.final_signal = signal-number($_)              with @parts[2];
}

sub signal-number(Any:D $signal --> Int:D) {
    my $number = $signal ~~ Int ?? $signal !! $signal ~~ Str ?? Signal.enums{'SIG' ~ $signal.uc.subst(/^SIG/, '')} !! Nil;
    expected 'a signal of stop', "a signal's name or number", $signal unless is-number($number) && 1 <= $number <= 64;
    $number + 0
}

sub is-number(Mu $value --> Bool:D) { nqp::istype($value, Real) && !nqp::istype($value, Bool) ?? $value.defined !! False }

sub count(Str:D $name, Mu $value, Int:D $least, Int:D $beyond = 2 ** 63 --> Int:D) {
    expected $name, "a whole number from $least to {$beyond - 1}", $value
        unless is-number($value) && $least <= $value < $beyond && $value == $value.Int;
    $value.Int
}

sub limit(Str:D $name, Mu $seconds --> Num:D) {
    expected $name, 'a number of seconds above 0', $seconds unless is-number($seconds) && $seconds > 0;
    $seconds == Inf && $name eq 'timeout' ?? 0e0 !! $seconds.Num
}

sub pause(Str:D $name, Mu $seconds --> Num:D) {
    expected $name, 'a number of seconds, 0 or more', $seconds unless is-number($seconds) && 0 <= $seconds < Inf;
    $seconds.Num max NEARLY-ZERO
}
