# A job's options given to `new` are the defaults of its jobs.

use v5.36;
use FindBin;
use lib "$FindBin::Bin/lib";
use Gearmand ();
use Pool;
use PoolTest qw(fifo hear_fifo run_host scratch slurp spew tell_fifo thrown);
use Test::More;

sub obey ($order) {
    die "no\n" if $order eq 'die';
    kill KILL => $$ if $order eq 'crash';
    if ($order =~ /\A[0-9]+\z/) {
        close STDERR;    # which would get "Out of memory!"
        return length('x' x $order);
    }
    return $order =~ m{\A/} ? hear_fifo($order) : $order;
}

sub new_pool (@options) { Pool->new(workers => 1, handler => \&obey, @options) }

subtest 'retries' => sub {
    my $pool     = new_pool(retries => 2, backoff => 0, retry_on => ['error']);
    my $attempts = sub (@call) { $pool->submit(@call)->outcome->attempts };
    is $attempts->('die'), 3;
    is $attempts->('die', priority => 1),     3, 'beside another option';
    is $attempts->('die', tag      => 1),     3, 'beside a tag';
    is $attempts->('die', retries  => undef), 3, 'undef takes the default';
    is $attempts->('die', retries => 1),                              2;
    is $attempts->('die', retries => 0),                              1;
    is $attempts->('die', no_default => 'retries'),                   1;
    is $attempts->('crash'),                                          1;
    is $attempts->('crash', retry_on => [qw(error crashed timeout)]), 3;
    is $pool->run(['false'])->outcome->attempts,                      3, 'a command';
    is $pool->fork(sub { die })->outcome->attempts,                   1, 'a fork runs once';
    is thrown { $pool->map(['ok', 'die']) }->outcome->attempts, 3, 'an item';
    is thrown { $pool->map(['die'], retries => 0) }->outcome->attempts, 1;
    is + ($pool->run_each([1], ['false']))[0]->attempts, 3, 'an item of run_each';
    is new_pool(workers => 0, retries => 1)->submit('die')->outcome->attempts, 2, 'in the host';
    is new_pool(retries => 1, backoff => 1e6)->submit('die', backoff => 0.05)->outcome->attempts, 2,
        'a job may ask for the usual pause';
};

subtest 'timeout' => sub {
    my $pool = new_pool(workers => 3, timeout => 0.01);
    my $wait = sub (@options) { my $gate = fifo; $pool->submit($gate, tag => $gate, @options) };
    my @free = map { $wait->(@$_) } [timeout => 9**9**9], [no_default => ['timeout']];
    is $_->outcome->status, 'timeout'
        for $pool->submit(fifo), $pool->run(['sleep', 100]), $pool->fork(sub { sleep 100 });
    is thrown { $pool->map([fifo]) }->outcome->status, 'timeout';
    for my $job (@free) {
        is $job->outcome(0), undef, 'a job may have none' or next;
        tell_fifo($job->tag);
        is $job->result, 'go';
    }
};

