package Pool::Weak;

# A weak reference to a pool. A new thread gets no copy of a pool, and Perl panics if it gets a copy
# of a bare weak reference to one, so this is not copied either.

use v5.36;
use builtin qw(weaken);
no warnings qw(experimental::builtin);

sub new ($class, $pool) {
    my $self = bless [$pool], $class;
    weaken $self->[0];
    return $self;
}

sub get ($self) { $self->[0] }

sub CLONE_SKIP { 1 }

1;
