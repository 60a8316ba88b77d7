# What the VM can do, and Raku has no words for or only slow ones.
unit module Pool::Rakudo::Runtime;

use nqp;

#| Calls a routine, and returns what that throws, or Nil. C<try> would move the whole call stack to the heap.
sub thrown-by(&routine, Mu \a, Mu \b, Mu \c --> Exception) is export {
    nqp::handle(nqp::stmts(routine(a, b, c), Nil), 'CATCH', EXCEPTION(nqp::exception()))
}

#| Calls C<&step> until that returns False. Raku's own loops would obey a stray C<next> or C<last> in it.
sub repeat-while(&step --> Nil) is export { nqp::while(step(), nqp::null, :nohandler) }

#| Seconds since 1970.
sub clock(--> Num:D) is export { nqp::div_n(nqp::time(), 1e9) }

#| As fork(2). MoarVM refuses once a thread has been started.
sub fork-vm(--> Int:D) is export { (try nqp::fork()) // -1 }

#| Gives a forked process its own $*PID and random numbers.
sub renew-identity(--> Nil) is export {
    PROCESS::<$PID> := nqp::p6box_i(nqp::getpid());
    srand(nqp::bitxor_i(nqp::time(), nqp::bitshiftl_i(nqp::getpid(), 40)));
}

#| The GLOBAL of the running program. In a precompiled module, that name means the module's own.
sub program-global(--> Stash:D) is export { nqp::gethllsym('Raku', 'GLOBAL').WHO }
