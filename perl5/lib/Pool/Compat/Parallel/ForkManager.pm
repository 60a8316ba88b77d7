package Parallel::ForkManager;

# Parallel::ForkManager 2.02 and 1.19, on Pool's splits.
#
# `processes`, `max_proc`, `in_child` and the callbacks are fields that old programs read.
# All that is Pool's own is under `pool`.

use v5.36;
use Carp                          ();
use Pool::Compat::Children        ();
use Pool::Compat::ForkManagerBase ();
use Storable                      ();

our $VERSION = '2.02';

use constant USUAL_ROLE => 'Parallel::ForkManager::Child';

Pool::Compat::ForkManagerBase::become_parent();

# Settings

sub max_proc               ($self, @) { $self->{max_proc} }
sub max_procs              ($self, @) { $self->max_proc }
sub processes              ($self, @) { $self->{processes} }
sub parent_pid             ($self, @) { $self->{parent_pid} }
sub child_role             ($self, @) { $self->{child_role} }
sub waitpid_blocking_sleep ($self, @) { $self->{waitpid_blocking_sleep} }
sub is_child               ($self, @) { $self->{in_child} ? 1 : 0 }
sub is_parent              ($self, @) { $self->{in_child} ? 0 : 1 }
sub running_procs          ($self, @) { keys $self->{processes}->%* }

sub set_max_procs ($self, $max = undef, @) { $self->{max_proc} = $max }

sub set_waitpid_blocking_sleep ($self, $seconds = undef, @) {
    return $self->{waitpid_blocking_sleep} = $seconds;
}

# Results need no directory, so one is made only on request.
sub tempdir ($self, @) {
    return $self->{tempdir} if defined $self->{tempdir};
    require File::Temp;
    $self->{own_tempdir} = File::Temp->newdir(CLEANUP => $self->{auto_cleanup});
    return $self->{tempdir} = $self->{own_tempdir}->dirname;
}

sub auto_cleanup ($self, @flag) {
    return $self->{auto_cleanup}                      if !@flag;
    $self->{own_tempdir}->unlink_on_destroy($flag[0]) if $self->{own_tempdir};
    return $self->{auto_cleanup} = $flag[0];
}

# Callbacks

sub run_on_start ($self, $code = undef, @) { $self->{on_start} = $code }
sub run_on_finish ($self, $code = undef, $pid = undef, @) { $self->{on_finish}{$pid || 0} = $code }

sub run_on_wait ($self, $code = undef, $period = undef, @) {
    @{$self}{qw(on_wait on_wait_period)} = ($code, $period);
    return $period;
}

sub on_start ($self, @arguments) {
    ref $self->{on_start} eq 'CODE' && $self->{on_start}->(@arguments);
}
sub on_wait ($self, @) { ref $self->{on_wait} eq 'CODE' && $self->{on_wait}->() }

sub on_finish ($self, $pid, @arguments) {
    my $code = $self->{on_finish}{$pid} || $self->{on_finish}{0};
    return $code ? $code->($pid, @arguments) : 0;
}

# Starting

sub start ($self, $name = undef, @) {
    Carp::croak('Cannot start another process while you are in the child process')
        if $self->{in_child};
    my $id;
    while ($self->{max_proc} && !($id = _free_slot($self))) {
        keys $self->{processes}->%* >= $self->{max_proc} ? _pause($self) : $self->wait_one_child;
    }
    if (!$id) {    # the caller plays the child itself
        $self->wait_children;
        _began($self, $$, $name);
        return 0;
    }

    my ($pool, $role) = ($self->{pool}, $self->child_role);
    $self->tempdir if $role ne USUAL_ROLE || ref $self ne __PACKAGE__ && _stores_itself($self);
    delete $pool->{reserved};
    my $pid = $pool->{children}->start($id) // die "Cannot fork: $!";
    if ($pid) {
        $pool->{running}++;
        _began($self, $pid, $name);
    }
    elsif ($role eq USUAL_ROLE) {
        $self->{in_child} = 1;
    }
    else {
        require Role::Tiny;
        Role::Tiny->apply_roles_to_object($self, $role);
    }
    return $pid;
}

sub start_child ($self, @arguments) {
    my $code = pop @arguments;
    return $self->start($arguments[0]) || $self->finish(0, $code->());
}

# Such a subclass may use `tempdir`, which parent and child must then agree on.
sub _stores_itself ($self) { $self->can('store') != \&store }

