package Pool::Compat::Stream;

# Feeds a pool from an iterator, at the pace that Parallel::Iterator's users can observe: each of
# the `workers` lanes holds one task, reads the next when that is done, and closes if there is none.

use v5.36;
use Pool                    ();
use Pool::Compat::Children  ();
use Pool::Compat::Inherited ();
use Storable                ();

use constant MOST_WORKERS => Pool::Compat::Children::MOST;

my %dropped;    # pid => the pools of its dropped streams, while they finish their last tasks

sub new ($class, $workers, $code, $source, $on_error) {
    return bless {
        unopened => $workers < MOST_WORKERS ? $workers : MOST_WORKERS,
        running  => 0,
        code     => $code,
        source   => $source,
        on_error => $on_error,
    }, $class;
}

# The id and the result of the next task to succeed, or an empty list at the end.
sub next_result ($self) {
    my $pair;
    return $pair ? @$pair : () if eval { $pair = $self->_advance; 1 };
    my $error = $@;
    $self->{unopened} = 0;
    $self->_finish;
    die $error;
}

sub _advance ($self) {
    while (1) {
        $self->{unopened}-- while $self->{unopened} > 0 && $self->_feed;
        last if !$self->{running};

        my $outcome = $self->{pool}->reap->outcome;
        $self->{running}--;
        $outcome->ok or die 'Parallel::Iterator: ', $outcome->error =~ s/\n?\z/\n/r;
        my ($is_ok, @pair) = Storable::thaw($outcome->value)->@*;
        $self->{on_error}->(@pair) if !$is_ok;
        $self->_feed;
        next           if !$is_ok;
        $self->_finish if !$self->{running};
        return \@pair;
    }
    $self->_finish;
    return;
}

# Submits the source's next task, and tells whether there was one.
sub _feed ($self) {
    my @task   = $self->{source}->() or return 0;
    my $frozen = Storable::freeze(\@task);
    my $pool   = $self->{pool} // $self->_open;
    $pool->resize(++$self->{size}) if $self->{running} == $self->{size};
    $pool->submit($frozen);
    return ++$self->{running};
}

sub _open ($self) {
    my $code = $self->{code};
    @{$self}{qw(owner size)} = ($$, 1);
    return $self->{pool} = Pool->new(
        workers => 1,
        raw     => 1,
        setup   => Pool::Compat::Inherited::signal_restorer(),
        handler => sub ($frozen) {
            my ($task, $result) = Storable::thaw($frozen);
            my $is_ok = eval { $result = $code->(@$task); 1 };
            return Storable::freeze([$is_ok, $task->[0], $is_ok ? $result : $@]);
        },
    );
}

# Waits for the tasks that still run, and ends the workers.
sub _finish ($self) {
    $self->{running} = 0;
    my $pool = delete $self->{pool};
    $pool->shutdown if $pool && $self->{owner} == $$;
    return;
}

# Leaving a loop early neither waits for the running tasks nor cuts them short.
sub DESTROY ($self) {
    return if !$self->{pool} || $self->{owner} != $$ || ${^GLOBAL_PHASE} eq 'DESTRUCT';
    local ($@, $!, $?);
    $dropped{$$} = [grep { !$_->shutdown(timeout => 0) } $self->{pool}, ($dropped{$$} // [])->@*];
    return;
}

sub CLONE_SKIP { 1 }

1;
