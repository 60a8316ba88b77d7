package Pool::Native;

# All that knows include/pool.h: finding the library, the layout of its structs, and calls that
# turn its codes into exceptions and let Perl's signal handlers run during a wait.

use v5.36;
use Exporter    qw(import);
use Pool::Error ();

use constant {
    ABI_VERSION => 1,
    OK          => 0,
    TIMED_OUT   => 1,
    EMPTY       => 2,
    INTERRUPTED => 3,
    UNKNOWN     => 7,
    FORKED      => 9,
    ANY         => 0,
    ALL         => ~0,
    FOREVER     => -1,
    SIG_SETMASK => 2,
    SIGSET_SIZE => 128,

    # The library does not report a signal that lands while it spins at the start of a wait.
    FIRST_WAIT => 0.001,
};

our @EXPORT_OK = qw(OK TIMED_OUT FORKED ANY ALL FOREVER);

my @KIND_OF_CODE =
    qw(ok timed_out empty interrupted full closed invalid unknown too_large forked system internal);

# Arguments, then the result. A `string` argument is the address of a scalar's bytes, NULs and all.
my %FUNCTIONS = (
    common => {
        pool_error        => 'string',
        pool_spawn        => 'string opaque* int',
        pool_submit       => 'opaque string size_t string uint64* int',
        pool_run          => 'opaque string string uint64* int',
        pool_reject       => 'opaque uint64 string uint64* int',
        pool_poll         => 'opaque uint64 double int',
        pool_reap         => 'opaque uint64 double opaque* int',
        pool_cancel       => 'opaque uint64 int',
        pool_fd           => 'opaque int* int',
        pool_shutdown     => 'opaque double int',
        pool_free         => 'opaque void',
        pool_outcome_free => 'opaque void',
    },
    map => {
        pool_map_open   => 'opaque string uint8 uint64* int',
        pool_map_feed   => 'opaque uint64 string string size_t uint8 int',
        pool_map_next   => 'opaque uint64 double opaque* int',
        pool_map_close  => 'opaque uint64 int',
        pool_batch_free => 'opaque void',
    },
    worker => {
        pool_worker_main  => 'string int',
        pool_worker_abort => 'string int',
        pool_worker_next  => 'opaque opaque int',
        pool_worker_reply => 'opaque string size_t int',
        pool_worker_fail  => 'opaque string string size_t int',
        pthread_sigmask   => 'int string opaque int',
        _exit             => 'int void',
        Perl_get_context  => 'opaque',
        Perl_PerlIO_flush => 'opaque opaque int',
    },
);

