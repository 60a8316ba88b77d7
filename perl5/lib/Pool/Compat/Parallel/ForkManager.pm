package Parallel::ForkManager;

# Parallel::ForkManager 2.04 and 1.19, on Pool's splits.
#
# Old programs read, edit and copy a manager's fields, so it has only the original's, and
# `processes` alone says which children are its own. A signal handler may call any method while
# another is under way.

use v5.36;
use Carp                              ();
use Pool::Compat::ForkManagerBase     ();
use Pool::Compat::ForkManagerChildren ();
use Storable                          ();

# Old programs call these without loading them.
use File::Path ();
use File::Spec ();
use File::Temp ();
use POSIX      ();

our $VERSION = '2.04';

use constant USUAL_ROLE => 'Parallel::ForkManager::Child';

Pool::Compat::ForkManagerBase::become_parent();

# The first call links Storable's functions, which each child would otherwise do for itself.
Storable::freeze({key => [1, 'text']});

# `pid` is the child whose on_start has yet to return, and `reaps` counts the calls that do not wait.
my %starting = (pid => 0, reaps => 0);

my %values;    # pid => what the child sent, while it is being reported

# Settings

sub max_proc               ($self, @) { $self->{max_proc} }
sub max_procs              ($self, @) { $self->max_proc }
sub processes              ($self, @) { $self->{processes} }
sub parent_pid             ($self, @) { $self->{parent_pid} }
sub child_role             ($self, @) { $self->{child_role} }
sub waitpid_blocking_sleep ($self, @) { $self->{waitpid_blocking_sleep} }
sub tempdir                ($self, @) { $self->{tempdir} }
sub is_child               ($self, @) { $self->{in_child} ? 1 : 0 }
sub is_parent              ($self, @) { $self->{in_child} ? 0 : 1 }
sub running_procs          ($self, @) { keys $self->{processes}->%* }

sub running_procs_with_identifiers ($self, @) { $self->{processes}->%* }

sub set_max_procs ($self, $max = undef, @) { $self->{max_proc} = $max }

sub set_waitpid_blocking_sleep ($self, $seconds = undef, @) {
    return $self->{waitpid_blocking_sleep} = $seconds;
}

sub auto_cleanup ($self, @flag) { @flag ? $self->{auto_cleanup} = $flag[0] : $self->{auto_cleanup} }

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

sub on_wait ($self, @) {
    return if ref $self->{on_wait} ne 'CODE';
    $self->{on_wait}->();
    my $period = $self->{on_wait_period} // return;
    return Pool::Compat::ForkManagerChildren::ended($self->{processes}, $period);
}

sub on_finish ($self, $pid, @arguments) {
    my $code = $self->{on_finish}{$pid} || $self->{on_finish}{0};
    return $code ? $code->($pid, @arguments) : 0;
}

# Starting

sub start ($self, $name = undef, @) {
    Carp::croak('Cannot start another process while you are in the child process')
        if $self->{in_child};
    _pause($self) while $self->{max_proc} && keys $self->{processes}->%* >= $self->{max_proc};
    $self->wait_children;
    if (!$self->{max_proc}) {    # the caller plays the child itself
        $self->{processes}{$$} = $name;
        $self->on_start($$, $name);
        return 0;
    }

    my ($class, $reaps) = (_child_class($self), $starting{reaps});
    my $pid = Pool::Compat::ForkManagerChildren::start($self) // die "Cannot fork: $!";
    if (!$pid) {
        $self->{in_child} = 1;
        bless $self, $class;
        return 0;
    }
    {
        local $starting{pid} = $pid;
        $self->{processes}{$pid} = $name;
        $self->on_start($pid, $name);
    }

    # A CHLD handler that ran meanwhile had to pass this child over, and may not run again.
    $self->wait_children if $starting{reaps} != $reaps;
    return $pid;
}

sub start_child ($self, @arguments) {
    my $code = pop @arguments;
    return $self->start($arguments[0]) || $self->finish(0, $code->());
}

# The manager's class with its child role. The parent makes it, so that no child has to.
sub _child_class ($self) {
    state %classes;
    my ($parent, $role) = (ref $self, $self->child_role);
    return $classes{$parent}{$role} //= do {
        require Role::Tiny if $role ne USUAL_ROLE;
        my $roles = $INC{'Moo/Role.pm'} ? 'Moo::Role' : 'Role::Tiny';
        $role eq USUAL_ROLE
            ? _usual_child_class($parent)
            : $roles->create_class_with_roles($parent, $role);
    };
}

