# The CPU time of a pool's processes reaches the host's count, and a job's figures are its own.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use List::Util qw(sum);
use Pool;

my $COMPUTE = 'do { sqrt for 1 .. 1e4 } while (times)[0] + (times)[1] < 0.2';

sub reaped () { sum((times)[2, 3]) }

my $before = reaped();
my $pool   = Pool->new(workers => 1, handler => sub ($) { system $^X, '-e', $COMPUTE });
cmp_ok $pool->submit(1)->outcome->cpu_time, '>', 0.15, 'cpu_time counts a subprocess';
is wait, -1, 'wait sees no process of the pool';
$pool->shutdown;
cmp_ok reaped() - $before, '>', 0.15, 'times counts the pool once it has ended';

$before = reaped();
system $^X, "-I$FindBin::Bin/../lib", '-MPool', '-e',
    'our $pool = Pool->new; $pool->run([$^X, "-e", shift])', $COMPUTE;
cmp_ok reaped() - $before, '>', 0.15, 'as does the parent of a program that just ends';

my $ballast = 'x' x (1 << 20);
$ballast x= 64;
$pool = Pool->new(workers => 1, handler => sub ($) { length $ballast });
cmp_ok $pool->submit(1)->outcome->peak_memory,     '>', 64 << 20, 'a large worker';
cmp_ok $pool->run(['true'])->outcome->peak_memory, '<', 16 << 20, 'runs a small command';

done_testing;
