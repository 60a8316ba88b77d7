#!/usr/bin/env perl
# A prefork HTTP server on loopback, which answers with the text of a file. HUP has new workers read
# the file again, TERM stops the server, and neither cuts a request short. A request that takes over
# two seconds, as one for /hang does, costs only its worker, which is replaced.
#
#     perl examples/server.pl FILE [PORT]

use v5.36;
use IO::Socket::INET;
use Pool;

my ($file, $port) = @ARGV;
defined $file or die "usage: server.pl FILE [PORT]\n";
my $listener = IO::Socket::INET->new(
    LocalAddr => '127.0.0.1',
    LocalPort => $port // 0,
    Listen    => SOMAXCONN,
    ReuseAddr => 1,
    Blocking  => 0,             # every worker wakes for a connection, and only one gets it
) or die "cannot listen: $@\n";

my $page;

sub load_page (@) {
    open my $handle, '<', $file or die "cannot read $file: $!\n";
    $page = do { local $/ = undef; <$handle> };
    return close $handle;
}

sub answer ($client) {
    local $/ = "\r\n\r\n";
    my $request = <$client> // return;
    sleep if $request =~ m{\AGET /hang };
    print {$client} "HTTP/1.0 200 OK\r\nContent-Type: text/plain\r\n\r\n$page";
    return close $client;
}

sub accept_loop (@) {
    local $SIG{PIPE} = 'IGNORE';
    while (defined(my $ready = Pool::wait_readable($listener))) {
        my $client = $ready && $listener->accept or next;
        Pool::deadline(2);
        answer($client);
        Pool::deadline();
    }
    return;
}

STDOUT->autoflush;
say 'listening at http://127.0.0.1:', $listener->sockport, '/';
Pool->new(
    workers    => 2,
    setup      => \&load_page,
    handler    => \&accept_loop,
    on_warning => sub ($text) { say $text },
)->serve(handle_signals => 1);
