# Debian's `plackup -s Starlet`, unchanged, on Pool's Parallel::Prefork.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/../lib";
use HTTP::Tiny       ();
use IO::Socket::INET ();
use PoolTest         qw(scratch spew watch has_ended);
use Test::More;

my $app = spew(scratch() . '.psgi', <<'PSGI');
sub { [200, ['Content-Type' => 'text/plain'], ["$$ @{[getppid]} $INC{'Parallel/Prefork.pm'}"]] }
PSGI

# The server inherits its socket, so the port is surely free, and requests wait until it is up.
my $listener = IO::Socket::INET->new(LocalAddr => '127.0.0.1', Listen => 16) or die "listen: $@";
my $address  = '127.0.0.1:' . $listener->sockport;
my $server   = fork // die "fork: $!";
if (!$server) {
    require Fcntl;
    fcntl $listener, Fcntl::F_SETFD(), 0 or die "fcntl: $!";
    local $ENV{SERVER_STARTER_PORT} = "$address=" . fileno $listener;
    local $ENV{PERL5OPT}            = '-MPool::Compat';
    local $ENV{PERL5LIB}            = "$FindBin::Bin/../../lib";
    exec qw(plackup -s Starlet -E deployment --max-workers 2), $app or die "plackup: $!";
}
END { kill TERM => $server if $server }
close $listener or die "close: $!";

sub request () {
    my $response =
        HTTP::Tiny->new(keep_alive => 0, no_proxy => ['127.0.0.1'])->get("http://$address/");
    $response->{success} or die "$response->{status} $response->{content}";
    return split q{ }, $response->{content}, 3;
}

# Two different workers, as pid => pidfd. A request that is half sent keeps the first one busy.
sub workers () {
    my $held = IO::Socket::INET->new($address) or die "connect: $@";
    print {$held} "GET / HTTP/1.0\r\n";
    my ($other) = request();
    print {$held} "\r\n";
    my ($first) = do { local $/ = undef; <$held> }
        =~ /\r\n\r\n(\d+)/;
    return map { $_ => watch($_) } $first, $other;
}

my (undef, $parent, $module) = request();
is $parent, $server, 'a child of the server answers';
like $module, qr{/Pool/Compat/Parallel/Prefork[.]pm\z}, 'it runs on Pool';

my %old = workers();
is keys %old, 2, 'two workers serve at once';
kill HUP => $server;
ok has_ended($_), 'HUP ends an old worker' for values %old;
my %new = workers();
is scalar(grep { !$old{$_} } keys %new), 2, 'two new workers serve';

kill TERM => $server;
waitpid $server, 0;
undef $server;
is $?, 0, 'TERM stops the server';
ok has_ended($_, 0), 'after its worker' for values %new;

done_testing;
