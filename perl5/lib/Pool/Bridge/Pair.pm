package Pool::Bridge::Pair;

# The pipes between the child of a fork and the copy of Raku that was made for it. Raku's
# Pool::Perl5::Forks is the other end. When the copy ends, the child ends with the same status.

use v5.36;
use Errno    qw(EINTR);
use Pool::XS ();

use constant {WORD => 8, STATUS_FIELD => 49, LOOK_SECONDS => 0.001, UNKNOWN_STATUS => 255 << 8};

# Has Raku copy itself, or dies with the reason why it cannot. Raku opens its ends through /proc.
# If $is_patient is 1, it gives its threads a moment to finish their work.
sub new ($class, $ask, $is_patient) {
    my (%self, %far);
    my $has_pipes =
           pipe($far{in}, $self{out})
        && pipe($self{in},      $far{out})
        && pipe($far{lifeline}, $self{lifeline});
    die "there are no pipes for it: $!\n" if !$has_pipes;
    binmode $_ for values %self;
    my @descriptors = map { fileno $_ } @far{qw(in out lifeline)};
    $self{copy} = $ask->("fork $$ @descriptors $is_patient");
    die "$self{copy}\n" if $self{copy} !~ /\A\d+\z/;
    return bless \%self, $class;
}

# The pid of the copy.
sub copy ($self) { $self->{copy} }

sub take_childs_side ($self) {
    $self->{unsent} = pack 'q', $$;
    $self->{inode}  = Pool::XS::inode_of(fileno $self->{out});
    return;
}

# Sends a message, and returns Raku's next.
sub exchange ($self, $message) {
    die "Raku cannot be called: it has ended\n"          if $self->{has_ended};
    die "Raku cannot be called: it is running already\n" if $self->{is_waiting};
    die "Raku cannot be called: this child has closed its pipes\n"
        if Pool::XS::inode_of(fileno $self->{out}) != $self->{inode};
    local ($!, $self->{is_waiting}) = (0, 1);
    Pool::XS::flush_handles();
    $self->_write((delete $self->{unsent} // q{}) . pack 'q/a*', $message);
    return $self->_read(unpack 'q', $self->_read(WORD));
}

sub _write ($self, $bytes) {
    local $SIG{PIPE} = 'IGNORE';
    while (length $bytes) {
        my $count = syswrite $self->{out}, $bytes;
        return if !$count && $! != EINTR;    # reading finds out why
        substr $bytes, 0, $count // 0, q{};
    }
    return;
}

sub _read ($self, $size) {
    my $bytes = q{};
    while (length $bytes < $size) {
        my $count = sysread $self->{in}, $bytes, $size - length $bytes, length $bytes;
        $self->_end if defined $count ? !$count : $! != EINTR;
    }
    return $bytes;
}

# The copy is a child of the first Raku, which leaves it a zombie until this process has ended.
sub _status ($self) {
    while (my @fields = Pool::Bridge::Forks::process_fields($self->{copy})) {
        return $fields[STATUS_FIELD] if $fields[0] eq 'Z';
        select undef, undef, undef, LOOK_SECONDS;    ## no critic (ProhibitSleepViaSelect)
    }
    return UNKNOWN_STATUS;
}

sub _end ($self) {
    $self->{has_ended} = 1;
    my $status = $self->_status;
    my $signal = $status & 127 or CORE::exit($status >> 8);
    require Config;
    my @names = split q{ }, $Config::Config{sig_name};    ## no critic (ProhibitPackageVars)
    local $SIG{$names[$signal]} = 'DEFAULT';
    kill $signal, $$;
    return Pool::XS::quit(128 + $signal);
}

1;
