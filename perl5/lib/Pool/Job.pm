package Pool::Job;

# The caller's hold on one job. It keeps the pool alive until it has its outcome.

use v5.36;
use Pool::Outcome ();
use Pool::XS      ();    # defines the methods, in perl5/xs/job.c

sub ref ($self) { q{#} . $self->id }    ## no critic (ProhibitBuiltinHomonyms)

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

    say 'job ', $job->id;

A number that counts up from 1 in each pool.

=head2 ref

    $pool->run(['echo', 'it failed'], after => 'failed(' . $job->ref . ')');

The job as a term of an C<after> condition: C<#> and its id.

=cut
