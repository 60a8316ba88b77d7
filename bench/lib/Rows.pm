package Rows;

# What the benchmark compares. To add a row, write its programs and list them here.
#
# A program gets `count` as its last argument. It does that many jobs on 2 workers, checks every
# result, and prints one number: the seconds that took or, with the unit `wake-ups`, how many it saw.
# A peer's `target` is how many times as fast as that peer Pool should be. In a row that
# `is_scaling`, the peer is Pool with less work, and the ratio is how many times as long the whole takes.

use v5.36;

sub perl_program ($name, $contender) {
    return ['perl', '-Iperl5/lib', '-Ibench/lib', "bench/$name.pl", $contender];
}

sub commands ($language, $program) {
    return {
        name  => 'commands-' . lc $language,
        title => "Commands from $language",
        count => 3000,
        unit  => 'rate',
        pool  => $program,
        peers => [
            {name => '`xargs -P2 -n1`',  run => perl_program('commands', 'xargs'), target => 1.5},
            {name => 'posix_spawn loop', run => [qw(target/bench/commands posix_spawn)]},
        ],
    };
}

my @ROWS = (
    {
        name  => 'perl-stream',
        title => 'Perl, stream of single jobs',
        count => 100_000,
        unit  => 'rate',
        pool  => perl_program('stream', 'pool'),
        peers => [
            {
                name   => 'Parallel::Iterator, batch 1',
                run    => perl_program('stream', 'iterator'),
                target => 3,
            },
            {name => 'MCE::Map, chunk 1', run => perl_program('stream', 'mce')},
        ],
    },
    {
        name  => 'perl-map',
        title => 'Perl, map',
        count => 1_000_000,
        unit  => 'rate',
        pool  => perl_program('map', 'pool'),
        peers => [{name => 'MCE::Map', run => perl_program('map', 'mce')}],
    },
    {
        name  => 'perl-round-trip',
        title => 'Perl, round trip',
        count => 50_000,
        unit  => 'latency',
        pool  => perl_program('round_trip', 'pool'),
        peers => [{name => 'MCE::Channel', run => perl_program('round_trip', 'mce')}],
    },
    {
        name  => 'c-round-trip',
        title => 'C, round trip',
        count => 100_000,
        unit  => 'latency',
        pool  => [qw(target/bench/round_trip pool)],
        peers =>
            [{name => 'socketpair', run => [qw(target/bench/round_trip socketpair)], target => 2}],
    },
    commands('C',    [qw(target/bench/commands pool)]),
    commands('Perl', perl_program('commands', 'pool')),
    commands('Raku', [qw(raku -Iraku/lib bench/commands.raku)]),
    {
        name  => 'forkmanager',
        title => 'Parallel::ForkManager script',
        count => 2000,
        unit  => 'rate',
        pool  => perl_program('forkmanager', 'pool'),
        peers => [
            {name => 'fork and wait', run => perl_program('forkmanager', 'bare'), target => 0.8},
            {name => 'the original',  run => perl_program('forkmanager', 'original')},
        ],
    },
    {
        name  => 'graph',
        title => 'C, graph of dependencies',
        count => 100_000,
        unit  => 'seconds',
        pool  => [qw(target/bench/graph whole)],
        peers => [{name => 'Pool, a tenth of the jobs', run => [qw(target/bench/graph tenth)]}],
        is_scaling => 1,
    },
    {
        name  => 'idle',
        title => 'Idle for 2 s after work',
        count => 1000,
        unit  => 'wake-ups',
        pool  => ['target/bench/idle'],
        peers => [],
    },
);

sub all () { @ROWS }

1;
