package Parallel::Prefork::SpareWorkers;    ## no critic (RequireFilenameMatchesPackage)

# A Parallel::Prefork that keeps its number of idle workers within bounds.

use v5.36;
use parent 'Parallel::Prefork';
use Exporter     qw(import);
use Pool::Compat ();

Pool::Compat::load_installed('List::MoreUtils');

use constant {STATUS_IDLE => '_', STATUS_NEXIST => q{.}};

our @EXPORT_OK   = qw(STATUS_IDLE STATUS_NEXIST);
our %EXPORT_TAGS = (status => [@EXPORT_OK], all => [@EXPORT_OK]);

__PACKAGE__->mk_accessors(qw(heartbeat max_spare_workers min_spare_workers scoreboard));

sub new ($class, @options) {
    my $self = $class->SUPER::new(@options);
    $self->min_spare_workers or die 'mandatory option min_spare_workers not set';
    $self->heartbeat         or $self->heartbeat(0.25);
    $self->max_spare_workers or $self->max_spare_workers($self->max_workers);
    return $self if $self->scoreboard;

    require Parallel::Prefork::SpareWorkers::Scoreboard;
    $self->scoreboard(
        Parallel::Prefork::SpareWorkers::Scoreboard->new(@{$self}{qw(scoreboard_file max_workers)})
    );
    return $self;
}

# Unlike its parent's, this one runs no callback.
sub start ($self, @) {
    return 1 if $self->SUPER::start;
    $self->scoreboard->child_start;
    return;
}

sub set_status ($self, $status, @) { $self->scoreboard->set_status($status) }

sub num_active_workers ($self, @) {
    return scalar grep { $_ ne STATUS_IDLE && $_ ne STATUS_NEXIST } $self->scoreboard->get_statuses;
}

## no critic (ProhibitUnusedPrivateSubroutines): Parallel::Prefork calls these.

sub _max_wait ($self, @) { $self->heartbeat }

sub _decide_action ($self, @) {
    my $idle = $self->num_workers - $self->num_active_workers;
    return 1 if $idle < $self->min_spare_workers && $self->SUPER::_decide_action;
    return $idle > $self->max_spare_workers ? -1 : 0;
}

sub _on_child_reap ($self, $pid, $status, @) {
    $self->SUPER::_on_child_reap($pid, $status);
    return $self->scoreboard->clear_child($pid);
}

1;
