package Pool::Bridge::Hash;

# What a Perl hash is tied to when it stands for a Raku hash.

use v5.36;
no warnings 'recursion';
use parent -norequire, 'Pool::Bridge::Loan';
use Pool::Bridge::Copies ();

sub TIEHASH ($class, $loan)       { $loan }
sub FETCH   ($self, $key)         { scalar Pool::Bridge::ask('fetch', $self, $key) }
sub STORE   ($self, $key, $value) { Pool::Bridge::ask('store', $self, $key, $value) }
sub EXISTS  ($self, $key)         { !!Pool::Bridge::ask('exists', $self, $key) }
sub DELETE  ($self, $key)         { scalar Pool::Bridge::ask('delete', $self, $key) }
sub CLEAR   ($self)               { Pool::Bridge::ask('clear', $self) }
sub SCALAR  ($self)               { scalar Pool::Bridge::ask('invoke', $self, 'elems') }
sub NEXTKEY ($self, @)            { shift $self->{keys}->@* }

sub FIRSTKEY ($self) {
    $self->{keys} = [Pool::Bridge::ask('keys', $self)];
    return $self->NEXTKEY;
}

1;
