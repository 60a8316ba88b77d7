# The promises to a host: a good guest, busy without it, asleep when idle, and fair.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use Census           qw(alive descriptors_of eventually family_of status_of wakeups_of);
use Fcntl            qw(:flock F_SETFD);
use IO::Socket::INET ();
use PoolTest         qw(fifo tell_fifo hear_fifo run_host scratch);
use Time::HiRes      ();

subtest 'no handler, descriptor, thread or process is left' => sub {
    my $state = sub { [descriptors_of($$), map { status_of($$, $_) } qw(SigBlk SigIgn Threads)] };
    my $caught =
        sub { hex(substr status_of($$, 'SigCgt'), -8) & 0x7fff_ffff };    # the rest are libc's
    my ($before, $handlers) = ($state->(), $caught->());
    for my $handler (sub { $_[0] or exit }, 'sub { $_[0] or exit }') {
        my $pool = Pool->new(workers => 2, handler => $handler);
        $pool->submit(0)->outcome;
        $pool->run(['sleep', 1000], timeout => 0.01)->outcome;
        $pool->fd;
        my @family = family_of($pool->submit(1)->outcome->pid);
        is $caught->(), $handlers;
        undef $pool;
        is_deeply [alive(@family)], [];
    }
    eventually { status_of($$, 'Threads') == 1 };
    is_deeply $state->(), $before;
};

my %habits = (
    'ignores SIGCHLD'    => '$SIG{CHLD} = "IGNORE"',
    'reaps in a handler' => '$SIG{CHLD} = sub { print "reaped " while waitpid(-1, 1) > 0 }',
    'catches SIGPIPE'    => '$SIG{PIPE} = sub { print "SIGPIPE " }',
    'has closed stdin'   => 'close STDIN',
);
for my $habit (sort keys %habits) {
    is run_host($habits{$habit} . <<'PERL'), '55 9 3 0 -1', "a host that $habit";
        ;
        my $pool = Pool->new(workers => 2, handler => sub { $_[0] ? exit 55 : kill KILL => $$ });
        print join ' ', $pool->submit(1)->outcome->exit_code, $pool->submit(0)->outcome->signal,
            $pool->run(['sh', '-c', 'exit 3'])->outcome->exit_code,
            $pool->run(['true'], stdin => 'x' x 1_000_000)->outcome->exit_code, wait;
PERL
}

is run_host(<<'PERL'), 'own 42 -1', "the host's own child is left for its wait";
    my $child = fork || exit 42;
    Pool->new(handler => sub { exit })->submit(1)->outcome;
    my $pool = Pool->new;
    $pool->run(['true'])->result;
    print wait == $child ? 'own' : 'other', ' ', $? >> 8, ' ', wait;
PERL

is run_host(<<'PERL', scratch()), 'kept 1', "a directory and a transaction of the host's survive";
    use DBI;
    use File::Temp;
    my $directory = File::Temp->newdir;
    my $database  = DBI->connect("dbi:SQLite:$ARGV[0]", '', '', {RaiseError => 1, AutoCommit => 0});
    $database->do($_) for 'create table t (n)', 'insert into t values (1)';
    my $pool = Pool->new(workers => 2, handler => sub { $_[0] ? exit : die });
    $pool->submit($_) for 0, 1;
    $pool->shutdown;
    print -d $directory && -e "$ARGV[0]-journal" ? 'kept ' : 'lost ';
    $database->commit;
    print $database->selectrow_array('select n from t');
    $database->disconnect;
PERL

subtest 'a listening socket and a lock' => sub {
    my $listen = sub ($port) {
        IO::Socket::INET->new(LocalAddr => '127.0.0.1', LocalPort => $port, Listen => 1);
    };
    my $lock = sub ($path) {
        open my $file, '>', $path or die $!;    ## no critic (RequireBriefOpen)
        flock($file, LOCK_EX | LOCK_NB) && $file;
    };
    my @cases = (
        [0, handler => sub { 1 }],
        [1, handler => sub { 1 }, keep_fds => []],
        [1, perl5   => 'sub { 1 }'], [1]
    );
    for my $case (@cases) {
        my ($released, @options) = @$case;
        my @held = ($listen->(0), $lock->(my $path = scratch()));
        my $port = $held[0]->sockport;
        fcntl $_, F_SETFD, 0 or die $! for @held;
        my $pool = Pool->new(workers => 1, @options);
        unlike $pool->run(['ls', '-l', '/proc/self/fd'])->result, qr/socket:|\Q$path/,
            'no command has them';
        @held = ();
        is_deeply [map { $_ ? 1 : 0 } scalar $listen->($port), $lock->($path)],
            [$released, $released], "with (@options)";
    }
};

subtest 'it works while the host is busy' => sub {
    my $pool = Pool->new(workers => 1, handler => sub { $_[0] ? tell_fifo($_[0]) : sleep });
    $pool->submit(0, timeout => 0.05);
    $pool->submit(my $begun = fifo());
    is hear_fifo($begun), 'go', 'a timeout fires, and the next job starts';
    my $script = 'test -e "$1" || { : >"$1"; exit 1; }; printf retried >"$2"';
    $pool->run(['sh', '-c', $script, 'sh', scratch(), $begun], retries => 1);
    is hear_fifo($begun), 'retried';
};

subtest 'it sleeps when idle' => sub {
    my $pool   = Pool->new(workers => 2, handler => sub { $$ });
    my @family = family_of($pool->submit(1, timeout => 1000)->result);
    my $count  = sub {
        wakeups_of($$, @family) - status_of($$, 'voluntary_ctxt_switches') -
            status_of($$, 'nonvoluntary_ctxt_switches');
    };
    ok eventually { my $before = $count->(); Time::HiRes::sleep(1.1); $count->() == $before };
};

subtest 'no job waits behind a slow one' => sub {
    my $pool = Pool->new(workers => 2, handler => sub { ref $_[0] ? hear_fifo($_[0][0]) : $_[0] });
    my ($slow, @quick) = map { $pool->submit($_) } [my $gate = fifo()], 1 .. 2000;
    is_deeply [map { $_->result } @quick], [1 .. 2000];
    tell_fifo($gate);
    $slow->result;

    my $next = $pool->imap([1 .. 1000, [$gate], 1001 .. 2000], ordered => 0);
    is_deeply [sort { $a <=> $b } map { $next->() } 1 .. 2000], [1 .. 2000], 'nor an item of a map';
    tell_fifo($gate, 'slow');
    is $next->(), 'slow';
};

done_testing;
