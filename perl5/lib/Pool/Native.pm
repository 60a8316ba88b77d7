package Pool::Native;

# The library as Perl calls it: finding it, the layout of the structs that are made in Perl, and
# the calls that are seldom made. Those that are made for each job, or that wait, are in Pool::XS.

use v5.36;
use Exporter    qw(import);
use Pool::Error ();
use Pool::XS    ();

use constant {
    ABI_VERSION     => 1,
    OK              => 0,
    UNKNOWN         => 7,
    ALL             => ~0,
    FOREVER         => -1,
    SIG_SETMASK     => 2,
    SIGSET_SIZE     => 128,
    STATISTICS_SIZE => 248,
};

our @EXPORT_OK = qw(ALL FOREVER %EVENT_BIT);

our %EVENT_BIT = (    ## no critic (ProhibitPackageVars)
    on_start        => 1,
    on_finish       => 2,
    on_worker_start => 4,
    on_worker_end   => 8,
    on_progress     => 16,
    on_question     => 32,
    on_stdout       => 64,
    on_stderr       => 128,
);

my @STATISTICS = qw(workers running queued blocked submitted ok error crashed timeout cancelled
    skipped retries workers_started wall_time cpu_time);

my @KIND_OF_CODE = qw(ok timed_out empty interrupted full closed invalid unknown too_large forked
    system internal unfit refused);

