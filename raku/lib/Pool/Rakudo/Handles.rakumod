# Makes a Raku handle fit to be a command's stream: its descriptor must stand where the program thinks that it does.
unit module Pool::Rakudo::Handles;

use nqp;
use Pool::Options::Checks;
use Pool::Rakudo::CFunction;
use Pool::Rakudo::Lists;

my constant SEEK_CUR = 1;
my constant F_GETFL  = 3;
my constant F_SETFL  = 4;
my constant NONBLOCK = 0o4000;

my &lseek = c-function 'lseek', :(int32, int64, int32 --> int64);
my &fcntl = c-function 'fcntl', :(int32, int32, int64 --> int32);

#| The descriptor of the handle that is given for the option C<$name>. What Raku has buffered is written or given back.
sub stream-descriptor(Str:D $name, IO::Handle:D $handle, Bool:D :$is-input! --> Int:D) is export {
    refuse-started($name) if $handle ~~ IO::Pipe && has-begun($handle);
    my Int $fd = (try $handle.native-descriptor) // -1;
    invalid "the handle for $name is closed, or has no descriptor" if $fd < 0;
    if $handle ~~ IO::Pipe {
        fcntl($fd, F_SETFL, fcntl($fd, F_GETFL, 0) +& +^NONBLOCK);    # as for a child of Raku's own `run`
    }
    elsif !$is-input {
        $handle.tell;    # which unlike `flush` does not wait for the disk
    }
    elsif has-read-ahead($handle) {
        refuse-started($name) if lseek($fd, 0, SEEK_CUR) < 0;
        lseek($fd, -take-buffered($handle).elems, SEEK_CUR);
    }
    $fd
}

sub refuse-started(Str:D $name --> Nil) {
    invalid "Raku has read ahead in the handle for $name, and cannot seek back: give its content as :stdin"
}

sub has-read-ahead(IO::Handle:D \handle --> Bool:D) {
    my Mu $decoder := nqp::decont(nqp::getattr(nqp::decont(handle), IO::Handle, '$!decoder'));
    nqp::isconcrete($decoder) ?? !$decoder.is-empty !! False
}

# From its first read on, a Proc moves all of its output into a channel.
sub has-begun(IO::Pipe:D \pipe --> Bool:D) {
    my Mu $reader := nqp::decont(nqp::getattr(nqp::decont(pipe), IO::Pipe, '$!on-read'));
    return False unless nqp::isconcrete($reader);
    nqp::ifnull(nqp::getlexrel(nqp::p6getouterctx($reader), '$chan'), True).DEFINITE
}
