package Pool::Item;

# What a callback gets in place of a job for an item of a map, or for a run of a service.

use v5.36;
use Pool::Outcome ();

# @end is its outcome, or the little that an event tells of that.
sub new ($class, $id, $index, @end) {
    return bless [$id, $index, @end > 1 ? Pool::Outcome->of_event($id, @end) : $end[0]], $class;
}

sub id      ($self) { $self->[0] }
sub index   ($self) { $self->[1] }    ## no critic (ProhibitBuiltinHomonyms)
sub outcome ($self) { $self->[2] }

1;

__END__

=head1 NAME

Pool::Item - an item of a map or a run of a service, as a callback sees it

=head1 SYNOPSIS

    my @numbers = (3, 4, 5);
    $pool->map(\@numbers, on_start => sub ($item) { say "began $numbers[ $item->index ]" });

=head1 METHODS

=head2 id

    say 'job ', $item->id;

The id of its job.

=head2 index

    say 'item ', $item->index;

Its position in the map, from 0; C<undef> for a run of a service.

=head2 outcome

    warn $item->outcome->error if !$item->outcome->ok;

In C<on_finish>, a L<Pool::Outcome> that has only C<status>, C<ok>, C<error>, C<exit_code>,
C<signal> and C<pid>. That of a command is whole, and that of an item with C<capture> lacks only the
value. In other callbacks it is C<undef>.

=cut
