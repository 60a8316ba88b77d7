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

The cause, as text. For a job with a C<name>, the message begins with that name. If you use the error
as a string, you get the message and the place where it was thrown.

For an item of a map, the message begins with the item's index, key or line, and a short form of its
value. When you call C<map> or C<imap> on a pool, with neither chunks nor lines, the message has only
the index, and the error as a string has the rest.

=head2 kind

    $pool->reap if $error->kind eq 'full';

What went wrong, as a word that a program can test.

=over

=item job

A job's outcome is not ok.

=item timed_out

The C<timeout> of a job's C<result> passed, and the job goes on.

=item invalid

A bad argument or option.

=item full

The queue is full, and the job has C<no_wait>.

=item closed

The pool was shut down.

=item too_large

The value is larger than C<max_value>.

=item value

A worker's answer cannot be decoded.

=item unfit

Workers cannot start.

=item refused

In a handler, the C<on_question> that was to answer C<Pool::ask> died, or there is none.

=item forked

The pool belongs to another process.

=item library

F<libpool.so> is missing, or of another release.

=item system

The operating system refused.

=item internal, unknown

A bug in Pool.

=back

In Pool's source, F<docs/errors.md> leads from each message to its cause and cure.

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
