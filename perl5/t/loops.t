# Callbacks under AnyEvent, IO::Async and Mojo::IOLoop.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use AnyEvent        ();
use IO::Async::Loop ();
use Mojo::IOLoop    ();
use Scalar::Util    qw(weaken);
use PoolTest        qw(fifo hear_fifo tell_fifo has_ended run_host thrown);

my ($async, $mojo) = (IO::Async::Loop->new, Mojo::IOLoop->new);

sub mojo_turn ($loop) {
    return sub ($time) {
        $loop->timer($time => sub { });
        $loop->one_tick;
    };
}

# What to attach, and how to run that loop for one turn that takes at most so long.
my @loops = (
    [
        AnyEvent => sub ($time) {
            my $turn  = AnyEvent->condvar;
            my $timer = AnyEvent->timer(after => $time, cb => $turn);
            $turn->recv;
        }
    ],
    (map { [$_ => sub ($time) { $async->loop_once($time) }] } $async, 'IO::Async::Loop'),
    (map { [$_ => mojo_turn($_)] } $mojo,                             'Mojo::IOLoop'),
);

for my $case (@loops) {
    my ($loop, $run) = @$case;
    my $turn = sub { $run->(0.005) };
    subtest ref $loop || "$loop by name" => sub {
        my $pool = Pool->new(
            workers => 2,
            handler => sub ($gate) { $gate ? Pool::ask('why') . hear_fifo($gate) : 'quick' }
        );
        $pool->attach($loop);
        my @seen;
        my $collect = sub ($job) { push @seen, $job->result };
        $pool->submit(
            my $gate = fifo(),
            on_question => sub ($, $question) { push @seen, $question; 'slow ' },
            on_finish   => $collect
        );
        $turn->() while !@seen;
        $pool->submit(0, on_finish => $collect);
        $turn->() while @seen < 2;
        tell_fifo($gate, 'at last');
        $turn->() while @seen < 3;
        is_deeply [splice @seen], ['why', 'quick', 'slow at last'],
            'the loop turns while a job runs';

        my $plain = $pool->submit(0);
        ok has_ended($pool->fd);
        $turn->() for 1, 2;
        ok !has_ended($pool->fd, 0), 'a job without a callback does not keep the loop busy';
        is $pool->reap, $plain, 'and is still there to reap';

        $pool->detach;
        $pool->submit(0, on_finish => $collect);
        ok has_ended($pool->fd);
        $turn->() for 1, 2;
        is_deeply \@seen, [], 'detach';
        $pool->attach($loop) for 1, 2;
        $turn->() while !@seen;
        is_deeply [splice @seen], ['quick'], 'attach again';

        weaken(my $weak = $pool);
        undef $plain;
        $pool->submit(0, on_finish => sub { undef $pool });
        $turn->() while $pool;
        $turn->();
        is $weak, undef, 'the loop does not keep the pool, which a callback may drop';
    };
}

is run_host(<<'PERL'), "done\n", 'attach loads the loop, and a program may end while attached';
    our $pool = Pool->new(workers => 1);
    $pool->attach('Mojo::IOLoop');
    $pool->run(['echo', 'done'], on_finish => sub ($job) { print $job->result; Mojo::IOLoop->stop });
    Mojo::IOLoop->start;
PERL

my $pool = Pool->new(workers => 1);
for my $loop ('Tk', q{}, undef, [], $pool) {
    like thrown { $pool->attach($loop) }, qr/attach needs 'AnyEvent'/;
}

done_testing;
