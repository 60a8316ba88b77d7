package Pool::Bridge::Copies;

# Lets Storable copy an array or a hash that is tied to Raku's. Storable copies the object behind a
# tie, so that carries the content, and thaws as an ordinary tie. This class is the one for arrays.

use v5.36;
use parent -norequire, 'Tie::StdArray';
use overload '@{}' => sub ($self, @) { $self->{content} }, fallback => 1;

sub Pool::Bridge::Hash::STORABLE_freeze ($self, @) {
    return q{}, {map { $_ => $self->FETCH($_) } Pool::Bridge::ask('keys', $self)};
}

sub Pool::Bridge::Hash::STORABLE_thaw ($self, $, $, $content) {
    require Tie::Hash;
    %$self = %$content;
    return bless $self, 'Tie::StdHash';
}

sub Pool::Bridge::Array::STORABLE_freeze ($self, @) {
    return q{}, [map { $self->FETCH($_) } 0 .. $self->FETCHSIZE - 1];
}

sub Pool::Bridge::Array::STORABLE_thaw ($self, $, $, $content) {
    require Tie::Array;
    $self->{content} = $content;
    return bless $self, __PACKAGE__;
}

1;
