# Pool as a guest in the host: its state, its signals, its forks and its death.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use PoolTest qw(fifo hear_fifo tell_fifo watch has_ended thrown run_host start_host scratch spew);

is run_host(<<'PERL'), "before worker 55 ok guard end global\n", 'nothing runs or prints twice';
    package Guard { sub DESTROY { print $_[0][0] } }
    our $global = bless [" global\n"], 'Guard';
    END { print ' end' }
    print 'before';
    {
        my $guard = bless [' guard'], 'Guard';
        my $work  = sub { $_[0] or return; print ' worker'; exit 55 };
        my $pool  = Pool->new(workers => 2, handler => $work);
        print ' ', $pool->submit(1)->outcome->exit_code, ' ', $pool->submit(0)->outcome->status;
        $pool->shutdown;
    }
PERL

is run_host(<<'PERL'), 'kept', 'what a handler printed survives a later kill';
    my $pool = Pool->new(workers => 1, handler => sub { $_[0] ? kill KILL => $$ : print 'kept' });
    $pool->submit($_) for 0, 1;
PERL

is run_host(
    <<'PERL'), '123(status 768)', "the program's end finishes the work, and keeps its status";
    our $pool = Pool->new(workers => 1, handler => sub { print $_[0] });
    our @jobs = map { $pool->submit($_) } 1 .. 3;
    our $iterator = Pool->new(handler => sub { 1 })->imap(sub { 1 });
    $iterator->();
    exit 3;
PERL

is run_host(<<'PERL'), '(status 1024)', 'exit in an in-host handler';
    Pool->new(workers => 0, handler => sub { exit 4 })->submit(1)->outcome;
PERL

is run_host(<<'PERL'), "forked forked 4\n", 'a forked copy neither uses nor stops the pool';
    my $pool = Pool->new(handler => sub { $_[0] * 2 });
    my $job  = $pool->submit(1);
    if (!fork) {
        eval { $_->() } or print $@->kind, ' ' for sub { $pool->submit(1) }, sub { $job->result };
        exit;
    }
    wait;
    say $pool->submit($job->result)->result;
PERL

is run_host(<<'PERL'), "6 8 10\n", 'threads have pools of their own';
    use threads;
    my $pool = Pool->new(handler => sub { $_[0] * 2 });
    $pool->submit([])->result;
    my $job   = $pool->submit(4);
    my $inner = threads->create(sub { Pool->new(perl5 => 'sub { $_[0] * 2 }')->submit(3)->result });
    say join ' ', $inner->join, $job->result, $pool->submit(5)->result;
PERL

subtest 'a file is not read twice' => sub {
    open my $file, '<', spew(scratch(), join q{}, map { "$_\n" } 1 .. 5000) or die $!;
    my @lines = scalar <$file>;
    Pool->new(workers => 2, handler => sub { exit })->submit(1)->outcome;
    push @lines, <$file>;
    close $file or die $!;
    is_deeply \@lines, [map { "$_\n" } 1 .. 5000];
};

subtest 'each worker has its own rand' => sub {
    srand 1;
    my $pool  = Pool->new(workers => 1, handler => sub { $_[0] ? exit : rand });
    my %drawn = map { $_->outcome->ok ? ($_->result => 1) : () } map { $pool->submit($_) } 0, 1, 0;
    $drawn{rand()} = 1;
    is scalar(keys %drawn), 3;
};

subtest "the host's hooks stay in the host" => sub {
    local $SIG{__DIE__} = sub { die "hooked: @_" };
    local $SIG{TERM}    = sub { die "caught\n" };
    my $pool = Pool->new(handler => sub { $_[0] ? die "plain\n" : kill(TERM => $$) && sleep });
    is $pool->submit(1)->outcome->error,  "plain\n";
    is $pool->submit(0)->outcome->signal, 15;
};

subtest 'keep_fds' => sub {
    pipe my $reader, my $writer or die $!;
    my $is_pipe = sub { -p "/proc/self/fd/$_[0]" ? 1 : 0 };
    my $pool    = Pool->new(handler => $is_pipe, keep_fds => [$writer]);
    is_deeply [$pool->map([fileno $reader, fileno $writer])], [0, 1];
};

