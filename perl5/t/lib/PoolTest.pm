package PoolTest;

# What the tests share: ways to wait for events in other processes, and to run a host of its own.

use v5.36;
use Cwd        qw(abs_path);
use Exporter   qw(import);
use File::Temp ();
use Files      qw(slurp spew);
use POSIX      ();

our @EXPORT_OK = qw(
    scratch fifo tell_fifo hear_fifo hang watch has_ended
    thrown start_host run_host c_worker slurp spew
);

use constant {PATIENCE => 60, SYS_PIDFD_OPEN => 434};

my $checkout = abs_path(__FILE__) =~ s{/perl5/t/lib/[^/]+\z}{}r;

sub c_worker ($mode) { ["$checkout/target/tests/worker", $mode] }

# A fresh path in a directory that goes away with the test.
sub scratch () {
    state $directory = File::Temp->newdir;
    state $count     = 0;
    return "$directory/" . ++$count;
}

# A meeting point: tell_fifo and hear_fifo each wait for the other.
sub fifo () {
    POSIX::mkfifo(my $path = scratch(), oct 600) or die "mkfifo: $!";
    return $path;
}
sub tell_fifo ($path, $message = 'go') { spew($path, $message) }
sub hear_fifo ($path)                  { slurp($path) }

# For a handler: says its pid on the FIFO, and never returns.
sub hang ($path) {
    tell_fifo($path, $$);
    POSIX::pause() while 1;
}

# A pidfd, for has_ended.
sub watch ($pid) {
    my $fd = syscall SYS_PIDFD_OPEN, 0 + $pid, 0;
    return $fd >= 0 ? $fd : die "pidfd_open $pid: $!";
}

sub has_ended ($pidfd, $patience = PATIENCE) {
    vec(my $readable = q{}, $pidfd, 1) = 1;
    return select($readable, undef, undef, $patience) == 1;
}

sub thrown : prototype(&) ($code) {
    return eval { $code->(); 1 } ? undef : $@;
}

# Starts a Perl program that has loaded Pool. Returns its pid, and a pipe from both of its streams.
sub start_host ($source, @arguments) {
    my $script =
        spew(scratch(), "use v5.36; BEGIN { open STDERR, '>&', STDOUT } use Pool; $source");
    my $pid = open my $output, q{-|},    ## no critic (RequireBriefOpen)
        $^X, "-I$checkout/perl5/lib", "-I$checkout/perl5/t/lib", $script, @arguments
        or die "cannot start perl: $!";
    return ($pid, $output);
}

# Returns all that such a program printed, and its wait status unless that is 0.
sub run_host (@arguments) {
    my (undef, $output) = start_host(@arguments);
    my $printed = do { local $/ = undef; <$output> };
    return close $output ? $printed : "$printed(status $?)";
}

alarm 4 * PATIENCE;    # a test that hangs fails

1;
