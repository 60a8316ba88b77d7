# How many workers a pool has, and when it holds work back.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use PoolTest    qw(fifo hear_fifo tell_fifo thrown);
use Census      qw(alive eventually);
use Time::HiRes qw(clock_gettime CLOCK_MONOTONIC);

sub meet ($gate) {
    tell_fifo($gate->[0], $$);
    return hear_fifo($gate->[1]);
}

# Has $count jobs run at once. Returns code that lets them end and gives their workers.
sub occupy ($pool, $count) {
    my @gates = map { [fifo(), fifo()] } 1 .. $count;
    my @jobs  = map { $pool->submit($_) } @gates;
    my @pids  = map { hear_fifo($_->[0]) } @gates;
    return sub {
        tell_fifo($_->[1]) for @gates;
        is_deeply [map { $_->result } @jobs], [('go') x $count], "$count ran at once";
        return @pids;
    };
}

for my $least (0, 1) {
    my $pool =
        Pool->new(workers => 3, min_workers => $least, idle_timeout => 0.02, handler => \&meet);
    $pool->ready;
    is $pool->stats->{workers}, $least, 'a pool starts with min_workers';
    for (1, 2) {
        my @pids = occupy($pool, 3)->();
        ok eventually { alive(@pids) == $least }, 'and shrinks to it after a quiet time';
    }
}

my $pool = Pool->new(workers => 4, min_workers => 0, handler => \&meet);
is $pool->stats->{workers}, 0, 'min_workers of 0 alone makes a pool grow on demand';
occupy($pool, 1)->();

$pool = Pool->new(workers => 4, spare_workers => 1, handler => \&meet);
my $finish = occupy($pool, 2);
ok eventually { $pool->stats->{workers} == 3 }, 'a spare worker';
$finish->();

subtest 'resize' => sub {
    my $sized = Pool->new(workers => 1, handler => \&meet);
    $sized->resize(3);
    ok $sized->ready(timeout => PoolTest::PATIENCE);
    is $sized->stats->{workers}, 3;
    my $end = occupy($sized, 3);
    $sized->resize(1);
    my @pids = $end->();
    ok eventually { alive(@pids) == 1 }, 'surplus workers leave after their jobs';
    like thrown { $sized->resize($_) }, qr/workers|resize/ for 0, -1, 1.5, 'many';
};

my $start = clock_gettime(CLOCK_MONOTONIC);
Pool->new(workers => 3, spawn_interval => 0.05, handler => \&meet)->ready;
cmp_ok clock_gettime(CLOCK_MONOTONIC) - $start, '>=', 0.1, 'spawn_interval';

$pool = Pool->new(workers => 2, spawn_interval => 1000, handler => \&meet);
ok !$pool->ready(timeout => 0.01), 'ready can time out';

subtest 'short of memory, one job runs at a time' => sub {
    my $tight = Pool->new(workers => 2, min_free_memory => 1 << 60, handler => \&meet);
    $tight->ready;
    my $end  = occupy($tight, 1);
    my $next = $tight->run(['echo', 'next']);
    ok !$tight->poll(timeout => 0.05);
    is_deeply [$tight->stats->@{qw(running queued)}], [1, 1];
    $end->();
    is $next->result, "next\n";
};
subtest 'and so does one fork' => sub {
    my $tight = Pool->new(workers => 2, min_free_memory => 1 << 60);
    my $gate  = [fifo(), fifo()];
    my $first = $tight->fork(sub { meet($gate) });
    hear_fifo($gate->[0]);
    my $next = sub { 'next' };
    like thrown { $tight->fork($next, no_wait => 1) }, qr/min_free_memory/;
    tell_fifo($gate->[1], 'go');
    my $later = $tight->fork($next);
    cmp_ok $tight->stats->{ok}, '>=', 1, 'the first had ended before the next began';
    is $later->result, 'next';
};
occupy(Pool->new(workers => 2, max_load => 1e6, min_free_memory => 1, handler => \&meet), 2)->();

like thrown { Pool->new(workers => 2, min_workers => 3) }, qr/min_workers/;
for my $option (qw(min_workers spare_workers idle_timeout spawn_interval max_load min_free_memory))
{
    like thrown { Pool->new($option => -1) }, qr/$option/;
}

done_testing;
