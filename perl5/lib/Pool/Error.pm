package Pool::Error;

# The exception that Pool throws.

use v5.36;
use overload q{""} => \&_as_text, bool => sub { 1 }, fallback => 1;

sub new ($class, $kind, $message, %more) {
    my ($level, $place) = (0, q{});
    while (my ($package, $file, $line) = caller $level++) {
        $place = " at $file line $line";
        last if $package !~ /\APool(?:::|\z)/;
    }
    return bless {%more, kind => $kind, message => $message, place => $place}, $class;
}

sub throw ($class, @arguments) { die $class->new(@arguments) }

sub kind      ($self) { $self->{kind} }
sub message   ($self) { $self->{message} }
sub key       ($self) { $self->{key} }
sub outcome   ($self) { $self->{outcome} }
sub index     ($self) { $self->{index} }     ## no critic (ProhibitBuiltinHomonyms)
sub exception ($self) { $self->{outcome} && $self->{outcome}->exception }

sub _as_text ($self, @) {
    my $ending = $self->{message} =~ /\n\z/ ? q{} : "$self->{place}.\n";
    return $self->{message} . $ending . ($self->{note} // q{});
}

1;

__END__

=head1 NAME

Pool::Error - the exception that Pool throws

=head1 SYNOPSIS

    my @numbers = (1, 0, 3);
    my @results = eval { Pool->new(handler => sub ($n) { 1 / $n })->map(\@numbers) };
    say "no result for $numbers[ $@->index ]: $@" if $@ isa Pool::Error && $@->kind eq 'job';

=head1 METHODS

=head2 message

    say $error->message;

The cause. Used as a string, the error also says where it was thrown. For a job with a
C<name>, it begins with that.

For an item of a map, it begins with the item's index, key or line, and a short form of its value.
A pool's own C<map> or C<imap> of single items, not lines, has only the index there, and the rest in
the string.

=head2 kind

    $pool->reap if $error->kind eq 'full';

=over

=item C<job>: a job's outcome is not ok

=item C<timed_out>: the C<timeout> of a job's C<result> passed, and the job goes on

=item C<invalid>: a bad argument or option

=item C<full>: the queue is full, and the job has C<no_wait>

=item C<closed>: the pool was shut down

=item C<too_large>: the value is larger than C<max_value>

=item C<value>: a worker's answer cannot be decoded

=item C<unfit>: workers cannot start

=item C<refused>: the host did not answer C<Pool::ask> with a value

=item C<forked>: the pool belongs to another process

=item C<library>: F<libpool.so> is missing, or of another release

=item C<system>: the operating system refused

=item C<internal>, C<unknown>: a bug in Pool

=back

=head2 outcome

    say $error->outcome->status;

The L<Pool::Outcome> of the job that failed, or C<undef>.

=head2 exception

    say 'the handler died with a ', ref $error->exception if $error->exception;

The object or other reference with which the handler died, or C<undef>.

=head2 index

    say 'item ', $error->index, ' failed';

The position of the failed item or chunk of a map, from 0, or C<undef>.

=head2 key

    say 'no result for ', $error->key;

The key of the failed item of a map over a hash, or C<undef>.

=cut
