package Parallel::Forker::Process;    ## no critic (RequireFilenameMatchesPackage)

# One process of a Parallel::Forker on Pool: its state as the user sees it, and its callbacks.

use v5.36;
use Carp         qw(carp confess croak);
use Scalar::Util qw(weaken);
use Pool::Compat::Forker::Jobs;
use Pool::Compat::Forker::RunAfter;

our $VERSION  = '1.260';
our @CARP_NOT = qw(Parallel::Forker);

# For Parallel::Forker's schedule. Options that it does not know become fields, for the user.
sub new ($class, $forker, @options) {
    state $serial = 0;
    my $self = bless {
        name          => $serial++,
        label         => undef,
        pid           => undef,
        run_after     => [],
        run_pre_start => sub { },
        run_on_start  => sub { confess "%Error: No run_on_start defined\n" },
        run_on_finish => sub { },
        @options,
        _state          => 'idle',
        _ref_count      => 0,
        _after_children => {},
        _after_parents  => {},
    }, $class;
    my $name = $self->{name};
    croak "%Error: Creating a new process under the same name as an existing process: $name,"
        if $forker->{_processes}{$name};
    weaken($self->{_forkref} = $forker);
    $forker->{_processes}{$name} = $self;
    push $forker->{_labels}{$_}->@*, $self for _labels($self);
    return $self;
}

sub _jobs () { Pool::Compat::Forker::Jobs->shared }

sub _become ($self, $state) {
    print "  FrkProc $self->{name} $self->{_state} -> $state\n"
        if $Parallel::Forker::Debug;    ## no critic (ProhibitPackageVars)
    $self->{_state} = $state;
    return;
}

sub _labels ($self) { ref $self->{label} ? $self->{label}->@* : $self->{label} // () }

sub name    ($self, @) { $self->{name} }
sub label   ($self, @) { $self->{label} }
sub pid     ($self, @) { $self->{pid} }
sub status  ($self, @) { $self->{status} }
sub forkref ($self, @) { $self->{_forkref} }
sub state   ($self, @) { $self->{_state} }     ## no critic (ProhibitBuiltinHomonyms)

sub status_ok   ($self, @) { ($self->{status} // 1) == 0 }
sub is_idle     ($self, @) { $self->{_state} eq 'idle' }
sub is_ready    ($self, @) { $self->{_state} eq 'ready' }
sub is_runable  ($self, @) { $self->{_state} eq 'runable' }
sub is_running  ($self, @) { $self->{_state} eq 'running' }
sub is_done     ($self, @) { $self->{_state} eq 'done' }
sub is_parerr   ($self, @) { $self->{_state} eq 'parerr' }
sub is_reapable ($self, @) { !$self->{_ref_count} && ($self->is_done || $self->is_parerr) }

sub reference   ($self, @) { $self->{_ref_count}++ }
sub unreference ($self, @) { $self->{_ref_count}-- }

sub run_after ($self, @others) {
    croak "%Error: Must set run_after's before marking the process ready," if !$self->is_idle;
    push $self->{run_after}->@*, @others;
    return $self;
}

sub ready ($self, @) {
    croak '%Error: Signalling ready to already ready process,' if !$self->is_idle;
    $self->{run_after} = [map { ref ? $_->{name} : $_ } $self->{run_after}->@*];
    $self->{_condition} =
        Pool::Compat::Forker::RunAfter->new($self, join ' & ', $self->{run_after}->@*);
    for my $parent ($self->{_condition}->parents) {
        $parent->reference;
        weaken($self->{_after_parents}{$parent->{name}}  = $parent);
        weaken($parent->{_after_children}{$self->{name}} = $self);
    }
    $self->{_holds_parents} = 1;
    _become($self, 'ready');
    _review($self);
    return $self;
}

# Moves on those of these processes whose conditions are decided, and then all that this affects.
sub _review (@processes) {
    while (my $process = shift @processes) {
        next if !$process->is_ready;
        my $is_met = $process->{_condition}->is_met(_jobs()) // next;
        next if !$process->is_ready;    # a signal handler has polled meanwhile
        _become($process, $is_met ? 'runable' : 'parerr');
        if ($is_met) { $process->{_forkref}{_runable}{$process->{name}} = $process }
        else         { push @processes, _leave_graph($process) }
    }
    return;
}

# Lets its parents be reaped, and returns the processes that wait for it.
sub _leave_graph ($self) {
    if (delete $self->{_holds_parents}) { $_->unreference for $self->{_condition}->parents }
    return grep { defined } values $self->{_after_children}->%*;
}

sub parerr ($self, @) {
    croak "%Error: process isn't ready\n" if !$self->is_idle && !$self->is_ready;
    _become($self, 'parerr');
    return _review(_leave_graph($self));
}

sub run ($self, @) {
    croak '%Error: process is already running,' if $self->is_running;
    _become($self, 'running');
    $self->{start_time} = time;
    delete $self->{_forkref}{_runable}{$self->{name}};
    $self->{run_pre_start}->($self);
    my ($pid, $child_key) = _jobs()->start;
    croak "%Error: cannot fork: $!," if !defined $pid;
    if (!$pid) {
        $self->{run_on_start}->($self);
        exit 0;
    }
    @$self{qw(pid pid_last_run _child_key)} = ($pid, $pid, $child_key);
    return $self->{_forkref}{_running}{$pid} = $self;
}

sub poll ($self, @) {
    my $end = $self->{pid} && _jobs()->take($self->{_child_key});
    return undef if !$end;    ## no critic (ProhibitExplicitReturnUndef)
    delete $self->{_forkref}{_running}{$self->{pid}};
    $? = $end->{wait_status};    ## no critic (RequireLocalizedPunctuationVars)
    state $warnings = 0;
    carp "%Warning: waitpid($self->{pid}) returned -1, so SIGCHLD may be ignored"
        if $? < 0 && $^W && !$warnings++;
    _become($self, 'done');
    @$self{qw(pid status end_time)} = (undef, $? < 0 ? undef : $?, time);
    $self->{run_on_finish}->($self, $self->{status});
    _review(_leave_graph($self)) if $self->is_done;    # the callback may have run it again
    return $self;
}

sub reap ($self, @) {
    croak '%Error: process is not reapable,' if !$self->is_reapable;
    my $forker = $self->{_forkref};
    delete $forker->{_processes}{$self->{name}};
    @$_ = grep { $_ != $self } @$_ for $forker->{_labels}->@{_labels($self)};
    return;
}

sub _signal ($self, $signal, $whole_tree) {
    return $self->{pid}
        && _jobs()->signal(@$self{qw(_child_key pid)}, $signal || 'KILL', $whole_tree);
}

sub kill ($self, $signal = undef, @) {    ## no critic (ProhibitBuiltinHomonyms)
    return _signal($self, $signal, 0);
}
sub kill_tree     ($self, $signal = undef, @) { _signal($self, $signal, 1) }
sub kill_tree_all ($self, $signal = undef, @) { $self->kill_tree($signal) }

1;
