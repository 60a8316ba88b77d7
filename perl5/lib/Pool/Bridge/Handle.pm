package Pool::Bridge::Handle;

# What a Perl file handle is tied to when it stands for a Raku IO::Handle.

use v5.36;
use parent -norequire, 'Pool::Bridge::Loan';

sub TIEHANDLE ($class, $loan) { $loan }
sub BINMODE   ($self, @)      { 1 }
sub CLOSE     ($self)         { _invoke($self, 'close') }
sub EOF       ($self, @)      { !!_invoke($self, 'eof') }
sub TELL      ($self)         { _invoke($self, 'tell') }
sub GETC      ($self)         { _invoke($self, 'getc') }

# There is no descriptor in this process, but the handle is open: as with a handle on a string.
sub FILENO ($self) { _invoke($self, 'opened') ? -1 : undef }

sub PRINT ($self, @items) { _write($self, join($, // q{}, @items) . ($\ // q{})) }
sub PRINTF ($self, $format, @items) { _write($self, sprintf $format, @items) }

sub WRITE ($self, $data, $size = length $data, $offset = 0) {
    my $part = substr $data, $offset, $size;
    return _write($self, $part) ? length $part : undef;
}

sub SEEK ($self, $offset, $whence) { scalar Pool::Bridge::ask('seek', $self, $offset, $whence) }

sub READ {    ## no critic (RequireArgUnpacking)
    my ($self, undef, $size, $offset) = @_;
    my $bytes = Pool::Bridge::ask('read', $self, $size);
    my $kept  = $_[1] // q{};
    $offset //= 0;
    $_[1] = pack('a' . ($offset < 0 ? length($kept) + $offset : $offset), $kept) . $bytes;
    return length $bytes;
}

sub READLINE ($self) {
    return scalar Pool::Bridge::ask('line', $self) if !wantarray && defined $/;
    my @lines;
    while (defined(my $line = Pool::Bridge::ask('line', $self))) { push @lines, $line }
    return defined $/ ? @lines : @lines ? join q{}, @lines : ();
}

sub _write  ($self, $data) { scalar Pool::Bridge::ask('write',  $self, $data) }
sub _invoke ($self, $name) { scalar Pool::Bridge::ask('invoke', $self, $name) }

1;
