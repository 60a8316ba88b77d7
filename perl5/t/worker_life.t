# Setup, teardown, recycling, the limits of a job, and replacing workers.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use List::Util qw(uniq);
use PoolTest   qw(fifo hear_fifo tell_fifo scratch slurp spew thrown);
use Census     qw(alive eventually);

subtest 'setup and teardown as closures' => sub {
    my ($log, $state) = (scratch(), 'host');
    my $pool = Pool->new(
        workers  => 1,
        setup    => sub { $state = "set up in $$" },
        handler  => sub { $state .= ', called' },
        teardown => sub { spew($log, $state) },
    );
    my $pid = $pool->submit(1)->outcome->pid;
    is $pool->submit(1)->result, "set up in $pid, called, called";
    ok !-e $log;
    $pool->shutdown;
    is slurp($log), "set up in $pid, called, called";
    is $state,      'host';
};

subtest 'setup and teardown as source' => sub {
    my $log  = scratch();
    my $pool = Pool->new(
        workers  => 1,
        setup    => 'sub { $main::pid = $$ }',
        perl5    => 'sub { $main::pid }',
        teardown => qq{sub { open my \$log, '>', '$log' or die; print {\$log} \$main::pid }},
    );
    my $outcome = $pool->submit(1)->outcome;
    is $outcome->value, $outcome->pid;
    $pool->shutdown;
    is slurp($log), $outcome->pid;
};

for my $code (
    [handler => sub { 1 },   setup => sub { die "no database\n" }],
    [perl5   => 'sub { 1 }', setup => 'sub { die "no database\n" }']
    )
{
    my $pool = Pool->new(workers => 1, @$code);
    like thrown { $pool->ready }, qr/no database/, 'a setup that dies gives its error';
    like $pool->submit(1)->outcome->error, qr/no database/;
}
like thrown {
    Pool->new(perl5 => 'sub { 1 }', setup => sub { })
}, qr/setup/;

my @steps;
my $pool = Pool->new(
    workers  => 0,
    setup    => sub { push @steps, 'setup' },
    handler  => sub { push @steps, 'call' },
    teardown => sub { push @steps, 'teardown' },
);
$pool->submit(1)->result for 1, 2;
$pool->shutdown;
is "@steps", 'setup call call teardown', 'in the host';

$pool = Pool->new(workers => 1, jobs_per_worker => 3, handler => sub { state $calls++ + 1 });
is join(q{}, $pool->map([1 .. 8])), '12312312', 'jobs_per_worker';

sub grow ($size) {
    my $text = 'x' x $size;
    return $$;
}
$pool = Pool->new(workers => 1, max_worker_memory => 48 << 20, handler => \&grow);
my @pids = map { $pool->submit($_)->result } 1, 64 << 20, 1;
is $pids[1],   $pids[0], 'a small worker stays';
isnt $pids[2], $pids[1], 'max_worker_memory';

subtest 'the limits of a job' => sub {
    my $limited = Pool->new(
        workers => 1,
        setup   => sub { open STDERR, '>', '/dev/null' or die $! },
        handler => sub ($size) { 1 while !$size; grow($size) }
    );
    my $outcome = $limited->submit(0, cpu_limit => 0.05)->outcome;
    is_deeply [$outcome->status, $outcome->signal], ['crashed', POSIX::SIGXCPU];
    is $limited->submit(64 << 20, memory_limit => 16 << 20)->outcome->status, 'crashed';
    is $limited->submit(1 << 20, memory_limit => 16 << 20, cpu_limit => 60)->outcome->status, 'ok';
    is $limited->submit(64 << 20)->outcome->status, 'ok', 'a limit ends with its job';
    like $limited->run([$^X, '-e', '$_ = "x" x shift', 256 << 20], memory_limit => 64 << 20)
        ->outcome->stderr, qr/Out of memory/;
    like thrown { $limited->submit(1, $_ => 0) }, qr/$_/ for qw(cpu_limit memory_limit);
};

subtest 'replace' => sub {
    mkdir(my $lib = scratch()) or die "mkdir: $!";
    my $write = sub ($body) { spew("$lib/Release.pm", "package Release; sub work { $body } 1;") };
    $write->('"old"');
    my $rolling = Pool->new(workers => 2, perl5 => 'Release::work', lib => $lib);
    $rolling->ready;
    my $before = $rolling->submit(1)->outcome;
    is $before->value, 'old';

    $write->('"new"');
    my @jobs = map { $rolling->submit($_) } 1 .. 500;
    $rolling->replace;
    is scalar(grep { $_->result =~ /\A(?:old|new)\z/ } @jobs), 500, 'no job is lost';
    is_deeply [uniq $rolling->map([1 .. 50])], ['new'], 'the code is fresh';
    ok eventually { !alive($before->pid) };

    $write->('} BEGIN { die "broken release\n" } {');
    like thrown { $rolling->replace }, qr/broken release/;
    is $rolling->submit(1)->result, 'new', 'the old workers stay if the new cannot start';
};

done_testing;
