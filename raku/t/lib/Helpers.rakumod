# What the tests share: paths, scratch files, gates to wait at, and other Raku processes.
unit module Helpers;

use NativeCall;

sub mkdtemp(Blob --> Str) is native { * }
sub mkfifo(Str, uint32 --> int32) is native { * }
sub c-kill(int32, int32 --> int32) is native is symbol('kill') { * }
sub syscall(long, long, long --> long) is native { * }
sub poll(Blob, ulong, int32 --> int32) is native { * }
sub fmemopen(Blob, size_t, Str --> Pointer) is native { * }
sub malloc_info(int32, Pointer --> int32) is native { * }
sub ftell(Pointer --> long) is native { * }
sub fclose(Pointer --> int32) is native { * }

my constant SYS_pidfd_open = 434;

sub checkout() is export { ($*PROGRAM.resolve, *.parent ... *.basename eq 't').tail.parent(2) }
sub fixtures() is export { checkout.add('raku/t/lib') }
sub c-worker($mode) is export { [checkout.add('target/tests/worker'), $mode] }

my $scratch;
my $files = 0;
# Not by `run`: libuv aborts if the program exits while its thread still closes that process.
sub remove-tree(IO::Path $path) {
    return $path.unlink if $path.l || !$path.d;
    remove-tree($_) for $path.dir.eager;
    $path.rmdir;
}
END { remove-tree(.IO) with $scratch }

#| A path that does not exist yet.
sub scratch() is export {
    $scratch //= (mkdtemp("$*TMPDIR/pool-test-XXXXXX\0".encode) // die 'mkdtemp failed').IO;
    $scratch.add(++$files)
}

#| A FIFO. Its reader and its writer each wait for the other.
sub fifo() is export {
    my $path = scratch;
    mkfifo(~$path, 0o600) == 0 or die "cannot make $path";
    $path
}

#| Waits for a line on a FIFO.
sub hear($fifo) is export { my $in = $fifo.open; LEAVE $in.close; $in.get }

#| Waits for a reader of a FIFO, and gives it a line.
sub tell($fifo) is export { given $fifo.open(:mode<wo>) { .say('go'); .close } }

#| Kills a process that the test started, or sends it another signal.
sub kill-process(Int:D $pid where * > 1, $signal = SIGKILL) is export { c-kill($pid, +$signal) == 0 or die "cannot kill $pid" }

#| Sends a signal to a process group that the test started.
sub signal-group(Int:D $leader where * > 1, $signal) is export { c-kill(-$leader, +$signal) == 0 or die "cannot signal $leader" }

#| A field of /proc/PID/status, or Nil if there is no such process.
sub process-status($pid, $field) is export {
    with try "/proc/$pid/status".IO.slurp { .lines.first(*.starts-with("$field:")).words[1] } else { Nil }
}

#| Whether a process has ended by now.
sub gone(Int:D $pid) is export { so (process-status($pid, 'State') // 'X') eq 'Z' | 'X' }

#| Whether a process has ended, or does so within half a minute.
sub ends(Int:D $pid) is export {
    my $pidfd = syscall(SYS_pidfd_open, $pid, 0);
    $pidfd < 0 ?? !"/proc/$pid".IO.e !! poll(buf32.new($pidfd, 1), 1, 30_000) == 1
}

# A request covers old objects only once a fifth of the process's size has newly grown old.
# Returns the size of the ballast that does so, which stays until the next time.
sub collect-fully() {
    my $ballast = buf8.allocate((32 max +process-status($*PID, 'VmRSS') div 3072) +< 20);
    $*VM.request-garbage-collection;
    $*VM.request-garbage-collection;
    $*VM.request-garbage-collection;
    $ballast.elems
}

#| Collects all garbage.
sub collect-garbage() is export { collect-fully for ^2 }

#| How many bytes of malloc's are in use once the garbage is gone. A VM with mimalloc keeps its own objects elsewhere.
sub heap-in-use() is export {
    my $text    = buf8.allocate(4 +< 20);
    my $ballast = collect-fully;
    my $stream  = fmemopen($text, $text.elems, 'w');
    malloc_info(0, $stream) == 0 or die 'malloc_info failed';
    my $size = ftell($stream);
    fclose($stream);
    my $report = $text.subbuf(0, $size).decode;
    my $totals = $report.substr($report.rindex('</heap>'));
    my ($current, $mapped, $fast, $rest) = <current mmap fast rest>.map: {
        my $from = $totals.index('size="', $totals.index(qq[type="$_"])) + 6;
        +$totals.substr($from ..^ $totals.index('"', $from))
    }
    $current + $mapped - $fast - $rest - ($*VM.config<use_mimalloc> eq '1' ?? 0 !! $ballast)
}

#| The command that starts another Raku with the same modules.
sub raku-command(*@arguments) is export { ~$*EXECUTABLE, '-I' ~ checkout.add('raku/lib'), |@arguments }

#| All that another Raku prints.
sub raku-output(*@arguments, *%env) is export {
    my $process = run raku-command(@arguments), :out, :merge, :env(%(|%*ENV, |%env));
    my $output  = $process.out.slurp;
    $ = $process.out.close;
    $output
}
