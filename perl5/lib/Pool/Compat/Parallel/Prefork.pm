package Parallel::Prefork;    ## no critic (RequireFilenameMatchesPackage)

# Parallel::Prefork on splits. The manager keeps one job reserved, the `next_job`, for its next
# worker: the pool offers it once the pause before it is over.
#
# Subclasses choose their own names, so and scripts copy managers. So what the original lacks is kept
# outside the object, and is called as a function.

use v5.36;
use Hash::Util::FieldHash  ();
use List::Util             qw(max min);
use POSIX                  ();
use Pool::Compat           ();
use Pool::Compat::Children ();
use Time::HiRes            ();
use parent                 ();

our $VERSION = '0.18';

Hash::Util::FieldHash::fieldhash my %own_of;

Pool::Compat::load_installed(qw(Class::Accessor::Lite Proc::Wait3));
parent->import(-norequire => 'Class::Accessor::Lite') if $INC{'Class/Accessor/Lite.pm'};

# Subclasses declare their own fields with this.
sub mk_accessors ($, @fields) {
    my $class = caller;
    for my $field (@fields) {
        no strict 'refs';    ## no critic (ProhibitNoStrict)
        *{"${class}::$field"} = sub ($self, @values) {
            $self->{$field} = @values == 1 ? $values[0] : \@values if @values;
            return $self->{$field};
        };
    }
    return;
}

__PACKAGE__->mk_accessors(
    qw(max_workers spawn_interval err_respawn_interval trap_signals),
    qw(before_fork after_fork on_child_reap manager_pid signal_received)
);

sub new ($class, @options) {
    my %default = (max_workers => 10, spawn_interval => 0, err_respawn_interval => 1);
    my %state = (generation => 0, worker_pids => {}, signal_received => q{}, manager_pid => undef);
    my $self  = bless {
        %default, %state,
        trap_signals => {TERM => 'TERM'},
        @options == 1 ? $options[0]->%* : @options,
    }, $class;
    _handle(sub ($name, @) { $self->signal_received($name); _wake() },
        keys $self->trap_signals->%*);
    _handle(\&_wake, 'CHLD');
    return $self;
}

sub start ($self, $work = undef, @) {
    $self->manager_pid($$);
    $self->signal_received(q{});
    $self->{generation}++;
    die 'cannot start another process while you are in child process' if $self->{in_child};

    _manage($self) while !$self->{in_child} && !$self->signal_received;
    if (!$self->{in_child}) {
        _pass_on($self, $self->signal_received);
        return 1;
    }

    Pool::Compat::Children::reset_signals('CHLD', keys $self->trap_signals->%*);
    exit 0 if $self->signal_received;
    return if !$work;
    $work->();
    return $self->finish;
}

