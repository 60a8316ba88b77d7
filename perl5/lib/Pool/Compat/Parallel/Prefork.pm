package Parallel::Prefork;    ## no critic (RequireFilenameMatchesPackage)

# Parallel::Prefork on splits. The manager keeps one job reserved, the `_next_job`, for its next
# worker: the pool offers it once a slot is free and the pause before it is over.

use v5.36;
use List::Util             qw(max min);
use Pool::Compat::Children ();
use Time::HiRes            qw(clock_gettime CLOCK_MONOTONIC);

our $VERSION = '0.18';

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
    my %state   = (generation  => 0,  worker_pids    => {}, signal_received => q{});
    my $self    = bless {
        %default, %state,
        trap_signals => {TERM => 'TERM'},
        @options == 1 ? $options[0]->%* : @options,
        _children => Pool::Compat::Children->new(1),
    }, $class;
    _handle(sub ($name, @) { $self->signal_received($name); $self->_wake },
        keys $self->trap_signals->%*);
    _handle(sub (@) { }, 'CHLD');
    return $self;
}

sub start ($self, $work = undef, @) {
    delete $self->{_next_job} if ($self->manager_pid // 0) != $$;
    $self->manager_pid($$);
    $self->signal_received(q{});
    $self->{generation}++;
    die 'cannot start another process while you are in child process' if $self->{in_child};

    $self->_manage while !$self->{in_child} && !$self->signal_received;
    if (!$self->{in_child}) {
        $self->_pass_on($self->signal_received);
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
    kill $signal, $self->_pids;
    return;
}

sub wait_all_children ($self, $timeout = undef, @) {
    return $self->num_workers if ($self->manager_pid // 0) != $$;
    $self->_cancel_next_job;
    my $deadline = $timeout ? clock_gettime(CLOCK_MONOTONIC) + $timeout : undef;
    while ($self->num_workers) {
        my $remaining = $deadline && $deadline - clock_gettime(CLOCK_MONOTONIC);
        last if $deadline && $remaining <= 0;
        my ($pid, $status) = $self->_next_end($remaining) or next;
        delete $self->{worker_pids}{$pid};
        $self->_on_child_reap($pid, $status);
    }
    return $self->num_workers;
}

# What Parallel::Prefork::SpareWorkers changes: how many slots the pool has; whether to use a free
# one (1), do nothing (0) or stop a worker (-1); and how soon to ask again.
sub _slots         ($self) { $self->max_workers }
sub _decide_action ($self) { $self->num_workers < $self->max_workers ? 1 : 0 }
sub _max_wait      ($self) { undef }

sub _on_child_reap ($self, $pid, $status) {
    my $callback = $self->on_child_reap or return;
    return eval { $callback->($self, $pid, $status); 1 };    # its exceptions are dropped
}

# One step of the manager. It returns in a new worker too.
sub _manage ($self) {
    my $children = $self->{_children};
    $children->resize(max 1, int $self->_slots);
    $self->{_next_job} //= $children->reserve;

    my $is_due = $self->_unless_signalled(sub { $children->next_ready($self->_max_wait) });
    my $action = $is_due ? $self->_decide_action() : 0;
    return $self->_spawn if $action > 0;
    $self->_retire       if $action < 0;

    my ($pid, $status) =
        $self->_unless_signalled(sub { $self->_next_end($is_due ? $self->_max_wait : 0) })
        or return;
    $self->_on_child_reap($pid, $status);
    my $generation = delete $self->{worker_pids}{$pid};
    $self->_pause($self->err_respawn_interval) if $status && $generation == $self->{generation};
    return;
}

sub _spawn ($self) {
    $self->before_fork->($self) if $self->before_fork;
    my $id  = delete $self->{_next_job} // $self->{_children}->reserve;
    my $pid = $self->{_children}->start($id);
    if (!defined $pid) {
        warn "fork failed:$!";
        return $self->_pause($self->err_respawn_interval);
    }
    return $self->{in_child} = 1 if !$pid;

    $self->{_jobs}{$pid} = $id;
    $self->after_fork->($self, $pid) if $self->after_fork;
    $self->{worker_pids}{$pid} = $self->{generation};
    return $self->_pause($self->spawn_interval);
}

# The choice is stable, so a worker that is slow to leave does not cost a second one its life.
sub _retire ($self) {
    my ($signal) = $self->_reaction('TERM');
    kill $signal // 'TERM', min($self->_pids) // ();
    return $self->_pause($self->spawn_interval);
}

# The pid and the wait status of the next worker to end, or an empty list.
sub _next_end ($self, $timeout) {
    my $end = $self->{_children}->reap($timeout);
    return if !$end || !$end->{pid};
    delete $self->{_jobs}{$end->{pid}};
    return exists $self->{worker_pids}{$end->{pid}} ? ($end->{pid}, $end->{wait_status} // 0) : ();
}

# No worker starts for so long.
sub _pause ($self, $seconds) {
    $self->_cancel_next_job;
    $self->{_next_job} =
        $self->{_children}->reserve(($seconds || 0) > 0 ? (delay => $seconds) : ());
    return;
}

sub _cancel_next_job ($self) {
    $self->{_children}->cancel(delete $self->{_next_job} // return);
    return;
}

# A trapped signal ends this wait even if its handler runs just before the wait begins: see _wake.
sub _unless_signalled ($self, $wait) {
    local $self->{_is_waiting} = 1;
    return $self->signal_received ? () : $wait->();
}

# Any outcome ends a wait, so this makes one.
sub _wake ($self) {
    local ($@, $!);
    $self->{_children}->cancel($self->{_children}->reserve) if $self->{_is_waiting};
    return;
}

# The signal that workers get when the manager gets this one, and the seconds between two of them.
sub _reaction ($self, $received) {
    my $reaction = $self->trap_signals->{$received} or return;
    return ref $reaction ? @$reaction : $reaction;
}

sub _pass_on ($self, $received) {
    my ($signal, $interval) = $self->_reaction($received) or return;
    return $self->signal_all_children($signal) if !$interval;
    my @jobs = map { $self->{_jobs}{$_} // () } $self->_pids;
    $self->{_children}->signal($jobs[$_], $signal, delay => $_ * $interval) for keys @jobs;
    return;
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
