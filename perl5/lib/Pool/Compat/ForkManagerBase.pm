package Pool::Compat::ForkManagerBase;

# Where Parallel::ForkManager gets its constructor and destructor. They need no Moo, but a Moo
# subclass expects a parent with Moo attributes, as for `has '+child_role'`. So once a program loads
# Moo, the parent becomes a Moo class with the same fields.

use v5.36;
use Carp         ();
use File::Path   ();
use File::Temp   ();
use Pool::Compat ();
use Scalar::Util qw(refaddr);
use mro          ();

my %DEFAULT = (
    processes              => sub { {} },
    parent_pid             => sub { $$ },
    child_role             => sub { 'Parallel::ForkManager::Child' },
    waitpid_blocking_sleep => sub { 1 },
    auto_cleanup           => sub { 1 },
);

my %WRITER = (max_proc => 'set_max_procs', waitpid_blocking_sleep => 'set_waitpid_blocking_sleep');

my %directories;    # a manager's address => the directory that it made, which no copy may remove

sub new ($class, @arguments) {
    $class = ref $class || $class;
    my $given = $class->BUILDARGS(@arguments);
    Carp::croak('Missing required arguments: max_proc') if !exists $given->{max_proc};
    my $self = bless {%{$given}{grep { exists $given->{$_} } qw(max_proc tempdir)}}, $class;
    $self->{$_} = $given->{$_} // $DEFAULT{$_}->() for keys %DEFAULT;
    BUILD($self);
    return $self;
}

# The subs of this name in a class and its ancestors.
sub _each_class_has ($class, $name) {
    return map { \&$_ } grep { defined &$_ } map { "${_}::$name" } mro::get_linear_isa($class)->@*;
}

sub does ($self, $role) { $INC{'Role/Tiny.pm'} ? Role::Tiny::does_role($self, $role) : 0 }

# Takes ($max_proc, $tempdir), or named arguments.
sub BUILDARGS ($, @arguments) {
    return {$arguments[0]->%*} if ref $arguments[0] eq 'HASH';
    return {@arguments}        if !@arguments || ($arguments[0] // q{}) =~ /\A[[:alpha:]_]/;
    return {max_proc => $arguments[0], defined $arguments[1] ? (tempdir => $arguments[1]) : ()};
}

sub BUILD ($self, @) {
    if (defined(my $directory = $self->{tempdir})) {
        -d $directory
            or die qq{Temporary directory "$directory" doesn't exist or is not a directory.};
        $self->{auto_cleanup} = 0;
        return;
    }

    # Few programs need it, so they run without one where none can be made.
    local ($@, $!, $SIG{__DIE__});
    $self->{tempdir} = $directories{refaddr $self} =
        eval { File::Temp::tempdir(CLEANUP => $self->{auto_cleanup}) };
    return;
}

sub DEMOLISH ($self, @) {
    my $directory = delete $directories{refaddr $self} // return;
    return if !$self->{auto_cleanup} || $self->{parent_pid} != $$;
    rmdir $directory or -d $directory and File::Path::remove_tree($directory);
    return;
}

sub DESTROY ($self) {
    local ($@, $!, $?);
    $self->$_(${^GLOBAL_PHASE} eq 'DESTRUCT') for _each_class_has(ref $self, 'DEMOLISH');
    return;
}

sub _use_moo () {

    package Pool::Compat::ForkManagerBase::Moo;    ## no critic (ProhibitMultiplePackages)
    Moo->import;
    no warnings qw(once);
    *BUILDARGS = \&Pool::Compat::ForkManagerBase::BUILDARGS;
    *BUILD     = \&Pool::Compat::ForkManagerBase::BUILD;
    *DEMOLISH  = \&Pool::Compat::ForkManagerBase::DEMOLISH;
    *DESTROY   = \&Pool::Compat::ForkManagerBase::DESTROY;
    for my $name (qw(max_proc tempdir), sort keys %DEFAULT) {
        __PACKAGE__->can('has')->(
            $name,
            is       => $name eq 'auto_cleanup' ? 'rw' : 'ro',
            required => $name eq 'max_proc',
            $DEFAULT{$name} ? (default => $DEFAULT{$name}) : (),
            $WRITER{$name}  ? (writer  => $WRITER{$name})  : (),
        );
    }
    Moo->unimport;
    @Parallel::ForkManager::ISA =
        __PACKAGE__;    ## no critic (ProhibitExplicitISA ProhibitPackageVars)
    return;
}

sub become_parent () {
    @Parallel::ForkManager::ISA =
        __PACKAGE__;    ## no critic (ProhibitExplicitISA ProhibitPackageVars)
    return Pool::Compat::when_loaded('Moo.pm', \&_use_moo);
}

1;
