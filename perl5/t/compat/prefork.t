# Parallel::Prefork and its SpareWorkers: the same scripts on the originals and on Pool.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/../lib";
use SideBySide qw(on_both on_pool);
use Test::More;

# A worker that calls `idle` says so on a pipe, and `up` waits for that.
my $prelude = <<'PERL';
use Parallel::Prefork 0.18; use Time::HiRes qw(time);
pipe my $hear, my $tell; my $manager = $$;
sub idle { syswrite $tell, '.'; select undef, undef, undef, 0.05 while getppid == $manager; exit }
sub up { 1 until sysread $hear, my $byte, 1 }
PERL
sub both ($name, $script, $out) { on_both('Parallel::Prefork', $name, "$prelude$script", $out) }
sub pool ($name, $script, $out) { on_pool('Parallel::Prefork', $name, "$prelude$script", $out) }

both 'defaults and accessors', <<'PERL', <<'OUT';
my $pm = Parallel::Prefork->new;
say join '|', map { $pm->$_ // 'undef' } qw(max_workers spawn_interval err_respawn_interval signal_received manager_pid on_child_reap num_workers wait_all_children);
say join '|', $pm->trap_signals->%*, $pm->max_workers(3), $pm->max_workers, ref $SIG{TERM}, ref $SIG{CHLD};
@Mine::ISA = 'Parallel::Prefork';
package Mine { __PACKAGE__->mk_accessors('colour') }
say Mine->new(colour => 'red')->colour, Mine->new({max_workers => 2})->max_workers;
PERL
10|0|1||undef|undef|0|0
TERM|TERM|3|3|CODE|CODE
red2
OUT

both 'the life of workers, and the callbacks', <<'PERL', <<'OUT';
my ($born, $last) = 0;
END { say $$ == $manager ? 'manager END' : "END $born" }
my $pm = Parallel::Prefork->new({
    max_workers => 1, err_respawn_interval => 0,
    before_fork   => sub { $born++; say 'before ', scalar @_ },
    after_fork    => sub { $last = $_[1]; syswrite $tell, $_[0]->num_workers },
    on_child_reap => sub ($pm, $pid, $status) {
        say "reaped $status ", $pid == $last, ' ', $pm->num_workers;
        kill TERM => $$ if $born == 3;
        die "dropped\n";
    },
});
my @returned = $pm->start(sub {
    sysread $hear, my $counted, 1;
    say "worker $counted $SIG{TERM} $SIG{CHLD} ", getppid == $pm->manager_pid, getpgrp == getpgrp $manager;
    $pm->finish(3) if $born == 2;
    kill KILL => $$ if $born == 3;
});
say "@returned ", $pm->signal_received, ' ', $pm->wait_all_children;
print thrown { $pm->finish };
PERL
before 1
worker 0 DEFAULT DEFAULT 11
END 1
reaped 0 1 1
before 1
worker 0 DEFAULT DEFAULT 11
END 2
reaped 768 1 1
before 1
worker 0 DEFAULT DEFAULT 11
reaped 9 1 1
1 TERM 0
$parallel_prefork->finish() shouln't be called within the manager process
manager END
OUT

both 'signals are mapped, and generations follow each other', <<'PERL', <<'OUT';
my ($born, $reaped, %signal) = (0, 0, 2 => 'USR1', 3 => 'HUP', 6 => 'TERM');
my $pm = Parallel::Prefork->new(
    max_workers => 3, err_respawn_interval => 1000,
    trap_signals  => {TERM => 'KILL', HUP => 'TERM', USR1 => undef},
    after_fork    => sub { up(); kill $signal{$born} => $$ if $signal{++$born} },
    on_child_reap => sub { $reaped++ },
);
while ($pm->signal_received ne 'TERM') {
    if ($pm->start) { say $pm->signal_received, " $born $reaped ", $pm->num_workers; next }
    print thrown { $pm->start } if !$born;
    idle();
}
say $pm->wait_all_children, " $reaped";
PERL
cannot start another process while you are in child process at HERE
USR1 2 0 2
HUP 3 0 3
TERM 6 3 3
0 6
OUT

both 'pauses last at least as long as asked', <<'PERL', <<'OUT';
for my $case ([spawn_interval => 0], [err_respawn_interval => 1]) {
    my @at;
    my $pm = Parallel::Prefork->new(max_workers => 1, $case->[0] => 0.2,
        before_fork => sub { push @at, time }, after_fork => sub { up(); kill TERM => $$ if @at == 2 });
    $pm->start(sub { syswrite $tell, '.'; $pm->finish($case->[1]) });
    $pm->wait_all_children;
    say $at[1] - $at[0] >= 0.2;
}
my ($born, $first) = 0;
my $pm = Parallel::Prefork->new(max_workers => 3, trap_signals => {TERM => ['TERM', 0.15]},
    after_fork => sub { up(); $first = time; kill TERM => $$ if ++$born == 3 });
$pm->start(\&idle);
say $pm->wait_all_children, ' ', time - $first >= 0.3;
PERL
1
1
0 1
OUT

both 'a limited wait, and signal_all_children', <<'PERL', <<'OUT';
my $born = 0;
my $pm = Parallel::Prefork->new(max_workers => 1, trap_signals => {TERM => undef},
    after_fork => sub { up(); $_[0]->max_workers(2); kill TERM => $$ if ++$born == 2 });
$pm->start(\&idle);
say $pm->wait_all_children(0.1);
$pm->signal_all_children('TERM');
say $pm->wait_all_children(60);
PERL
2
0
OUT

both 'workers outlive a manager that was made before a fork', <<'PERL', <<'OUT';
my $pm = Parallel::Prefork->new(max_workers => 1, trap_signals => {TERM => undef},
    after_fork => sub { up(); kill TERM => $$ });
my $late = fifo();
if (my $pid = fork) { 1 until waitpid($pid, 0) > 0; say hear_fifo($late); exit }
$pm->start(sub { syswrite $tell, '.'; tell_fifo($late, 'alive') });
PERL
alive
OUT

pool 'a signal ends a wait without workers, and the last wait gives true statuses',
    <<'PERL', <<'OUT';
my $pm = Parallel::Prefork->new(max_workers => 0, trap_signals => {ALRM => undef, TERM => 'TERM'},
    after_fork => sub { up(); kill TERM => $$ }, on_child_reap => sub { say $_[2] });
Time::HiRes::setitimer(Time::HiRes::ITIMER_REAL(), 0.05, 0.05);
say $pm->start, $pm->signal_received;
$SIG{ALRM} = 'IGNORE';
$pm->max_workers(1);
$pm->start(\&idle);
$pm->wait_all_children;
PERL
1ALRM
15
OUT

both 'SpareWorkers: options and the scoreboard', <<'PERL', <<'OUT';
use Parallel::Prefork::SpareWorkers qw(:status);
my $class = 'Parallel::Prefork::SpareWorkers';
print thrown { $class->new };
my $path = scratch();
my $pm = $class->new({min_spare_workers => 1, max_workers => 2, scoreboard_file => $path});
say join ' ', STATUS_IDLE, STATUS_NEXIST, map { $pm->$_ } qw(min_spare_workers max_spare_workers heartbeat num_active_workers);
print thrown { $pm->set_status('A') };
$pm->after_fork(sub { up(); kill TERM => $$ });
$pm->start or do { $SIG{TERM} = 'IGNORE'; $pm->set_status('Busy'); idle() };
my ($pid) = keys $pm->{worker_pids}->%*;
say slurp($path) eq sprintf("B%-14d\n.%14s\n", $pid, ''), $pm->num_active_workers;
$pm->signal_all_children('KILL');
$pm->wait_all_children;
say $pm->scoreboard->get_statuses;
say thrown { $class->new(min_spare_workers => 1, scoreboard_file => $path) } =~ /^failed to create scoreboard file:\Q$path\E:/;
PERL
mandatory option min_spare_workers not set at HERE
_ . 1 2 0.25 0
child_start not called? at HERE
11
..
1
OUT

both 'SpareWorkers: grows while workers are busy, and shrinks when they idle', <<'PERL', <<'OUT';
use Parallel::Prefork::SpareWorkers qw(:status);
my $born = 0;
my $pm = Parallel::Prefork::SpareWorkers->new(
    max_workers => 4, min_spare_workers => 1, max_spare_workers => 2, heartbeat => 0.02,
    err_respawn_interval => 0, trap_signals => {TERM => 'TERM', USR1 => 'USR1'},
    after_fork => sub { up(); kill USR1 => $$ if ++$born == 4 });
$pm->start or do { $SIG{USR1} = sub { $pm->set_status(STATUS_IDLE) }; $pm->set_status('A'); idle() };
say $pm->num_workers;
$pm->on_child_reap(sub { say $_[2]; kill TERM => $$ if $pm->num_workers == 3 });
$pm->start or die 'no worker was due';
say $pm->num_workers, " $born";
$pm->on_child_reap(undef);
say $pm->wait_all_children;
PERL
4
15
15
2 4
0
OUT

done_testing;
