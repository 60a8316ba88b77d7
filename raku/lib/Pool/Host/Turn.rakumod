#| Lets a pool's callbacks run one at a time. One that waits for its own pool gives up its turn meanwhile,
#| since what it waits for may need other callbacks to run.
unit class Pool::Host::Turn;

use nqp;
use Pool::Rakudo::Threads;

has Lock $!lock .= new;
has int  $!holder;     # a thread's id
has      &!on-leave;

#| Runs callbacks. C<&on-leave> is called if they give up the turn, before the first time that they do.
method take(&code, &on-leave --> Nil) {
    self!acquire;
    &!on-leave = &on-leave;
    LEAVE self!release;
    code();
}

#| Whether this thread is in a callback.
method is-mine(--> Bool:D) { nqp::hllbool(nqp::iseq_i($!holder, nqp::threadid(nqp::currentthread()))) }

#| As C<blocking>, for code that waits for this pool.
method wait(&code --> Mu) { self.is-mine ?? self!without-turn(&code) !! blocking(&code) }

method !without-turn(&code --> Mu) {
    .() with &!on-leave;
    self!release;
    LEAVE self!acquire;
    code()
}

method !acquire(--> Nil) {
    $!lock.lock;
    $!holder = nqp::threadid(nqp::currentthread());
}

method !release(--> Nil) {
    $!holder   = 0;
    &!on-leave = Callable;
    $!lock.unlock;
}
