# A flood of events starves nothing, and a callback changes no outcome.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use PoolTest qw(has_ended);
use Census   qw(eventually);

sub work ($order) {
    die "bad\n"             if $order eq 'bad';
    return Pool::ask('how') if $order eq 'ask';
    Pool::progress(1) while $order eq 'flood';
    return $order;
}

sub new_pool (@options) { Pool->new(workers => 2, handler => \&work, @options) }

# The pool's thread fires timers in order. So once this is true, any timeout that began earlier and
# is no longer than this has fired. It runs no callback.
sub outlast ($pool, $seconds) {
    my $before = $pool->stats->{timeout};
    $pool->run([qw(sleep 100)], timeout => $seconds);
    return eventually { $pool->stats->{timeout} > $before };
}

subtest 'every wait ends beside a flood' => sub {
    my %floods = (
        lines    => sub ($pool, $callback) { $pool->run(['yes'], on_stdout => $callback) },
        progress => sub ($pool, $callback) { $pool->submit('flood', on_progress => $callback) },
    );
    for my $name (sort keys %floods) {
        my ($pool, $seen, $is_slow) = (new_pool(max_queue => 2), 0, 1);
        my $flood = $floods{$name}->($pool, sub (@) { $seen++; $seen += 0 for 1 .. 50 * $is_slow });
        $pool->poll(timeout => 0.01) until $seen;
        is $pool->submit('a')->result, 'a', "$name: result";
        $pool->submit($_) for qw(b c);
        is_deeply [map { $pool->reap->result } 1, 2], [qw(b c)], 'room and reap';
        is_deeply [$pool->map([1 .. 3])],             [1 .. 3],  'map';
        ok $pool->ready,                      'ready';
        ok !$pool->shutdown(timeout => 0.01), 'a shutdown with a timeout';
        $is_slow = 0;
        is $flood->cancel->outcome->status, 'cancelled';
    }
};

subtest 'lines keep their order from one job to the next' => sub {
    my @lines;
    my $pool = Pool->new(workers => 1, on_stdout => sub ($, $line) { push @lines, 0 + $line });
    my @jobs = map { $pool->run(['seq', $_, $_ + 99]) } 1, 101;
    ok eventually { $pool->stats->{ok} == 2 };
    $jobs[1]->outcome;
    is_deeply \@lines, [1 .. 200];
};

subtest 'time spent waiting on the host does not count' => sub {
    my $bytes = 0;
    my $pool  = new_pool(
        workers     => 3,
        on_stdout   => sub ($, $line) { $bytes += length $line },
        on_question => sub (@) { 'so' },
    );
    my @jobs = (
        $pool->run([qw(head -c 20000000 /dev/zero)], timeout => 2),
        $pool->submit('ask', timeout => 2),
    );
    ok eventually { $pool->stats->{running} == 2 };
    ok outlast($pool, 2);
    push @jobs, $pool->run([qw(echo a)]);
    ok eventually { $pool->stats->{ok} == 1 }, 'another job writes meanwhile';
    is_deeply [map { $_->outcome->status } @jobs], [qw(ok ok ok)];
    is $bytes, 20_000_002;
    is $pool->run(['yes'], timeout => 0.2)->outcome->status, 'timeout',
        'an endless flood times out';
};

subtest 'nor does it count for a call in the host' => sub {
    my $other = new_pool();
    my $pool =
        Pool->new(workers => 0, handler => \&work, on_question => sub (@) { outlast($other, 1) });
    is $pool->submit('ask', timeout => 1)->outcome->status, 'ok';
};

subtest 'on_finish leaves fail_fast as it is' => sub {
    my %takes =
        (outcome => sub ($, $job) { $job->outcome }, reap => sub ($pool, $) { $pool->reap });
    for my $name (sort keys %takes) {
        my @seen;
        my $pool = new_pool(fail_fast => 1, on_finish => sub ($job) { push @seen, $job->outcome });
        my $bad  = $pool->submit('bad');
        $pool->dispatch while !@seen && has_ended($pool->fd);
        is $pool->submit('a')->outcome->status, 'cancelled', 'the callback does not end it';
        $takes{$name}->($pool, $bad);
        is $pool->submit('a')->outcome->status, 'ok', "$name does";
    }
};

subtest 'a callback that waits does not let a flood pile up' => sub {
    my ($pool, $bytes, $bytes_inside) = (new_pool(), 0);
    my $count = sub ($, $line) { $bytes += length $line };
    my $wait  = sub (@) {
        my $flood = $pool->run([qw(head -c 100000000 /dev/zero)], on_stdout => $count);
        $pool->submit('b', after => $flood)->result;
        $bytes_inside = $bytes;
    };
    $pool->submit('a', on_finish => $wait)->result;
    $pool->shutdown;
    cmp_ok $bytes_inside, '>', 60_000_000, 'it reads what does not fit';
    is $bytes, 100_000_000;
};

subtest 'a callback may wait for a job that is behind its own flood' => sub {
    my ($pool, $bytes, $result) = (new_pool(workers => 1), 0);
    my $read = sub ($, $line) { $bytes += length $line; $result //= $pool->submit('a')->result };
    $pool->run([qw(head -c 40000000 /dev/zero)], on_stdout => $read)->result;
    is_deeply [$result, $bytes], ['a', 40_000_000];
};

subtest 'a chain of callbacks that wait for each other has a bounded depth' => sub {
    my ($pool, $depth, $deepest, @jobs, %status) = (new_pool(), 0, 0);
    my $follow = sub ($job) {
        $deepest = $depth if ++$depth > $deepest;
        $status{$job->id} .= $job->outcome->status;
        $jobs[$job->id]->outcome if $jobs[$job->id];
        $depth--;
    };
    @jobs = map { $pool->submit($_, hold => 1, on_finish => $follow) } 1 .. 1000;
    $pool->cancel;
    $pool->shutdown;
    cmp_ok $deepest, '<=', 90;
    is_deeply [@status{1 .. 1000}], [('cancelled') x 1000], 'and each runs once';
};

done_testing;
