# Gives the child of a Perl fork a copy of this Raku process to go on in. The two talk through pipes, and end together.
# Pool::Bridge::Forks is the other end. It asks for a copy before it forks, so both copies are of the same moment.
unit module Pool::Perl5::Forks;

use Pool::Rakudo::Bytes;
use Pool::Rakudo::CFunction;
use Pool::Rakudo::EventLoop;
use Pool::Rakudo::Fork;
use Pool::Rakudo::Runtime;
use Pool::Rakudo::Scheduler;
use Pool::Rakudo::Threads;
use X::Pool;

my constant O_RDONLY   = 0;
my constant O_WRONLY   = 1;
my constant O_NONBLOCK = 0o4000;
my constant O_ASYNC    = 0o20000;
my constant O_CLOEXEC  = 0o2000000;
my constant F_SETFL    = 4;
my constant F_SETOWN   = 8;
my constant F_SETSIG   = 10;
my constant POLLIN     = 1;
my constant KILL       = 9;
my constant WORD       = 8;
my constant PIPE-SIZE  = 65536;

my constant BUSY = 'it has another thread at work, or waits for a timer, signal, socket or process';

my &c-open    = c-function 'open',    :(Blob, int32 --> int32);
my &c-close   = c-function 'close',   :(int32 --> int32);
my &c-read    = c-function 'read',    :(int32, Blob, int64 --> int64);
my &c-write   = c-function 'write',   :(int32, Blob, int64 --> int64);
my &c-poll    = c-function 'poll',    :(Blob, int64, int32 --> int32);
my &c-fcntl   = c-function 'fcntl',   :(int32, int32, int64 --> int32);
my &c-kill    = c-function 'kill',    :(int32, int32 --> int32);
my &c-waitpid = c-function 'waitpid', :(int32, int64, int32 --> int32);
my &c-getpid  = c-function 'getpid',  :(--> int32);
my &c-setpgid = c-function 'setpgid', :(int32, int32 --> int32);
my &c-quit    = c-function '_exit',   :(int32);

sub open-path(Str:D $path, Int:D $flags --> Int:D) { c-open("$path\0".encode, $flags +| O_CLOEXEC) }

# A copy's link to its Perl. Each message has its size in front.
my class Pipes {
    has Int $.in;
    has Int $.out;
    has Int $.lifeline;    # Perl never writes to it, and the kernel kills this process when Perl's end closes
    has Int $!perl;
    has Bool $!leads-group = False;

    method close(--> Nil) { c-close($_) for ($!in, $!out, $!lifeline).grep(* >= 0) }

    # Waits for Perl's first message. Most children never send one, as they end in Perl.
    method begin(--> Any:D) {
        $!perl = self!read(WORD, 0e0).read-int64(0);
        c-fcntl($!lifeline, F_SETOWN, c-getpid());
        c-fcntl($!lifeline, F_SETSIG, KILL);
        c-fcntl($!lifeline, F_SETFL, O_ASYNC +| O_NONBLOCK);
        c-quit(0) unless c-read($!lifeline, Bytes.allocate(1), 1);

        # In a group of their own, commands could not use the terminal.
        my Int $terminal = open-path('/dev/tty', O_RDONLY +| O_NONBLOCK);
        $terminal < 0 ?? ($!leads-group = !c-setpgid(0, 0)) !! c-close($terminal);

        live-apart;
        renew-identity;
        PROCESS::<$PID> := $!perl<>;    # the child has one pid: that which `fork` returned
        self!receive(0e0)
    }

    method exchange(Blob:D \message, Num:D $limit --> Any:D) {
        write-buffers;    # Perl may exit in its turn
        c-fcntl($!lifeline, F_SETOWN, c-getpid()) if $!leads-group;
        my Blob $rest = Bytes.new.write-int64(0, message.elems).append(message);
        $rest .= subbuf(0 max c-write($!out, $rest<>, $rest.elems)) while $rest.elems;
        self!receive($limit)
    }

    # If Perl is killed in Raku's turn, the commands that this copy runs are killed with it.
    method !receive(Num:D $limit --> Any:D) {
        my Blob $message := self!read(self!read(WORD, $limit).read-int64(0), 0e0);
        c-fcntl($!lifeline, F_SETOWN, -c-getpid()) if $!leads-group;
        $message.elems == WORD ?? $message.read-int64(0) !! $message
    }

    method !read(Int:D $size, Num:D $limit --> Blob:D) {
        self!await-input(clock() + $limit) if $limit > 0;
        my Blob $bytes := Bytes.new;
        while $bytes.elems < $size {
            my Blob $part := Bytes.allocate(PIPE-SIZE min $size - $bytes.elems);
            my Int $count = c-read($!in, $part, $part.elems) || c-quit(0);
            $bytes.append($part.reallocate($count)) if $count > 0;
        }
        $bytes
    }

    method !await-input(Num:D $deadline --> Nil) {
        while (my Num $left = $deadline - clock()) > 0 {
            return if c-poll(buf32.new($!in, POLLIN), 1, (1000 * ($left min 60)).ceiling) > 0;
        }
        note 'A Perl call timed out in the child of a fork, so that child is stopped';
        c-kill($!perl, KILL);
        c-quit(0);
    }
}

