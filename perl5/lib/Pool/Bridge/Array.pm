package Pool::Bridge::Array;

# What a Perl array is tied to when it stands for a Raku array.

use v5.36;
no warnings 'recursion';
use parent -norequire, 'Pool::Bridge::Loan';
use Pool::Bridge::Copies ();

sub TIEARRAY  ($class, $loan)         { $loan }
sub FETCH     ($self, $index)         { scalar Pool::Bridge::ask('element', $self, $index) }
sub STORE     ($self, $index, $value) { Pool::Bridge::ask('assign', $self, $index, $value) }
sub FETCHSIZE ($self)                 { scalar Pool::Bridge::ask('invoke', $self, 'elems') }
sub STORESIZE ($self, $size)          { Pool::Bridge::ask('resize', $self, $size) }
sub EXTEND    ($self, $size)          { }
sub CLEAR     ($self)                 { $self->STORESIZE(0) }
sub EXISTS    ($self, $index)         { $index < $self->FETCHSIZE }
sub PUSH      ($self, @values)        { $self->SPLICE($self->FETCHSIZE, 0, @values); return }
sub UNSHIFT   ($self, @values)        { $self->SPLICE(0, 0, @values); return }
sub SHIFT     ($self)                 { scalar $self->SPLICE(0, 1) }
sub POP       ($self)                 { $self->FETCHSIZE ? scalar $self->SPLICE(-1) : undef }

sub DELETE ($self, $index) {
    my $value = $self->FETCH($index);
    $self->STORE($index, undef) if $self->EXISTS($index);
    return $value;
}

sub SPLICE ($self, $start = 0, $count = undef, @values) {
    my $size = $self->FETCHSIZE;
    $start += $size if $start < 0;
    $start = $size  if $start > $size;
    $count //= $size;
    $count += $size - $start if $count < 0;
    return Pool::Bridge::ask('splice', $self, int $start, $count < 0 ? 0 : int $count, @values);
}

1;
