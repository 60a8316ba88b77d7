#!/usr/bin/env perl
# A Mojolicious app that has a pool checksum the files of a directory, and answers others meanwhile.
#
#     FILES=/usr/bin perl -Iperl5/lib examples/mojolicious.pl daemon -l http://127.0.0.1:3000
#     curl http://127.0.0.1:3000/sha256/perl http://127.0.0.1:3000/stats

use v5.36;
use Digest::SHA;
use Mojo::IOLoop;
use Mojolicious::Lite -signatures;
use Pool;

my $files = $ENV{FILES} // die "set FILES to the directory to serve\n";

sub checksum ($name) {
    open my $file, '<:raw', "$files/$name" or die "$name: $!\n";
    my $digest = Digest::SHA->new(256)->addfile($file)->hexdigest;
    close $file;
    return $digest;
}

# Made before the server listens, so that no worker has a copy of its sockets. A pool belongs to
# one process: under a prefork server, make one in each of its workers.
my $pool = Pool->new(workers => 2, handler => \&checksum, max_queue => 100);
$pool->attach('Mojo::IOLoop');

get '/stats' => sub ($c) { $c->render(json => $pool->stats) };

get '/sha256/:name' => [name => qr/\w[\w.-]*/a] => sub ($c) {
    my $tx      = $c->render_later->inactivity_timeout(0)->tx;
    my $respond = sub ($job) {
        return if $tx->is_finished;    # the client has left
        my $outcome = $job->outcome;
        return $c->render(json => {sha256 => $outcome->value}) if $outcome->ok;
        return $c->render(json => {error  => $outcome->error}, status => 500);
    };

    # With no_wait, a full queue refuses the request instead of blocking the loop.
    my $name = $c->stash('name');
    eval { $pool->submit($name, timeout => 60, no_wait => 1, on_finish => $respond) }
        or $c->render(json => {error => "$@"}, status => 503);
};

STDOUT->autoflush;    # the server prints its address, which must not wait in a buffer
app->start;