sub _began ($self, $pid, $name) {
    $self->{processes}{$pid} = $name;
    return $self->on_start($pid, $name);
}

# Pool's state for this process. A forked copy has none of the children.
sub _pool ($self) {
    my $pool = $self->{pool} //= {};
    %$pool = (%{$pool}{'children'}, owner => $$, running => 0, max => 0)
        if ($pool->{owner} // 0) != $$;
    $pool->{children} //= $pool->{keepsake}->() if $pool->{keepsake};
    return $pool;
}

# The id of a job that may start now, or undef if a child has to be collected first. The job stays
# reserved meanwhile, even if a callback dies or starts children of its own.
sub _free_slot ($self) {
    my $pool     = _pool($self);
    my $children = $pool->{children} //= Pool::Compat::Children->new($self->{max_proc});
    $pool->{keepsake} //= $children->keepsake;
    $children->resize($pool->{max} = $self->{max_proc}) if $pool->{max} != $self->{max_proc};
    $pool->{reserved} //= $children->reserve;
    return $children->next_ready(0);
}

# Finishing

sub finish ($self, $exit_code = undef, $data = undef, @) {
    if ($self->{in_child}) {
        $self->store($data);
        CORE::exit($exit_code || 0);
    }
    if (!$self->{max_proc}) {
        $self->on_finish($$, $exit_code, $self->{processes}{$$}, 0, 0, $data);
        delete $self->{processes}{$$};
    }
    return 0;
}

sub store ($self, $data = undef, @) {
    my $children = $self->{pool} && $self->{pool}{children};
    return if !defined $data || !$children;
    eval { $children->reply(Storable::freeze($data) // die "not a reference\n"); 1 }
        or warn "The storable module was unable to store the child's data structure: $@";
    return;
}

sub retrieve ($self, $pid, @) {
    my $bytes = delete $self->{pool}{values}{$pid};
    my $data;
    if (defined $bytes && !eval { $data = Storable::thaw($bytes); 1 }) {
        warn "The storable module was unable to retrieve the child's data structure: $@";
    }
    return $data;
}

# Waiting

sub wait_one_child ($self, $no_hang = undef, @) {
    my $pid;
    do { $pid = _collect($self, $no_hang ? 0 : undef) }
        while !$pid && !$no_hang && $self->{pool}{running};
    return $pid;
}

sub wait_children ($self, @) {
    1 while $self->{pool} && $self->wait_one_child(1);
    return;
}

sub wait_all_children ($self, @) {
    _pause($self) while $self->{processes}->%*;
    return;
}

sub wait_for_available_procs ($self, $wanted = undef, @) {
    my $max = $self->max_procs;
    $wanted ||= 1;
    Carp::croak("number of processes '$wanted' higher than the max number of processes ($max)")
        if $wanted > $max;
    $self->wait_one_child while $self->running_procs + $wanted > $self->max_procs;
    return;
}

sub reap_finished_children ($self, @) { wait_children($self) }
sub wait_childs            ($self, @) { wait_children($self) }
sub wait_all_childs        ($self, @) { wait_all_children($self) }

# Calls on_wait, and waits for one child or for on_wait's period.
sub _pause ($self) {
    $self->on_wait;
    my $period = $self->{on_wait_period};
    return defined $period ? _collect($self, $period) : $self->wait_one_child;
}

# Takes one child's end and reports it. Returns its pid, or undef if there was none to report.
sub _collect ($self, $timeout) {
    my $pool = _pool($self);
    if (!$pool->{running}) {
        $self->{processes}->%* = () if !defined $timeout || $timeout > 0 || $self->{max_proc};
        $timeout = 0;
    }
    my $end = $pool->{max} && $pool->{children}->reap($timeout);
    my $pid = $end         && $end->{pid} or return;
    $pool->{running}--;
    return if !exists $self->{processes}{$pid};
    my ($name, $status) = (delete $self->{processes}{$pid}, $end->{wait_status});
    if ($status < 0) {
        warn
            "child process '$pid' disappeared: something other than Parallel::ForkManager reaped it\n";
        return;
    }

    $pool->{values}{$pid} = delete $end->{value};
    my $data = $self->retrieve($pid);
    delete $pool->{values}{$pid};
    $? = $status;    ## no critic (RequireLocalizedPunctuationVars)
    $self->on_finish($pid, $status >> 8, $name, $status & 127, $status >> 7 & 1, $data);
    return $pid;
}

1;
