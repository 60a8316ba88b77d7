# Commands: what they are given, and what comes back.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use Cwd      qw(abs_path);
use PoolTest qw(fifo hear_fifo thrown scratch);

my $pool = Pool->new(workers => 2);
sub shell ($script, @options) { $pool->run(['sh', '-c', $script], @options) }

my @arguments = ('; rm x', '$(x)', "a\nb", "\xff\xfe", q{}, q{*});
is $pool->run(['printf', '%s|', @arguments])->result, join(q{|}, @arguments, q{}), 'exact argv';
is $pool->run(['printf', "\x{263a}"])->result, "\xe2\x98\xba", 'text is UTF-8';

{
    local @ENV{qw(KEPT GONE)} = qw(kept gone);
    is shell('echo "$KEPT ${GONE-unset} $NEW"', env => {GONE => undef, NEW => 'a=b'})->result,
        "kept unset a=b\n", 'env';
    is $pool->run(['/usr/bin/env'], clear_env => 1, env => {ONLY => q{}})->result, "ONLY=\n";
}

mkdir(my $directory = scratch()) or die $!;
is shell('pwd -P', cwd => $directory)->result, abs_path($directory) . "\n", 'cwd';

my $input = "\0\xff" x 1_000_000;
my $tee   = $pool->run([$^X, '-pe', 'print STDERR'], stdin => $input)->outcome;
ok $tee->stdout eq $input && $tee->stderr eq $input, 'stdin, and both streams';
is $pool->run(['cat'])->result, q{}, 'no stdin by default';

my $job = shell('echo out; echo oops >&2; exit 3');
is_deeply [map { $job->outcome->$_ } qw(status exit_code signal stdout stderr value)],
    ['error', 3, undef, "out\n", "oops\n", undef], 'an exit code';
like thrown { $job->result }, qr/3.*oops.* at \Q$0\E line/s, 'the message has the code and stderr';
is_deeply [map { shell('kill -9 $$')->outcome->$_ } qw(status signal)], ['crashed', 9];
like $pool->run(['/no/such/program'])->outcome->error, qr{/no/such/program.*No such file};

my $begun = fifo();
$job = shell(qq{trap '' TERM; echo so far; echo >$begun; sleep 1000}, stop => ['TERM', 0]);
hear_fifo($begun);
is_deeply [map { $job->cancel->outcome->$_ } qw(status signal stdout)],
    ['cancelled', 9, "so far\n"];
is shell('sleep 1000', timeout => 0.05)->outcome->status, 'timeout';

my $cut = Pool->new(max_output => 4)->run(['echo', 'abcdefgh'])->outcome;
is_deeply [$cut->stdout, $cut->truncated], ['abcd', 1], 'max_output';

shell('echo reaped');
1 while ($job = $pool->reap) && !$job->outcome->ok;
is $job->result, "reaped\n", 'reap knows a command by its id';

$pool = Pool->new;
my $daemon = shell('sleep 1000 >/dev/null 2>&1 & echo $!', daemon => 1)->result;
$pool->shutdown;
is kill(KILL => $daemon), 1, 'a daemon outlives the pool';

done_testing;
