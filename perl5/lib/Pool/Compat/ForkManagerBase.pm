package Pool::Compat::ForkManagerBase;

# Where Parallel::ForkManager gets its constructor. It needs no Moo, but a Moo subclass expects a
# parent with Moo attributes, as for `has '+child_role'`. So once a program loads Moo, the parent
# becomes a Moo class with the same fields.

use v5.36;
use Carp         ();
use Pool::Compat ();

my %DEFAULT = (
    processes              => sub { {} },
    parent_pid             => sub { $$ },
    child_role             => sub { 'Parallel::ForkManager::Child' },
    waitpid_blocking_sleep => sub { 1 },
    auto_cleanup           => sub { 1 },
);

sub new ($class, @arguments) {
    $class = ref $class || $class;
    my $given = $class->BUILDARGS(@arguments);
    Carp::croak('Missing required arguments: max_proc') if !exists $given->{max_proc};
    my $self = bless {%{$given}{grep { exists $given->{$_} } qw(max_proc tempdir)}}, $class;
    $self->{$_} = $given->{$_} // $DEFAULT{$_}->() for keys %DEFAULT;
    BUILD($self);
    return $self;
}

# Takes ($max_proc, $tempdir), or named arguments.
sub BUILDARGS ($, @arguments) {
    return {$arguments[0]->%*} if ref $arguments[0] eq 'HASH';
    return {@arguments}        if !@arguments || ($arguments[0] // q{}) =~ /\A[[:alpha:]_]/;
    return {max_proc => $arguments[0], defined $arguments[1] ? (tempdir => $arguments[1]) : ()};
}

sub BUILD ($self, @) {
    my $directory = $self->{tempdir} // return;
    -d $directory or die qq{Temporary directory "$directory" doesn't exist or is not a directory.};
    $self->{auto_cleanup} = 0;
    return;
}

sub _use_moo () {

    package Pool::Compat::ForkManagerBase::Moo;    ## no critic (ProhibitMultiplePackages)
    Moo->import;
    no warnings qw(once);
    *BUILDARGS = \&Pool::Compat::ForkManagerBase::BUILDARGS;
    *BUILD     = \&Pool::Compat::ForkManagerBase::BUILD;
    my $has = __PACKAGE__->can('has');
    $has->(max_proc => (is => 'ro', required => 1));
    $has->(tempdir  => (is => 'ro'));
    $has->($_       => (is => 'ro', default => $DEFAULT{$_})) for keys %DEFAULT;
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