# What one link knows of forks: the copies that it has made, and in a copy the pipes.
my class Forks {
    has SetHash $!copies .= new;
    has Pipes   $!pipes;
    has Bool    $!is-closed = False;

    # Does what Perl's question asks, and returns the answer to send: a pid, or why there is no copy.
    # It returns in a new copy too, with no answer.
    method serve(Blob:D $question --> Blob) {
        CATCH { default { return "it failed: {.message}".encode } }
        my Str @words = $question.decode.words;
        my Int @numbers = @words.skip.map(*.Int);
        if @words[0] eq 'forget' {
            self!end($_) for @numbers;
            return 'done'.encode;
        }
        my (Int $perl, Int $in, Int $out, Int $lifeline, Int $is-patient) = @numbers;
        my Pipes $pipes .= new(
            in       => open-path("/proc/$perl/fd/$in", O_RDONLY),
            out      => open-path("/proc/$perl/fd/$out", O_WRONLY),
            lifeline => open-path("/proc/$perl/fd/$lifeline", O_RDONLY));
        my Bool $is-open = min($pipes.in, $pipes.out, $pipes.lifeline) >= 0;
        my Int $pid = $is-open ?? copy(?$is-patient) !! -1;
        return self!become-copy($pipes) if $pid == 0;
        $pipes.close;
        $!copies.set($pid) if $pid > 0;
        ($pid > 0 ?? ~$pid !! $is-open ?? BUSY !! "it may not open Perl's pipes").encode
    }

    method !become-copy(Pipes:D $pipes --> Blob:U) {
        .close with $!pipes;
        $!pipes = $pipes;
        $!copies .= new;
        Blob
    }

    method first-message(--> Any:D) { $!pipes.begin }

    # In a copy, as the link's own.
    method exchange(Blob:D \message, Num:D $limit --> Any:D) {
        $!is-closed ?? X::Pool::Closed.new(message => 'the Perl interpreter was shut down') !! $!pipes.exchange(message, $limit)
    }

    method end-copies(--> Nil) { self!end($_) for $!copies.keys.eager }

    # A copy's own Perl stays until the copy ends, as they end together.
    method close(--> Nil) { $!pipes ?? ($!is-closed = True) !! self.end-copies }

    # A copy stays a zombie until its Perl has ended, which reads the status from that.
    method !end(Int:D $pid --> Nil) {
        return unless $!copies{$pid}:delete;
        c-kill($pid, KILL);
        Nil while c-waitpid($pid, 0, 0) < 0 && c-kill($pid, 0) == 0;
    }
}

sub copy(Bool:D $is-patient --> Int:D) {
    return -1 unless can-copy(:with-event-loop) && Thread.is-initial-thread;
    write-buffers;
    with-scheduler-paused $is-patient, { retire-threads() ?? with-event-loop-woken(&copy-vm) !! -1 }
}

sub new-forks(--> Any:D) is export { Forks.new }
