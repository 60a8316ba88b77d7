# Gets MoarVM's event loop safely through a fork. MoarVM tells nothing about that loop, so this asks the kernel.
unit module Pool::Rakudo::EventLoop;

use nqp;
use Pool::Rakudo::Bytes;
use Pool::Rakudo::CFunction;

my constant STANDARD-SIGNALS = 2 ** 31 - 1;
my constant F_DUPFD_CLOEXEC  = 1030;
my constant EVENTFD          = 'anon_inode:[eventfd]';

my &c-write = c-function 'write', :(int32, Blob, int64 --> int64);
my &c-fcntl = c-function 'fcntl', :(int32, int32, int64 --> int32);
my &c-close = c-function 'close', :(int32 --> int32);

#| Whether no timer, signal, process, socket or watched file is waited for. A fork replaces the loop's thread, even if
#| it then fails, and whatever was waiting would go on using the old thread's freed memory.
sub event-loop-is-idle(--> Bool:D) is export {
    my Str @polls = polls();
    !@polls || !catches-signal() && !@polls.first(&watches-input).defined && @polls.first(&sleeps-for-ever).defined
}

#| Calls C<&fork>, and wakes the copy's loop before a collection can wait for it. In a copy, libuv 1.44 takes the loop
#| for woken already, and never wakes it again. Its new eventfd gets the old one's number if no lower one is free,
#| which saves a search that would allocate much.
sub with-event-loop-woken(&fork --> Int:D) is export {
    my Str $wakeup = find-wakeup() // return fork();
    my Int @fillers;
    repeat { @fillers.push(c-fcntl(+$wakeup, F_DUPFD_CLOEXEC, 0)) } while 0 <= @fillers.tail < $wakeup;
    wake($wakeup);    # binds the function
    my Int $pid = fork();
    wake(target($wakeup) eq EVENTFD ?? $wakeup !! find-wakeup()) if $pid == 0;
    c-close($_) for @fillers;
    $pid
}

sub wake(Str:D $fd --> Nil) { c-write(+$fd, Words.new(1), 8) }
sub find-wakeup(--> Str) { polls().map({ |watched($_) }).first({ target($_) eq EVENTFD }) }
sub polls(--> Seq:D) { entries('fd').grep({ target($_) eq 'anon_inode:[eventpoll]' }) }
sub watched(Str:D $poll --> Seq:D) { lines-of("fdinfo/$poll").grep(*.starts-with('tfd:')).map(*.words[1]) }
sub entries(Str:D $folder --> Seq:D) { dir("/proc/self/$folder").eager.map(*.basename) }
sub target(Str:D $fd --> Str:D) { (try nqp::readlink("/proc/self/fd/$fd")) // '' }
sub lines-of(Str:D $file --> Seq:D) { ((try "/proc/self/$file".IO.slurp) // '').lines }

# The loop catches SIGCHLD for as long as it has a process.
sub catches-signal(--> Bool:D) { so lines-of('status').first(*.starts-with('SigCgt:')).words[1].parse-base(16) +& STANDARD-SIGNALS }

# The streams of a Proc::Async are sockets too.
sub watches-input(Str:D $poll --> Bool:D) {
    watched($poll).map(&target).first({ .starts-with('socket:') || .ends-with('inotify') }).defined
}

# A thread's `syscall` has a number and the arguments. Those of epoll_wait are a descriptor, two more, and a timeout.
sub sleeps-for-ever(Str:D $poll --> Bool:D) {
    my Str $fd = $poll.Int.fmt('0x%x');
    entries('task').map({ lines-of("task/$_/syscall").words.List }).first({ .elems > 4 && .[1] eq $fd && .[4].ends-with('ffffffff') }).defined
}
