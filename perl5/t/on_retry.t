# on_retry tells of each failed attempt that will be retried.

use v5.36;
use FindBin;
use lib "$FindBin::Bin/lib";
use Pool;
use PoolTest qw(fifo hear_fifo thrown);
use Test::More;

sub obey ($order) {
    die bless {code => 7}, 'Failure' if $order eq 'die';
    kill KILL => $$ if $order eq 'crash';
    return $order =~ m{\A/} ? hear_fifo($order) : $order;
}

my @RETRY = (retries => 2, backoff => 0);
my $pool  = Pool->new(workers => 2, handler => \&obey, @RETRY);

sub attempts_of ($method, @arguments) {
    my @outcomes;
    $pool->$method(@arguments, on_retry => sub ($, $outcome) { push @outcomes, $outcome })->outcome;
    return @outcomes;
}

is_deeply [map { [$_->status, $_->attempts, $_->exception->{code}] } attempts_of(submit => 'die')],
    [['error', 1, 7], ['error', 2, 7]], 'an exception, but for the last attempt';
is_deeply [map { $_->signal } attempts_of(submit => 'crash')], [9, 9], 'a crash';
is_deeply [map { $_->error } attempts_of(submit => fifo, timeout => 0.01, name => 'a b')],
    [('a b: the job timed out after 0.01 s') x 2], 'a timeout';
is_deeply [map { [$_->exit_code, $_->stdout, $_->stderr] }
        attempts_of(run => ['sh', '-c', 'echo out; echo err >&2; exit 3'])],
    [([3, "out\n", "err\n"]) x 2], 'a command';
is_deeply [attempts_of(submit => 'ok'), attempts_of(submit => 'die', retry_on => ['timeout'])], [],
    'nothing without a retry';
like thrown {
    $pool->fork(sub { }, on_retry => sub { })
}, qr/no option 'on_retry'/;

subtest "in order with the job's other events" => sub {
    my @events;
    my $listen    = sub ($event) { ("on_$event" => sub (@) { push @events, $event }) };
    my @callbacks = map { $listen->($_) } qw(start stdout retry finish);
    Pool->new(@callbacks, retries => 1)->run(['sh', '-c', 'echo; false'])->outcome;
    is "@events", 'start stdout retry start stdout finish';
};

is $pool->submit('die', backoff => 1e6, on_retry => sub ($job, $) { $job->cancel })
    ->outcome->status,
    'cancelled', 'the callback may give the job up';

for my $owner (qw(map pool)) {
    my @items = ('ok') x 20_000;
    @items[9_000, 19_999] = qw(die crash);
    my %seen;
    my @listener = (on_retry => sub ($item, $try) { push $seen{$item->index}->@*, $try->status });
    my $own = Pool->new(workers => 2, handler => \&obey, @RETRY, (@listener) x ($owner eq 'pool'));
    is scalar $own->map(\@items, on_error => 'skip', (@listener) x ($owner eq 'map')), 19_998;
    is_deeply \%seen, {9_000 => [('error') x 2], 19_999 => [('crashed') x 2]},
        "quick items, before the end of the map, with the callback of the $owner";
}

done_testing;
