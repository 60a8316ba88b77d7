package Proc::tored::Pool::Manager;

# A Proc::tored service that runs each task in a child of its own, with results by Storable.

use v5.36;
use parent 'Proc::tored::Manager';
use Carp                   ();
use Hash::Util::FieldHash  ();
use Pool::Compat::Children ();
use Pool::Compat::Fields   ();
use Storable               ();

our $VERSION = '0.07';

my %CALLBACK = (
    must_be => 'a code reference',
    accepts => sub ($code) { !defined $code || ref $code eq 'CODE' },
);
Pool::Compat::Fields::declare(
    __PACKAGE__,
    workers => {
        required => 1,
        must_be  => 'a positive integer',
        accepts  => sub ($count) { ($count // q{}) =~ /\A[0-9]+\z/ && $count > 0 },
    },
    map { ("on_$_" => \%CALLBACK) } qw(assignment success failure),
);

# What each manager has under way. It is no field, so that a copy of the manager does not share it.
Hash::Util::FieldHash::fieldhash my %state_of;

sub pending ($self) { $self->{pending} = keys _state($self)->{tasks}->%* }

sub assign ($self, $code, $task = undef, @) {
    my $state = _state($self);
    Carp::croak('Cannot start another process while you are in the child process')
        if $state->{in_child};
    local $state->{is_assigning} = 1;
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
    pending($self);
    $self->trigger(assignment => $task);
    1 while _collect($self, 0);
    return 1;
}

sub sync ($self, @) {
    _collect($self, undef) while pending($self);

    # An idle manager holds no descriptors.
    delete $state_of{$self} if !grep { $_ } _state($self)->@{qw(is_assigning in_child)};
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
    my $state = $state_of{$self};
    return $state if $state && $state->{pid} == $$;
    return $state_of{$self} =
        {pid => $$, children => Pool::Compat::Children->new($self->workers), tasks => {}};
}

sub _perform ($self, $children, $code) {
    _state($self)->{in_child} = 1;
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
    my $task = delete $state->{tasks}{$end->{id}};
    pending($self);
    $self->trigger($event, $task, @values);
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
