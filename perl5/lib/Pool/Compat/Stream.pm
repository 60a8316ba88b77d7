package Pool::Compat::Stream;

# Feeds workers from an iterator, at the pace that Parallel::Iterator's users can observe: each of
# the `workers` lanes holds one task, reads the next when that is done, and closes if there is none.

use v5.36;
use List::Util         qw(min);
use POSIX              ();
use Pool::Compat::Lane ();
use Pool::XS           ();
use Storable           ();

use constant {RESULT => 0, ERROR => 1, FATAL => 2};

sub new ($class, $workers, $code, $source, $on_error) {
    return bless {
        unopened => min($workers, Pool::Compat::Lane::most()),
        code     => $code,
        source   => $source,
        on_error => $on_error,
        lanes    => [],                                          # all that have not been waited for
        busy     => {},                                          # those that hold a task, by pid
        results  => [],
    }, $class;
}

# The id and the result of the next task to succeed, or an empty list at the end.
sub next_result ($self) {
    my $results = $self->{results};
    while (1) {
        $self->{unopened}-- while $self->{unopened} > 0 && $self->_open;
        return shift(@$results)->@* if @$results;
        last                        if !$self->{busy}->%*;
        next                        if eval { $self->_hear; 1 };
        my $error = $@;
        $self->{unopened} = 0;
        $self->_finish;
        die $error;
    }
    $self->_finish;
    return;
}

# Starts a worker for the source's next task, and tells whether there was one.
sub _open ($self) {
    my @task   = $self->{source}->() or return 0;
    my $frozen = Storable::freeze(\@task);
    my $lane   = Pool::Compat::Lane->start // die "Parallel::Iterator: cannot fork: $!\n";
    $lane->untaint;    # as on the original, no task or result is tainted
    _work($lane, $self->{code}) if !$lane->pid;
    $lane->put($frozen);
    push $self->{lanes}->@*, $self->{busy}{$lane->pid} = $lane;
    return 1;
}

# Takes the answers that are there, and gives each of those workers its next task.
sub _hear ($self) {
    for my $lane (Pool::Compat::Lane::ready(values $self->{busy}->%*)) {
        delete $self->{busy}{$lane->pid};
        my $answer = $lane->get // die 'Parallel::Iterator: a worker ', $lane->ending, "\n";
        my ($kind, @pair) = Storable::thaw($answer)->@*;
        if    ($kind == RESULT) { push $self->{results}->@*, \@pair }
        elsif ($kind == ERROR)  { $self->{on_error}->(@pair) }
        else                    { die "Parallel::Iterator: $pair[0]" }

        if (my @task = $self->{source}->()) {
            $lane->put(Storable::freeze(\@task));
            $self->{busy}{$lane->pid} = $lane;
        }
        else { $lane->hang_up }
    }
    return;
}

# Waits for the tasks that still run, and for the workers.
sub _finish ($self) {
    my @lanes = splice $self->{lanes}->@*;
    $self->{busy} = {};
    $_->hang_up for @lanes;
    $_->await   for @lanes;
    return;
}

# The life of a worker.
sub _work ($lane, $code) {

    # END blocks run newest first: those that the tasks add run, and the program's do not.
    ## no critic (ProhibitStringyEval)
    eval 'END { Pool::XS::flush_handles(); POSIX::_exit($?) } 1' or die $@;
    while (defined(my $frozen = $lane->get)) {
        my $answer = eval { Storable::freeze(_perform($code, Storable::thaw($frozen))) }
            // Storable::freeze([FATAL, "$@"]);
        Pool::XS::flush_handles();
        $lane->put($answer) or last;
    }
    return Pool::Compat::Lane::leave(0);
}

sub _perform ($code, $task) {
    my $result;
    my $is_ok = eval { $result = $code->(@$task); 1 };
    return $is_ok ? [RESULT, $task->[0], $result] : [ERROR, $task->[0], $@];
}

sub CLONE_SKIP { 1 }

1;
