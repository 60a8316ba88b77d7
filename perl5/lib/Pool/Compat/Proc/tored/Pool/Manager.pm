package Proc::tored::Pool::Manager;

# A Proc::tored service that runs each task in a child of its own, with results by Storable.

use v5.36;
use parent 'Proc::tored::Manager';
use Carp                   ();
use Pool::Compat::Children ();
use Storable               ();

our $VERSION = '0.07';

sub _rules ($class) {    ## no critic (ProhibitUnusedPrivateSubroutines)
    my $is_count    = sub ($count) { ($count // q{}) =~ /\A[0-9]+\z/ && $count > 0 };
    my $is_callback = sub ($code) { !defined $code || ref $code eq 'CODE' };
    return (
        $class->SUPER::_rules,
        [workers => 1, 'a positive integer', $is_count],
        map { ["on_$_" => 0, 'a code reference', $is_callback] } qw(assignment success failure),
    );
}

sub workers       ($self) { $self->{workers} }
sub on_assignment ($self) { $self->{on_assignment} }
sub on_success    ($self) { $self->{on_success} }
sub on_failure    ($self) { $self->{on_failure} }

sub pending ($self) { scalar keys _state($self)->{tasks}->%* }

sub assign ($self, $code, $task = undef, @) {
    Carp::croak('Cannot start another process while you are in the child process')
        if $self->{_in_child};
    my $state    = _state($self);
    my $children = $state->{children};

    # Callbacks may assign tasks too, and so use up the reservation.
    my $id;
    until (defined $id) {
        1 while _collect($self, 0);
        $state->{reserved} //= $children->reserve;
        $id = $children->next_ready(undef);
    }
    delete $state->{reserved};
    my $pid = $children->start($id) // Carp::croak("Cannot fork: $!");
    _perform($self, $children, $code) if !$pid;

    $state->{tasks}{$id} = $task;
    $self->trigger(assignment => $task);
    1 while _collect($self, 0);
    return 1;
}

sub sync ($self, @) {
    _collect($self, undef) while $self->pending;
    return;
}

sub service ($self, @arguments) {
    my $started = $self->SUPER::service(@arguments);
    $self->sync;
    return $started;
}

sub trigger ($self, $event, $task = undef, @values) {
    my $accessor = $self->can("on_$event") or Carp::croak("unknown event type: $event");
    my $callback = $self->$accessor        or return;
    local $@;
    eval { $callback->($self, $task, @values); 1 }
        or warn 'error triggering callback for task ' . ($task // q{}) . ": $@";
    return;
}

# A forked copy of the manager starts with no tasks.
sub _state ($self) {
    return $self->{_state}{$$} //=
        {children => Pool::Compat::Children->new($self->workers), tasks => {}};
}

sub _perform ($self, $children, $code) {
    $self->{_in_child} = 1;
    my $report = eval { [success => $code->()] } // [failure => $@];
    my $frozen = eval { Storable::freeze($report) };
    if   (defined $frozen) { $children->reply($frozen) }
    else                   { warn "The storable module was unable to store the task's result: $@" }
    exit 0;
}

# Reports the end of one task, if there is one in time.
sub _collect ($self, $timeout) {
    my $state = _state($self);
    my $end   = $state->{children}->reap($timeout) or return 0;
    return 1 if !exists $state->{tasks}{$end->{id}};    # its fork failed
    my ($event, @values) = _report($end);
    $self->trigger($event, delete $state->{tasks}{$end->{id}}, @values);
    return 1;
}

sub _report ($end) {
    my $status = $end->{wait_status};    # -1 if the program ignores CHLD, or reaps by itself
    if ($status > 0) {
        my ($code, $signal) = ($status >> 8, $status & 127);
        return (failure => "worker terminated with exit code $code (signal $signal)");
    }
    if (length $end->{value}) {
        local $@;
        my $report = eval { Storable::thaw($end->{value}) };
        return @$report if $report;
        warn "The storable module was unable to retrieve the task's result: $@";
    }
    return $status ? (failure => 'worker disappeared') : (success => '0 but true');
}

1;
