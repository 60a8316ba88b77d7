package Pool::Native;

# The library as Perl calls it: opening it, the layout of the structs that are made in Perl, and the
# calls that go through FFI::Platypus. That takes longer to load than a pool takes to start, so the
# calls that every program makes are in Pool::XS, with those that are made for each job.

use v5.36;
use Exporter    qw(import);
use Pool::Error ();
use Pool::XS    ();

use constant {
    OK              => 0,
    UNKNOWN         => 7,
    ALL             => ~0,
    FOREVER         => -1,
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
    pool_error     => 'string',
    pool_fd        => 'opaque int* int',
    pool_release   => 'opaque int',
    pool_resize    => 'opaque uint64 int',
    pool_signal    => 'opaque uint64 int uint8 double int',
    pool_replace   => 'opaque int',
    pool_stats     => 'opaque opaque int',
    pool_graph     => 'opaque opaque* int',
    pool_text_free => 'opaque void',
    pool_serve     => 'opaque string int',
);

# Opens the library, unless it is open.
sub load () {
    length pack('p', undef) == 8 or Pool::Error->throw(library => 'Pool needs a 64-bit perl');
    my $problem = Pool::XS::open_library(Pool::XS::library_path()) // return;
    return _unusable($problem);
}

sub _unusable ($problem) {
    Pool::Error->throw(library => "$problem. " . Pool::XS::remedy());
}

# Defines a sub for each of the functions above.
sub _attach () {
    return if state $is_attached;
    local ($@, $!, $_);
    require FFI::Platypus;
    my $ffi = FFI::Platypus->new(api => 2);
    for my $name (keys %FUNCTIONS) {
        my $address = Pool::XS::address_of($name) or _unusable("Pool's library lacks $name");
        my @types   = split q{ }, $FUNCTIONS{$name};
        my $result  = pop @types;
        $ffi->attach([$address => $name] => \@types => $result);
    }
    $is_attached = 1;
    return;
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

# Pools and jobs

# Returns the handle. $routines is for Pool::XS::spawn.
sub spawn ($options, $routines) {
    my ($program, $lib, $servers) = map { _pointers($_) } @{$options}{qw(program lib gearman)};
    my $fds    = $options->{keep_fds};
    my $kept   = $fds && pack 'i*', @$fds;
    my $struct = pack 'Q x24 p5 Q3 d a16 p Q C5 x3 Q2 d3 Q3 x16 p2 x8 p L C x3 p2 x120',
        $options->{workers} // 0,
        $options->{perl5}, $options->{raku}, $program, $options->{interpreter}, $lib,
        _numbers($options, qw(max_queue max_value max_output start_timeout)),
        _stop($options->{stop}), $kept, $fds ? (scalar @$fds, 1) : (0, 0),
        _numbers($options, qw(raw in_host fail_fast)), 1,
        _numbers($options, qw(min_workers spare_workers idle_timeout spawn_interval max_load)),
        _numbers($options, qw(min_free_memory jobs_per_worker max_worker_memory)),
        $options->{setup_code}, $options->{teardown_code}, $options->{trace},
        _event_bits($options->{callbacks}), _numbers($options, 'progress_bar'),
        $servers, $options->{queue};
    return Pool::XS::spawn($struct, $routines);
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

sub signal (@arguments) {
    _attach();
    return _check(pool_signal(@arguments), UNKNOWN);
}

sub fd ($handle) {
    control(fd => $handle, \(my $fd = -1));
    return $fd;
}

# Calls one of the functions that return a code.
sub control ($name, @arguments) {
    _attach();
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

# A reference to bytes of their own, for C to write to.
sub _buffer ($size) {
    my $bytes = q{};
    vec($bytes, $size - 1, 8) = 0;
    return \$bytes;
}

1;
