# The synopsis, and the life of jobs and pools.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use PoolTest qw(fifo tell_fifo hear_fifo has_ended thrown scratch spew slurp);

subtest 'the first page' => sub {
    my $pool = Pool->new(workers => 2, handler => sub { $_[0]**2 });
    my $job  = $pool->submit(7, timeout => 30, retries => 1);
    is $job->result,                  49;
    is $job->outcome->status,         'ok';
    is $job->cancel->outcome->status, 'ok', 'a late cancel changes nothing';
    isnt $job->outcome->pid,          $$;
    is_deeply [$pool->map([1 .. 1000])], [map { $_**2 } 1 .. 1000];

    $pool->submit($_) for 1 .. 5;
    my %squares;
    while (my $done = $pool->reap) { $squares{$done->id} = $done->result }
    is_deeply [@squares{sort { $a <=> $b } keys %squares}], [1, 4, 9, 16, 25];

    my $run = Pool->new->run(['gzip', '-t', spew(scratch(), 'plain')], timeout => 30)->outcome;
    is $run->exit_code, 1;
    is $run->stdout,    q{};
    like $run->stderr, qr/not in gzip format/;
    ok $pool->shutdown;
};

subtest 'reap, poll, fd and done' => sub {
    my $pool = Pool->new(workers => 2, handler => \&hear_fifo);
    is $pool->reap, undef, 'nothing to reap';
    my $job = $pool->submit(my $gate = fifo());
    ok !$job->done;
    ok !$pool->poll;
    ok !$pool->poll(timeout => 0.01);
    is $pool->reap(timeout => 0.01), undef;
    ok !has_ended($pool->fd, 0), 'the descriptor is not readable';
    tell_fifo($gate, 'news');
    ok has_ended($pool->fd), 'now it is';
    ok $pool->poll;
    ok $job->done;
    is $pool->reap, $job, 'reap gives the same object';
    is $job->result, 'news';

    my @jobs = map { $pool->submit(spew(scratch(), $_)) } 1, 2;
    is $jobs[0]->result, 1;
    is $pool->reap,      $jobs[1], 'a job whose outcome was taken is left out';
    is $pool->reap,      undef;
    is_deeply $pool->{jobs}, {}, 'and nothing is kept';
};

subtest 'a bounded queue' => sub {
    my $pool  = Pool->new(workers => 1, max_queue => 2, handler => \&hear_fifo);
    my @gates = (fifo(), fifo());
    $pool->submit($_) for @gates;
    is thrown { $pool->submit('x', no_wait => 1) }->kind, 'full';

    my $opener = Pool->new->run(['sh', '-c', 'echo a >"$1"; echo b >"$2"', 'sh', @gates]);
    is $pool->submit(spew(scratch(), 'third'))->result, 'third', 'submit waits for room';
    ok $opener->outcome->ok;
};

subtest 'shutdown' => sub {
    my $pool = Pool->new(workers => 1, handler => \&hear_fifo);
    my $job  = $pool->submit(my $gate = fifo());
    ok !$pool->shutdown(timeout => 0.01), 'it waits for accepted work';
    tell_fifo($gate, 'late');
    ok $pool->shutdown;
    is $job->result, 'late';
    ok !kill(0, $job->outcome->pid), 'the worker is gone';
    for my $call ([submit => 1], [run => ['true']], [map => [1]]) {
        my ($method, $argument) = @$call;
        is thrown { $pool->$method($argument) }->kind, 'closed', "$method on a closed pool";
    }
};

subtest 'scope' => sub {
    my @paths = map { scratch() } 1 .. 20;
    {
        my $pool = Pool->new(workers => 2, handler => sub { spew($_[0], $$) });
        $pool->submit($_) for @paths;
    }
    is scalar(grep { -s } @paths), 20, 'leaving it finishes the work';
    ok !kill(0, slurp($paths[0])), 'and ends the workers';

    my $job = Pool->new(handler => \&hear_fifo)->submit(my $gate = fifo());
    tell_fifo($gate, 'alive');
    is $job->result, 'alive', 'a job outlives the variable of its pool';

    my $pool = Pool->new(handler => sub { 1 });
    $pool->submit(1);
    local ($@, $!, $?, $_) = ('error', 2, 768, 'topic');
    undef $pool;
    is_deeply [$@, 0 + $!, $?, $_], ['error', 2, 768, 'topic'], 'the destructor is discreet';
};

subtest 'in the host' => sub {
    my $calls = 0;
    my $pool  = Pool->new(workers => 0, handler => sub { $calls++; $_[0] or die "zero\n"; $$ });
    is $pool->submit(1)->result,         $$;
    is $pool->submit(0)->outcome->error, "zero\n";
    is_deeply [$pool->map([1 .. 300])], [($$) x 300];
    is $calls, 302;
    is(Pool->new(workers => 0, handler => 'Handlers::square')->submit(3)->result, 9);
};

done_testing;
