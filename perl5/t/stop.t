# The stop sequence, on the whole process tree of a call or a command.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use Census      qw(alive eventually);
use POSIX       ();
use PoolTest    qw(fifo hear_fifo scratch slurp);
use Time::HiRes qw(clock_gettime CLOCK_MONOTONIC);

# Grows a child, a child in a new session and an orphan in a new session. Each of the four logs the
# signals that it gets, and survives them. Then it tells their pids, and stays or leaves.
my $tree = <<'PERL';
    use v5.36;
    use POSIX ();
    sub ($log, $begun, $ending) {
        open my $notes, '>>', $log or die $!;
        $SIG{$_} = sub { syswrite $notes, "$$:$_[0] " } for (qw(TERM HUP USR1));
        pipe my $reader, my $writer or die $!;
        for my $kind (qw(child session orphan)) {
            my $pid = fork // die $!;
            waitpid $pid, 0 if $pid && $kind eq 'orphan';
            next            if $pid;
            POSIX::setsid() if $kind ne 'child';
            POSIX::_exit(0) if $kind eq 'orphan' && fork;
            syswrite $writer, "$$\n";
            sleep 1 while 1;
        }
        open my $fifo, '>', $begun or die $!;
        print {$fifo} "$$\n", map { scalar <$reader> } 1 .. 3;
        close $fifo;
        sleep 1 while $ending eq 'stay';
        exit 0;
    }
PERL
my $grow = eval $tree or die $@;    ## no critic (ProhibitStringyEval)
my $pool = Pool->new(workers => 2, handler => sub { $grow->($_[0]->@*) }, stop => ['HUP', 0.05]);

sub plant ($kind, $ending, @options) {
    my @order = (scratch(), fifo(), $ending);
    my $job =
          $kind eq 'call'
        ? $pool->submit(\@order, @options)
        : $pool->run([$^X, '-e', "syswrite STDOUT, 'so far'; do { $tree }->(\@ARGV)", @order],
        @options);
    return ($job, $order[0], split q{ }, hear_fifo($order[1]));
}

sub all_got ($signal, $log, @pids) {
    return eventually {
        my $notes = slurp($log);
        !grep { $notes !~ /\b$_:$signal / } @pids
    };
}

for my $kind (qw(call command)) {
    subtest $kind => sub {
        my ($bystander, undef, @others) = plant($kind, 'stay');

        my ($job, $log, @pids) = plant($kind, 'stay');
        is scalar(alive(@pids)), 4;
        my $start = clock_gettime(CLOCK_MONOTONIC);
        is_deeply [map { $job->cancel->outcome->$_ } qw(status signal stdout)],
            ['cancelled', 9, $kind eq 'call' ? q{} : 'so far'];
        cmp_ok clock_gettime(CLOCK_MONOTONIC) - $start, '>=', 0.05, 'KILL comes after the grace';
        is_deeply [alive(@pids)], [], 'the tree is gone when the outcome arrives';

        for my $case (['TERM', ['TERM', 1000]], ['USR1', ['USR1', 1000]]) {
            my ($signal, $stop) = @$case;
            ($job, $log, @pids) = plant($kind, 'stay', stop => $stop);
            $job->cancel;
            ok all_got($signal, $log, @pids), "each process gets the job's first signal, $signal";
            ok !$job->done,                   'and has its grace';
            kill KILL => @pids;
            is $job->outcome->status, 'cancelled', 'which ends early when all are gone';
        }

        ($job, $log, @pids) = plant($kind, 'stay', stop => ['HUP', 0.05, 'USR2']);
        is $job->cancel->outcome->signal, POSIX::SIGUSR2, 'the final signal';
        is_deeply [alive(@pids)], [];
        ($job, $log, @pids) = plant($kind, 'stay', stop => ['HUP', 0.05, 'USR1']);
        is $job->cancel->outcome->signal, 9, 'KILL follows one that is survived';
        is_deeply [alive(@pids)], [];

        ($job, $log, @pids) = plant($kind, 'leave');
        is $job->outcome->status, $kind eq 'call' ? 'crashed' : 'ok', 'children hold its pipes';
        ok eventually { !alive(@pids) }, 'what it leaves is cleared up';

        is scalar(alive(@others)), 4, "another job's tree is untouched";
        $bystander->cancel->outcome;
    };
}

subtest 'a timeout' => sub {
    my $script = 'trap "" HUP; setsid sleep 1000 & echo $$ $!; wait';
    my ($end, $timeout) = (undef, 0.05);
    $end = $pool->run(['sh', '-c', $script], timeout => $timeout *= 2)->outcome
        until $end && $end->stdout;
    is_deeply [$end->status, $end->signal, alive(split q{ }, $end->stdout)], ['timeout', 9];
};

subtest 'daemon' => sub {
    my ($job, undef, undef, @daemons) = plant('command', 'leave', daemon => 1);
    ok $job->outcome->ok;
    ($job, undef, my @pids) = plant('command', 'stay', daemon => 1);
    $job->cancel->outcome;
    ok !alive($pids[0]), 'a cancel stops the command';
    is scalar(alive(@pids)), 1, 'and all of its tree but the orphan in a new session';
    $pool->shutdown;
    is scalar(alive(@daemons)), 3, 'those of a finished command outlive other stops, and the pool';
    kill KILL => alive(@daemons, @pids);
};

subtest "a handler's children end with the pool" => sub {
    my $parent = Pool->new(
        stop    => ['TERM', 0.05],
        handler => sub {
            (fork // die $!) || do { POSIX::setsid(); sleep; exit }
        }
    );
    my $child = $parent->submit(1)->result;
    ok alive($child);
    $parent->shutdown;
    ok !alive($child);
};

subtest 'timeouts and cancels that race with the end of the job' => sub {
    my $racing =
        Pool->new(workers => 3, handler => sub { Time::HiRes::sleep($_[0] % 4 / 1000); $_[0] });
    my (%jobs, @wrong);
    for my $n (1 .. 400) {
        $jobs{$n} = $racing->submit($n, $n % 3 ? () : (timeout => 0.002));
        $jobs{$n - 2}->cancel  if $n % 5 == 2 && $n > 2;
        $jobs{$n - 3}->outcome if $n > 3;
    }
    for my $n (keys %jobs) {
        my $end = $jobs{$n}->outcome;
        my %may =
            (ok => ($end->value // 0) == $n, timeout => $n % 3 == 0, cancelled => $n % 5 == 0);
        push @wrong, "$n: " . $end->status if !$may{$end->status} || $end->attempts > 1;
    }
    is_deeply \@wrong, [], 'each hits its own job alone';
    is $racing->reap, undef, 'and none has a second outcome';
};

done_testing;