subtest 'the order, the queue and the limits' => sub {
    my $pool = new_pool(delay => 1e6, no_wait => 1, max_queue => 1);
    is $pool->submit('ok', delay => 0)->result, 'ok';
    is $pool->fork(sub { 1 })->result, 1, 'a fork has no delay';
    is_deeply [$pool->map(['ok'], delay => 0)], ['ok'], 'a map has no no_wait';
    my $delayed = $pool->submit('ok');
    is thrown { $pool->submit('ok') }->kind, 'full';
    is $delayed->cancel->outcome->attempts,  0;

    my @order;
    $pool = new_pool(priority => 5, on_start => sub ($job) { push @order, $job->tag });
    $pool->submit('ok', tag => $_->[0], hold => 1, @$_[1 .. $#$_])
        for [0, priority => 0], [3, priority => 3], [5], [7, priority => 7];
    $pool->release->shutdown;
    is "@order", '7 5 3 0';

    $pool = new_pool(memory_limit => 2**24);
    ok !$pool->submit(2**26)->outcome->ok;
    is $pool->submit(2**26, no_default => 'memory_limit')->result, 2**26;
};

subtest 'a command' => sub {
    my $pool = Pool->new(env => {A => 1, B => 2}, clear_env => 1, cwd => '/', stdin => "in\n");
    my $show = sub (@options) {
        $pool->run(['/bin/sh', '-c', 'echo "$A $B $C $PWD"; /bin/cat'], @options)->result;
    };
    local $ENV{C} = 3;
    is $show->(),                                                    "1 2  /\nin\n";
    is $show->(env => {B => undef, C => 4}, stdin => q{}),           "1  4 /\n";
    is $show->(clear_env => 0, no_default => 'env', cwd => '/usr'),  "  3 /usr\nin\n";
    is $show->(stdin_from => spew(scratch, 'file')),                 "1 2  /\nfile";
    is + ($pool->run_each(['A'], ['/usr/bin/printenv']))[0]->stdout, "1\n";
};

subtest 'streams' => sub {
    my @both = (['sh', '-c', 'echo out; echo err >&2']);
    my ($log, $errors, @lines) = (scratch, scratch);
    open my $pipe, q{|-}, 'sh', '-c', 'cat > "$0"', $log or die $!;
    my $pool = Pool->new(stdout_to => $pipe, merge_stderr => 1, prefix => '> ');
    print {$pipe} "first\n";
    $pool->run(@both)->result;
    $pool->run(@both, stderr_to => $errors, prefix => q{})->result;
    $pool->run(['echo', 'heard'], on_stdout => sub ($, $line) { push @lines, $line })->result;
    is $pool->run(@both, no_default => [qw(stdout_to prefix)], merge_stderr => 0)->result, "out\n";
    $pool->shutdown;
    ok close($pipe), 'a pool that has ended holds no pipe open';
    is slurp($log) . slurp($errors), "first\n> out\n> err\nout\nerr\n";
    like "@lines", qr/heard/;
    is thrown { $pool->run(['true']) }->kind, 'closed';

    open my $file, '>', $log or die $!;
    $pool = Pool->new(stdout_to => $file);
    close $file or die $!;
    $pool->run_each(['item'], ['echo']);
    is slurp($log), "item\n", 'the program may close its handle';
};

is run_host(<<'PERL'), "own\nitem\nin host\n[call\n|fork\n|heard\n|fork\n]", 'capture';
my @pools = map { Pool->new(workers => $_, capture => 1, handler => sub { say $_[0] }) } 1, 0;
my @kept  = map { $_->outcome->stdout } $pools[0]->submit('call'), $pools[0]->fork(sub { say 'fork' });
$pools[0]->submit('own', capture => 0)->result;
$pools[0]->map(['item']);
$pools[0]->map(['heard'], on_stdout => sub ($, $line) { push @kept, $line });
$pools[1]->submit('in host')->result;
print '[', join('|', @kept, $pools[1]->fork(sub { say 'fork' })->outcome->stdout), ']';
PERL

subtest 'a service' => sub {
    my @statuses;
    my @options = (workers => 1, on_finish => sub ($run) { push @statuses, $run->outcome->status });
    my $slow    = sub { Pool::wait_readable(undef, timeout => 0.05) };
    Pool->new(@options, handler => $slow, timeout => 0.001, delay => 1e6)->serve(total => 1);
    Pool->new(@options, handler => sub { obey(2**26) }, memory_limit => 2**24)->serve(total => 1);
    is $statuses[0],   'ok', 'a run has no timeout';
    isnt $statuses[1], 'ok', '  but the memory limit';
};

subtest 'through a job server' => sub {
    my $server = Gearmand->new;
    $server->start_perl(<<'PERL');
use Pool;
Pool->new(workers => 1, handler => sub { sleep 100 }, timeout => 0.01, retries => 5)
    ->serve(gearman => $ARGV[0], queue => 'work');
PERL
    my @retried;
    my $outcome = Pool->new(
        gearman  => $server->address,
        queue    => 'work',
        retries  => 1,
        on_retry => sub ($job, $try) { push @retried, $job->tag, $try->status, $try->attempts }
    )->submit(1, tag => 'far')->outcome;
    is_deeply [$outcome->status, $outcome->attempts], ['timeout', 2],
        "the server's timeout holds, and the caller's retries";
    is_deeply \@retried, ['far', 'timeout', 1];
};

subtest "under -T, the pool's env counts" => sub {
    my $script = spew(scratch, <<'PERL');
use Pool;
my $pool = Pool->new(env => {PATH => '/usr/bin:/bin'}, clear_env => 1);
print $pool->run(['echo', 'ran'])->result;
eval { $pool->run(['true'], no_default => 'env') } // print $@;
eval { Pool->new(cwd => $ENV{PATH}) } // print $@;
PERL
    open my $output, q{-|}, $^X, '-T', "-I$FindBin::Bin/../lib", $script or die $!;
    like do { local $/ = undef; <$output> }, qr/\Aran\n.*Insecure \$ENV.*\n.*cwd is tainted/;
    ok close $output;
};

subtest 'on the class, each option takes effect once' => sub {
    my $retries = 0;
    my @options = (retries => 1, backoff => 0, on_retry => sub (@) { $retries++ });
    is thrown { Pool->map(['die'], \&obey, @options) }->outcome->attempts,  2;
    is thrown { Pool->grep(['die'], \&obey, @options) }->outcome->attempts, 2;
    is + (Pool->run_each([1], ['false'], @options))[0]->attempts,    2;
    is $retries,                                                     3;
    is + (Pool->run_each([1], ['echo'], prefix => '> '))[0]->stdout, "> 1\n";
    like thrown { Pool->map([1], \&obey, cwd => '/') }, qr/map has no option 'cwd'/;
};

subtest 'refusals' => sub {
    like thrown { Pool->new($_ => 1) }, qr/'$_', as that cannot be a default/
        for qw(name labels after hold tag journal ordered no_default);
    like thrown { Pool->new(timeout      => 0) },                   qr/timeout must be/;
    like thrown { Pool->new(merge_stderr => 1, stderr_to => 'x') }, qr/only one of/;
    like thrown { new_pool->submit(1, no_default => 'name') }, qr/"name", which is not one of/;
};

done_testing;
