# For forks.rakutest: forks while Raku waits for something, and again once it does not.
use Inline::Perl5;

my $perl = Inline::Perl5.new;

sub attempt() {
    my $child = $perl.run('fork') or exit 6;
    CATCH { when .message.contains('Pool.map(@jobs, ') { return 'refused' } }
    'exit ' ~ $perl.run("waitpid $child, 0; \$? >> 8")
}

# Each starts something, and returns what ends that.
my @waits =
    task    => { my $gate = Semaphore.new(0); my $task = start $gate.acquire; -> { $gate.release; await $task } },
    timer   => { my $timer = $*SCHEDULER.cue({;}, :in(1000)); -> { $timer.cancel } },
    process => { my $command = Proc::Async.new('sleep', '1000'); my $end = $command.start; await $command.ready; -> { $command.kill; $ = await $end } },
    socket  => { my $tap = IO::Socket::Async.listen('127.0.0.1', 0).tap({;}); await $tap.socket-port; -> { $tap.close } };

for @waits -> (:key($name), :value(&begin)) {
    my &end = begin;
    my $first = attempt;
    $ = end;
    say "a $name: $first, then {attempt}";
}
signal(SIGUSR1).tap({;});
say "a signal: {attempt}";
