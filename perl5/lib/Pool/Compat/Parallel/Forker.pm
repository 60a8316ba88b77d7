package Parallel::Forker;    ## no critic (RequireFilenameMatchesPackage)

# Parallel::Forker's interface on Pool: a set of processes, and the calls that move them all on.

use v5.36;
use Carp qw(carp confess croak);
use Parallel::Forker::Process;
use Pool::Compat ();
use Pool::Compat::Forker::Jobs;

# Scripts use these without loading them, as the original does that.
Pool::Compat::load_installed(qw(IO::File POSIX Proc::ProcessTable Time::HiRes));

our $VERSION = '1.260';

# If it is true, each change of a process's state is printed.
our $Debug;    ## no critic (ProhibitPackageVars)

sub new ($class, @options) {
    my %fields = (max_proc => undef, use_sig_child => undef, poll_interval => 100_000, @options);
    $fields{$_} = {} for qw(_processes _labels _runable _running);
    @fields{qw(_parent_pid _activity)} = ($$, 1);
    return bless \%fields, ref $class || $class;
}

sub _setting ($self, $name, @value) {
    $self->{$name} = $value[0] if @value;
    return $self->{$name};
}
sub max_proc      ($self, @value) { _setting($self, max_proc      => @value) }
sub poll_interval ($self, @value) { _setting($self, poll_interval => @value) }
sub use_sig_child ($self, @value) { _setting($self, use_sig_child => @value) }

sub _by_name (@processes) {
    my @sorted = sort { $a->{name} cmp $b->{name} } @processes;
    return @sorted;
}

sub in_parent        ($self, @) { $$ == $self->{_parent_pid} }
sub processes        ($self, @) { values $self->{_processes}->%* }
sub running          ($self, @) { values $self->{_running}->%* }
sub processes_sorted ($self, @) { _by_name($self->processes) }
sub running_sorted   ($self, @) { _by_name($self->running) }
sub is_any_left      ($self, @) { !!($self->{_running}->%* || $self->{_runable}->%*) }

sub process ($self, @name) {
    confess 'usage: $fork->process($name)' if @name != 1;
    return $self->{_processes}{$name[0]};
}

sub find_proc_name ($self, $name, @) {
    my ($process, $labelled) = ($self->{_processes}{$name}, $self->{_labels}{$name});
    return $process || !$labelled ? $process : @$labelled;
}

sub state_stats ($self, @) {
    my %count = map { $_ => 0 } qw(idle ready runable running done parerr reapable);
    $count{$_->state}++ for $self->processes;
    return %count;
}

sub schedule ($self, @options) { Parallel::Forker::Process->new($self, @options) }

sub ready_all ($self, @) {
    $_->is_idle && $_->ready for $self->processes_sorted;
    return;
}

sub reap_processes ($self, @) {
    my @reapable = grep { $_->is_reapable } $self->processes;
    $_->reap for @reapable;
    return @reapable;
}

sub kill_all ($self, $signal = undef, @) {
    $_->kill($signal) for $self->running_sorted;
    return;
}

sub kill_tree_all ($self, $signal = undef, @) {
    $_->kill_tree($signal) for $self->running_sorted;
    return;
}

# Signal handlers call it as a function, also when the Forker is gone.
sub sig_child ($self = undef, @) {
    return $self ? $self->{_activity} = 1 : ();
}

sub _has_room ($self) {
    my $limit = $self->{max_proc} || undef;
    return 0 if $limit && keys $self->{_running}->%* >= $limit;
    return Pool::Compat::Forker::Jobs->shared->has_room;
}

sub poll ($self, @) {
    if (!defined $self->use_sig_child) {
        state $warnings = 0;
        carp "%Warning: Forker object should be new'ed with use_sig_child=>0 or 1, "
            if !$warnings++ && $^W;
        $self->use_sig_child(0);
    }
    return if !$self->{_activity} && $self->use_sig_child;
    $self->{_activity} = 0;
    for my $process ($self->running_sorted) { $process->poll }
    for my $process (_by_name(values $self->{_runable}->%*)) {
        last if !_has_room($self);

        # A signal handler may poll too, and only one caller gets the process.
        $process->run if delete $self->{_runable}{$process->{name}};
    }
    $self->sig_child if !$self->{_running}->%*;    # no signal will come
    return;
}

# It polls as soon as a child ends, and after `poll_interval` at the latest.
sub wait_all ($self, @) {
    while ($self->is_any_left) {
        $self->sig_child;
        $self->poll;
        my @child_keys = map { $_->{_child_key} } $self->running;
        next if $self->{_runable}->%* && _has_room($self);
        Pool::Compat::Forker::Jobs->shared->await($self->{poll_interval} / 1e6, @child_keys)
            if @child_keys;
    }
    return Pool::Compat::Forker::Jobs->shared->rest;
}

sub write_tree ($self, %options) {
    my $path = $options{filename} // croak '%Error: filename not specified,';
    require Pool::Compat::Forker::Tree;
    open my $file, '>', $path or die "%Error: $! $path,";
    print {$file} Pool::Compat::Forker::Tree::draw($self->processes_sorted);
    return close $file;
}

1;
