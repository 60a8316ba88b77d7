package Pool::Compat::Lane;

# An ordinary child that lives for many tasks, and the socket between it and its parent. The object
# is the handle of that socket. The library watches and reaps the children of all lanes together.

use v5.36;
use parent 'IO::Handle';
use POSIX                  ();
use Pool::Compat::Children ();
use Pool::XS               ();
use Scalar::Util           qw(weaken);
use Socket                 qw(AF_UNIX MSG_NOSIGNAL SOCK_STREAM);

use constant {HEADER => 8, CHUNK => 65_536};

my ($children, $owner);
my %by_id;    # each lane of this process whose child has not been reaped, weakly

sub CLONE      { ($children, $owner, %by_id) = (); return }
sub CLONE_SKIP { 1 }

sub _children () {
    ($owner, %by_id) = $$ if ($owner // 0) != $$;
    return $children //= Pool::Compat::Children->new(undef);
}

# How many lanes there can be: each takes three descriptors, and the program needs some too.
sub most () {
    my $room = int((POSIX::sysconf(POSIX::_SC_OPEN_MAX()) - 128) / 3);
    return
          $room < 1                            ? 1
        : $room < Pool::Compat::Children::MOST ? $room
        :                                        Pool::Compat::Children::MOST;
}

# Returns in both processes, each with its own end, or with undef and $! set. In the child, `pid` is 0.
sub start ($class) {
    _collect(0);
    socketpair my $near, my $far, AF_UNIX, SOCK_STREAM, 0 or return;
    my $id   = _children()->reserve;
    my $pid  = $children->start($id) // return;
    my $self = bless $pid ? $near : $far, $class;
    binmode $self;
    *$self->{lane} = {pid => $pid, owner => $$, unread => q{}, bell => $pid && $children->fd};
    if ($pid) { weaken($by_id{$id} = $self) }
    else {
        close $_ for grep { defined } values %by_id;
    }
    return $self;
}

sub pid       ($self) { *$self->{lane}{pid} }
sub is_reaped ($self) { defined *$self->{lane}{status} }

# Ends a child. In the fork of a Perl thread, `exit` would wait for threads that are not there.
sub leave ($code) {
    CORE::exit $code if !$INC{'threads.pm'} || !threads->tid;
    Pool::XS::flush_handles();
    return POSIX::_exit($code);
}

# Sends one message. It returns false if the other side is gone.
sub put ($self, $bytes) {
    my ($message, $sent) = (pack('Q/a*', $bytes), 0);
    return 0 if !defined fileno $self;
    while ($sent < length $message) {
        my $count = send $self, substr($message, $sent, 4 * CHUNK), MSG_NOSIGNAL;
        return 0 if !defined $count && $! != POSIX::EINTR;
        $sent += $count // 0;
    }
    return 1;
}

# Waits for one message. It returns undef if the other side is gone.
sub get ($self) {
    my $lane   = *$self->{lane};
    my $unread = \$lane->{unread};
    return if !defined fileno $self;
    while (1) {
        my $size = length $$unread < HEADER ? HEADER : HEADER + unpack 'Q', $$unread;
        return substr substr($$unread, 0, $size, q{}), HEADER if length $$unread >= $size;
        my $lacking = $size - length $$unread;
        my $count   = sysread $self, $$unread, $lacking > CHUNK ? $lacking : CHUNK, length $$unread;
        last if defined $count ? !$count : $! != POSIX::EINTR;
    }
    return;
}

# Waits until some of these lanes have a message or have lost their child, and returns those.
sub ready (@lanes) {
    my ($bell, $watched, @found) = (*{$lanes[0]}->{lane}{bell}, q{});
    vec($watched, $_, 1) = 1 for $bell, map { fileno $_ } @lanes;
    until (@found) {
        my $count = select my $readable = $watched, undef, undef, undef;
        next                                    if $count < 0 && $! == POSIX::EINTR;
        die "cannot wait for the workers: $!\n" if $count < 0;
        _collect(0)                             if vec $readable, $bell, 1;
        @found = grep { vec $readable, fileno $_, 1 } @lanes;
    }
    return @found;
}

sub _collect ($timeout) {
    while (my $end = _children()->reap($timeout)) {
        $timeout = 0;
        my $self = delete $by_id{$end->{id}} or next;
        *$self->{lane}{status} = $end->{wait_status};

        # A process that the child left behind may hold the other end open.
        shutdown $self, 0 if defined fileno $self;
    }
    return;
}

# Tells the child that no more will come, even if a fork of the program holds this end too.
sub hang_up ($self) {
    return if !defined fileno $self;
    local $!;
    shutdown $self, 2 if *$self->{lane}{owner} == $$;
    close $self;
    return;
}

# Waits for the child, and returns its wait status: -1 if something else reaped it.
sub await ($self) {
    my $lane = *$self->{lane};
    _collect(undef) while $lane->{owner} == $$ && !defined $lane->{status};
    undef $children if !%by_id;    # between two batches, the program may close every descriptor
    return $lane->{status} // -1;
}

# Waits for the child, and says in words how it ended.
sub ending ($self) {
    my $status = $self->await;
    return 'ended' if $status < 0;
    return $status & 127
        ? 'was killed by signal ' . ($status & 127)
        : 'exited with ' . ($status >> 8);
}

1;
