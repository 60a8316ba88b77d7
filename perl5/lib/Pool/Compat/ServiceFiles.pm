package Pool::Compat::ServiceFiles;

# The pid file and flag files of a Proc::tored service, and the waits for what they stand for.
# An object is one process's claim to a pid file, which goes away with it.

use v5.36;
use Carp           ();
use Fcntl          qw(O_CREAT O_EXCL O_WRONLY);
use File::Basename ();
use POSIX          ();
use Time::HiRes    ();

use constant {
    SYS_PIDFD_OPEN => 434,
    HEARTBEAT      => 0.2,    # how often a paused service touches its pid file
};

sub touch ($path) {
    return $path if utime undef, undef, $path;
    open my $file, '>>', $path or Carp::croak("cannot create $path: $!");
    close $file or Carp::croak("cannot create $path: $!");
    return $path;
}

sub remove ($path) {
    return unlink($path) || ($!{ENOENT} ? 0 : Carp::croak("cannot remove $path: $!"));
}

sub read_pid ($path) {
    return 0 if !-f $path;
    open my $file, '<', $path or return $!{ENOENT} ? 0 : Carp::croak("cannot read $path: $!");
    my $line = do { local $/ = "\n"; <$file> };
    close $file or Carp::croak("cannot read $path: $!");
    return ($line // q{}) =~ /\A([0-9]{1,9})\r?$/ ? 0 + $1 : 0;
}

sub live_pid ($path) {
    my $pid = read_pid($path);
    return $pid && kill(0, $pid) ? $pid : 0;
}

# Tells whether the process, which need not be a child, has ended within the time.
sub await_exit ($pid, $timeout) {
    my $pidfd = syscall SYS_PIDFD_OPEN, 0 + $pid, 0;
    return $!{ESRCH} ? 1 : Carp::croak("cannot watch process $pid: $!") if $pidfd < 0;
    my $now      = sub { Time::HiRes::clock_gettime(Time::HiRes::CLOCK_MONOTONIC()) };
    my $deadline = $now->() + $timeout;
    my $ready;
    do { $ready = _readable($pidfd, $deadline - $now->()) } while $ready < 0 && $!{EINTR};
    POSIX::close($pidfd);
    return $ready > 0;
}

sub _readable ($fd, $timeout) {
    vec(my $bits = q{}, $fd, 1) = 1;
    return scalar select $bits, undef, undef, $timeout > 0 ? $timeout : 0;
}

# Returns nothing if the service runs or is starting. Whoever creates PATH.lock may write the pid
# file, so one rename both publishes the pid and unlocks.
sub claim ($class, $path) {
    my $lock = "$path.lock";
    sysopen my $file, $lock, O_WRONLY | O_CREAT | O_EXCL
        or return $!{EEXIST} ? () : Carp::croak("cannot create $lock: $!");
    local $@;
    my $claimed = eval {
        return 0 if live_pid($path);
        syswrite $file, "$$\n" and close $file and rename $lock, $path
            or Carp::croak("cannot write $path: $!");
    };
    return bless {path => $path, pid => $$}, $class if $claimed;
    unlink $lock;
    die $@ if !defined $claimed;
    return;
}

sub refresh ($self) { utime undef, undef, $self->{path} }

# Returns when one of the files may have come or gone, after a signal, or for the next heartbeat.
sub await_change ($self, @paths) {
    if (!defined $self->{inotify}) {    # the caller looks again, so that no change is missed
        require Pool::XS;
        $self->{inotify} = Pool::XS::watch_folders(map { File::Basename::dirname($_) } @paths);
        return;
    }
    return Time::HiRes::sleep(HEARTBEAT)              if $self->{inotify} < 0;
    POSIX::read($self->{inotify}, my $events, 65_536) if _readable($self->{inotify}, HEARTBEAT) > 0;
    return;
}

sub DESTROY ($self) {
    return if $self->{pid} != $$;
    local ($@, $!, $?);
    POSIX::close($self->{inotify}) if ($self->{inotify} // -1) >= 0;
    unlink $self->{path}           if read_pid($self->{path}) == $$;
    return;
}

1;
