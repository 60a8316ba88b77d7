# Past a limit, Pool's or the system's, comes a clear refusal, and the pool goes on.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use PoolTest qw(fifo tell_fifo hear_fifo thrown run_host scratch spew);

subtest 'max_value' => sub {
    my $pool = Pool->new(
        workers   => 1,
        raw       => 1,
        max_value => 1000,
        handler   => sub { $_[0] =~ /\A\d+\z/ ? 'x' x $_[0] : $_[0] }
    );
    is $pool->submit('x' x 1000)->result, 'x' x 1000, 'the limit itself passes, both ways';
    my $error = thrown { $pool->submit('x' x 1001) };
    is $error->kind, 'too_large';
    like $error, qr/max_value/;
    is $pool->reap, undef, 'a refused input is no job';
    my $end = $pool->submit(1001)->outcome;
    like $end->status . ': ' . $end->error, qr/\Aerror: .*max_value/;
    is $pool->submit(1)->outcome->pid, $end->pid, 'the worker lives on';

    for my $item ('x' x 1001, 1001) {
        my $next = $pool->imap([1, $item, 2]);
        is $next->(), 'x';
        like thrown { $next->() }, qr/item 1.*max_value/;
        is $next->(), 'xx', 'in a map, only that item fails';
    }
};

subtest 'max_output' => sub {
    my $pool  = Pool->new(max_output => 100_000);
    my $write = 'print STDOUT "o" x $ARGV[0]; print STDERR "e" x $ARGV[1]';
    for my $sizes ([100_000, 100_000], [100_001, 1], [1, 100_001], [5_000_000, 5_000_000]) {
        my $end  = $pool->run([$^X, '-e', $write, @$sizes], stdin => 'i' x 1_000_000)->outcome;
        my @kept = map { $_ > 100_000 ? 100_000 : $_ } @$sizes;
        is_deeply [$end->status, length $end->stdout, length $end->stderr, !!$end->truncated],
            ['ok', @kept, "@kept" ne "@$sizes"], "bytes: @$sizes";
    }
    is $pool->run(['yes'], timeout => 0.1)->outcome->status, 'timeout', 'endless output';
};

subtest 'max_queue' => sub {
    my $pool = Pool->new(
        workers   => 1,
        max_queue => 3,
        handler   => sub { ref $_[0] ? hear_fifo($_[0][0]) : $_[0] }
    );
    my @jobs = map { $pool->submit($_, no_wait => 1) } [my $gate = fifo()], 2, 3;
    like thrown { $pool->submit(4, no_wait => 1) }, qr/max_queue/;
    is thrown { $pool->run(['true'], no_wait => 1) }->kind, 'full', 'commands count too';
    pop(@jobs)->cancel->outcome;
    push @jobs, $pool->submit(5, no_wait => 1);
    tell_fifo($gate, 1);
    is_deeply [map { $_->result } @jobs], [1, 2, 5], 'a cancel makes room';
    is_deeply [map { $_->result } map { $pool->submit($_) } 1 .. 200], [1 .. 200],
        'outcomes that wait take none';
    is_deeply [$pool->map([1 .. 2000])], [1 .. 2000], 'a map may be longer than the queue';
};

subtest 'nesting in a result' => sub {
    my $pool = Pool->new(
        workers => 1,
        handler => sub { my $value = 1; $value = [$value] for 1 .. $_[0]; $value }
    );
    like $pool->submit($_)->outcome->error, qr/512 levels/ for 513, 100_000;
    ok $pool->submit(512)->result;
};

subtest 'a command that cannot start' => sub {
    my $pool  = Pool->new(workers => 1);
    my @cases = (
        [qr/no-such-program.*No such file/, ['no-such-program'], env => {PATH => '/usr/bin'}],
        [qr/Permission denied/,            [spew(scratch(), 'text')]],
        [qr{/no/such/place.*No such file}, ['true'], cwd => '/no/such/place'],
        [qr/too long/,                     ['true', 'x' x 3_000_000]],
    );
    for my $case (@cases) {
        my ($reason, @command) = @$case;
        my $end = $pool->run(@command)->outcome;
        like $end->status . ': ' . $end->error, qr/\Aerror: .*$reason/;
    }
    is $pool->run(['echo', 'next'])->result, "next\n";
};

like run_host(
    <<'PERL'), qr/\Aerror: .*Too many open files.*\nnext\n\z/, 'a worker out of descriptors';
    system 'prlimit', "--pid=$$", '--nofile=64';
    my @held;
    my $pool = Pool->new(workers => 1, handler => sub {
        @held = ();
        while ($_[0] && open my $file, '<', '/dev/null') { push @held, $file }
    });
    $pool->submit(1)->result;
    my $end = $pool->run(['true'])->outcome;
    say $end->status, ': ', $end->error;
    $pool->submit(0)->result;
    print $pool->run(['echo', 'next'])->result;
PERL

is run_host(<<'PERL'), 'ok', 'a host with few descriptors gets the cause, however few';
    system 'prlimit', "--pid=$$", '--nofile=64';
    my $use = sub { Pool->new(workers => 1, handler => sub { 'ok' })->submit(1)->result };
    $use->();
    my @held;
    while (open my $file, '<', '/dev/null') { push @held, $file }
    until (eval { print $use->() }) {
        say "$@" if $@ !~ /Too many open files/;
        pop @held or last;
    }
PERL

done_testing;
