# Sends requests to examples/server.c while its workers are replaced, and while it stops.

use v5.36;
use File::Temp qw(tempdir);
use FindBin;
use Test::More;

use lib "$FindBin::Bin/lib";
use Programs qw(root slurp);
use Server;

local $SIG{ALRM} = sub { die "the test hangs\n" };
alarm 120;

my $WORKERS  = 4;
my $pid_file = tempdir(CLEANUP => 1) . '/server.pid';
my $server   = Server->start(root . '/target/examples/server', $pid_file);
is slurp($pid_file), $server->pid . "\n", 'the pid file names the server';

sub worker_that_answers ($socket) {
    my ($status, $body) = $server->response($socket);
    return $status == 200 && $body =~ /\Aworker (\d+)\n\z/ ? $1 : die "bad response: $body\n";
}

# Reads the log until that many workers have started, and returns them.
sub started ($count) {
    my @pids;
    push @pids, $server->line =~ /^worker (\d+) started$/ while @pids < $count;
    return @pids;
}

# Returns a connection in the middle of its request, that a worker has accepted: connections are
# accepted in order, and a later one has had its answer.
sub request_in_progress () {
    my $socket = $server->begin('/');
    worker_that_answers($server->request('/'));
    return $socket;
}

my @workers = started($WORKERS);
for my $round (1 .. 3) {
    my $slow = request_in_progress;
    $server->signal('HUP');

    # Any request that goes unanswered dies. The slow one ends once a new worker has answered.
    my %old = map { $_ => 1 } @workers;
    1 while $old{worker_that_answers($server->request('/'))};
    print {$slow} "\r\n";
    ok $old{worker_that_answers($slow)}, "round $round: an old worker finishes its request";
    while (grep { -e "/proc/$_" } @workers) {
        worker_that_answers($_) for map { $server->request('/') } 1 .. 8;
    }

    @workers = started($WORKERS);
    my %new = map { $_ => 1 } @workers;
    is scalar(grep { $new{worker_that_answers($server->request('/'))} } 1 .. 20), 20,
        "round $round: then only new workers answer";
}

my $slow = request_in_progress;
$server->signal('TERM');
my %current = map { $_ => 1 } @workers;
1 until $server->line =~ /^worker (\d+) ended$/ && $current{$1};
print {$slow} "\r\n";
ok $current{worker_that_answers($slow)}, 'TERM lets a request finish';
is $server->finish, 0, 'and then the server exits 0';
ok !-e $pid_file, 'without its pid file';
is_deeply [grep { -e "/proc/$_" } @workers], [], 'or its workers';

done_testing;