# Found now, as the program may change its directory before it makes a pool.
my $checkout = (__FILE__ =~ m{\A/}s ? q{} : (readlink('/proc/self/cwd') // q{.}) . q{/})
    . (__FILE__ =~ s{Native[.]pm\z}{../../..}sr);

my ($ffi, %attached);

# Attaches the common functions, and the named groups.
sub load (@groups) {
    local ($@, $!, $_);
    $ffi //= _open();
    for my $group (grep { !$attached{$_} } 'common', @groups) {
        for my $name (keys $FUNCTIONS{$group}->%*) {
            my @types  = split q{ }, $FUNCTIONS{$group}{$name};
            my $result = pop @types;
            $ffi->attach($name => \@types => $result);
        }
        $attached{$group} = 1;
    }
    return;
}

sub _open () {
    my $path   = $ENV{POOL_LIBRARY} || "$checkout/target/release/libpool.so";
    my $refuse = sub ($problem) {
        Pool::Error->throw(library => "$problem. Run `make` in Pool's checkout, "
                . 'or set POOL_LIBRARY to the path of a libpool.so of the same release');
    };
    length pack('p', undef) == 8 or Pool::Error->throw(library => 'Pool needs a 64-bit perl');
    -f $path                     or $refuse->("cannot find Pool's library at $path");
    $path = "./$path" if $path !~ m{/};

    require FFI::Platypus;
    my $library = FFI::Platypus->new(api => 2, lib => [$path, undef]);
    FFI::Platypus::DL::dlopen($path, FFI::Platypus::DL::RTLD_PLATYPUS_DEFAULT())
        or $refuse->("cannot load Pool's library: " . FFI::Platypus::DL::dlerror());
    my $symbol = $library->find_symbol('pool_abi_version')
        or $refuse->("$path is not Pool's library");
    my $version = $library->function($symbol => [] => 'uint32')->call;
    $version == ABI_VERSION
        or $refuse->("$path has ABI version $version, but this module needs " . ABI_VERSION);
    return $library;
}

# Throws the library's message, unless the code is OK or one of those expected.
sub _check ($code, @expected) {
    return $code if $code == OK || grep { $code == $_ } @expected;
    utf8::decode(my $message = pool_error());
    return Pool::Error->throw($KIND_OF_CODE[$code] // 'internal', $message);
}

# Calls $attempt with a time to wait until it is neither interrupted nor early. Perl runs its
# signal handlers between the attempts.
sub _wait ($timeout, $attempt) {
    my $deadline = $timeout > 0 ? _now() + $timeout : 0;
    my ($code, $rest) = (INTERRUPTED, $timeout);
    while (1) {
        my $brief = $code == INTERRUPTED && ($rest < 0 || $rest > FIRST_WAIT);
        $code = $attempt->($brief ? FIRST_WAIT : $rest);
        last if $code != INTERRUPTED && !($brief && $code == TIMED_OUT);
        next if !$deadline;
        $rest = $deadline - _now();
        $rest = 0 if $rest < 0;
    }
    return $code;
}

sub _now () {
    state $clock =
        do { local ($@, $!); require Time::HiRes; Time::HiRes::CLOCK_MONOTONIC() };
    return Time::HiRes::clock_gettime($clock);
}

# Structs

sub _address { unpack 'Q', pack 'p', $_[0] }

# A NULL-ended array of pointers into @$strings, which must outlive it.
sub _pointers ($strings) { $strings && pack('p*', @$strings) . pack 'x8' }

sub _stop ($stop) {
    pack 'i i d', map { $_ // 0 } @{$stop // []}[0, 2, 1];
}

sub _numbers ($options, @names) {
    map { $options->{$_} // 0 } @names;
}

sub job_options ($options) {
    return pack 'd d a16 L L C x7 x128', _numbers($options, qw(timeout backoff)),
        _stop($options->{stop}), _numbers($options, qw(retries retry_on no_wait));
}

# A pool_routine that calls $code with the worker. It is valid while the result is held.
sub routine ($code) {
    my $closure = $ffi->closure(sub ($worker, $) { $code->($worker); return });
    local ($@, $!);
    return [$ffi->cast('(opaque,opaque)->void' => 'opaque', $closure), $closure];
}

# Copies a pool_outcome into [its fixed fields, value, error, stdout, stderr].
sub _copy_outcome ($address) {
    my $fields = unpack 'P88', pack 'Q', $address;
    my ($value, $out, $err) = unpack '@32 Q @56 Q @72 Q', $fields;
    return [$fields, unpack "\@24 P$value x8 p P$out x8 P$err", $fields];
}

my %OUTCOME_FIELD = (
    status    => '@8 i',
    exit_code => '@12 i',
    signal    => '@16 i',
    pid       => '@20 i',
    attempts  => '@80 L',
    truncated => '@84 C',
);

sub outcome_field ($fields, $name) { scalar unpack $OUTCOME_FIELD{$name}, $fields }

# Pools and jobs

sub spawn ($options, $handle) {
    my ($program, $lib) = map { _pointers($_) } @{$options}{qw(program lib)};
    my $fds    = $options->{keep_fds};
    my $kept   = $fds && pack 'i*', @$fds;
    my $loop   = $options->{worker_loop};
    my $struct = pack 'Q x8 Q x8 p5 Q3 d a16 p Q C5 x3 x256',
        $options->{workers} // 0, $loop ? $loop->[0] : 0,
        $options->{perl5}, $options->{raku}, $program, $options->{interpreter}, $lib,
        _numbers($options, qw(max_queue max_value max_output start_timeout)),
        _stop($options->{stop}), $kept, $fds ? (scalar @$fds, 1) : (0, 0),
        _numbers($options, qw(raw in_host fail_fast)), 1;
    local ($@, $!);
    return _check(pool_spawn($struct, $handle)) if !$loop || $options->{in_host};

    # The copy must start with nothing in its buffers, and no signal that Perl has yet to handle.
    my $mask = _buffer(SIGSET_SIZE);
    pthread_sigmask(SIG_SETMASK, undef, _address($$mask));
    my $spawned = eval {
        pthread_sigmask(SIG_SETMASK, "\xff" x SIGSET_SIZE, undef);
        flush_handles();
        _check(pool_spawn($struct, $handle));
        1;
    };
    pthread_sigmask(SIG_SETMASK, $$mask, undef);
    return $spawned ? OK : die $@;
}

sub submit {    # ($handle, $input, $options)
    my $id   = 0;
    my $code = pool_submit($_[0], $_[1], length $_[1], $_[2], \$id) or return $id;
    $code = pool_submit($_[0], $_[1], length $_[1], $_[2], \$id) while $code == INTERRUPTED;
    _check($code);
    return $id;
}

sub run ($handle, $command, $options) {
    my ($argv, $env) = map { _pointers($_) } @{$command}{qw(argv env)};
    my $struct = pack 'p4 Q C2 x6 x64', $argv, $env, $command->{cwd}, $command->{stdin},
        length($command->{stdin}) // 0, _numbers($command, qw(clear_env daemon));
    my ($code, $id) = (INTERRUPTED, 0);
    $code = pool_run($handle, $struct, $options, \$id) while $code == INTERRUPTED;
    _check($code);
    return $id;
}

sub reject ($handle, $map, $message) {
    my ($code, $id) = (INTERRUPTED, 0);
    $code = pool_reject($handle, $map, _c_text($message), \$id) while $code == INTERRUPTED;
    _check($code);
    return $id;
}

sub _c_text ($text) {
    utf8::encode($text);
    return $text =~ s/\0/\\0/gr;
}

# Waits for the outcome of job $id, or of any. Returns its Pool::Job, now [outcome, id], or undef.
# That is the one in $pool->{jobs} if there is one.
#
# A signal handler that dies must not lose an outcome, and Perl runs handlers only between
# statements and before it branches. So the outcome waits in $pool->{slot}, where the next call
# finds it, until one expression without a branch moves it to its job.
sub reap {    # ($pool, $id, $timeout)
    my ($pool, $job, $fields, $id, $value, $out, $err) = $_[0];
    _await_outcome(@_)
        if !$pool->{slot} && pool_reap($pool->{handle}, $_[1], 0, \$pool->{slot});
    ## no critic (ProhibitCommaSeparatedStatements)
    #<<<
    $pool->{slot} and (
        $fields = unpack('P88', pack 'Q', $pool->{slot}),
        ($id, $value, $out, $err) = unpack('Q@32Q@56Q@72Q', $fields),
        $job = delete $pool->{jobs}{$id},
        @$job = (
            bless([$fields, unpack("x24P${value}x8pP${out}x8P$err", $fields), $pool->{raw}],
                'Pool::Outcome'),
            $id,
        ),
        bless($job, 'Pool::Job'),
        pool_outcome_free(delete $pool->{slot})
    );
    #>>>
    ## use critic
    return $job;
}

sub _await_outcome ($pool, $id, $timeout) {
    my $handle = $pool->{handle};
    return
        if $timeout < 0 && ($pool->{slot} || !pool_reap($handle, $id, FIRST_WAIT, \$pool->{slot}));
    my $attempt =
        sub ($time) { $pool->{slot} ? OK : pool_reap($handle, $id, $time, \$pool->{slot}) };
    return _check(_wait($timeout, $attempt), TIMED_OUT, EMPTY, UNKNOWN);
}

sub poll ($handle, $id, $timeout) {
    my $code = _wait($timeout, sub ($time) { pool_poll($handle, $id, $time) });
    return _check($code, TIMED_OUT, EMPTY, UNKNOWN);
}

sub cancel ($handle, $id) { _check(pool_cancel($handle, $id), UNKNOWN) }

sub fd ($handle) {
    _check(pool_fd($handle, \(my $fd = -1)));
    return $fd;
}

sub finish ($handle, $timeout, @expected) {
    my $code = _wait($timeout, sub ($time) { pool_shutdown($handle, $time) });
    return _check($code, TIMED_OUT, @expected) == OK;
}

sub free ($handle, $outcome) {
    pool_outcome_free($outcome);
    pool_free($handle);
    return;
}

# Maps

sub map_open ($handle, $options, $ordered) {
    _check(pool_map_open($handle, $options, $ordered, \(my $map = 0)));
    return $map;
}

sub map_feed ($handle, $map, $inputs, $is_last) {
    my $sizes = pack 'Q*', map { length } @$inputs;
    _check(pool_map_feed($handle, $map, join(q{}, @$inputs), $sizes, scalar @$inputs, $is_last));
    return;
}

# Waits for a batch, and leaves its address in $$slot. False at the end of the map.
sub map_next ($handle, $map, $slot) {
    my $code = pool_map_next($handle, $map, FIRST_WAIT, $slot);
    $code = _wait(FOREVER, sub ($time) { pool_map_next($handle, $map, $time, $slot) })
        if $code == TIMED_OUT || $code == INTERRUPTED;
    return _check($code, EMPTY) == OK;
}

sub copy_batch ($address) {
    my $fields = unpack 'P64', pack 'Q', $address;
    my ($count, $size, $failure, $index, $room) = unpack 'Q x8 Q x16 Q3', $fields;
    my $length = 8 * $count;
    my ($values, $sizes, $indexes) = unpack "x8 P$size x8 P$length P$length", $fields;
    return {
        values        => $values,
        sizes         => [unpack 'Q*', $sizes // q{}],
        indexes       => $indexes,
        failure       => $failure && _copy_outcome($failure),
        failure_index => $index,
        room          => $room,
    };
}

sub batch_index ($batch, $position) { unpack 'Q', substr $batch->{indexes}, 8 * $position, 8 }

# Workers

# A reference to bytes of their own, for C to write to.
sub _buffer ($size) {
    my $bytes = q{};
    vec($bytes, $size - 1, 8) = 0;
    return \$bytes;
}

# Returns two subs for a worker's loop: one waits for an input and returns undef at the end; the
# other replies, after it has flushed Perl's handles if $flush is set.
sub worker_channel ($worker, $flush) {
    my $input   = _buffer(16);
    my $address = _address($$input);
    my $perl    = Perl_get_context();
    return (
        sub {
            return pool_worker_next($worker, $address)
                ? undef
                : scalar unpack 'P' . unpack('x8 Q', $$input), $$input;
        },
        sub {
            Perl_PerlIO_flush($perl, undef) if $flush;
            return pool_worker_reply($worker, $_[0], length $_[0]);
        },
    );
}

sub worker_fail ($worker, $message, $detail) {
    return pool_worker_fail($worker, _c_text($message), $detail, length $detail);
}

sub worker_main ($routine) { _check(pool_worker_main(pack 'x8 Q x16 x64', $routine->[0])) }

sub worker_abort ($message) { _check(pool_worker_abort(_c_text($message))) }

# Flushes every Perl handle, as Perl's own fork does. In a perl without threads the context is
# NULL, and is taken as the handle, to the same effect.
sub flush_handles () { Perl_PerlIO_flush(Perl_get_context(), undef) }

# Ends this process without END blocks and destructors.
sub quit ($code) {
    flush_handles();
    return _exit($code);
}

1;
