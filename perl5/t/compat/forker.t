# Parallel::Forker on Pool: states, run_after, limits, signals and the chart.

use v5.36;
use FindBin;
use lib "$FindBin::Bin/../lib", "$FindBin::Bin/../../lib";
use Pool::Compat;
use Parallel::Forker 1.260;
use POSIX    ();
use PoolTest qw(fifo hang has_ended hear_fifo scratch slurp tell_fifo thrown watch);
use Test::More;

sub forker (@options) { Parallel::Forker->new(use_sig_child => 0, @options) }

sub add ($forker, $name, $code, @options) {
    return $forker->schedule(name => $name, run_on_start => sub { exit $code }, @options);
}

sub states (@processes) {
    join q{ }, map { $_->state } @processes;
}

subtest 'the life of a process' => sub {
    my ($forker, $gate, @calls) = (forker(), fifo());
    my $process = $forker->schedule(
        name          => 'one',
        label         => 'all',
        run_pre_start => sub ($self) { push @calls, [$self->state, $self->pid] },
        run_on_start  => sub ($self) { tell_fifo($gate, $self->name . $$); exit 3 },
        run_on_finish => sub ($self, $status) { push @calls, [$self->state, $status] },
    );
    is $process->state,        'idle';
    is $process->ready->state, 'runable';
    $forker->poll;
    my $pidfd = watch($process->pid);
    is $process->poll,   undef;
    is hear_fifo($gate), 'one' . $process->pid;
    ok has_ended($pidfd);
    is $process->state, 'running', 'until it is polled';
    is $process->poll,  $process,  'one poll after its end is enough';
    is_deeply \@calls,                          [['running', undef], ['done', 3 << 8]];
    is_deeply [$forker->find_proc_name('all')], [$process];
    is_deeply [$forker->reap_processes],        [$process];
    is_deeply [$forker->find_proc_name('all')], [];
    is_deeply [$forker->find_proc_name('one')], [undef];
};

subtest run_after => sub {
    my %expected = (
        'good'                => 'done',
        'bad'                 => 'parerr',
        '!bad'                => 'done',
        '!good'               => 'parerr',
        '!never'              => 'done',
        '^never & ^bad ^good' => 'done',
        'never'               => 'parerr',
        'idle'                => 'ready',
        '^idle'               => 'ready',
        'idle | good'         => 'done',
        'idle & bad'          => 'parerr',
        'both'                => 'parerr',
        '| both'              => 'done',
        'good | bad & bad'    => 'done',
        '(good | bad) & bad'  => 'parerr',
        '-missing & good'     => 'done',
        '-missing'            => 'done',
    );
    my $forker = forker(max_proc => 2);
    add($forker, idle => 0);
    $_->ready
        for add($forker, good => 0, label => 'both'), add($forker, bad => 1, label => ['both']),
        add($forker, never => 0, run_after => ['bad']);
    my $count   = 0;
    my %process = map { $_ => add($forker, 'p' . $count++, 0, run_after => [$_]) } keys %expected;
    $_->ready for values %process;
    $forker->wait_all;
    is $process{$_}->state, $expected{$_}, $_ for sort keys %expected;
    $forker->process('idle')->run;
    $forker->wait_all;
    is states(@process{qw(idle ^idle)}), 'done done', 'after a process that was run by hand';
};

subtest 'max_proc, and the order of names' => sub {
    my ($forker, @log) = forker(max_proc => 1);
    add(
        $forker, $_, 0,
        run_pre_start => sub ($self) { push @log, '+' . $self->name },
        run_on_finish => sub ($self, $) { push @log, q{-} . $self->name }
        )->ready
        for qw(c a b);
    $forker->wait_all;
    is "@log", '+a -a +b -b +c -c';
    ok !$forker->is_any_left;
    is + {$forker->state_stats}->{done}, 3;
};

subtest 'a callback can run its process again' => sub {
    my ($forker, $tries) = (forker(), 0);
    my $flaky = $forker->schedule(
        run_pre_start => sub { $tries++ },
        run_on_start  => sub { exit($tries < 3 ? 1 : 0) },
        run_on_finish => sub ($self, $status) { $self->run if $status },
    );
    my $next = add($forker, next => 0, run_after => [$flaky]);
    $forker->ready_all;
    $forker->wait_all;
    is "$tries " . $next->state, '3 done';
};

subtest signals => sub {
    my ($forker, $gate) = (forker(), fifo());
    my $single = $forker->schedule(run_on_start => sub { hang($gate) })->run;
    hear_fifo($gate);
    is $single->kill, 1;
    $forker->wait_all;
    is $single->status, POSIX::SIGKILL;

    my $tree       = $forker->schedule(run_on_start => sub { fork ? wait : hang($gate) })->run;
    my $grandchild = watch(hear_fifo($gate));
    $forker->kill_tree_all('TERM');
    $forker->wait_all;
    ok has_ended($grandchild), 'the whole tree';
};

subtest mistakes => sub {
    my $forker = forker();
    my $first  = add($forker, first => 0);
    like thrown { add($forker, first => 0) },                         qr/same name.*first/;
    like thrown { add($forker, a => 0)->run_after('nobody')->ready }, qr/nobody not found/;
    like thrown { add($forker, b => 0)->run_after('b')->ready },      qr/on itself/;
    like thrown { add($forker, c => 0)->run_after('x.y')->ready },    qr/parse error of x\.y/;
    like thrown { add($forker, d => 0)->run_after('(first')->ready }, qr/first/;
    like thrown { $first->reap },                                     qr/not reapable/;
    like thrown { $first->ready->ready },                             qr/already ready/;
};

subtest write_tree => sub {
    my $forker = forker();
    add($forker, a => 0);
    add($forker, b => 0, run_after => ['!a'], comment => 'note');
    add($forker, c => 0, run_after => ['a | b']);
    $forker->ready_all;
    $forker->write_tree(filename => my $path = scratch());
    is slurp($path) =~ s/.*\n\n\n//sr =~ tr/ //sr, <<~'CHART';
        <--- a RUNABLE
        |
        |
        E<-- b READY note
        ||
        ||
        &O-- c READY

        CHART
};

done_testing;