# As under the role, a subclass's own versions of the role's methods do not run in the child.
sub _usual_child_class ($parent) {
    my $class   = "${parent}__WITH__" . USUAL_ROLE;
    my %methods = map { $_ => __PACKAGE__->can($_) } qw(start finish is_child is_parent);
    for my $test (qw(does DOES)) {
        $methods{$test} = sub ($self, $role) { $role eq USUAL_ROLE || $parent->$test($role) };
    }

    # Without a destructor to run, the child's exit is much cheaper.
    $methods{DESTROY} = sub { }
        if $parent eq __PACKAGE__;
    no strict qw(refs);    ## no critic (ProhibitNoStrict ProhibitProlongedStrictureOverride)
    return $class if @{"${class}::ISA"};
    *{"${class}::$_"}  = $methods{$_} for keys %methods;
    @{"${class}::ISA"} = $parent;
    bless {}, $class if $methods{DESTROY};    # fills Perl's caches for the children
    return $class;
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

# A value that the library cannot carry goes through this file.
sub _file ($self, $pid) {
    return
        defined $self->{tempdir}
        ? "$self->{tempdir}/Parallel-ForkManager-$self->{parent_pid}-$pid.txt"
        : undef;
}

sub store ($self, $data = undef, @) {
    return if !defined $data;
    eval {
        Pool::Compat::ForkManagerChildren::reply(Storable::freeze($data) // die "not a reference\n")
            or Storable::store($data, _file($self, $$) // die "there is no temporary directory\n");
    } or warn "The storable module was unable to store the child's data structure: $@";
    return;
}

sub retrieve ($self, $pid, @) {
    my ($bytes, $file, $data) = (delete $values{$pid}, _file($self, $pid));
    local $@;
    my $has_file = defined $file && -e $file;
    eval {
        $data =
            $has_file ? Storable::retrieve($file) : defined $bytes ? Storable::thaw($bytes) : undef;
        1;
    }
        or warn "The storable module was unable to retrieve the child's data structure: $@";
    unlink $file if $has_file;
    return $data;
}

# Waiting

sub wait_one_child ($self, $no_hang = undef, @) {
    $starting{reaps}++ if $no_hang;
    my @pids = $no_hang ? () : keys $self->{processes}->%*;
    while ($self->{processes}->%*) {
        my ($pid, $is_zombie) = Pool::Compat::ForkManagerChildren::ended($self->{processes},
            $no_hang ? (0, $starting{pid}) : undef);
        return $pid if defined $pid  && _report($self, $pid, $is_zombie);
        last        if !defined $pid && $no_hang;

        # If a signal handler took a child, the caller has what it waited for.
        exists $self->{processes}{$_} or return $_ for @pids;
    }
    return undef;    ## no critic (ProhibitExplicitReturnUndef)
}

sub wait_children ($self, @) {
    $starting{reaps}++;
    1 while $self->{processes}->%* && $self->wait_one_child(POSIX::WNOHANG);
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

sub _pause ($self) {
    local $starting{pid} = 0;    # on_start itself may wait
    $self->on_wait;
    my $has_waited = defined $self->{on_wait_period} && ref $self->{on_wait} eq 'CODE';
    return $self->wait_one_child($has_waited ? POSIX::WNOHANG : undef);
}

# Reports the end of a child, and tells whether there was one to report.
sub _report ($self, $pid, $is_zombie) {

    # Perl runs no signal handler within this statement, so only one caller gets the child.
    my ($is_ours, $name) = (exists $self->{processes}{$pid}, delete $self->{processes}{$pid});
    return 0 if !$is_ours;
    my ($status, $bytes) = Pool::Compat::ForkManagerChildren::take($self, $pid, $is_zombie);
    if ($status < 0) {
        warn "child process '$pid' disappeared. Something other than its manager reaped it.\n";
        return 0;
    }

    local $values{$pid} = $bytes;
    my $data = $self->retrieve($pid);
    $? = $status;    ## no critic (RequireLocalizedPunctuationVars)
    $self->on_finish($pid, $status >> 8, $name, $status & 127, $status >> 7 & 1, $data);
    return 1;
}

1;
