package Parallel::PreForkManager;

# Parallel::PreForkManager on lanes, whose messages are JSON. The field ToChild has the lane of each
# child that still takes jobs, by pid.

use v5.36;
use Carp               ();
use IO::Select         ();    # scripts use it without loading it
use Pool::Compat       ();
use Pool::Compat::Lane ();
use Pool::XS           ();

our $VERSION = '1.20180106';

my @OPTIONS = qw(
    ChildHandler ChildCount ChildSetupHook ChildTeardownHook JobsPerChild
    ParentCallback ProgressCallback Timeout WaitComplete
);

use constant UNREAPED => 'Pool::Compat::unreaped';    # the field for lanes not yet waited for

Pool::Compat::load_installed(qw(English JSON JSON::XS));
my $json = $INC{'JSON/XS.pm'} ? JSON::XS->new->utf8 : do { require JSON::PP; JSON::PP->new->utf8 };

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

sub Send ($, $lane, $message = undef, @) {
    $message //= {};
    $lane->put($json->encode([ref $message eq 'HASH' ? {%$message, pid => 0 + $$} : $message]));
    return;
}

sub Receive ($, $lane, @) {
    my $text = $lane->get;
    return defined $text ? $json->decode($text)->[0] : undef;
}

# In the parent.

sub RunJobs ($self, @) {
    my $parent = $$;

    # The program's handler would take the children's statuses.
    local $SIG{CHLD} = 'DEFAULT';
    local $@;
    my $is_done = eval {
        $self->StartChildren;
        while (my @lanes = values(($self->{ToChild} // {})->%*)) {
            for my $lane (Pool::Compat::Lane::ready(@lanes)) { _hear($self, $lane) }
        }
        1;
    };
    if (!$is_done) {
        my $error = $@;
        _dismiss($self, $_) for $$ == $parent ? values $self->{ToChild}->%* : ();
        die $error;
    }
    $self->WaitComplete if $self->{WaitComplete};
    return;
}

sub WaitComplete ($self, @) {
    $_->await for (delete $self->{+UNREAPED} // [])->@*;
    return;
}

sub StartChildren ($self, @) {
    my $count = $self->{JobQueue}->@*;
    for my $limit (int($self->{ChildCount} // 0), Pool::Compat::Lane::most()) {
        $count = $limit if $count > $limit;
    }
    $self->StartChild while $count-- > 0;
    return;
}

sub StartChild ($self, @) {
    my $lane = Pool::Compat::Lane->start // Carp::confess("Failed to fork: $!");
    _live($self, $lane) if !$lane->pid;
    $self->{ChildrenForked}++;
    $self->{ToChild}{$lane->pid} = $lane;
    $self->{+UNREAPED} = [$lane, grep { !$_->is_reaped } ($self->{+UNREAPED} // [])->@*];
    return;
}

sub _dismiss ($self, $lane) {
    delete $self->{ToChild}{$lane->pid};
    return $lane->hang_up;
}

# A job stays in JobQueue until a child is free, as callbacks may add to the queue or change it.
sub _hear ($self, $lane) {
    my $message = $self->Receive($lane)
        // Carp::confess(sprintf 'Worker %d died. (It %s)', $lane->pid, $lane->ending);
    if ($message->{Method} eq 'ProgressCallback') {
        my $callback = $self->{ProgressCallback}{$message->{ProgressCallbackMethod} // q{}}
            // Carp::confess('Unknown callback method');
        return $self->Send($lane, scalar $callback->($self, $message->{ProgressCallbackData}));
    }
    if ($message->{Method} eq 'Completed' && $self->{ParentCallback}) {
        local $self->{Result} = $message;
        $self->{ParentCallback}->($self, $message->{Data});
    }
    my $has_jobs = $self->{JobQueue}->@*;
    return $self->Send($lane, {Job => shift $self->{JobQueue}->@*})
        if $has_jobs && !$message->{JobsPerChildLimitReached};
    _dismiss($self, $lane);
    return $has_jobs && $self->StartChild;
}

# In a child.

# An exception must not take the child back into the program's own code.
sub _live ($self, $lane) {
    @$self{qw(ToParent FromParent)} = ($lane, $lane);
    Pool::Compat::Lane::leave(0) if eval {
        open STDIN, '<', '/dev/null' or die "/dev/null: $!";
        $self->Send($lane, {Method => 'Startup'});
        $self->Child($lane);
        1;
    };
    print {*STDERR} $@;
    return Pool::Compat::Lane::leave(255);
}

sub Child ($self, $lane, @) {
    $self->{ChildSetupHook}->($self) if $self->{ChildSetupHook};
    while (my $request = $self->Receive($lane)) {
        $SIG{CHLD} = 'IGNORE';    ## no critic (RequireLocalizedPunctuationVars)
        my $result = _perform($self, $request);
        Pool::XS::flush_handles();
        $self->Send($lane, $result);
    }
    $self->{ChildTeardownHook}->($self) if $self->{ChildTeardownHook};
    return Pool::Compat::Lane::leave(0);
}

sub _perform ($self, $request) {
    my %result = (Method => 'Completed', Request => $request);

    # The limit is an exception that the handler may catch, and the child lives on.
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
    $result{JobsPerChildLimitReached} = 1
        if defined $self->{JobsPerChild} && --$self->{JobsPerChild} == 0;
    return \%result;
}

sub ProgressCallback ($self, $name = undef, $data = undef, @) {
    my %question = (ProgressCallbackMethod => $name, ProgressCallbackData => $data);
    $self->Send($self->{ToParent}, {Method => 'ProgressCallback', %question});

    # Without an answer, RunJobs has died.
    return $self->Receive($self->{FromParent}) // Pool::Compat::Lane::leave(0);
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

=head2 StartChildren, StartChild, Child, Send, Receive

The steps of C<RunJobs>, which a subclass may wrap: starting all children, starting one, the life
of one, and passing one message.

=cut
