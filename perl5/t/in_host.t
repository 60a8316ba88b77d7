# With workers => 0, calls have the same values and outcomes as in a worker.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use Data::Dumper ();
use Math::BigInt ();
use PoolTest     qw(thrown scratch spew);
use Time::HiRes  ();

my %actions = (
    echo    => sub ($value) { $value },
    change  => sub ($list) { push @$list, 'more'; $list },
    nothing => sub { return },
    context => sub { wantarray ? 'list' : 'scalar' },
    throw   => sub ($error) { die $error },
    code    => sub { [\&spew] },
    large   => sub { 'x' x 200_000 },
    leave   => sub { no warnings 'exiting';                                last },
    second  => sub ($path) { -e $path or spew($path, 1) and die "first\n"; 'second' },
    slow    => sub { Time::HiRes::sleep(0.2) },
);
my $handler = sub ($call) { $actions{$call->[0]}->($call->[1]) };
my @pools   = map { Pool->new(workers => $_, max_value => 100_000, handler => $handler) } 0, 1;

sub portrait ($job) {
    my @fields = map { scalar $job->outcome->$_ } qw(status value exception attempts);
    push @fields, ($job->outcome->error // q{}) =~ s/0x\w+/ADDRESS/r if $fields[0] ne 'timeout';
    return Data::Dumper->new([\@fields])->Sortkeys(1)->Dump;
}

my $shared = [1];
my @values = (
    undef, !!0, '007', 7, 0.1, ~0, 9**9**9, "a\0\xe9", "\x{1F600}",
    [$shared, $shared],
    Math::BigInt->new(2)**100,
    bless {a => 1}, 'Any'
);
my @cases = (
    (map { [ok => [echo => $_]] } @values),
    [ok      => [change => $shared]],
    [ok      => ['nothing']],
    [ok      => ['context']],
    [error   => [throw => "caf\x{e9} \x{263a}\n"]],
    [error   => [throw => bless {code => 7}, 'My::Error']],
    [error   => [throw => "always\n"], retries => 2, backoff => 0.001],
    [error   => [echo  => \&spew]],
    [error   => ['code']],
    [error   => ['large']],
    [error   => ['leave']],
    [timeout => ['slow'], timeout => 0.01],
);
for my $case (@cases) {
    my ($status,  @call)      = @$case;
    my ($in_host, $in_worker) = map { $_->submit(@call) } @pools;
    is $in_host->outcome->status, $status,              $call[0][0];
    is portrait($in_host),        portrait($in_worker), 'as in a worker';
}
is_deeply $shared, [1], 'the handler has a copy of its input';

for my $pool (@pools) {
    is $pool->submit([second => scratch()], retries => 1)->result, 'second', 'retries';
    is_deeply [$pool->map([map { [echo => $_] } @values])], \@values, 'map';
    is thrown { $pool->map([[echo => 1], [throw => "no\n"]]) }->message, "item 1: no\n";
    is $pool->run(['echo', 'command'])->result,                          "command\n";
    $pool->submit([echo => $_]) for 1 .. 3;
    is_deeply [map { $pool->reap->result } 1 .. 3], [1 .. 3], 'reap';
    $pool->submit([second => my $path = scratch()], retries => 1);
    ok $pool->shutdown;
    is $pool->reap->result, 'second', 'shutdown waits for a retry';
}

my $strict = Pool->new(workers => 0, fail_fast => 1, handler => $handler);
my @jobs   = map { $strict->submit($_) } [echo => 1], [throw => "no\n"], [echo => 2];
is_deeply [map { $_->outcome->status } @jobs], [qw(ok error cancelled)], 'fail_fast';

done_testing;
