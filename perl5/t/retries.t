# Retries, their back-off, and fail_fast.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use PoolTest    qw(fifo hear_fifo tell_fifo hang scratch slurp spew);
use Census      qw(alive);
use Time::HiRes qw(clock_gettime CLOCK_MONOTONIC);

# Notes the time of each attempt in $log, and does what the plan says for that attempt.
sub attempt ($order) {
    my ($log, @plan) = @$order;
    my @times = (-e $log ? split(q{ }, slurp($log)) : (), clock_gettime(CLOCK_MONOTONIC));
    spew($log, "@times");
    my $step = $plan[$#times] // return scalar @times;
    die "attempt ${\scalar @times}\n" if $step eq 'error';
    kill KILL => $$ if $step eq 'crashed';
    sleep if $step eq 'timeout';
    return hang($step);
}

sub summary ($job) {
    join q{ }, map { $job->outcome->$_ } qw(status attempts);
}

my $pool = Pool->new(workers => 2, handler => \&attempt);

for my $failure (qw(error crashed timeout)) {
    my @options = (retries => 2, backoff => 0, timeout => $failure eq 'timeout' ? 0.05 : undef);
    my $order   = sub { [scratch(), ($failure) x 9] };
    is summary($pool->submit($order->(), @options, retries => 0)), "$failure 1", 'no retries';
    is summary($pool->submit($order->(), @options)), "$failure 3",
        'each failure is retried by default';
    for my $chosen (qw(error crashed timeout)) {
        is summary($pool->submit($order->(), @options, retry_on => [$chosen])),
            $chosen eq $failure ? "$failure 3" : "$failure 1", "$failure, with retry_on $chosen";
    }
}

my $job = $pool->submit([scratch(), qw(error crashed)], retries => 5, backoff => 0);
is_deeply [summary($job), map { $job->outcome->$_ } qw(value error signal)],
    ['ok 3', 3, undef, undef],
    'a success ends the retries, and has no trace of the failures';
is $pool->submit([scratch(), qw(crashed error)], retries => 1, backoff => 0)->outcome->error,
    "attempt 2\n", 'the outcome is that of the last attempt';
is_deeply [$pool->map([map { [scratch(), ('error') x $_] } 0 .. 3], retries => 3, backoff => 0)],
    [1 .. 4], 'each item of a map has its own retries';
is $pool->run(
    ['sh', '-c', 'cat; test -e "$1" || { : >"$1"; exit 1; }', 'sh', scratch()],
    stdin   => 'input',
    retries => 1
    )->result,
    'input', 'a command gets its input again, and keeps the last output';

subtest 'back-off' => sub {
    $pool->submit([my $log = scratch(), ('error') x 3], retries => 3, backoff => 0.03)->result;
    my @times = split q{ }, slurp($log);
    cmp_ok $times[$_ + 1] - $times[$_], '>=', 0.03 * 2**$_, 'the pause doubles' for 0 .. 2;

    my $single  = Pool->new(workers => 1, handler => \&attempt);
    my $pausing = $single->submit([scratch(), 'error'], retries => 1, backoff => 1000);
    is $single->submit([scratch()])->result, 1, 'a job that pauses holds no worker';
    ok !$pausing->done;
    is summary($pausing->cancel), 'cancelled 1', 'and can be cancelled';
};

$job = $pool->submit([scratch(), my $begun = fifo()], retries => 3, backoff => 0);
hear_fifo($begun);
is summary($job->cancel), 'cancelled 1', 'a cancel is not retried';

for my $failure (qw(error crashed timeout)) {
    my $strict  = Pool->new(workers => 2, fail_fast => 1, handler => \&attempt);
    my $running = $strict->submit([scratch(), $begun]);
    my $worker  = hear_fifo($begun);
    my $failing =
        $strict->submit([scratch(), $failure], timeout => $failure eq 'timeout' ? 0.05 : undef);
    my $queued = $strict->run(['sleep', 1000]);
    is $_->outcome->status, 'cancelled', "fail_fast after $failure" for $running, $queued;
    ok !alive($worker);
    is summary($strict->submit([scratch()])), 'cancelled 0', 'so is a later job';
    is $failing->outcome->status,             $failure;
    is summary($strict->submit([scratch()])), 'ok 1', 'until the failure is taken';
}

subtest 'what fail_fast lets pass' => sub {
    my $strict = Pool->new(workers => 2, fail_fast => 1, handler => \&attempt);
    my $other  = $strict->run(['cat', my $gate = fifo()]);
    is summary($strict->submit([scratch(), 'error'], retries => 1)), 'ok 2', 'a retried failure';
    is $strict->run(['sleep', 1000])->cancel->outcome->status,       'cancelled', 'a cancel';
    tell_fifo($gate, 'spared');
    is $other->result, 'spared';
};

done_testing;
