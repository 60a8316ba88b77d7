#| Lets a pool's callbacks run one at a time. One that waits for its own pool gives up the lock meanwhile,
#| since what it waits for may need other callbacks to run.
unit class Pool::Host::CallbackLock;

use Pool::Rakudo::Threads;

has Lock $!lock .= new;
has int  $!owner;    # a thread's id
has      &!on-wait;

#| Runs callbacks. C<&on-wait> is called before the first time that they give up the lock.
method protect(&code, &on-wait --> Nil) {
    self!acquire;
    &!on-wait = &on-wait;
    LEAVE self!release;
    code();
}

#| Whether this thread is in a callback.
method is-mine(--> Bool:D) { $!owner == thread-id() }

#| As C<blocking>, for code that waits for this pool.
method wait(&code --> Mu) { self.is-mine ?? self!unlocked(&code) !! blocking(&code) }

method !unlocked(&code --> Mu) {
    .() with &!on-wait;
    self!release;
    LEAVE self!acquire;
    code()
}

method !acquire(--> Nil) {
    $!lock.lock;
    $!owner = thread-id();
}

method !release(--> Nil) {
    $!owner   = 0;
    &!on-wait = Callable;
    $!lock.unlock;
}
