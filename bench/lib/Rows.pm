package Rows;

# What the benchmark compares. To add a row, write its programs and list them here.
#
# A program gets `count` as its last argument, and `workers` (default 2) in BENCH_WORKERS. It runs
# on `cores` cores (default 2), checks every result, and prints one number: the seconds that the
# jobs took or, in a row without peers, a figure in the row's unit that must stay under `limit`.
# A peer's `target` is how many times as fast as that peer Pool should be, and a slow peer does only
# its `share` of the jobs. A row that `is_scaling` compares Pool's time and memory with those for a
# tenth of the jobs. A row with `repeats` is run no more often than that. A peer that cannot be run
# has the reason as its `lack`.

use v5.36;

sub perl_program ($name, $contender) {
    return ['perl', '-Iperl5/lib', '-Ibench/lib', "bench/$name.pl", $contender];
}

sub raku_program ($name, @arguments) { ['raku', '-Iraku/lib', "bench/$name.raku", @arguments] }

sub c_program ($name, @arguments) { ["target/bench/$name", @arguments] }

sub peer ($name, $run, %rest) { return {name => $name, run => $run, %rest} }

sub spawn_loop () { peer('posix_spawn loop', c_program('commands', 'posix_spawn'), target => 0.9) }

sub xargs () {
    peer('`xargs -P2 -n1`', perl_program('commands', 'xargs'), target => 1.5, share => 0.4);
}

sub list_work ($work, $title, $count, $peer, $target) {
    my $contender = $peer =~ /MCE|mce/ ? 'mce' : 'none';
    return {
        name  => "perl-$work",
        title => "Perl, $title",
        count => $count,
        unit  => 'seconds',
        pool  => perl_program('lists', "$work-pool"),
        peers => [peer($peer, perl_program('lists', "$work-$contender"), target => $target)],
    };
}

sub raku_block ($work, $title, $count, $target) {
    return {
        name  => "raku-$work",
        title => "Raku, $title",
        count => $count,
        unit  => 'seconds',
        pool  => raku_program('blocks', $work, 'pool'),
        peers => [peer('`hyper`', raku_program('blocks', $work, 'hyper'), target => $target)],
    };
}

