#!/usr/bin/env raku
# A prefork HTTP server on loopback, which answers with the text of a file. HUP has new workers read
# the file again, TERM stops the server, and neither cuts a request short. A request that takes over
# two seconds, as one for /hang does, costs only its worker, which is replaced.
#
#     raku -Iraku/lib examples/server.raku FILE [PORT]

use NativeCall;
use Pool;

my constant F_SETFL    = 4;
my constant O_NONBLOCK = 0o4000;

sub fcntl(int32, int32, int32 --> int32) is native { * }

sub answer(IO::Socket::INET:D $client, Str:D $page --> Nil) {
    LEAVE $client.close;
    CATCH { default { note "a client has gone: {.message}" } }
    my Str $request = $client.get // return;
    Nil while $client.get;
    sleep if $request.starts-with('GET /hang ');
    $client.print("HTTP/1.0 200 OK\r\nContent-Type: text/plain\r\n\r\n$page");
}

sub accept-loop(IO::Socket::INET:D $listener, Str:D $page --> Nil) {
    while (my Bool $is-ready = Pool::wait-readable($listener)).defined {
        my Any $client = $is-ready && try $listener.accept or next;
        Pool::deadline(2);
        answer($client, $page);
        Pool::deadline();
    }
}

sub MAIN(IO() $file, Int $port = 0) {
    my IO::Socket::INET $listener .= listen('127.0.0.1', $port);
    # Every worker wakes for a connection, and only one gets it.
    fcntl($listener.native-descriptor, F_SETFL, O_NONBLOCK) == 0 or die 'cannot make the socket non-blocking';

    $*OUT.out-buffer = False;
    say "listening at http://127.0.0.1:{$listener.localport}/";
    my Str $page;
    Pool.new(
        :workers(2),
        :setup({ $page = $file.slurp }),
        :handler(-> $ { accept-loop($listener, $page) }),
        :on-warning(&say),
    ).serve(:handle-signals);
}
