package Proc::tored;

# The functions that declare and control a service. Proc::tored::Pool exports them too.

use v5.36;
use Exporter             qw(import);
use Proc::tored::Manager ();

our $VERSION = '0.20';
our @EXPORT =    ## no critic (ProhibitAutomaticExportation)
    qw(service in trap run pid running zap stop start stopped pause resume paused);

sub service : prototype($%) ($name, @rest)    { Proc::tored::Manager->new(name => $name, @rest) }
sub in : prototype($;@)     ($dir, @rest)     { (dir          => $dir,     @rest) }
sub trap : prototype($)     ($signals, @rest) { (trap_signals => $signals, @rest) }

sub run : prototype(&$)    ($code, $service)  { $service->service($code) }
sub zap : prototype($;@)   ($service, @limit) { $service->stop_wait(@limit) }
sub pid : prototype($)     ($service)         { $service->read_pid }
sub running : prototype($) ($service)         { $service->running_pid }
sub stop : prototype($)    ($service)         { $service->stop }
sub start : prototype($)   ($service)         { $service->start }
sub stopped : prototype($) ($service)         { $service->is_stopped }
sub pause : prototype($)   ($service)         { $service->pause }
sub resume : prototype($)  ($service)         { $service->resume }
sub paused : prototype($)  ($service)         { $service->is_paused }

1;
