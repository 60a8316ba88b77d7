# A worker's end, by each failure at each stage, costs only the job that it had begun.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use Census      qw(alive eventually status_of);
use PoolTest    qw(fifo hear_fifo tell_fifo watch has_ended start_host scratch slurp);
use Stages      ();
use Time::HiRes ();

my %ends = (    # exit_code, signal
    KILL      => [undef, 9],
    SEGV      => [undef, 11],
    TERM      => [undef, 15],
    'exit 0'  => [0,     undef],
    'exit 55' => [55,    undef],
);

# Two commands that can only finish together.
sub has_two_workers ($pool) {
    my $meeting = fifo();
    my @jobs    = map { $pool->run(['sh', '-c', $_, 'sh', $meeting], timeout => 60) } ': >"$1"',
        ': <"$1"';
    return !grep { !$_->outcome->ok } @jobs;
}

for my $handler (\&Stages::work, 'Stages::work') {
    my $kind = ref $handler ? 'forked' : "exec'd";
    my $pool = Pool->new(workers => 2, handler => $handler);
    for my $stage (qw(decoding running encoding)) {
        for my $failure (sort keys %ends) {
            my @jobs = map { $pool->submit($_) } 1 .. 20, Stages->new($failure, $stage), 21 .. 40;
            my $end  = splice(@jobs, 20, 1)->outcome;
            is_deeply [
                (map { $end->$_ } qw(status attempts exit_code signal)),
                map { $_->outcome->value } @jobs
                ],
                ['crashed', 1, $ends{$failure}->@*, 1 .. 40], "$kind: $failure while $stage";
        }
        ok has_two_workers($pool), 'the pool is at full size';
    }
    for my $signal (qw(KILL SEGV TERM)) {
        my $idle  = $pool->submit(1)->outcome->pid;
        my $pidfd = watch($idle);
        kill $signal => $idle;
        has_ended($pidfd) or die "$idle lives";
        is_deeply [$pool->map([1 .. 40])], [1 .. 40], "$kind: $signal while idle";
    }
    ok has_two_workers($pool), 'the pool is at full size';
}

subtest 'killed half-way through sending' => sub {
    my ($host, $output) = start_host(<<'PERL', my $meeting = fifo());
        use PoolTest qw(tell_fifo hear_fifo);
        my $work = sub ($path) {
            return 'next' if !$path;
            tell_fifo($path, $$);
            hear_fifo($path);
            $0 = 'replying';
            return 'x' x 50_000_000;
        };
        my $pool = Pool->new(workers => 1, handler => $work);
        my @jobs = map { $pool->submit($_) } $ARGV[0], 0;
        print join ' ', $jobs[0]->outcome->status, $jobs[0]->outcome->signal, $jobs[1]->result;
PERL
    my $worker = hear_fifo($meeting);
    kill STOP => $host;    # so that nobody takes the reply
    eventually { status_of($host, 'State') eq 'T' };
    tell_fifo($meeting);
    ok eventually {
        status_of($worker, 'Name') eq 'replying'
            && status_of($worker, 'State') eq 'S'
    };
    kill KILL => $worker;
    kill CONT => $host;
    is scalar <$output>, 'crashed 9 next';
    ok close $output;
};

subtest 'killed at any moment of a large call' => sub {
    my $doom = sub ($delay) {
        my $worker = $$;
        return if fork // die $!;
        Time::HiRes::sleep($delay);
        kill ALRM => $worker;
    };
    my $pool  = Pool->new(workers => 1, handler => sub { ref $_[0] ? $doom->($_[0][0]) : $_[0] });
    my $large = join(q{}, map { chr } 0 .. 250) x 20_000;
    for my $delay (map { 0.0002 * 1.5**$_ } 0 .. 11) {
        my @ends = map { $_->outcome } map { $pool->submit($_) } [$delay], ($large) x 3;
        eventually { !alive($ends[0]->pid) };
        my @failed = map { $_->status . q{ } . $_->signal } grep { !$_->ok } @ends;
        like "@failed", qr/\A(?:crashed 14)?\z/, 'at most one job is lost';
        is scalar(grep { $_->ok && $_->value ne $large } @ends[1 .. 3]), 0, 'no value is damaged';
    }
};

subtest 'workers that end while jobs are queued' => sub {
    my $log  = scratch();
    my $work = sub ($n) {
        open my $file, '>>', $log or die $!;
        say {$file} $n;
        close $file or die $!;
        return $n % 10 ? $n : exit;
    };
    my $pool = Pool->new(workers => 3, handler => $work);
    $pool->submit($_) for 1 .. 300;
    my @ends;
    while (my $job = $pool->reap) {
        push $ends[$job->id - 1]->@*, $job->outcome->value // $job->outcome->status;
    }
    is_deeply \@ends, [map { [$_ % 10 ? $_ : 'crashed'] } 1 .. 300],    'one outcome each';
    is_deeply [sort { $a <=> $b } split q{ }, slurp($log)], [1 .. 300], 'each ran once';
};

subtest 'a stopped worker' => sub {
    my $pool = Pool->new(workers => 1, handler => sub { kill STOP => $$; 'continued' });
    is $pool->submit(1)->result,                                                   'continued';
    is $pool->submit(1, timeout => 0.05, stop => ['TERM', 0.05])->outcome->status, 'timeout';
};

done_testing;
