package GitServer;

# Serves the repositories in a folder with `git daemon`, on a free port of the loopback address,
# until the object goes or this process ends.

use v5.36;
use IO::Select       ();
use IO::Socket::INET ();
use POSIX            ();

sub new ($class, $folder) {
    my $listener = IO::Socket::INET->new(LocalAddr => '127.0.0.1', Listen => 16)
        or die "cannot listen: $@\n";
    pipe my $lifeline, my $held or die "pipe: $!\n";
    my $pid = fork // die "fork: $!\n";
    return bless {pid => $pid, held => $held, port => $listener->sockport}, $class if $pid;

    close $held;
    local $SIG{CHLD} = 'IGNORE';
    while (!grep { $_ == $lifeline } IO::Select->new($listener, $lifeline)->can_read) {
        my $client = $listener->accept or next;
        next if fork // next;
        local $SIG{CHLD} = 'DEFAULT';
        POSIX::dup2(fileno $client, $_) for 0, 1;
        exec qw(git daemon --inetd --export-all --log-destination=none), "--base-path=$folder"
            or POSIX::_exit(1);
    }
    return POSIX::_exit(0);
}

sub port ($self) { $self->{port} }

sub DESTROY ($self) {
    local $?;
    close $self->{held};
    waitpid $self->{pid}, 0;
    return;
}

1;
