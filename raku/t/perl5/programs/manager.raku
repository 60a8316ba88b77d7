# For forks.rakutest: each way in which the child of a fork manager can end.
use Inline::Perl5;
use File::Temp:from<Perl5>;
use List::Util:from<Perl5> 'sum';

my $perl = Inline::Perl5.default_perl5;
if @*ARGS {    # as if the original were not installed, and all else were
    $perl.run('use Storable; use POSIX; use Carp; use File::Path; @INC = grep { ref || !-f "$_/Parallel/ForkManager.pm" } @INC; 1');
}
$perl.use('Parallel::ForkManager');
die 'the wrong manager' if $perl.run('defined &Parallel::ForkManager::_pause ? 1 : 0') != +@*ARGS;

sub manager() { my $new = $perl.invoke('Parallel::ForkManager', 'new', 2); $new.set_waitpid_blocking_sleep(0); $new }

my $folder  = $perl.run('File::Temp::tempdir(CLEANUP => 1)').IO;
my $counter = $perl.run('package Counter; sub add { $_[0]{count} += $_[1] } bless {count => 0}');
my $log     = $folder.add('log').open(:w);
my $go      = Promise.new;
my $task    = start { await $go; say "a task of the parent's goes on" }
shell "mkfifo $folder/meet $folder/started $folder/last";
$log.print('parent');
say 'before the loop';
END { say 'the END phaser' }

# A FIFO opens only when both ends do.
my $pm = manager;
for "echo both children run at once > $folder/meet", "cat $folder/meet" { $pm.start and next; shell $_; $pm.finish }
$pm.wait_all_children;

my %pids;
$pm.run_on_start(-> $pid, $name { %pids{$name} = $pid });
$pm.run_on_finish(-> $pid, $code, $name, $signal, $core, $data {
    say "$name: exit $code, signal $signal, core $core, pid {%pids{$name} == $pid ?? 'known' !! $pid}, data {$data ?? $data<list>.join(' ') !! 'none'}";
});

my @ends =
    finish      => { $log.print(' child'); $folder.add('own').open(:w).print('written'); $pm.finish(3, {list => [1, 2, 3]}) },
    exit        => { exit 4 },
    die         => { $*ERR = open '/dev/null', :w; $perl.call('die', "in Perl\n") },
    raku-killed => { shell 'kill -KILL $PPID' },
    killed      => { $perl.call('kill', 'TERM', $*PID); sleep },
    perl        => {
        my $died = (try $perl.run('sub { $_[0]->() }')(sub { die "caught\n" })) // $!.message.chomp;
        $pm.finish(0, {list => [$counter.add(7), sum(1, 2, 3, 4), $died, $perl.run('sub { $_[0] x 3 }')('x' x 100_000).chars]});
    },
    nested      => {
        my $inner = manager;
        my $code;
        $inner.run_on_finish(-> $, $exit, | { $code = $exit });
        unless $inner.start { shell 'true'; exit 5 }
        $inner.wait_all_children;
        $pm.finish(0, {list => ['inner', $code]});
    };
for @ends -> (:key($name), :value(&end)) {
    end() unless $pm.start($name);
    $pm.wait_all_children;
}
$pm.start_child('start_child', sub { ${list => ['called back',]} });
$pm.wait_all_children;

$log.close;
say 'file: ', $folder.add('log').slurp;
say 'own file: ', $folder.add('own').slurp;
say "the parent's object: ", $counter.add(0);
$go.keep;
await $task;
my $name = '/proc/self/comm'.IO.slurp;
say 'processes left: ', +"/proc/$*PID/task/$*PID/children".IO.words.grep({ "/proc/$_/stat".IO.words[2] eq 'Z' || "/proc/$_/cmdline".IO.slurp eq '/proc/self/cmdline'.IO.slurp && "/proc/$_/comm".IO.slurp eq $name });

# Perl's own END blocks run after Raku's, and before it waits for its children.
$perl.run("END \{ if (\$\$ == {$perl.run('$$')}) \{ open my \$fifo, '>', '$folder/last' } } 1");
my $last = $folder.add('last').absolute;
unless manager.start { shell "cat $last; echo a child that nobody waits for"; exit }
