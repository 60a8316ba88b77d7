# Callbacks for the starts and ends of jobs and workers.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use Scalar::Util qw(weaken);
use PoolTest     qw(has_ended thrown);
use Census       qw(eventually);

sub work ($order) {
    die "bad\n" if $order eq 'bad';
    exit 3      if $order eq 'exit';
    kill KILL => $$ if $order eq 'kill';
    return $order;
}

# A descriptor is readable in the same way as a pidfd.
sub is_readable ($pool, @patience) { has_ended($pool->fd, @patience) }

subtest 'jobs' => sub {
    my (@seen, $object);
    my $pool = Pool->new(
        workers   => 1,
        handler   => \&work,
        on_start  => sub ($job) { push @seen, 'start ' . $job->id },
        on_finish => sub ($job) { push @seen, ($object = $job)->outcome->status . " in $$" },
    );
    my $job = $pool->submit('a');
    is $job->result, 'a';
    is_deeply [splice @seen], ['start 1', "ok in $$"], 'in the host, before the result';
    is $object, $job;

    $pool->submit('bad', retries => 1, backoff => 0)->outcome;
    is_deeply [splice @seen], ['start 2', 'start 2', "error in $$"], 'each attempt starts';

    $pool->submit('b', on_finish => sub ($own) { push @seen, $own->result })->result;
    is_deeply [splice @seen], ['start 3', 'b'], "a job's own callback replaces the pool's";

    $pool->submit('c', hold => 1)->cancel->outcome;
    is_deeply [splice @seen], ["cancelled in $$"];

    $pool->run(['echo', 'd']);
    is $pool->reap, undef, 'a job with on_finish is not for reap';
    is_deeply [splice @seen], ['start 5', "ok in $$"];
    is $object->result, "d\n", 'a job that was dropped has an object';
    weaken $object;
    is $object, undef, 'which the pool does not keep';
};

subtest 'workers' => sub {
    my (@started, %ended);
    my $pool = Pool->new(
        workers         => 1,
        handler         => \&work,
        on_worker_start => sub ($pid) { push @started, $pid },
        on_worker_end   => sub ($pid, @end) { $ended{$pid} = \@end },
    );
    my @pids = map { $pool->submit($_)->outcome->pid } qw(exit kill a);
    $pool->shutdown;
    is_deeply \@started,       \@pids;
    is_deeply [@ended{@pids}], [[3, undef], [undef, 9], [0, undef]];
};

my $pool = Pool->new(workers => 1, handler => \&work);
my @results;
my $collect = sub ($job) { push @results, $job->result };

subtest 'every wait runs callbacks' => sub {
    my %waits = (
        result   => sub ($own) { $own->submit('z')->result },
        reap     => sub ($own) { $own->reap },
        poll     => sub ($own) { $own->poll(timeout => PoolTest::PATIENCE) },
        map      => sub ($own) { $own->map(['z']) },
        submit   => sub ($own) { $own->submit('z') for 1, 2 },
        shutdown => sub ($own) { $own->shutdown },
    );
    for my $name (sort keys %waits) {
        my $own = Pool->new(workers => 1, max_queue => 1, handler => \&work);
        $own->submit($name, on_finish => $collect);
        $waits{$name}->($own);
        is_deeply [splice @results], [$name], $name;
    }
    {
        my $own = Pool->new(workers => 1, handler => \&work);
        $own->submit('scope', on_finish => $collect);
    }
    is_deeply [splice @results], ['scope'], 'so does the end of its scope';
};

subtest 'an exception loses nothing' => sub {
    my $before = $pool->stats->{ok};
    my $first  = $pool->submit('a', on_finish => sub { die "from a callback\n" }, hold => 1);
    my $later  = $pool->submit('b', on_finish => $collect,                        hold => 1);
    $pool->release;
    ok eventually { $pool->stats->{ok} == $before + 2 };
    is thrown { $later->result }, "from a callback\n";
    is_deeply [$later->result, $first->result, splice @results], [qw(b a b)];
};

subtest 'a callback may submit' => sub {
    my $again = sub ($job) {
        push @results, my $n = $job->result;
        $pool->submit($n + 1, on_finish => __SUB__) if $n < 200;
    };
    $pool->submit(1, on_finish => $again);
    is $pool->reap, undef;
    is_deeply [splice @results], [1 .. 200];
};

subtest 'a callback that waits' => sub {
    my $own = Pool->new(workers => 2, handler => \&work);
    my @seen;
    my $inside = sub ($code) {
        $own->submit('outer', on_finish => sub { $code->(); push @seen, 'returns' })->result;
        return [splice @seen];
    };
    my $note = sub ($text) {
        sub { push @seen, $text }
    };

    is_deeply $inside->(sub {
        $own->submit('other', on_finish => $note->('other'));
        $own->submit('a',     on_start  => $note->('start'));
        while (my $job = $own->reap) { push @seen, $job->result }
        }),
        [qw(start a returns other)], 'reaps the jobs that have no on_finish';

    is_deeply $inside->(sub { push @seen, $own->map(['a'], on_start => $note->('start')) }),
        [qw(start a returns)], "gets a map's results after its callbacks";

    my $bytes = 0;
    my $count = sub ($, $line) { $bytes += length $line };
    $inside->(sub {
        my $flood = $own->run([qw(head -c 30000000 /dev/zero)], on_stdout => $count);
        $own->submit('a', after => $flood)->result;
        is $bytes, 0, 'leaves the output of another job';
    });
    $own->shutdown;
    is $bytes, 30_000_000, 'which goes on, and loses nothing';
};

subtest 'the callbacks of a job are let go' => sub {
    my %ends =
        (result => sub ($, $job) { $job->result }, shutdown => sub ($own, $) { $own->shutdown });
    for my $name (sort keys %ends) {
        my $own = Pool->new(workers => 1, handler => \&work);
        my ($job, $weak);
        {
            weaken($weak = my $captured = []);
            $job = $own->submit('a', on_start => sub { push @$captured, 1 });
        }
        $ends{$name}->($own, $job);
        is $weak, undef, "by $name";
    }
};

subtest 'dispatch' => sub {
    $pool->submit('a', on_finish => $collect, hold => 1);
    $pool->dispatch;
    is_deeply \@results, [], 'does not wait';
    $pool->release;
    $pool->dispatch while !@results && is_readable($pool);
    is_deeply [splice @results], ['a'];
    ok !is_readable($pool, 0);
};

like thrown { Pool->new(on_finish => 'text') },   qr/on_finish/;
like thrown { $pool->submit(1, on_start => []) }, qr/on_start/;
like thrown {
    $pool->submit(1, on_worker_end => sub { })
}, qr/on_worker_end/;

done_testing;
