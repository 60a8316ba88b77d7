package Gearmand;

# A gearmand on a free loopback port, with the programs that use it. All end with the object.

use v5.36;
use File::Temp       ();
use IO::Socket::INET ();
use Pool             ();
use Time::HiRes      ();

sub new ($class) {

    # The socket stays bound, so nobody else is given the port. gearmand can still listen on it.
    my $holder = IO::Socket::INET->new(LocalAddr => '127.0.0.1', ReuseAddr => 1) or die "bind: $!";
    my $self   = bless {
        holder    => $holder,
        directory => File::Temp->newdir,
        runner    => Pool->new(workers => 16, min_workers => 1),
        pid       => $$,
    }, $class;
    my $server = $self->start(
        qw(/usr/sbin/gearmand --listen=127.0.0.1 --log-file=none --config-file=/dev/null),
        '--port=' . $holder->sockport,
        "--pid-file=$self->{directory}/pid"
    );
    until (IO::Socket::INET->new($self->address)) {    # it has no way to say that it listens
        die 'gearmand ended: ', $server->outcome->error // 'exit code 0' if $server->done;
        Time::HiRes::sleep(0.01);
    }
    return $self;
}

sub address ($self) { '127.0.0.1:' . $self->{holder}->sockport }

# Runs a command for no longer than the server, and returns its Pool::Job.
sub start ($self, @argv) { $self->{runner}->run(\@argv, stop => ['KILL']) }

# The same for Perl source, which gets the server's address and then the arguments.
sub start_perl ($self, $source, @arguments) {
    return $self->start($^X, (map { "-I$_" } @INC), '-E', $source, $self->address, @arguments);
}

sub DESTROY ($self) {
    local ($@, $!, $?);
    $self->{runner}->cancel->shutdown if $self->{pid} == $$ && ${^GLOBAL_PHASE} ne 'DESTRUCT';
    return;
}

1;
