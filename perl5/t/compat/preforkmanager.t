# Parallel::PreForkManager's replacement: results, callbacks, hooks and failures.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/../lib", "$FindBin::Bin/../../lib";
use Test::More;
use PoolTest qw(fifo tell_fifo hear_fifo run_host thrown);
use POSIX    ();
use Pool::Compat;
use Parallel::PreForkManager 1.20170417;

# Runs the jobs, and returns what GetResult gave for each.
sub results ($jobs, $handler, %options) {
    my @results;
    my $manager = Parallel::PreForkManager->new({
        ChildCount     => 1,
        ChildHandler   => $handler,
        ParentCallback => sub ($self, $data) { push @results, $self->GetResult },
        %options,
    });
    $manager->AddJob($_) for @$jobs;
    $manager->RunJobs;
    return @results;
}

like thrown { Parallel::PreForkManager->new({}) }, qr/No ChildHandler set/;
is_deeply [results([], sub { 1 })], [], 'no jobs';

subtest 'a result' => sub {
    my $job = {text => "\x{263a}\n", flag => \1};
    my ($result) = results([$job], sub ($self, $got) { [$$, $got->{text}, ref $got->{flag}] });
    is_deeply $result->{Data}, [$result->{pid}, "\x{263a}\n", 'JSON::PP::Boolean'];
    is $result->{Method},             'Completed';
    is $result->{Request}{Job}{text}, "\x{263a}\n";
    is $result->{Request}{pid},       $$;
    isnt $result->{pid},              $$;
};

subtest 'children run side by side' => sub {
    my $fifo    = fifo();
    my $meet    = sub ($self, $n) { $n ? hear_fifo($fifo) : tell_fifo($fifo) && 'told' };
    my @results = results([0, 1], $meet, ChildCount => 2);
    is_deeply [sort map { $_->{Data} } @results], [qw(go told)];
};

subtest 'a child survives an exception and a timeout' => sub {
    my $handler = sub ($self, $n) { $n == 1 ? die "no\n" : $n == 2 ? POSIX::pause() : 'fine' };
    my @results = results([1 .. 3], $handler, Timeout => 1);
    is $results[0]{Error}, "no\n";
    like $results[1]{Error}, qr/\AChild timed out\./;
    is $results[2]{Data}, 'fine';
    is $results[2]{pid},  $results[0]{pid};
};

subtest 'JobsPerChild' => sub {
    my @results = results([1 .. 5], sub { 1 }, JobsPerChild => 2);
    my %pids    = map { $_->{pid} => 1 } @results;
    is scalar keys %pids, 3;
    is_deeply [map { $_->{JobsPerChildLimitReached} // 0 } @results], [0, 1, 0, 1, 0];
};

subtest 'ProgressCallback' => sub {
    my $ask       = sub ($self, $name) { $self->ProgressCallback($name, 21) };
    my %callbacks = (
        ProgressCallback => {
            Double => sub ($self, $n) { +{n => 2 * $n} },
            Quiet  => sub { return },
            Dies   => sub { die {code => 7} },
        }
    );
    is_deeply [map { $_->{Data} } results([qw(Double Quiet)], $ask, %callbacks)],
        [{n => 42, pid => $$}, {pid => $$}];
    is_deeply thrown { results(['Dies'], $ask, %callbacks) }, {code => 7};
    like thrown { results(['Other'], $ask, %callbacks) }, qr/Unknown callback method/;
};

subtest 'a callback adds jobs' => sub {
    my @seen;
    my $more = sub ($self, $n) { push @seen, $n; $self->AddJob($n) if $n < 3 };
    results([0], sub ($self, $n) { $n + 1 }, ParentCallback => $more);
    is_deeply \@seen, [1, 2, 3];
};

like thrown {
    results([1], sub { kill KILL => $$ })
}, qr/\AWorker [1-9]\d* died\./, 'a crash';

subtest 'a manager in a child' => sub {
    my $inner = sub ($self, $n) {
        (results([$n], sub ($self, $m) { $m + 1 }))[0]{Data};
    };
    is((results([1], $inner))[0]{Data}, 2);
};

subtest 'WaitComplete' => sub {
    my $fifo    = fifo();
    my $manager = Parallel::PreForkManager->new({
        ChildHandler      => sub { 1 },
        ChildTeardownHook => sub { tell_fifo($fifo, $$) },
        WaitComplete      => 0
    });
    $manager->AddJob(1);
    $manager->RunJobs;
    my $pid = hear_fifo($fifo);
    $manager->WaitComplete;
    ok !kill(0, $pid), 'the child left after RunJobs, and is gone now';
};

is run_host(<<'PERL'), 'up usr1 1 down end up usr1 2 down end parent end ', 'the life of a child';
use Pool::Compat;
use Parallel::PreForkManager;
$| = 1;
$SIG{USR1} = sub { print 'usr1 ' };
END { print 'end ' }
my $manager = Parallel::PreForkManager->new({
    JobsPerChild      => 1,
    ChildSetupHook    => sub { print 'up ' },
    ChildHandler      => sub ($self, $n) { kill USR1 => $$; print "$n " },
    ChildTeardownHook => sub { print 'down ' },
});
for my $n (1, 2) { $manager->AddJob($n); $manager->RunJobs }
print 'parent ';
PERL

done_testing;