is(
    Pool->new(
        handler => sub {
            Pool->new(handler => sub { $_[0] + 1 })->submit($_[0])->result;
        }
    )->submit(1)->result,
    2,
    'a nested pool'
);

subtest 'a signal handler can die out of any wait' => sub {
    my $pool  = Pool->new(workers => 1, max_queue => 1, handler => \&hear_fifo);
    my $job   = $pool->submit(my $gate = fifo());
    my %waits = (
        result   => sub { $job->result },
        reap     => sub { $pool->reap },
        poll     => sub { $pool->poll(timeout => 1000) },
        submit   => sub { $pool->submit(1) },
        map      => sub { $pool->map([$gate]) },
        shutdown => sub { $pool->shutdown },
    );
    require Time::HiRes;
    local $SIG{ALRM} = sub { die "alarm\n" };
    my $watchdog = alarm 0;
    for my $name (sort { ($a eq 'shutdown') <=> ($b eq 'shutdown') } keys %waits) {
        is thrown { Time::HiRes::alarm(0.05); $waits{$name}->() }, "alarm\n", $name;
    }
    alarm $watchdog;
    tell_fifo($gate, 'intact');
    is $job->result, 'intact';
};

is run_host(<<'PERL'), "full time, all 3000\n", 'a storm of signals';
    use Time::HiRes qw(setitimer ITIMER_REAL clock_gettime CLOCK_MONOTONIC);
    our $armed;
    $SIG{ALRM} = sub { die "alarm\n" if $armed };
    setitimer(ITIMER_REAL, 0.0002, 0.0002);
    my $pool  = Pool->new(workers => 2, handler => sub { $_[0] || sleep });
    my $stuck = $pool->submit(0);
    my $start = clock_gettime(CLOCK_MONOTONIC);
    $pool->reap(timeout => 0.2);
    print clock_gettime(CLOCK_MONOTONIC) - $start >= 0.2 ? 'full time' : 'cut short';
    my $right = 0;
    for my $n (1 .. 3000) {
        my $job = $pool->submit($n);
        until (eval { local $armed = 1; $job->result }) { die $@ if $@ ne "alarm\n" }
        $right++ if $job->result == $n;
    }
    setitimer(ITIMER_REAL, 0);
    $stuck->cancel;
    say ", all $right";
PERL

for my $option (qw(handler perl5)) {
    my ($host, $output) = start_host(<<'PERL', $option, my @fifos = (fifo(), fifo()));
        my ($option, @fifos) = @ARGV;
        my $code = 'sub { my $child = fork || do { sleep; exit }; open my $f, ">", $_[0];
            print $f join " ", $$, getppid, $child; close $f; sleep }';
        my $pool = Pool->new(workers => 2, $option => $option eq 'handler' ? eval $code : $code);
        $pool->submit($fifos[0]);
        $pool->run(['sh', '-c', 'setsid sleep 1000 & echo $$ $! >"$1"; wait', 'sh', $fifos[1]]);
        sleep;
PERL
    my @watched = map { watch($_) } map { split q{ }, hear_fifo($_) } @fifos;
    kill KILL => $host;
    is scalar(grep { has_ended($_) } @watched), 5,     "$option: no process outlives a killed host";
    is scalar <$output>,                        undef, 'and none complains';
    close $output;
}

my $moving = <<'PERL';
    use Pool;
    chdir '/' or die;
    print Pool->map([1, 2], sub { chdir '/proc'; ref(Pool::bytes('x')) && $_ });
    print map { $_->stdout } Pool->run_each(['a'], ['/bin/echo'], stderr_to => \*STDERR)
        if !${^TAINT};
PERL
for my $case (['-w', "12a\n"], ['-T', '12']) {
    my ($switch, $expected) = @$case;
    my @where = (cwd => "$FindBin::Bin/..", env => {PERL5LIB => undef});
    is Pool->new(workers => 1)->run([$^X, $switch, '-Ilib', '-e', $moving], @where)->result,
        $expected, "with a relative \@INC, all of Pool loads after a chdir ($switch)";
}

done_testing;
