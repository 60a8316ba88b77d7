# The end of a process: why the program ends, and its END phasers. Rakudo 2022.12 tells neither, so this reads the stack.
unit module Pool::Rakudo::Ending;

use nqp;

# What a program that has caught SIGHUP, SIGINT or SIGTERM exits with, by custom.
my constant INTERRUPTED = 129 | 130 | 143;

my int $ender;    # the id of the thread that cuts the program short

#| Whether this thread ends the program for an uncaught exception or for a signal. C<$status> is that of its C<exit>.
sub is-cut-short(Int $status = exit-status() --> Bool:D) is export {
    so $status.defined && $status == INTERRUPTED || Backtrace.new.first: -> Backtrace::Frame $frame {
        $frame.is-setting && ($frame.subname eq 'print_exception' | 'handle_uncaught' || $frame.file.contains('/signals.'))
    }
}

sub exit-status(--> Int) {
    my Mu $frame := nqp::ctx;
    nqp::until(nqp::isnull($frame := nqp::ctxcaller($frame)), nqp::if(
        nqp::iseq_s(nqp::getcodename(nqp::ctxcode($frame)), 'exit') && nqp::existskey($frame, '$status'),
        (return (try nqp::atkey($frame, '$status').Int) // Int)));
    Int
}

#| Says which thread ends the program. Any other that then calls C<stand-by> goes no further.
sub take-over(Int:D $thread --> Nil) is export { $ender = $thread }

#| Whether C<take-over> has been called.
sub is-taken-over(--> Bool:D) is export { nqp::hllbool($ender) }

#| A thread that went on would report the cancelled jobs, or end the program with another status.
sub stand-by(--> Nil) is export { sleep if $ender && nqp::isne_i($ender, nqp::threadid(nqp::currentthread())) }

#| Runs the END phasers that this process has, and closes its files. C<&on-failure> gets what a phaser throws.
sub run-the-end(&on-failure --> Nil) is export {
    my Mu $phasers := nqp::gethllsym('Raku', '@END_PHASERS');
    run-phaser(nqp::shift($phasers), &on-failure) while nqp::elems($phasers);
    nqp::gethllsym('Raku', '&THE_END')();
}

sub run-phaser(Mu \phaser, &on-failure --> Nil) {
    CATCH { default { on-failure($_) } }
    quietly {
        my Mu $result := phaser.();
        $result.sink if !nqp::isnull($result) && nqp::can($result, 'sink');
    }
}

#| Runs code that loads some of the host's code, and forgets the END phasers that this registers.
sub without-end-phasers(&load --> Mu) is export is raw {
    my Mu $phasers := nqp::gethllsym('Raku', '@END_PHASERS');
    nqp::bindhllsym('Raku', '@END_PHASERS', nqp::clone($phasers));
    LEAVE nqp::bindhllsym('Raku', '@END_PHASERS', $phasers);
    load()
}
