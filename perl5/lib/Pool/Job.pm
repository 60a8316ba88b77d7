package Pool::Job;

# The caller's hold on one job. It keeps the pool alive until it has its outcome.

use v5.36;
use Pool::Error   ();
use Pool::Outcome ();
use Pool::XS      ();    # defines the methods, in perl5/xs/job.c

sub ref ($self) { q{#} . $self->id }    ## no critic (ProhibitBuiltinHomonyms)

# For perl5/xs/job.c: what `result` dies with when its time has passed.
sub _lateness ($self, $timeout) {    ## no critic (ProhibitUnusedPrivateSubroutines)
    my $name = defined $self->name ? ' (' . $self->name . ')' : q{};
    return Pool::Error->new(timed_out =>
            "the wait for job ${\$self->id}$name timed out after $timeout s, and the job goes on");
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

    my $in_time = eval { $job->result(timeout => 5) };

If C<timeout> passes first, it dies with an error of the kind C<timed_out>. The job goes on, and you
can wait again. C<result(5)> means the same.

=head2 outcome

    say $job->outcome->status;

Waits, and returns the L<Pool::Outcome>, whatever it is.

    say 'still running' if !$job->outcome(timeout => 5);

If C<timeout> passes first, it returns C<undef>, and the job goes on. C<outcome(5)> means the same.

=head2 tag

    $pool->submit($_->{size}, tag => $_) for { size => 3 }, { size => 4 };
    while (my $done = $pool->reap) { $done->tag->{area} = $done->result if $done->tag }

The value that you gave as C<tag>, or C<undef>. A reference is that same reference. The pool holds it
until the outcome is taken, and the job for as long as it lives. So if you store a job in its own
tag, weaken that reference.

=head2 name

    say $job->name // 'no name';

The text that you gave as C<name>, or C<undef>.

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
