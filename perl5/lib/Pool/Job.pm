package Pool::Job;

# The caller's hold on one job. It keeps the pool alive until it has its outcome.

use v5.36;
use builtin qw(weaken);
no warnings qw(experimental::builtin);

use Pool::Error   ();
use Pool::Native  qw(TIMED_OUT FOREVER);
use Pool::Outcome ();

# Pool::Native::reap fills in the outcome, and drops the pool.
use constant {OUTCOME => 0, ID => 1, POOL => 2};

sub new {    # ($class, $pool, $id)
    my $self = bless [undef, $_[2], $_[1]], $_[0];
    weaken($_[1]{jobs}{$_[2]} = $self);
    return $self;
}

sub id ($self) { $self->[ID] }

sub outcome {
    my $self = shift;
    while (my $pool = $self->[POOL]) {
        Pool::Native::reap($pool, $self->[ID], FOREVER)
            or $self->[OUTCOME]
            or Pool::Error->throw(unknown => "the pool no longer knows job $self->[ID]");
    }
    return $self->[OUTCOME];
}

sub result { Pool::Outcome::result($_[0][OUTCOME] // outcome($_[0])) }

sub done ($self) {
    my $pool = $self->[POOL];
    return !$pool || Pool::Native::poll($pool->{handle}, $self->[ID], 0) != TIMED_OUT;
}

sub cancel ($self) {
    my $pool = $self->[POOL];
    Pool::Native::cancel($pool->{handle}, $self->[ID]) if $pool;
    return $self;
}

sub CLONE_SKIP { 1 }

1;

__END__

=head1 NAME

Pool::Job - a call or a command that a pool has accepted

=head1 SYNOPSIS

    my $job = $pool->submit(7);
    say $job->result;

=head1 METHODS

=head2 result

    my $value = $job->result;

Waits, and returns the handler's value or the command's standard output. Dies with a L<Pool::Error>
unless the outcome is C<ok>.

=head2 outcome

    say $job->outcome->status;

Waits, and returns the L<Pool::Outcome>, whatever it is.

=head2 done

    say 'still running' if !$job->done;

Tells whether the job has finished, without waiting.

=head2 cancel

    say $job->cancel->outcome->status;

Cancels the job, without waiting, and returns it. A job that has finished keeps its outcome.

=head2 id

    $name_of{ $job->id } = $name;

A number that counts up from 1 in each pool.

=cut
