# What old scripts do that no manual promises. Each runs in a perl that has loaded nothing else: on
# the replacement, and also on the original where Debian has it.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/../lib";
use PoolTest qw(scratch spew);
use Test::More;

my %HAS_ORIGINAL = map { $_ => 1 } qw(Parallel::Iterator Parallel::Prefork);
my $PRELUDE      = <<'PERL';
BEGIN { $| = 1; alarm 60 } our $top = $$;
sub descriptors { opendir my $all, '/proc/self/fd'; scalar(() = readdir $all) }
PERL

sub check ($module, $name, $script, $expected, @switches) {
    mkdir(my $dir = scratch()) or die "mkdir: $!";
    my $path = spew(scratch(), "${PRELUDE}use $module; $script");
    for my $on_pool ($HAS_ORIGINAL{$module} ? 0 : (), 1) {
        my @compat = $on_pool ? ("-I$FindBin::Bin/../../lib", '-MPool::Compat') : ();
        open my $output, q{-|}, $^X, '-l', @switches, @compat, $path, $dir or die "perl: $!";
        my $printed = do { local $/ = undef; <$output> };
        $printed .= "(status $?)" if !close $output;
        is $printed, $expected, "$module: $name (" . ($on_pool ? 'Pool' : 'original') . ')';
    }
    return;
}

sub iterator ($name, $script, @rest) {
    my $each = 'sub each_of { Parallel::Iterator::iterate_as_array({workers => 1}, @_) }';
    return check('Parallel::Iterator', $name, "$each $script", @rest);
}

iterator 'a worker is an ordinary child', <<'PERL', "1 1 1\n1\n";
srand 7; my $first = rand; srand 7;
print each_of(sub { join ' ', rand() == $first, getppid == $top, getpgrp == getpgrp $top }, [1]);
pipe my $hear, my $tell; pipe my $wait, my $go;
each_of(sub { fork or do { close $go; sysread $wait, my $none, 1; syswrite $tell, 1; POSIX::_exit(0) } }, [1]);
close $_ for $go, $tell;
print readline $hear;
PERL

