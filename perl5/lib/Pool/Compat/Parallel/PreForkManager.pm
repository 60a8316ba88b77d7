package Parallel::PreForkManager;

# Parallel::PreForkManager on a raw pool of forked workers, whose values are JSON.

use v5.36;
use Carp                    ();
use Pool                    ();
use Pool::Compat::Inherited ();

our $VERSION = '1.20180106';

my @OPTIONS = qw(
    ChildHandler ChildCount ChildSetupHook ChildTeardownHook JobsPerChild
    ParentCallback ProgressCallback Timeout WaitComplete
);

my $json = do {
    local ($@, $SIG{__DIE__});
    eval { require JSON::XS; JSON::XS->new->utf8 } // do { require JSON::PP; JSON::PP->new->utf8 };
};

sub new ($class, $options = {}, @) {
    Carp::croak('No ChildHandler set') if !exists $options->{ChildHandler};
    my %self = (ChildCount => 10, Timeout => 0, WaitComplete => 1);
    $self{$_} = $options->{$_} for grep { exists $options->{$_} } @OPTIONS;
    return bless {%self, JobQueue => [], ChildrenForked => 0}, ref $class || $class;
}

sub AddJob ($self, $job = undef, @) {
    push $self->{JobQueue}->@*, $job;
    return;
}

sub GetResult ($self, @) { $self->{Result} }

sub RunJobs ($self, @) {
    my $workers = int($self->{ChildCount} // 0);
    $workers = $self->{JobQueue}->@* if $workers > $self->{JobQueue}->@*;
    return if $workers < 1;

    my $pool = _pool($self, $workers);
    local $@;
    if (!eval { _work_off($self, $pool, $workers); 1 }) {
        my $error = $@;
        $pool->cancel->shutdown;
        die $error;
    }
    $pool->shutdown(timeout => 0);
    push $self->{_leaving}{$$}->@*, $pool;
    $self->WaitComplete if $self->{WaitComplete};
    return;
}

sub WaitComplete ($self, @) {
    $_->shutdown for (delete $self->{_leaving}{$$} // [])->@*;
    return;
}

sub ProgressCallback ($self, $name = undef, $data = undef, @) {
    my $question = $json->encode([$name, $data]);
    local $@;

    # A refusal means that RunJobs is dying of the callback's exception.
    my $answer = eval { Pool::ask($question) } // do {
        die $@ if ref $@ ne 'Pool::Error' || $@->kind ne 'refused';
        exit 0;
    };
    return $json->decode($answer)->[0];
}

# In the parent.

sub _pool ($self, $workers) {
    my $quota   = ($self->{JobsPerChild} // 0) >= 1 ? int $self->{JobsPerChild} : undef;
    my $restore = Pool::Compat::Inherited::signal_restorer();
    my $forked  = \$self->{ChildrenForked};
    my $entered;

    # The pool replaces a spent worker even if no job is left, and the hooks must not see that one.
    my $enter = sub { $entered++ or _enter($self, $restore) };
    my $pool  = Pool->new(
        raw             => 1,
        workers         => $workers,
        jobs_per_worker => $quota,
        setup           => sub { $quota or $enter->() },
        handler         => sub ($request) { $enter->(); _perform($self, $request, $quota) },
        teardown        => sub { $entered and _leave($self) },
        on_worker_start => sub { $$forked++ },
    );
    return $pool;
}

# A job stays in JobQueue until a worker is free, as callbacks may add to the queue or change it.
sub _work_off ($self, $pool, $workers) {
    my ($running, @failures) = (0);
    my $on_question = sub ($job, $question) {
        my $answer = eval { _answer($self, $json->decode($question)->@*) };
        return $answer if defined $answer;
        push @failures, $@;
        $pool->cancel;
        die "the parent's callback died\n";
    };
    $pool->ready;
    while ($running || $self->{JobQueue}->@*) {
        while ($running < $workers && $self->{JobQueue}->@*) {
            my $request = $json->encode({Job => shift $self->{JobQueue}->@*, pid => 0 + $$});
            $pool->submit($request, on_question => $on_question);
            $running++;
        }
        my $outcome = $pool->reap->outcome;
        die $failures[0] if @failures;
        $running--;
        Carp::confess(sprintf 'Worker %d died. (%s)', $outcome->pid // 0, $outcome->error)
            if !$outcome->ok;
        my $callback = $self->{ParentCallback} or next;
        local $self->{Result} = $json->decode($outcome->value);
        _call($callback, $self, $self->{Result}{Data});
    }
    return;
}

sub _answer ($self, $name, $data) {
    my $callback = $self->{ProgressCallback}{$name // q{}}
        // Carp::confess('Unknown callback method');
    my $answer = _call($callback, $self, $data) // {};
    $answer = {%$answer, pid => 0 + $$} if ref $answer eq 'HASH';
    return $json->encode([$answer]);
}

sub _call ($code, @arguments) { scalar $code->(@arguments) }

# In a worker, which is made to look like an ordinary child.

sub _enter ($self, $restore_signals) {
    $restore_signals->();
    open STDIN, '<', '/dev/null' or die "/dev/null: $!";
    $self->{ChildSetupHook}->($self) if $self->{ChildSetupHook};
    return;
}

sub _perform ($self, $encoded, $quota) {
    my $request = $json->decode($encoded);
    my %result  = (Method => 'Completed', Request => $request, pid => 0 + $$);
    $SIG{CHLD} = 'IGNORE';    ## no critic (RequireLocalizedPunctuationVars)

    # The limit is an exception that the handler may catch, and the worker lives on.
    local $SIG{ALRM} = sub { die 'Child timed out.' };
    my $returned = eval {
        alarm($self->{Timeout} // 0);
        $result{Data} = $self->{ChildHandler}->($self, $request->{Job});
        alarm 0;
        1;
    };
    if (!$returned) {
        alarm 0;
        $result{Error} = $@;
        ## no critic (RequireCheckingReturnValueOfEval)
        eval { $self->{ChildTeardownHook}->($self) } if $self->{ChildTeardownHook};
    }
    $result{JobsPerChildLimitReached} = 1 if $quota && --$self->{JobsPerChild} < 1;
    return $json->encode(\%result);
}

sub _leave ($self) {
    $self->{ChildTeardownHook}->($self) if $self->{ChildTeardownHook};
    local $? = 0;
    $_->() for Pool::Compat::Inherited::end_blocks();
    return;
}

1;

__END__

=head1 NAME

Parallel::PreForkManager - Pool's replacement, which L<Pool::Compat> loads

=head1 METHODS

=head2 new

Takes a hash reference of the original's options. C<ChildHandler> is required.

=head2 AddJob

Queues a value for the handler. A callback may do this too.

=head2 RunJobs

Starts the children, and returns when no job is left. Dies if a child or a callback does.

=head2 GetResult

In C<ParentCallback>: a hash of the job's C<Request>, its child's C<pid>, and C<Data> or C<Error>.

=head2 WaitComplete

Waits until the children of earlier runs are gone.

=head2 ProgressCallback

In the handler: passes a value to the named callback in the parent, and returns its answer.

=cut
