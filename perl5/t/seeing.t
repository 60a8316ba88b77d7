# Streamed output, the progress bar, usage, statistics and the trace.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use Fcntl    qw(O_RDWR O_NOCTTY);
use JSON::PP qw(decode_json);
use PoolTest qw(fifo hear_fifo tell_fifo run_host scratch slurp thrown);

use constant {TIOCGPTN => 0x8004_5430, TIOCSPTLCK => 0x4004_5431};

subtest 'lines' => sub {
    my $pool = Pool->new(workers => 2);
    my ($gate, @out, @err) = fifo();
    my $outcome = $pool->run(
        ['sh', '-c', 'echo one; cat "$1"; echo oops >&2; printf "o\n\377end"', 'sh', $gate],
        on_stdout => sub ($, $line) { tell_fifo($gate, 'tw') if push(@out, $line) == 1 },
        on_stderr => sub ($, $line) { push @err, $line },
    )->outcome;
    is_deeply \@out, ["one\n", "two\n", "\xffend"], 'come whole, while the command runs';
    is_deeply \@err, ["oops\n"];
    is_deeply [$outcome->stdout, $outcome->stderr], [q{}, q{}], 'and are not kept';
    is $pool->run(['sh', '-c', 'echo a; echo b >&2'], on_stdout => sub { })->outcome->stderr, "b\n";

    my %text;
    $pool = Pool->new(workers => 2, on_stdout => sub ($job, $line) { $text{$job->id} .= $line });
    $pool->run(['seq', 5000]) for 1, 2;
    $pool->shutdown;
    is_deeply \%text, {map { $_ => join "\n", 1 .. 5000, q{} } 1, 2}, 'each belongs to its job';
};

# All that a host writes to a terminal that is its standard error.
sub on_terminal ($source) {
    sysopen my $master, '/dev/ptmx', O_RDWR | O_NOCTTY or die "/dev/ptmx: $!";
    ioctl $master, TIOCSPTLCK, my $lock   = pack 'i', 0 or die "unlock: $!";
    ioctl $master, TIOCGPTN,   my $number = pack 'i', 0 or die "number: $!";
    is run_host("open STDERR, '>', \$ARGV[0] or die \$!; $source",
        '/dev/pts/' . unpack 'i', $number),
        q{};
    my $shown = q{};
    1 while sysread $master, $shown, 4096, length $shown;
    return $shown;
}

subtest 'the progress bar' => sub {
    my $map = 'Pool->new(workers => 2, handler => sub { 1 }, progress_bar => %d)->map([1 .. 50])';
    like on_terminal(sprintf $map, 1), qr{100% 50/50 [\d.]+/s 0:00:00 left};
    is on_terminal(sprintf $map, 0), q{}, 'is opt-in';
    is run_host(sprintf $map, 1),    q{}, 'and silent off a terminal';
    like on_terminal(<<'PERL'), qr{/1000000 }, 'it knows the size of an array';
        my $pool = Pool->new(workers => 1, handler => sub { sleep }, progress_bar => 1);
        eval { $pool->map([(1) x 1e6], timeout => 0.3) };
PERL
};

subtest 'usage' => sub {
    my $burn =
        'my $text = "x" x ($_[0] // shift); 1 while (times)[0] < 0.05; select undef, undef, undef, 0.05';
    my $code = eval "sub { $burn }" or die $@;              ## no critic (ProhibitStringyEval)
    my $pool = Pool->new(workers => 1, handler => $code);
    for my $job (
        $pool->submit(32 << 20),
        $pool->run([$^X, '-e', $burn, 32 << 20]),
        $pool->fork(sub { $code->(32 << 20) })
        )
    {
        my $outcome = $job->outcome;
        cmp_ok $outcome->cpu_time,    '>', 0.03;
        cmp_ok $outcome->wall_time,   '>', $outcome->cpu_time;
        cmp_ok $outcome->wall_time,   '<', PoolTest::PATIENCE;
        cmp_ok $outcome->peak_memory, '>', 32 << 20;
        ok !$outcome->core_dumped;
    }
    cmp_ok $pool->stats->{cpu_time},  '>', 0.09;
    cmp_ok $pool->stats->{wall_time}, '>', $pool->stats->{cpu_time};
};

subtest 'stats' => sub {
    my $pool = Pool->new(
        workers => 1,
        handler => sub ($gate) { tell_fifo($gate); hear_fifo("$gate.end") }
    );
    my $gate = fifo();
    POSIX::mkfifo("$gate.end", oct 600) or die "mkfifo: $!";
    $pool->submit($gate);
    hear_fifo($gate);
    my $failing = $pool->run(['false'], retries => 1, backoff => 0);
    $pool->run(['true'], after => $failing)   for 1 .. 3;
    $pool->run(['true'])->cancel              for 1 .. 4;
    $pool->run(['sh', '-c', 'kill -KILL $$']) for 1 .. 2;
    $pool->run(['sleep', 1000], timeout => 0.01);
    is_deeply [$pool->stats->@{qw(workers running queued blocked)}], [1, 1, 4, 3];
    tell_fifo("$gate.end");
    $pool->shutdown;
    my $stats = $pool->stats;
    cmp_ok delete $stats->{$_}, '>', 0, $_ for qw(wall_time cpu_time workers_started);
    is_deeply $stats,
        {
        (map { $_ => 0 } qw(workers running queued blocked failed_teardowns failed_reloads)),
        submitted => 12,
        ok        => 1,
        error     => 1,
        crashed   => 2,
        timeout   => 1,
        cancelled => 4,
        skipped   => 3,
        retries   => 1,
        };
};

subtest 'the trace' => sub {
    my $pool = Pool->new(workers => 2, handler => sub { 1 }, trace => my $path = scratch());
    $pool->submit(1, name => 'first');
    $pool->run(['false'], name => 'second', after => 'first');
    $pool->shutdown;
    my @slices = grep { $_->{ph} eq 'X' } decode_json(slurp($path))->@*;
    is_deeply [map { "$_->{name} $_->{args}{status}" } @slices], ['first ok', 'second error'];
    cmp_ok $slices[1]{ts}, '>=', $slices[0]{ts} + $slices[0]{dur};
    like thrown { Pool->new(trace => "$path/below") }, qr/trace.*\Q$path/;
};

done_testing;
