# Failures that are no job's outcome reach `on_warning`, and else `warn`.

use v5.36;
use FindBin;
use lib "$FindBin::Bin/lib";
use Pool;
use PoolTest qw(run_host thrown);
use Test::More;

# The warnings of a pool's whole life with one call, and its count of failed teardowns.
sub heard (@options) {
    my @heard;
    my $pool = Pool->new(
        workers    => 1,
        handler    => sub { 1 },
        on_warning => sub ($text) { push @heard, $text },
        @options
    );
    $pool->submit(1)->result;
    $pool->shutdown;
    return join ' | ', @heard, $pool->stats->{failed_teardowns};
}

my $dies = sub { die "no caf\x{e9} \x{263a}\n" };
my $text = "teardown failed: no caf\x{e9} \x{263a}";
is heard(teardown => $dies), "$text | 1", 'a teardown that dies';
is heard(teardown => $dies, workers => 0), "$text | 1", '  in the host';
is heard(handler  => 'sub { 1 }', teardown => 'sub { die "no commit\n" }'),
    'teardown failed: no commit | 1', '  as source';
is heard(teardown => sub { exit 3 }), 'teardown failed: the worker exited with code 3 | 1',
    'one that exits';
is heard(teardown => sub { 1 }), '0', 'one that works';

is heard(
    handler  => 'sub { eval q{END { die "no log\n" }}; 1 }',
    teardown => 'sub { die "one\n" }'
    ),
    'teardown failed: one | teardown failed: END failed: no log | 1',
    'an END block is heard too, and its worker counts once';

like heard(handler => 'sub { open our $full, ">", "/dev/full" or die $!; print {$full} 1 }'),
    qr/\Ateardown failed: cannot close a file: .* \| 1\z/, 'a file that cannot be flushed';

subtest 'without a callback' => sub {
    my $start = <<~'PERL';
        $SIG{__WARN__} = sub { print "warned: @_" };
        my $pool = Pool->new(workers => 1, handler => sub { 1 }, teardown => sub { die "no\n" });
        $pool->submit(1)->result;
        PERL
    my $warned = "warned: Pool: teardown failed: no\n";
    is run_host("$start \$pool->shutdown; say 'on'"), "${warned}on\n", 'at shutdown';
    is run_host("$start undef \$pool; say 'on'"),     "${warned}on\n", 'when the pool is destroyed';
    is run_host("$start our \$kept = \$pool"),        $warned,         'at the end of the program';
    like run_host("$start die qq{over\\n}"), qr/\Aover\n.*teardown failed: no\n\(status \d+\)\z/,
        'after an uncaught exception';
};

subtest 'a service whose runs die' => sub {
    my @heard;
    local $SIG{__WARN__} = sub ($warning) { push @heard, $warning };
    my @options = (workers => 1, handler => sub { die "no port\n" });
    my $pool    = Pool->new(@options)->serve(total => 20, backoff => 1e-7);
    is $heard[0], "Pool: a run of the service failed: no port\n", 'says why';
    like $heard[-1], qr/no port \(20 such failures in all\)/, 'and how often';
    cmp_ok scalar @heard, '<', 10, 'without a flood';
    is $pool->stats->{error}, 20, 'and returns';

    @heard = ();
    Pool->new(@options, on_finish => sub ($run) { push @heard, $run->outcome->error })
        ->serve(total => 1);
    is_deeply \@heard, ["no port\n"], 'only to on_finish, if there is one';
};

my $pool = Pool->new(
    workers    => 1,
    handler    => sub { 1 },
    teardown   => $dies,
    on_warning => sub ($warning) { die $warning }
);
$pool->ready;
like thrown { $pool->shutdown }, qr/\A\Q$text\E/, 'on_warning can make shutdown die';

done_testing;
