# Proc::tored::Pool's replacement: tasks and their events, and control of the service.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/../lib", "$FindBin::Bin/../../lib";
use Test::More;
use PoolTest qw(scratch fifo tell_fifo hear_fifo slurp spew start_host thrown);
use Pool::Compat;
use Proc::tored::Pool 0.07;

mkdir(my $dir = scratch()) or die "mkdir: $!";

my @events;

sub recorder ($name) {
    return sub ($pool, @rest) { push @events, [$name, @rest] };
}
my $pool = pool 'test', in $dir, capacity 1, map { on $_, recorder($_) } assignment, success,
    failure;

sub ending ($code) {
    @events = ();
    $pool->assign($code, 'id');
    sync $pool;
    return $events[1];
}

subtest 'how a task ends' => sub {
    is_deeply ending(sub { (1, [2]) }),        [success => 'id', 1, [2]];
    is_deeply ending(sub { return }),          [success => 'id'];
    is_deeply ending(sub { die {code => 7} }), [failure => 'id', {code => 7}];
    is_deeply ending(sub { exec $^X, '-e1' }), [success => 'id', '0 but true'];
    is_deeply ending(sub { exit 3 }),
        [failure => 'id', 'worker terminated with exit code 3 (signal 0)'];
    is_deeply ending(sub { kill KILL => $$ }),
        [failure => 'id', 'worker terminated with exit code 0 (signal 9)'];
    is length ending(sub { 'x' x 3e6 })->[2], 3e6;
    like ending(sub {
        process { 1 } $pool;
    })->[2], qr/in the child process/;

    local $SIG{CHLD} = 'IGNORE';
    is_deeply ending(sub { 7 }), [success => 'id', 7];
};

subtest 'capacity and pending' => sub {
    @events = ();
    my $fifo = fifo();
    is((process { hear_fifo($fifo) } $pool, 'first'), 1);
    is pending($pool), 1;
    tell_fifo($fifo);
    process { 2 } $pool;
    sync $pool;
    is pending($pool), 0;
    is_deeply \@events,
        [
        [assignment => 'first'],
        [success    => 'first', 'go'],
        [assignment => undef],
        [success    => undef, 2]
        ];
};

subtest 'callbacks may assign, and may die' => sub {
    my @warnings;
    local $SIG{__WARN__} = sub ($text) { push @warnings, $text };
    my $chain = pool 'chain', in $dir, capacity 1, on success, call {
        my ($self, $id, $n) = @_;
        die "at $n\n" if $n == 3;
        process { $n + 1 } $self, $id;
    };
    process { 1 } $chain, $_ for qw(a b);
    sync $chain;
    is_deeply [sort @warnings], [map { "error triggering callback for task $_: at 3\n" } qw(a b)];
};

subtest 'run' => sub {
    my ($rounds, @seen) = (0);
    @events = ();
    spew("$dir/test.pid", "not a pid\n");
    my $started = run {
        process { 1 } $pool;
        push @seen, [slurp("$dir/test.pid"), running($pool), run { die 'ran twice' } $pool];
        stop $pool if ++$rounds == 2;
        1;
    }
    $pool;
    is $started, 1;
    is_deeply \@seen, [(["$$\n", $$, 0]) x 2];
    is scalar(grep { $_->[0] eq success } @events), 2;
    is pid($pool),                                  0;
    ok stopped($pool) && -e "$dir/test.stopped";
    is((run { die 'ran while stopped' } $pool), 0);
    start $pool;
    is thrown {
        run { die "out\n" } $pool
    }, "out\n";
    is_deeply [glob "$dir/*"], [], 'no file is left';
};

my $SERVICE = <<'PERL';
use Pool::Compat;
use Proc::tored::Pool;
$| = 1;
my $pool = pool 'test', in $ARGV[0], capacity 1, trap ['TERM'];
run { say paused($pool) ? 'ran while paused' : 'round'; pause $pool; say 'paused' } $pool;
say 'done';
PERL

for my $way (qw(zap signal)) {
    subtest "pause, resume and $way from outside" => sub {
        $pool->clear_flags;
        my ($pid, $output) = start_host($SERVICE, $dir);
        my $round = sub { readline($output) . readline $output };
        is $round->(),     "round\npaused\n";
        is running($pool), $pid;
        resume $pool;
        is $round->(), "round\npaused\n";
        ok $way eq 'zap' ? zap($pool, 60) : kill TERM => $pid;
        is do { local $/ = undef; <$output> },
            ($way eq 'zap' ? q{} : "Caught SIGTERM\n") . "done\n";
        ok close $output;
        is zap($pool, 60), 0, 'nothing is left to stop';
    };
}

subtest 'zap times out' => sub {
    $pool->clear_flags;
    my $fifo = fifo();
    my ($pid, $output) = start_host(<<'PERL', $dir, $fifo);
use Pool::Compat;
use Proc::tored;
use PoolTest 'hear_fifo';
$| = 1;
run { say 'busy'; hear_fifo($ARGV[1]) } service 'test', in $ARGV[0];
PERL
    is readline($output), "busy\n";
    ok !zap($pool, 0.05);
    tell_fifo($fifo);
    ok close $output;
};

like thrown { pool 'x', in $dir }, qr/Missing required arguments: workers/;
like thrown { pool 'x', in $dir, capacity 0 }, qr/workers must be a positive integer/;
like thrown { pool 'x', in "$dir/none", capacity 1 }, qr/dir must be a writable directory/;

done_testing;