sub finish ($self, $exit_code = 0, @) {
    exit($exit_code || 0) if ($self->manager_pid // 0) != $$;
    die "\$parallel_prefork->finish() shouln't be called within the manager process\n";
}

sub num_workers ($self, @) { scalar keys $self->{worker_pids}->%* }

sub signal_all_children ($self, $signal, @) {
    kill $signal, _pids($self);
    return;
}

sub wait_all_children ($self, $timeout = undef, @) {
    return $self->num_workers if ($self->manager_pid // 0) != $$;
    _pause($self, 0);
    my $deadline = $timeout ? _now() + $timeout : undef;
    while ($self->num_workers) {
        my $remaining = $deadline && $deadline - _now();
        last if $deadline && $remaining <= 0;
        my ($pid, $status) = _next_end($self, $remaining) or next;
        $self->_on_child_reap($pid, $status) if delete $self->{worker_pids}{$pid};
    }
    delete $own_of{$self} if !$self->num_workers;    # an idle manager holds no descriptors
    return $self->num_workers;
}

# What subclasses change: whether to start a worker (1), do nothing (0) or stop one (-1); how soon
# to ask again; what follows the end of a child; and what a signal means.
sub _decide_action ($self, @) { $self->num_workers < $self->max_workers ? 1 : 0 }
sub _max_wait      ($self, @) { undef }

sub _on_child_reap ($self, $pid, $status, @) {
    my $callback = $self->on_child_reap or return;
    return eval { $callback->($self, $pid, $status); 1 };    # its exceptions are dropped
}

# The signal that workers get when the manager gets this one, and the seconds between two of them.
sub _action_for ($self, $received, @) {
    my $action = $self->{trap_signals}{$received};
    return !$action ? undef : ref $action ? $action : [$action, 0];
}

sub _now () { Time::HiRes::clock_gettime(Time::HiRes::CLOCK_MONOTONIC()) }

# What the manager keeps for itself. A forked copy starts anew.
sub _own ($self) {
    my $own = $own_of{$self};
    return $own if $own && $own->{pid} == $$;
    my $children = Pool::Compat::Children->new(undef);
    return $own_of{$self} = {pid => $$, children => $children, series => [], running => {}};
}

# One step of the manager. It returns in a new worker too.
sub _manage ($self) {
    my $own = _own($self);
    $own->{next_job} //= $own->{children}->reserve;
    my $is_due = $own->{children}->next_ready(0);
    my $action = $is_due ? $self->_decide_action() : 0;
    _spawn($self)  if $action > 0;
    _retire($self) if $action < 0;
    return         if $self->{in_child};

    my $observer = $self->{__dbg_callback};
    $observer->() if $observer;
    my $patience = $action > 0 || $observer ? 0 : $self->_max_wait;
    my ($pid, $status) = _next_end($self, $patience, is_managing => 1, until_due => !$is_due)
        or return;
    $self->_on_child_reap($pid, $status);
    my $generation = delete $self->{worker_pids}{$pid} // 0;
    _pause($self, $self->err_respawn_interval) if $status && $generation == $self->{generation};
    return;
}

sub _spawn ($self) {
    $self->before_fork->($self) if $self->before_fork;
    my $own = _own($self);
    my $pid = $own->{children}->start(delete $own->{next_job} // $own->{children}->reserve);
    if (!defined $pid) {
        warn "fork failed:$!";
        return _pause($self, $self->err_respawn_interval);
    }
    return $self->{in_child} = 1 if !$pid;

    $own->{running}{$pid} = 1;
    $self->after_fork->($self, $pid) if $self->after_fork;
    $self->{worker_pids}{$pid} = $self->{generation};
    return _pause($self, $self->spawn_interval);
}

# The choice is stable, so a worker that is slow to leave does not cost a second one its life.
sub _retire ($self) {
    my $action = $self->_action_for('TERM');
    kill $action ? $action->[0] : 'TERM', min(_pids($self)) // ();
    return _pause($self, $self->spawn_interval);
}

# The children of the manager that waits now, and whether a signal has come since it last looked.
my %wait;

# Any outcome ends a wait, so this makes one: the handler may run just before the wait begins.
sub _wake (@) {
    local ($@, $!);
    $wait{is_woken} = 1;
    my $children = delete $wait{children} or return;
    return $children->cancel($children->reserve);
}

# The pid and the wait status of the next child to end, be it a worker or not, or an empty list.
sub _next_end ($self, $timeout, %how) {
    my $own      = _own($self);
    my $children = $own->{children};
    $wait{is_woken} = 0;
    $timeout        = min grep { defined } $timeout, _continue_series($self);
    while (my $end = $children->reap(0)) {
        return ($end->{pid}, $end->{wait_status}) if delete $own->{running}{$end->{pid}};
    }
    {
        local ($?, $!);
        my $pid = waitpid -1, POSIX::WNOHANG;
        delete $own->{running}{$pid};
        return ($pid, $?) if $pid > 0;
    }

    local $wait{children} = $children;
    return if $wait{is_woken} || $how{is_managing} && $self->signal_received;
    if ($how{until_due}) { $children->next_ready($timeout); return }
    my $end = $children->reap($timeout);
    return $end && delete $own->{running}{$end->{pid}} ? ($end->{pid}, $end->{wait_status}) : ();
}

# No worker starts for so long.
sub _pause ($self, $seconds) {
    my $own = _own($self);
    $own->{children}->cancel($own->{next_job}) if $own->{next_job};
    $own->{next_job} = $own->{children}->reserve(($seconds || 0) > 0 ? (delay => $seconds) : ());
    return;
}

# A series of signals takes the place of the one before it.
sub _pass_on ($self, $received) {
    my ($signal, $interval) = ($self->_action_for($received) // return)->@*;
    return $self->signal_all_children($signal) if !$interval;
    _own($self)->@{qw(series signal interval due)} = ([_pids($self)], $signal, $interval, 0);
    return _continue_series($self);
}

# Sends the signal that is due, if any, and returns the seconds until the next.
sub _continue_series ($self) {
    my $own = _own($self);
    if ($own->{series}->@* && $own->{due} <= _now()) {
        my $pid = shift $own->{series}->@*;
        kill $own->{signal}, $pid if exists $self->{worker_pids}{$pid};
        $own->{due} = _now() + $own->{interval};
    }
    return $own->{series}->@* ? max(0, $own->{due} - _now()) : ();
}

sub _pids ($self) {
    my @pids = sort keys $self->{worker_pids}->%*;
    return @pids;
}

sub _handle ($handler, @signals) {
    $SIG{$_} = $handler for @signals;    ## no critic (RequireLocalizedPunctuationVars)
    return;
}

1;