# Arguments, then the result. A `string` argument is the address of a scalar's bytes, NULs and all.
my %FUNCTIONS = (
    common => {
        pool_error  => 'string',
        pool_spawn  => 'string opaque* int',
        pool_cancel => 'opaque uint64 int',
        pool_fd     => 'opaque int* int',
        pool_free   => 'opaque void',
    },
    control => {
        pool_release   => 'opaque int',
        pool_resize    => 'opaque uint64 int',
        pool_signal    => 'opaque uint64 int uint8 double int',
        pool_replace   => 'opaque int',
        pool_stats     => 'opaque opaque int',
        pool_graph     => 'opaque opaque* int',
        pool_text_free => 'opaque void',
        pool_serve     => 'opaque string int',
    },
    map => {
        pool_map_open  => 'opaque string uint8 uint64* int',
        pool_map_close => 'opaque uint64 int',
    },
    worker => {
        pool_worker_main  => 'string int',
        pool_worker_abort => 'string int',
        pool_worker_fail  => 'opaque string string size_t int',
        pthread_sigmask   => 'int string opaque int',
        _exit             => 'int void',
        Perl_get_context  => 'opaque',
        Perl_PerlIO_flush => 'opaque opaque int',
    },
);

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
    my $path   = Pool::XS::library_path();
    my $refuse = sub ($problem) {
        Pool::Error->throw(library => "$problem. Run `make` in Pool's checkout, "
                . 'or set POOL_LIBRARY to the path of a libpool.so of the same release');
    };
    length pack('p', undef) == 8 or Pool::Error->throw(library => 'Pool needs a 64-bit perl');
    -f $path                     or $refuse->("cannot find Pool's library at $path");

    require FFI::Platypus;
    my $library = FFI::Platypus->new(api => 2, lib => [$path, undef]);
    FFI::Platypus::DL::dlopen($path, FFI::Platypus::DL::RTLD_PLATYPUS_DEFAULT())
        or $refuse->("cannot load Pool's library: " . FFI::Platypus::DL::dlerror());
    my $symbol = $library->find_symbol('pool_abi_version')
        or $refuse->("$path is not Pool's library");
    my $version = $library->function($symbol => [] => 'uint32')->call;
    $version == ABI_VERSION
        or $refuse->("$path has ABI version $version, but this module needs " . ABI_VERSION);
    Pool::XS::bind_library(
        sub ($name) { $library->find_symbol($name) // $refuse->("$path lacks $name") });
    return $library;
}

# Throws the library's message, unless the code is OK or one of those expected.
sub _check ($code, @expected) {
    return $code if $code == OK || grep { $code == $_ } @expected;
    die error($code, pool_error());
}

# The Pool::Error for one of the library's codes and its message.
sub error ($code, $message) {
    utf8::decode($message);
    return Pool::Error->new($KIND_OF_CODE[$code] // 'internal', $message);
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

sub _event_bits ($callbacks) {
    my $bits = 0;
    $bits |= $EVENT_BIT{$_} for keys %{$callbacks // {}};
    return $bits;
}

# Returns [the struct, the job's callbacks or undef, the jobs in `after` or undef, and what the
# struct points to].
sub job_options ($options) {
    my $callbacks = $options->{callbacks};
    $options->{label_pointers} = _pointers($options->{labels});

    # A job's callbacks are forgotten at its end, so that is reported with any of them.
    my $events = $callbacks ? _event_bits($callbacks) | $EVENT_BIT{on_finish} : 0;
    my $struct = pack 'd d a16 L L C x7 p3 d Q2 l L C x7 d x56',
        _numbers($options, qw(timeout backoff)),
        _stop($options->{stop}), _numbers($options, qw(retries retry_on no_wait)),
        $options->{name}, $options->{label_pointers}, $options->{after},
        _numbers($options, qw(cpu_limit memory_limit expected_items priority)), $events,
        _numbers($options, qw(hold delay));
    return [$struct, $callbacks, $options->{after_jobs}, $options];
}

# A pool_routine that calls $code with the worker. It is valid while the result is held.
sub routine ($code) {
    my $closure = $ffi->closure(sub ($worker, $) { $code->($worker); return });
    local ($@, $!);
    return [$ffi->cast('(opaque,opaque)->void' => 'opaque', $closure), $closure];
}

# Pools and jobs

sub spawn ($options, $handle) {
    my ($program, $lib, $servers) = map { _pointers($_) } @{$options}{qw(program lib gearman)};
    my $fds    = $options->{keep_fds};
    my $kept   = $fds && pack 'i*', @$fds;
    my $loop   = $options->{worker_loop};
    my $struct = pack 'Q x8 Q x8 p5 Q3 d a16 p Q C5 x3 Q2 d3 Q3 Q2 p2 x8 p L C x3 p2 x120',
        $options->{workers} // 0, $loop ? $loop->[0] : 0,
        $options->{perl5}, $options->{raku}, $program, $options->{interpreter}, $lib,
        _numbers($options, qw(max_queue max_value max_output start_timeout)),
        _stop($options->{stop}), $kept, $fds ? (scalar @$fds, 1) : (0, 0),
        _numbers($options, qw(raw in_host fail_fast)), 1,
        _numbers($options, qw(min_workers spare_workers idle_timeout spawn_interval max_load)),
        _numbers($options, qw(min_free_memory jobs_per_worker max_worker_memory)),
        (map { $_ ? $_->[0] : 0 } @{$options}{qw(setup_routine teardown_routine)}),
        $options->{setup_code}, $options->{teardown_code}, $options->{trace},
        _event_bits($options->{callbacks}), _numbers($options, 'progress_bar'),
        $servers, $options->{queue};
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

sub run ($pool, $command, $options) {
    my ($argv, $env) = map { _pointers($_) } @{$command}{qw(argv env)};
    my $struct = pack 'p4 Q C2 x6 x64', $argv, $env, $command->{cwd}, $command->{stdin},
        length($command->{stdin}) // 0, _numbers($command, qw(clear_env daemon));
    return Pool::XS::run($pool, $struct, $options);
}

sub c_text ($text) {
    utf8::encode($text);
    return $text =~ s/\0/\\0/gr;
}

sub cancel ($handle, $id) { _check(pool_cancel($handle, $id), UNKNOWN) }

sub signal (@arguments) {
    load('control') if !$attached{control};
    return _check(pool_signal(@arguments), UNKNOWN);
}

sub fd ($handle) {
    _check(pool_fd($handle, \(my $fd = -1)));
    return $fd;
}

# Calls a function of the group `control`.
sub control ($name, @arguments) {
    load('control') if !$attached{control};
    return _check(__PACKAGE__->can("pool_$name")->(@arguments));
}

sub stats ($handle) {
    my $struct = _buffer(STATISTICS_SIZE);
    control(stats => $handle, _address($$struct));
    my %stats;
    @stats{@STATISTICS} = unpack 'Q13 d2', $$struct;
    return \%stats;
}

sub graph ($handle) {
    control(graph => $handle, \my $address);
    my $text = unpack 'p', pack 'Q', $address;
    pool_text_free($address);
    utf8::decode($text);
    return $text;
}

sub serve ($handle, $options) {
    my $signals = $options->{forward} // [];
    my $servers = _pointers($options->{gearman});
    my $forward = pack 'i*', @$signals;
    my $struct  = pack 'Q d2 p2 Q d C3 x5 p2 x112',
        _numbers($options, qw(total backoff drain_timeout)),
        $options->{pid_file}, @$signals ? $forward : undef, scalar @$signals,
        _numbers($options, qw(forward_interval handle_signals raw trust_objects)),
        $servers, $options->{queue};
    return control(serve => $handle, $struct);
}

# Maps

sub map_open ($handle, $options, $ordered) {
    _check(pool_map_open($handle, $options->[0], $ordered, \(my $map = 0)));
    return $map;
}

# Workers

# A reference to bytes of their own, for C to write to.
sub _buffer ($size) {
    my $bytes = q{};
    vec($bytes, $size - 1, 8) = 0;
    return \$bytes;
}

sub worker_fail ($worker, $message, $detail) {
    return pool_worker_fail($worker, c_text($message), $detail, length $detail);
}

sub worker_main ($routine) { _check(pool_worker_main(pack 'x8 Q x16 x64', $routine->[0])) }

sub worker_abort ($message) { _check(pool_worker_abort(c_text($message))) }

# Flushes every Perl handle, as Perl's own fork does. In a perl without threads the context is
# NULL, and is taken as the handle, to the same effect.
sub flush_handles () { Perl_PerlIO_flush(Perl_get_context(), undef) }

# Ends this process without END blocks and destructors.
sub quit ($code) {
    flush_handles();
    return _exit($code);
}

1;
