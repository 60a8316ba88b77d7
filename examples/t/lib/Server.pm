package Server;

# Runs an example that serves HTTP on loopback, and is its client.

use v5.36;
use IO::Socket::INET;

# Starts a command whose output gives its address. It is killed if the test ends first.
sub start ($class, @command) {
    my $self = bless {}, $class;
    $self->{pid} = open $self->{output}, '-|', @command or die "cannot run @command: $!\n";
    ($self->{port}) = $self->line =~ m{http://127\.0\.0\.1:(\d+)} until $self->{port};
    return $self;
}

sub pid ($self) { $self->{pid} }

sub line ($self) { readline($self->{output}) // die "the server's output has ended\n" }

sub signal ($self, $name) { kill $name, $self->{pid} or die "kill: $!\n" }

# Sends a request but for the empty line that ends it, and returns the connection.
sub begin ($self, $path) {
    my $socket = IO::Socket::INET->new("127.0.0.1:$self->{port}") or die "connect: $!\n";
    print {$socket} "GET $path HTTP/1.0\r\n";
    return $socket;
}

sub request ($self, $path) {
    my $socket = $self->begin($path);
    print {$socket} "\r\n";
    return $socket;
}

# Returns the status and the body of the response on a connection.
sub response ($self, $socket) {
    my $text  = do { local $/; readline $socket };
    my @parts = ($text // q{}) =~ m{\AHTTP/\S+ (\d+) .*?\r\n\r\n(.*)}s or die "no response\n";
    return @parts;
}

sub get ($self, $path) { $self->response($self->request($path)) }

# Waits for the server to end, and returns its wait status.
sub finish ($self) {
    1 while readline $self->{output};
    close $self->{output};
    delete $self->{pid};
    return $?;
}

sub DESTROY ($self) {
    kill KILL => $self->{pid} if $self->{pid};
    return;
}

1;
