# A fresh fork of the host for each job.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use PoolTest qw(fifo hear_fifo tell_fifo hang run_host thrown);
use Census   qw(alive);

my $pool  = Pool->new(workers => 2);
my $state = 1;
is_deeply $pool->fork(sub { {seen => $state++, parent => getppid} })->result,
    {seen => 1, parent => $$};
is $state, 1, 'a fork changes only its own copy';
$state = 7;
is $pool->fork(sub { $state })->result,           7,   'and sees the host as it is now';
is length $pool->fork(sub { 'x' x 5e6 })->result, 5e6, 'a large value';
isnt $pool->fork(sub { rand })->result,           $pool->fork(sub { rand })->result;

is_deeply $pool->fork(sub { die {code => 7} })->outcome->exception, {code => 7};
like $pool->fork(sub { \&thrown })->outcome->error, qr/CODE/;
my $outcome = $pool->fork(sub { exit 3 })->outcome;
is_deeply [$outcome->status, $outcome->exit_code], ['crashed', 3];
is $pool->fork(sub { kill KILL => $$ })->outcome->signal,        9;
is $pool->fork(sub { sleep }, timeout => 0.05)->outcome->status, 'timeout';
is $pool->fork(sub {
    thrown { $pool->run(['true']) }->kind;
})->result, 'forked';

my $begun = fifo();
my $job   = $pool->fork(sub { hang($begun) });
my $pid   = hear_fifo($begun);
is $job->cancel->outcome->status, 'cancelled';
ok !alive($pid);
is waitpid($pid, POSIX::WNOHANG), -1, 'Pool reaps its forks';

subtest 'no more than `workers` run at once' => sub {
    my (@jobs, @running);
    for my $n (1 .. 20) {
        push @jobs,    $pool->fork(sub { $n**2 });
        push @running, $pool->stats->{running};
    }
    is_deeply [grep { $_ > 2 } @running], [];
    is_deeply [map { $_->result } @jobs], [map { $_**2 } 1 .. 20];
};

subtest 'with the other abilities' => sub {
    my @seen;
    $pool->fork(
        sub { 21 },
        name      => 'forked',
        on_start  => sub ($) { push @seen, 'start' },
        on_finish => sub ($done) { push @seen, $done->result },
    );
    is $pool->run(['echo', 'next'], after => 'forked')->result, "next\n";
    is_deeply \@seen, ['start', 21];
};

is run_host(<<'PERL'), "before\nforked\nafter\nend\ndestroyed\n", 'a fork repeats nothing';
    our $object = bless [];
    sub DESTROY { say 'destroyed' }
    END { say 'end' }
    say 'before';
    Pool->new->fork(sub { say 'forked' })->result;
    Pool->new->fork(sub { exit })->outcome;
    say 'after';
PERL

like thrown { $pool->fork('text') }, qr/code/i;
like thrown {
    $pool->fork(sub { }, retries => 1)
}, qr/retries/;
like thrown {
    $pool->fork(sub { }, after => 'forked')
}, qr/after/;
like thrown {
    $pool->fork(sub { }, on_progress => sub { })
}, qr/on_progress/;

done_testing;
