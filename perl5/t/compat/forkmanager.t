# Parallel::ForkManager: the same scripts on the original and on Pool, and what Pool adds.

use v5.36;
use FindBin;
use lib "$FindBin::Bin/../lib";
use SideBySide qw(on_both on_pool);
use Test::More;

use constant MODULE => 'Parallel::ForkManager';

my $PRELUDE = <<'PERL';
sub manager ($class, @arguments) {
    my $pm = $class->new(@arguments);
    $pm->set_waitpid_blocking_sleep(0.01);
    $pm->run_on_finish(sub ($, @rest) { say join ',', map { ref eq 'ARRAY' ? "[@$_]" : $_ // '-' } @rest });
    return $pm;
}
sub await_zombie ($pid) { select undef, undef, undef, 0.001 until slurp("/proc/$pid/stat") =~ /[)] Z/ }
sub plain (@arguments) { manager('Parallel::ForkManager', @arguments) }
PERL

sub both ($name, $script, $expected) { on_both(MODULE, $name, $PRELUDE . $script, $expected) }

both 'exits, signals and data', <<'PERL', <<'OUT';
Parallel::ForkManager->VERSION(2.02);
my ($pm, $parent) = (plain(1), $$);
END { say 'end of a child' if $$ != $parent }
$pm->start('a') or $pm->finish(3, [$pm->is_child, $pm->is_parent]);
$pm->start      or kill KILL => $$;
$pm->start_child(c => sub { [thrown { $pm->start } =~ /Cannot start another/] });
$pm->wait_all_children;
$pm->run_on_finish(sub { say ref $_[5], ' ', length $_[5]{big}, ' ', $_[5]{self} == $_[5], " $?" });
$pm->start or do { my $it = bless {big => 'x' x 5e6}, 'Thing'; $pm->finish(1, $it->{self} = $it) };
$pm->wait_all_childs;
say $pm->is_child, $pm->is_parent;
PERL
end of a child
3,a,0,0,[1 0]
0,-,9,0,-
end of a child
0,c,0,0,[1]
end of a child
Thing 5000000 1 256
01
OUT

both 'slots and callbacks', <<'PERL', <<'OUT';
my ($pm, %gate, %pid) = plain(max_proc => 2);
$pm->run_on_start(sub ($pid, $name) { $pid{$name} = $pid; say "start $name" });
$pm->run_on_wait(sub { say 'wait'; tell_fifo(delete $gate{a}) });
for my $name (qw(a b c)) {
    my $gate = $gate{$name} = fifo;
    $pm->start($name) or hear_fifo($gate), $pm->finish;
}
say "@{[ sort $pm->running_procs ]}" eq "@{[ sort @pid{qw(b c)} ]}" ? 'b and c run' : 'wrong';
$pm->reap_finished_children;
$pm->run_on_finish(sub { say "only $_[2]" }, $pid{b});
tell_fifo($gate{b});
$pm->wait_for_available_procs;
print thrown { $pm->wait_for_available_procs(3) } =~ s/ at .*//sr, "\n";
$pm->set_max_procs(3);
say $pm->max_procs, ' ', scalar $pm->running_procs;
my $calls;
$pm->run_on_wait(sub { tell_fifo($gate{c}) if ++$calls == 3 }, 0.01);
$pm->wait_all_children;
PERL
start a
start b
wait
0,a,0,0,-
start c
b and c run
only b
number of processes '3' higher than the max number of processes (2)
3 1
0,c,0,0,-
OUT

both 'no fork, and the constructor', <<'PERL', <<'OUT';
my $pm = plain(0);
say $pm->start('x'), $pm->is_child;
say $pm->finish(undef, [7]), scalar $pm->running_procs;
$pm->start_child(sub { [8] });
$pm->wait_all_children;
say Parallel::ForkManager->new(1)->waitpid_blocking_sleep, plain(1, '/tmp')->tempdir;
print thrown { plain(1, '/no/such') };
say -d plain(1)->tempdir ? 'while it lives' : 'missing';
PERL
00
-,x,0,0,[7]
00
0,-,0,0,[8]
1/tmp
Temporary directory "/no/such" doesn't exist or is not a directory. at HERE
while it lives
OUT

both 'nested managers, a forked copy, and other children', <<'PERL', <<'OUT';
my $pm    = plain(1);
my $other = fork || exit 5;
$pm->start_child(outer => sub {
    my $inner = plain(1);
    $inner->start_child(inner => sub { [1] });
    $inner->wait_all_children;
    [2];
});
$pm->wait_all_children;
say waitpid($other, 0) == $other ? $? >> 8 : 'taken';
if (!fork) { $pm->start_child(copy => sub { [3] }); $pm->wait_all_children; exit }
wait;
PERL
0,inner,0,0,[1]
0,outer,0,0,[2]
5
0,copy,0,0,[3]
OUT

both 'a child outlives its parent', <<'PERL', "parent gone\nchild still here\n";
my $gate = fifo;
if (!fork) { plain(1)->start or hear_fifo($gate), say 'child still here'; exit }
wait;
say 'parent gone';
tell_fifo($gate);
PERL

both 'what a child does at exit', <<'PERL', "buffered\ndestroyed\nautoloaded\npiped\npopped\n";
sub Loud::DESTROY  { say 'destroyed' }
sub Auto::AUTOLOAD { say 'autoloaded' }
sub Via::PUSHED    { 0 }
sub Via::POPPED    { state $count; say 'popped' if !$count++ }
my $pm = Parallel::ForkManager->new(1);
$pm->set_waitpid_blocking_sleep(0);
for my $last_act (
    sub { open OUT, '>&', STDOUT; say OUT 'buffered' },
    sub { our $kept = bless [], 'Loud' },
    sub { our $kept = bless [], 'Auto' },
    sub { open OUT, '|-', 'cat; sleep 0.1; echo piped' },
    sub { open OUT, '>:via(Via)', '/dev/null' },
) {
    $pm->start or $last_act->(), $pm->finish;
}
$pm->wait_all_children;
PERL

both "what a child's C code has buffered", <<'PERL', "from C\n0,-,0,0,-\n";
my $pm = plain(1);
$pm->start_child(sub {
    require FFI::Platypus;
    FFI::Platypus->new(api => 2, lib => [undef])->function(puts => ['string'] => 'int')->call('from C');
    return;
});
$pm->wait_all_children;
PERL

both 'a plain subclass', <<'PERL', "0,-,0,0,[kept 4]\n0,last,0,0,-\n";
package Files {
    our @ISA = 'Parallel::ForkManager';
    sub store ($self, $data) { PoolTest::spew($self->tempdir . "/$$", "@$data") if $data }
    sub retrieve ($self, $pid) { -e $self->tempdir . "/$pid" ? [kept => ::slurp($self->tempdir . "/$pid")] : undef }
}
our $pm = manager(Files => 1);
$pm->start_child(sub { [4] });
$pm->start('last') or $pm->finish;
END { $pm->wait_all_children if $pm->is_parent }
PERL

both 'a Moo subclass with a role', <<'PERL', "built 1\nrole 1\n0,-,0,0,[5 tag]\n";
package Loud { use Moo::Role; with 'Parallel::ForkManager::Child'; before finish => sub { say 'role ', $_[0]->is_child } }
package Tagged {
    use Moo;
    extends 'Parallel::ForkManager';
    has '+child_role' => (default => 'Loud');
    has tag => (is => 'ro', default => 'tag');
    sub BUILD ($self, $) { say 'built ', $self->max_procs }
    around retrieve => sub ($next, $self, $pid) { [$self->$next($pid)->@*, $self->tag] };
}
my $pm = manager(Tagged => 1);
$pm->start_child(sub { [5] });
$pm->wait_all_children;
PERL

on_pool MODULE, 'no file for a result, 1.19 fields, and a wait in global destruction',
    $PRELUDE . <<'PERL', "0 1\n0,-,0,0,[1]\n";
package Patient { our @ISA = 'Parallel::ForkManager'; sub DESTROY { $_[0]->wait_all_children } }
mkdir($ENV{TMPDIR} = my $directory = scratch);
our $pm = manager(Patient => 1, undef);
my $gate = fifo;
my $pid = $pm->start or hear_fifo($gate), $pm->finish(0, [$pm->{in_child}]);
tell_fifo($gate);
await_zombie($pid);
say scalar(() = glob "$directory/*/*"), ' ', exists $pm->{processes}{$pid};
PERL

# The original loses a result now and then.
on_pool MODULE, 'a CHLD handler takes every result, after on_start', $PRELUDE . <<'PERL', "300 0\n";
my ($pm, $early, %started, %done) = (plain(20), 0);
$pm->run_on_start(sub ($pid, $n) { $started{$n} = 1 });
$pm->run_on_finish(sub { $done{$_[5][0]}++; $early++ if !$started{$_[2]} });
$SIG{CHLD} = sub { $pm->reap_finished_children };
$pm->start($_) or $pm->finish(0, [$_]) for 1 .. 300;
select undef, undef, undef, 0.01 while $pm->running_procs;
say scalar(grep { $_ == 1 } values %done), " $early";
PERL

on_pool MODULE, 'a handler that reaps at any moment', $PRELUDE . <<'PERL', "1 2 3 4 5 6 7 8\n";
my ($pm, @done) = plain(2);
$pm->run_on_finish(sub { push @done, $_[5][0] });
$SIG{ALRM} = sub { $pm->reap_finished_children if $$ == $pm->parent_pid };
require Time::HiRes;
Time::HiRes::ualarm(200, 200);
$pm->start or $pm->finish(0, [$_]) for 1 .. 8;
$pm->wait_all_children;
Time::HiRes::ualarm(0);
say "@{[ sort @done ]}";
PERL

both 'on_start waits for the child', <<'PERL', "0,-,0,0,-\n";
my $pm = plain(1);
$pm->run_on_wait(sub { }, 0.01);
$pm->run_on_start(sub { $pm->wait_all_children });
$pm->start or $pm->finish;
PERL

both 'data arrives untainted under -T', <<'PERL', "0\n";
my @compat = $INC{'Pool/Compat.pm'} ? '-MPool::Compat' : ();
exec $^X, '-T', (map { "-I$_" } grep { !ref } @INC), @compat, '-MParallel::ForkManager', '-E', q{
    my $pm = Parallel::ForkManager->new(1);
    $pm->set_waitpid_blocking_sleep(0);
    $pm->run_on_finish(sub { say Scalar::Util::tainted($_[5][0]) });
    $pm->start_child(sub { ['text'] });
    $pm->wait_all_children;
};
PERL

both 'copies of a manager', <<'PERL', <<'OUT';
use Data::Dumper;
use JSON::PP;
sub Parallel::ForkManager::TO_JSON ($self) { +{%$self} }
my $app = {pm => Parallel::ForkManager->new(2)};
my $pm  = $app->{pm};
$pm->set_waitpid_blocking_sleep(0);
$pm->start or $pm->finish(0, $app);
my @copies = (Storable::dclone($app), eval 'my ' . Dumper($app), decode_json(JSON::PP->new->convert_blessed->encode($app)));
say join ' ', sort keys $_->{pm}->%* for @copies;
$pm->run_on_finish(sub { say $_[5]{pm}{max_proc} });
$pm->wait_all_children;
PERL
auto_cleanup child_role max_proc parent_pid processes tempdir waitpid_blocking_sleep
auto_cleanup child_role max_proc parent_pid processes tempdir waitpid_blocking_sleep
auto_cleanup child_role max_proc parent_pid processes tempdir waitpid_blocking_sleep
2
OUT

both 'subclasses with fields, builders and destructors', <<'PERL', <<'OUT';
package Plain { our @ISA = 'Parallel::ForkManager'; sub DEMOLISH { say 'demolished' } }
Plain->new(1);
eval <<'MOO' or die $@;
package Counted { use Moo::Role; after on_finish => sub { say 'counted' } }
package Named {
    use Moo;
    extends 'Parallel::ForkManager';
    with 'Counted';
    has pool => (is => 'rw');
    has '+max_proc' => (default => 3);
    around BUILDARGS => sub ($next, $class, $name) { $class->$next(pool => $name) };
    around start => sub ($next, $self, @) { $self->$next($self->pool) };
    before finish => sub { say 'not in a child' };
}
1;
MOO
my $pm = manager(Named => 'web');
$pm->start or $pm->finish(0, [$pm->pool, $pm->max_procs, $pm->does('Parallel::ForkManager::Child')]);
$pm->wait_all_children;
my $directory = $pm->tempdir;
undef $pm;
say -d $directory ? 'left' : 'removed';
PERL
demolished
0,web,0,0,[web 3 1]
counted
removed
OUT

both 'the modules that come with it', <<'PERL', "1 a/b\n";
say eval('File::Path::make_path(File::Temp::tempdir(CLEANUP => 1) . "/a") * POSIX::WNOHANG'), ' ', File::Spec->catfile(qw(a b));
PERL

both 'a manager for each batch, in a cycle', <<'PERL', "0\n";
sub batch () {
    my $pm = plain(2);
    $pm->set_waitpid_blocking_sleep(0);
    $pm->run_on_finish(sub { $pm->running_procs });
    $pm->start or $pm->finish;
    $pm->wait_all_children;
    return scalar(() = glob "/proc/$$/{fd,task}/*");
}
my @counts = map { batch } 1 .. 20;
say $counts[-1] - $counts[0];
PERL

both 'closed descriptors, and a second store', <<'PERL', "0,-,0,0,[1]\n0,-,0,0,[3]\n0,-,0,0,[4]\n";
my $pm = plain(1);
$pm->start_child(sub { POSIX::close($_) for 3 .. 99; [1] });
$pm->start_child(sub { $pm->store([2]); [3] });
$pm->wait_all_children;
POSIX::close($_) for 3 .. 99;
$pm->start_child(sub { [4] });
$pm->wait_all_children;
PERL

both 'a program that reaps for itself', <<'PERL', "3\ngone\n0,kept,0,0,-\ngone\n";
$SIG{__WARN__} = sub ($text) { say $text =~ /child process '\d+' disappeared/ ? 'gone' : $text };
my ($pm, $other) = (plain(2), plain(1));
my $pid = $pm->start or $pm->finish(3);
await_zombie($pid);
$other->run_on_finish(undef);
$other->start or $other->finish;
$other->wait_all_children;
say wait == $pid ? $? >> 8 : 'taken';
$pm->start('kept') or $pm->finish;
$pm->wait_all_children;
$SIG{CHLD} = 'IGNORE';
$pm->start or $pm->finish;
$pm->wait_all_children;
PERL

both 'a program that edits the table of processes',
    <<'PERL', "5,adopted,0,0,-\n0,renamed,0,0,[1]\n4\n";
my ($pm, $gate) = (plain(1), fifo);
my $dropped = $pm->start or hear_fifo($gate), $pm->finish(4);
delete $pm->{processes}{$dropped};
$pm->{processes}{fork || exit 5} = 'adopted';
my $pid = $pm->start or tell_fifo($gate), await_zombie($dropped), $pm->finish(0, [1]);
$pm->{processes}{$pid} = 'renamed';
$pm->wait_all_children;
say waitpid($dropped, 0) == $dropped ? $? >> 8 : 'taken';
PERL

on_pool MODULE, 'the interface of 2.04', $PRELUDE . <<'PERL', "a\n0,a,0,0,-\n";
Parallel::ForkManager->VERSION(2.04);
my $pm    = plain(1);
my $pid   = $pm->start('a') or $pm->finish;
my %names = $pm->running_procs_with_identifiers;
say $names{$pid};
$pm->wait_all_children;
PERL

on_pool MODULE, 'a child that waits still returns its data', $PRELUDE . <<'PERL', "0,-,0,0,[1]\n";
my $pm = plain(1);
$pm->start_child(sub { $pm->reap_finished_children; $pm->wait_all_children; [1] });
$pm->wait_all_children;
PERL

done_testing;
