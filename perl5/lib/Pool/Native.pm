package Pool::Native;

# The library as Perl calls it: finding it, the layout of the structs that are made in Perl, and
# the calls that are seldom made. Those that are made for each job, or that wait, are in Pool::XS.

use v5.36;
use Exporter    qw(import);
use Pool::Error ();
use Pool::XS    ();

use constant {
    ABI_VERSION => 1,
    OK          => 0,
    UNKNOWN     => 7,
    ALL         => ~0,
    FOREVER     => -1,
    SIG_SETMASK => 2,
    SIGSET_SIZE => 128,
};

our @EXPORT_OK = qw(ALL FOREVER);

my @KIND_OF_CODE =
    qw(ok timed_out empty interrupted full closed invalid unknown too_large forked system internal);

# Arguments, then the result. A `string` argument is the address of a scalar's bytes, NULs and all.
my %FUNCTIONS = (
    common => {
        pool_error  => 'string',
        pool_spawn  => 'string opaque* int',
        pool_cancel => 'opaque uint64 int',
        pool_fd     => 'opaque int* int',
        pool_free   => 'opaque void',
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

sub fd ($handle) {
    _check(pool_fd($handle, \(my $fd = -1)));
    return $fd;
}

# Maps

sub map_open ($handle, $options, $ordered) {
    _check(pool_map_open($handle, $options, $ordered, \(my $map = 0)));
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
