#| The threads that wait for a change to what a lock guards. Hold that lock to call any method.
unit class Pool::Host::Sleepers;

use Pool::Host::Bell;

has Lock $!lock;
has Any  $!changed;    # its condition variable
has int  $!count;
has List $!alarms;     # a Pool::Host::Bell for each sleeper that has a deadline

submethod BUILD(Lock:D :$lock! --> Nil) {
    $!lock    := $lock;
    $!changed := $lock.condition;
    $!alarms  := ();
}

#| Gives up the lock until C<wake> is called, or for at most this long. It may return early.
method sleep(Num:D $seconds = Inf --> Nil) {
    ++$!count;
    $seconds == Inf ?? $!changed.wait !! self!nap($seconds);
    --$!count;
}

#| Wakes them all.
method wake(--> Nil) { self!wake-all if $!count }

method !nap(Num:D $seconds --> Nil) {
    my Pool::Host::Bell $alarm .= new;
    $!alarms := (|$!alarms, $alarm).eager;
    $!lock.unlock;
    $alarm.wait($seconds);
    $!lock.lock;
    $!alarms := $!alarms.grep(* !=== $alarm).eager;
    $alarm.close;
}

method !wake-all(--> Nil) {
    $!changed.signal_all;
    .ring for @$!alarms;
}
