# How Raku threads wait for each other, with or without a deadline.
unit module Pool::Host::Waiting;

use Pool::Rakudo::CFunction;
use X::Pool;

my constant CLOEXEC       = 0o2000000;
my constant NONBLOCK      = 0o4000;
my constant READABLE      = 1;
my constant EPOLL_CTL_ADD = 1;

my &eventfd       = c-function 'eventfd',       :(int32, int32 --> int32);
my &eventfd_write = c-function 'eventfd_write', :(int32, uint64 --> int32);
my &eventfd_read  = c-function 'eventfd_read',  :(int32, Blob --> int32);
my &epoll_create1 = c-function 'epoll_create1', :(int32 --> int32);
my &epoll_ctl     = c-function 'epoll_ctl',     :(int32, int32, int32, Blob --> int32);
my &poll          = c-function 'poll',          :(Blob, uint64, int32 --> int32);
my &close-fd      = c-function 'close',         :(int32 --> int32);

#| An eventfd, for what a condition variable cannot do: a timed wait, and a descriptor to watch.
my class EventFd is export {
    has Int $!fd;
    has Int $!epoll;

    submethod TWEAK(--> Nil) { $!fd = succeeded(eventfd(0, CLOEXEC +| NONBLOCK)) }

    #| Makes the descriptor readable.
    method set(--> Nil) { eventfd_write($!fd, 1) }

    #| Undoes that.
    method clear(--> Nil) { eventfd_read($!fd, buf64.allocate(1)) }

    #| Waits until it is set, for at most about this long. It may return early.
    method wait(Num:D $seconds --> Nil) {
        my buf8 $pollfd .= allocate(8);
        $pollfd.write-int32(0, $!fd);
        $pollfd.write-int16(4, READABLE);
        poll($pollfd, 1, (1000 * $seconds min 2e9).ceiling);
    }

    #| A descriptor that is readable while this one is set or C<$other> is readable. This object owns it.
    method either(Int:D $other --> Int:D) {
        without $!epoll {
            $!epoll = succeeded(epoll_create1(CLOEXEC));
            succeeded(epoll_ctl($!epoll, EPOLL_CTL_ADD, $_, buf32.new(READABLE, 0, 0, 0))) for $!fd, $other;
        }
        $!epoll
    }

    #| Closes the descriptors.
    method close(--> Nil) {
        close-fd($_) for ($!fd, $!epoll).grep(*.defined);
        $!fd = $!epoll = Int;
    }

    submethod DESTROY(--> Nil) { self.close }
}

#| The threads that wait for a change to what a lock guards. Lock that to call any method.
my class Sleepers is export {
    has Lock $!lock;
    has Any  $!changed;    # its condition variable
    has int  $!count;
    has List $!alarms;     # an EventFd for each sleeper that has a deadline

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
        my EventFd $alarm .= new;
        $!alarms := (|$!alarms, $alarm).eager;
        $!lock.unlock;
        $alarm.wait($seconds);
        $!lock.lock;
        $!alarms := $!alarms.grep(* !=== $alarm).eager;
        $alarm.close;
    }

    method !wake-all(--> Nil) {
        $!changed.signal_all;
        .set for @$!alarms;
    }
}

sub succeeded(Int:D $result --> Int:D) {
    X::Pool::System.new(message => 'cannot make a descriptor to wait on: is the limit on open files reached?').throw
        if $result < 0;
    $result
}
