package Pool::Compat::Inherited;

# Lists a process's END blocks, for a worker that has to run some that it inherited.

use v5.36;

# The END blocks so far, in the order in which perl runs them: the newest first.
sub end_blocks () {
    require B;
    my $blocks = B::end_av();
    return $blocks->isa('B::AV') ? map { $_->object_2svref } $blocks->ARRAY : ();
}

1;
