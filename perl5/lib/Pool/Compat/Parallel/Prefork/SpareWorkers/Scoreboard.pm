package Parallel::Prefork::SpareWorkers::Scoreboard;    ## no critic (RequireFilenameMatchesPackage)

# The workers' statuses, in a file that other programs may read. It has a line of 16 bytes for each
# slot: the status, and then the pid.

use v5.36;
use Fcntl                           qw(LOCK_EX LOCK_UN O_CREAT O_EXCL O_RDWR SEEK_SET);
use File::Temp                      ();
use Parallel::Prefork::SpareWorkers qw(:status);
use Pool::Compat                    ();

use constant WIDTH => 16;

Pool::Compat::load_installed(qw(POSIX Scope::Guard Signal::Mask));

sub new ($class, $path, $slots) {
    $path ||= File::Temp::tempdir(CLEANUP => 1) . '/scoreboard';
    sysopen my $file, $path, O_RDWR | O_CREAT | O_EXCL
        or die "failed to create scoreboard file:$path:$!";
    binmode $file;
    my $self = bless {filename => $path, fh => $file, max_workers => $slots, slot => undef}, $class;
    $self->_write($_, STATUS_NEXIST, q{}) for 0 .. $slots - 1;
    return $self;
}

sub get_statuses ($self) {
    map { substr $_, 0, 1 } $self->_lines;
}

# Gives this process a slot. It opens the file anew, for a position and a lock of its own.
# The name may be gone: a program that goes into the background takes its temporary files away.
sub child_start ($self) {
    die 'child_start cannot be called twite' if defined $self->{slot};
    my $path = -e $self->{filename} ? $self->{filename} : '/proc/self/fd/' . fileno $self->{fh};
    sysopen my $file, $path, O_RDWR or die "failed to open scoreboard file:$!";
    binmode($self->{fh} = $file);
    while (!flock $file, LOCK_EX) { $!{EINTR} or die "failed to lock scoreboard file:$!" }
    $self->{slot} = $self->_slot_of(q{});
    $self->set_status(STATUS_IDLE) if defined $self->{slot};
    flock $file, LOCK_UN;
    return defined $self->{slot} || die 'no empty slot in scoreboard';
}

sub set_status ($self, $status) {
    return $self->_write($self->{slot} // die('child_start not called?'), $status, $$);
}

sub clear_child ($self, $pid) {
    return $self->_write($self->_slot_of($pid) // (return), STATUS_NEXIST, q{});
}

sub _slot_of ($self, $pid) {
    my @lines = $self->_lines;
    return (grep { unpack('x A14', $lines[$_]) eq $pid } keys @lines)[0];
}

sub _lines ($self) {
    my ($size, $board) = WIDTH * $self->{max_workers};
    my $read = sysseek($self->{fh}, 0, SEEK_SET) && sysread $self->{fh}, $board, $size;
    ($read // -1) == $size or die "failed to read status:$!";
    return unpack '(a' . WIDTH . ')*', $board;
}

sub _write ($self, $slot, $status, $pid) {
    my $line    = pack 'A A14 A', $status, $pid, "\n";
    my $written = sysseek($self->{fh}, WIDTH * $slot, SEEK_SET) && syswrite $self->{fh}, $line;
    return ($written // 0) == WIDTH || die "failed to write status into scoreboard:$!";
}

1;
