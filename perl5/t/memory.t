# The memory of host and workers is flat from N to 10 N jobs. POOL_TEST_JOBS sets N.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use Census     qw(family_of status_of);
use List::Util qw(max min);

my $jobs = $ENV{POOL_TEST_JOBS} || 4000;
alarm 240 + $jobs / 100;

my %loops = (    # each does $count jobs, and returns how many ended as they should
    'submit and result' => sub ($pool, $count) {
        in_rounds(
            $count,
            sub {
                grep { $_->result->[0] } map { $pool->submit([$_]) } 1 .. 100;
            }
        );
    },
    'submit and reap' => sub ($pool, $count) {
        in_rounds(
            $count,
            sub {
                $pool->submit([$_]) for 1 .. 100;
                grep { $pool->reap->result->[0] } 1 .. 100;
            }
        );
    },
    'failing jobs' => sub ($pool, $count) {
        my $failed = sub ($job) {
            !eval { $job->result; 1 } && $@->exception->{code};
        };
        in_rounds(
            $count,
            sub {
                grep { $failed->($_) } map { $pool->submit(0, timeout => 1000) } 1 .. 100;
            }
        );
    },
    'map' => sub ($pool, $count) {
        my ($fed, $good) = (0, 0);
        my $next = $pool->imap(sub { $fed < $count ? [++$fed] : () });
        while (my ($result) = $next->()) { $good++ if $result->[0] == $good + 1 }
        return $good;
    },
);

sub in_rounds ($count, $round) {
    my $good = 0;
    $good += () = $round->() for 1 .. $count / 100;
    return $good;
}

$jobs += -$jobs % 100;

# The map is last, as the memory that it frees could hide a leak in another.
for my $name (sort { ($a eq 'map') <=> ($b eq 'map') || $a cmp $b } keys %loops) {

    # The slack, in kB, is for buffers: less than a leak of one allocation a job would add. How far
    # a map reads ahead depends on speed, and results pile up behind a worker that has lost its
    # core. A short queue and one worker bound both.
    my ($count, $slack, @options) =
        $name eq 'map'
        ? (max($jobs, 20_000), 2500, workers => 1, max_queue => 1000)
        : ($jobs, 1000, workers => 2);

    # For `after`, the pool spends under half a byte on each of the last 2**22 jobs that failed.
    $slack += min(10 * $count, 2**22) / 2048 if $name eq 'failing jobs';
    my $pool = Pool->new(@options, handler => sub { $_[0] or die {code => 7} });
    my $pid  = $pool->submit(1)->outcome->pid;
    is $loops{$name}->($pool, $count), $count, $name;
    my %before = map { $_ => status_of($_, 'RssAnon') } $$, family_of($pid);
    is $loops{$name}->($pool, 9 * $count), 9 * $count;
    for my $process (sort keys %before) {
        my $after = status_of($process, 'RssAnon') || die "$process is gone";
        cmp_ok $after - $before{$process}, '<', $slack,
            status_of($process, 'Name') . ": $before{$process} to $after kB";
    }
}

# A few bytes a call would hide in the slack above, but not behind this many.
my $plain = Pool->new(workers => 1, handler => sub { 1 });
my @sizes;
for my $count (20_000, 200_000) {
    () = $plain->map([(1) x $count]);
    push @sizes, status_of($plain->submit(1)->outcome->pid, 'RssAnon');
}
cmp_ok $sizes[1] - $sizes[0], '<', 500, "a worker's own loop: $sizes[0] to $sizes[1] kB";

done_testing;