iterator 'the topic, a running each, and the modules', <<'PERL', "topic\n2\nend\n2IO::Select\n";
print each_of(sub { $_ }, [1]) for 'topic';
my ($rounds, @items) = (0, 1, 2);
while (my ($index) = each @items) { each_of(sub { 1 }, \@items); last if ++$rounds > 2 }
print $rounds;
my %one = (a => 1); each %one;
print each_of(sub { each(%one) // 'end' }, [1]);
print POSIX::floor(2.5), ref IO::Select->new;
PERL

iterator 'END blocks, destructors and temporary files', <<'PERL', <<'OUT';
use File::Temp;
sub Noisy::DESTROY { print "$_[0][0] in the ", $$ == $top ? 'parent' : 'worker' }
END { print 'early END' }
our $global = bless ['global'], 'Noisy';
{
    my ($lexical, $file) = (bless(['lexical'], 'Noisy'), File::Temp->new);
    each_of(sub { eval 'END { print "late END" }' }, [1]);
    print -e $file;
}
PERL
lexical in the worker
late END
1
lexical in the parent
early END
global in the parent
OUT

iterator 'taint mode', <<'PERL', "0 0 0\n", '-T';
use Scalar::Util 'tainted';
my @seen = each_of(sub { tainted $_[1] }, [@ARGV, @ARGV]);
print "@seen ", tainted $seen[0];
PERL

iterator 'the script reaps, in many batches', <<'PERL', "60 0\n1\n";
each_of(sub { 1 }, [1]);
my ($before, $sum) = descriptors();
for my $handler ('IGNORE', sub { 1 while waitpid(-1, 1) > 0 }) {
    local $SIG{CHLD} = $handler;
    $sum += $_ for map { each_of(sub { $_[1] }, [1, 2]) } 1 .. 10;
}
print "$sum ", descriptors() - $before;
close STDERR;    # the original's worker complains
my $next = Parallel::Iterator::iterate({workers => 1}, sub { $$ }, [1]);
my (undef, $pid) = $next->();
undef $next;
print wait == $pid;
PERL

{
    # The original's workers never leave a thread.
    local $HAS_ORIGINAL{'Parallel::Iterator'} = 0;
    iterator 'in threads', <<'PERL', "12\n12\n";
use threads;
print $_->join for map { threads->create(sub { join '', each_of(sub { $_[1] }, [1, 2]) }) } 1, 2;
PERL
}

sub prefork (@case) { check('Parallel::Prefork', @case) }

prefork 'other children are reaped and reported', <<'PERL', "768\n";
$SIG{__WARN__} = sub { };
pipe my $wait, my $go;
my $helper = fork || do { sysread $wait, my $byte, 1; exit 3 };
my $pm = Parallel::Prefork->new(max_workers => 1, trap_signals => {TERM => 'KILL'},
    after_fork    => sub { syswrite $go, 1 },
    on_child_reap => sub { if ($_[1] == $helper) { print $_[2]; kill TERM => $$ } });
$pm->start(sub { sleep 60 });
$pm->wait_all_children;
PERL

prefork 'a subclass has its own names and policy', <<'PERL', "3 mine 11\n";
@Mine::ISA = 'Parallel::Prefork';
sub Mine::_spawn { die } sub Mine::_pause { die } sub Mine::_pids { die }
sub Mine::_decide_action { $_[0]->num_workers < $_[0]{pool} }
my $born = 0;
my $pm = Mine->new(max_workers => 1, pool => 3, _children => 'mine', trap_signals => {TERM => 'KILL'},
    after_fork => sub { kill TERM => $$ if ++$born == 3 });
$pm->start(sub { sleep 60 });
$pm->wait_all_children;
print "$born $pm->{_children} ", $pm->isa('Class::Accessor::Lite'), defined &Proc::Wait3::wait3;
PERL

prefork 'managers are copied, edited and kept', <<'PERL', "0\n2\n", '-T';
use Storable 'dclone';
@Brief::ISA = 'Parallel::Prefork';
sub Brief::after_fork { sub { kill TERM => $$ } }
my (@kept, $before);
for (1 .. 5) {
    push @kept, my $pm = Brief->new(max_workers => 1, trap_signals => {TERM => 'KILL'});
    $pm->start(sub { sleep 60 });
    dclone $pm;
    $pm->wait_all_children;
    $before //= descriptors();
}
print descriptors() - $before;

my $pm = Brief->new(max_workers => 1, trap_signals => {TERM => undef});
my @pids;
for (1, 2) {
    $pm->start(sub { sleep 60 });
    push @pids, keys $pm->{worker_pids}->%*;
    $pm->{worker_pids} = {};
}
print kill KILL => @pids;
1 while wait > 0;
PERL

prefork 'a series of signals replaces the one before', <<'PERL', "USR1\nUSR2\nUSR2\n";
pipe my $hear, my $tell;
sub up { 1 until sysread $hear, my $byte, 1 }
my $born = 0;
my $pm = Parallel::Prefork->new(max_workers => 2, trap_signals => {HUP => ['USR1', 0.05], TERM => ['USR2', 0.2]},
    after_fork => sub { up(); kill HUP => $$ if ++$born == 2 });
$pm->start(sub {
    $SIG{USR1} = sub { print 'USR1'; syswrite $tell, 1 };
    $SIG{USR2} = sub { print 'USR2'; exit };
    syswrite $tell, 1;
    select undef, undef, undef, 0.05 while getppid == $top;
});
up();
{ local *Parallel::Prefork::signal_received = sub { 'TERM' }; $pm->start }
$pm->wait_all_children;
PERL

check 'Parallel::Prefork::SpareWorkers', 'the scoreboard has a name', <<'PERL', "32\n";
print -s Parallel::Prefork::SpareWorkers->new(max_workers => 2, min_spare_workers => 1)->scoreboard->{filename};
PERL

check 'Parallel::PreForkManager', 'children are ordinary, and steps can be wrapped',
    <<'PERL', <<'OUT';
@Mine::ISA = 'Parallel::PreForkManager';
sub Mine::StartChild { $main::round++; $_[0]->Parallel::PreForkManager::StartChild }
sub Noisy::DESTROY { print $$ == $top ? 'parent ends' : 'child ends' }
our $global = bless [], 'Noisy';
$SIG{CHLD} = sub { 1 while waitpid(-1, 1) > 0 };
my @seen;
my $manager = Mine->new({ChildCount => 1, JobsPerChild => 1,
    ChildHandler   => sub { [$_, $main::round, getppid == $top] },
    ParentCallback => sub { push @seen, "@{$_[1]} " . exists $_[0]{ToChild}{$_[0]->GetResult->{pid}} }});
$manager->AddJob($_) for 1, 2;
$manager->RunJobs for 'topic';
print for @seen, JSON::encode_json([1]);
PERL
child ends
child ends
topic 1 1 1
topic 2 1 1
[1]
parent ends
OUT

check 'Parallel::Forker', 'a subclass polls, and finished processes are kept', <<'PERL', <<'OUT';
@Mine::ISA = 'Parallel::Forker';
my $polls = 0;
sub Mine::_has_room { die }
sub Mine::poll { $_[0]->kill_all if ++$polls == 3; $_[0]->Parallel::Forker::poll }
my $forker = Mine->new(use_sig_child => 0, poll_interval => 1000, _jobs => 'mine');
my $stuck = $forker->schedule(run_on_start => sub { sleep 60 })->ready;
$forker->wait_all;
print $stuck->status, " $forker->{_jobs} ", POSIX::floor(1.5);

my ($before, @kept) = descriptors();
for (1 .. 5) {
    $forker = Parallel::Forker->new(use_sig_child => 1);
    local $SIG{CHLD} = sub { $forker->sig_child; $forker->poll };
    push @kept, map { $forker->schedule(run_on_start => sub { })->ready } 1 .. 3;
    $forker->wait_all;
}
print scalar(grep { $_->status_ok } @kept), ' ', descriptors() - $before;
$Parallel::Forker::Debug = 1;
$\ = '';
$forker->schedule(name => 'x')->ready;
PERL
9 mine 1
15 0
  FrkProc x idle -> ready
  FrkProc x ready -> runable
OUT

check 'Parallel::ForkControl', 'a subclass has its own names and limit', <<'PERL', "0 0 1\n";
@Mine::ISA = 'Parallel::ForkControl';
my @counts;
sub Mine::_start { die } sub Mine::_log { die }
sub Mine::_tooManyKids { push @counts, scalar $_[0]->kids; 0 }
my $control = Mine->new(Code => sub { });
for (1, 2) { $control->run; $control->waitforkids }
print "@counts ", POSIX::floor(1.5);
PERL

check 'Proc::tored::Pool', 'a Moo subclass, copied and kept', <<'PERL', "2 mine 1 5 0\n";
package Mine {
    use Moo;
    extends 'Proc::tored::Pool::Manager';
    has '+workers' => (default => 2);
    has [qw(pool _state)] => (is => 'ro', default => 'mine');
    sub on_success { sub { $main::sum += $_[2] } }
}
use Storable 'dclone';
my (@kept, $before, $pending);
for (1 .. 5) {
    push @kept, my $pool = Mine->new(name => 'x', dir => $ARGV[0]);
    pipe my $wait, my $go;
    $pool->assign(sub { sysread $wait, my $byte, 1 });
    $pending = dclone($pool)->{pending};
    syswrite $go, 1;
    $pool->sync;
    close $_ for $wait, $go;
    $before //= descriptors();
}
print join ' ', $kept[0]->workers, $kept[0]->_state, $pending, $main::sum, descriptors() - $before;
PERL

check 'Proc::tored::Pool', 'a task closes its descriptors', <<'PERL', "7\n";
use POSIX ();
my $pool = pool 'x', in $ARGV[0], capacity 1, on success, call { print $_[2] };
process { POSIX::close($_) for 3 .. 99; 7 } $pool;
sync $pool;
PERL

check 'Parallel::ForkControl', 'a child closes its descriptors', <<'PERL', "7\n";
my $control = Parallel::ForkControl->new(Accounting => 1);
my $pid     = $control->run(sub { POSIX::close($_) for 3 .. 99; 7 });
$control->waitforkids;
print $control->get_results($pid)->{return};
PERL

check 'AnyEvent::Fork::Pool', 'a fresh perl has no taint checks', <<'PERL', "0\n", '-T';
my $done = AnyEvent->condvar;
my $pool = AnyEvent::Fork->new->eval('sub mode { ${^TAINT} }')->AnyEvent::Fork::Pool::run('mode');
$pool->($done);
print $done->recv;
PERL

my %BATCH = (
    'Parallel::Iterator' => 'Parallel::Iterator::iterate_as_array(sub { work() }, [1])',
    'Parallel::Prefork'  => 'my $pm = Parallel::Prefork->new(max_workers => 1, after_fork =>'
        . ' sub { kill TERM => $$ }, trap_signals => {TERM => undef});'
        . ' $pm->start(\&work); $pm->wait_all_children',
    'Parallel::PreForkManager' =>
        'my $pm = Parallel::PreForkManager->new({ChildHandler => \&work});'
        . ' $pm->AddJob(1); $pm->RunJobs',
    'Parallel::Forker' => 'my $forker = Parallel::Forker->new(use_sig_child => 0);'
        . ' $forker->schedule(run_on_start => \&work)->ready; $forker->wait_all',
    'Parallel::ForkControl' =>
        'my $control = Parallel::ForkControl->new; $control->run(\&work); $control->waitforkids',
    'Parallel::Tiny'    => 'Parallel::Tiny->new(handler => bless({}), subname => "work")->run',
    'Proc::tored::Pool' => 'my $pool = pool "x", in $ARGV[0], capacity 1;'
        . ' process { work() } $pool; sync $pool',
);

for my $module (sort keys %BATCH) {
    check $module, 'a batch has the topic and the process group, and leaves no descriptor',
        <<"PERL", "topic 1\n0\n" x 2, '-T';
sub work { print "\$_ ", getpgrp == getpgrp \$top; 1 }
my \$before = descriptors();
for (('topic') x 2) { $BATCH{$module}; print descriptors() - \$before }
PERL
}

done_testing;
