package Parallel::ForkManager::Child;

# The role for a program's own `child_role` to build on. An ordinary child gets a class that
# stands in for it, which needs no Role::Tiny.

use v5.36;
use Carp ();
use Role::Tiny;

our $VERSION = '2.04';

sub is_child (@)  { 1 }
sub is_parent (@) { 0 }
sub start (@)     { Carp::croak('Cannot start another process while you are in the child process') }

sub finish ($self, $exit_code = undef, $data = undef, @) {
    $self->store($data);
    CORE::exit($exit_code || 0);
}

1;