my @ON_POOL     = ('-Iraku/lib', '-MPool::Compat');
my $ON_ORIGINAL = '-I' . ($ENV{INLINE_PERL5} // q{});

sub inline_perl5 ($run, $target) {
    my $lack = $ENV{INLINE_PERL5} ? undef : 'not run: INLINE_PERL5 names no directory';
    return peer('Inline::Perl5', $run, target => $target, lack => $lack);
}

sub bridge ($work, $title, $count, $target) {
    return {
        name  => "bridge-$work",
        title => "Perl from Raku, $title",
        count => $count,
        unit  => 'latency',
        pool  => ['raku', @ON_POOL, 'bench/bridge.raku', $work],
        peers => [inline_perl5(['raku', $ON_ORIGINAL, 'bench/bridge.raku', $work], $target)],
    };
}

sub commands ($name, $host, $program, @peers) {
    return {
        name  => "commands-$name",
        title => "Commands from $host",
        count => 1500,
        unit  => 'rate',
        pool  => $program,
        peers => [spawn_loop(), @peers],
    };
}

sub scaling ($name, $title, $count, $program) {
    return {
        name       => $name,
        title      => $title,
        count      => $count,
        unit       => 'seconds',
        pool       => $program,
        is_scaling => 1
    };
}

sub shape ($name, $title, $count) {
    scaling($name, "Perl, $title", $count, perl_program('shapes', $name));
}

sub cpu_bound ($kind, $jobs, $count) {
    return {
        name  => "cpu-$kind",
        title => "CPU-bound jobs of $jobs",
        count => $count,
        unit  => 'seconds',
        pool  => c_program('cpu_bound', $kind, 'pool'),
        peers =>
            [peer('two processes', c_program('cpu_bound', $kind, 'processes'), target => 0.97)],
    };
}

# The row again, where processes outnumber cores: Pool only has to stay ahead.
sub crowded ($row, $suffix, $words, %setting) {
    return {
        %$row, %setting,
        name  => "$row->{name}-$suffix",
        title => "$row->{title}, $words",
        count => $row->{count} / 2,
        peers => [map { +{%$_, target => 1} } $row->{peers}->@*],
    };
}

my @MAIN = (
    {
        name  => 'perl-stream',
        title => 'Perl, stream',
        count => 300_000,
        unit  => 'rate',
        pool  => perl_program('stream', 'pool'),
        peers => [
            peer(
                'Parallel::Iterator, batch 1', perl_program('stream', 'iterator'),
                target => 10,
                share  => 0.1
            ),
            peer('MCE::Map, chunk 1', perl_program('stream', 'mce'), target => 10, share => 0.1),
        ],
    },
    {
        name  => 'perl-map',
        title => 'Perl, map',
        count => 1_000_000,
        unit  => 'rate',
        pool  => perl_program('map', 'pool'),
        peers => [peer('MCE::Map', perl_program('map', 'mce'), target => 2)],
    },
    {
        name  => 'perl-round-trip',
        title => 'Perl, round trip',
        count => 60_000,
        unit  => 'latency',
        pool  => perl_program('round_trip', 'pool'),
        peers =>
            [peer('MCE::Channel', perl_program('round_trip', 'mce'), target => 4, share => 0.25)],
    },
    {
        name  => 'c-round-trip',
        title => 'C, round trip',
        count => 150_000,
        unit  => 'latency',
        pool  => c_program('round_trip', 'pool'),
        peers =>
            [peer('socketpair', c_program('round_trip', 'socketpair'), target => 10, share => 0.1)],
    },
    {
        name  => 'c-stream',
        title => 'C, stream',
        count => 1_000_000,
        unit  => 'rate',
        pool  => c_program('stream', 'pool'),
        peers => [peer('pipes', c_program('stream', 'pipes'), target => 20, share => 0.2)],
    },
);

my @ROWS = (
    list_work('objects', 'blessed objects both ways',    200_000,   'MCE::Map',         1),
    list_work('records', 'nested records',               200_000,   'MCE::Map',         2),
    list_work('strings', 'strings, each with a timeout', 1_000_000, 'MCE::Map',         1.3),
    list_work('lines',   'matching lines of a file',     3_000_000, '`mce_grep_f`',     1),
    list_work('journal', 'items of 1 ms with a journal', 2000,      'Pool, no journal', 0.95),
    @MAIN,
    {
        name  => 'raku-map',
        title => 'Raku, map through Perl workers',
        count => 200_000,
        unit  => 'rate',
        pool  => raku_program('map', 'pool'),
        peers => [peer('`hyper`', raku_program('map', 'hyper'), target => 1)],
    },
    raku_block('parse',    'a block that parses',    1000,   0.7),
    raku_block('allocate', 'a block that allocates', 1000,   0.7),
    raku_block('hashes',   'small hashes both ways', 30_000, 0.3),
    bridge('method', 'a method of an XS object', 100_000, 0.6),
    bridge('rows',   'a row from DBI',           20_000,  1),
    bridge('json',   'a hash for JSON::XS',      10_000,  1),
    {
        name  => 'bridge-start',
        title => 'Perl from Raku, the first result',
        count => 2,
        unit  => 'latency',
        pool  => ['perl', 'bench/first_result.pl', @ON_POOL],
        peers => [inline_perl5(['perl', 'bench/first_result.pl', $ON_ORIGINAL], 0.8)],
    },
    {
        name  => 'raku-interpreters',
        title => 'Raku, two Perl interpreters',
        count => 40,
        unit  => 'seconds',
        pool  => raku_program('perl_interpreters', 2),
        peers =>
            [peer('Pool, one interpreter', raku_program('perl_interpreters', 1), target => 1.8)],
    },
    commands('c',    'C',    c_program('commands', 'pool'),    xargs()),
    commands('perl', 'Perl', perl_program('commands', 'pool'), xargs()),
    commands('raku', 'Raku', raku_program('commands'),         xargs()),
    commands(
        'each',
        'Perl, by `run_each`',
        perl_program('commands', 'run_each'),
        peer('GNU parallel with a job log', perl_program('commands', 'parallel'), share => 0.2)
    ),
    commands('large-host', 'a 2 GB host', c_program('commands', 'large_host')),
    {
        name  => 'large-value',
        title => 'C, 64 MB there and back',
        count => 4,
        unit  => 'latency',
        pool  => c_program('large', 'pool'),
        peers => [peer('socketpair', c_program('large', 'socketpair'), target => 2)],
    },
    cpu_bound('even',  '1 ms',              2000),
    cpu_bound('mixed', '0.1 ms and 100 ms', 6000),
    {
        name  => 'perl-start',
        title => 'Perl, load, start, one job, stop',
        count => 8,
        unit  => 'latency',
        pool  => perl_program('start', 'pool'),
        peers => [peer('MCE', perl_program('start', 'mce'), target => 1.5)],
    },
    {
        name  => 'forkmanager',
        title => 'Parallel::ForkManager script',
        count => 400,
        unit  => 'rate',
        pool  => perl_program('forkmanager', 'pool'),
        peers => [
            peer('fork and wait', perl_program('forkmanager', 'bare'),     target => 0.8),
            peer('the original',  perl_program('forkmanager', 'original'), share  => 0.15),
        ],
    },
    {
        name  => 'gearman',
        title => 'Perl, through one gearmand',
        count => 50_000,
        unit  => 'rate',
        pool  => perl_program('gearman', 'pool'),
        peers => [
            peer(
                'Gearman::Client and Gearman::Worker', perl_program('gearman', 'stock'),
                target => 3,
                share  => 0.2
            )
        ],
    },
    scaling('graph', 'C, graph of dependencies', 100_000, c_program('graph')),
    shape('priorities',   'priorities and `after`',     100_000),
    shape('callbacks',    'a wait in each callback',    50_000),
    shape('dropped-maps', 'lazy maps that are dropped', 50_000),
    shape('flood',        'a flood behind a callback',  500_000),
    (map { crowded($_, '1-core',    'one core',  cores   => 1) } @MAIN),
    (map { crowded($_, '8-workers', '8 workers', workers => 8) } @MAIN),
    {
        name    => 'raku-load',
        title   => 'Raku, `use Pool` beyond `use NativeCall`',
        count   => 7,
        unit    => 'seconds',
        pool    => ['perl', 'bench/load.pl'],
        peers   => [],
        limit   => {under => 0.1, words => 'under 0.1 s'},
        repeats => 3,
    },
    {
        name    => 'large-output',
        title   => 'Growth of the host, 5 GB through `stdout_to`',
        count   => 5000,
        unit    => 'megabytes',
        pool    => perl_program('commands', 'large_output'),
        peers   => [],
        limit   => {under => 2, words => 'under 2 MB'},
        repeats => 1,
    },
    {
        name    => 'trickle',
        title   => 'CPU use at 100 jobs a second',
        count   => 200,
        unit    => 'percent',
        pool    => c_program('trickle'),
        peers   => [],
        limit   => {under => 1, words => 'under 1%'},
        repeats => 3,
    },
    {
        name    => 'idle',
        title   => 'Idle for 2 s after work',
        count   => 1000,
        unit    => 'wake-ups',
        pool    => c_program('idle'),
        peers   => [],
        limit   => {under => 1, words => 'none'},
        repeats => 3,
    },
);

sub all () { @ROWS }

1;
