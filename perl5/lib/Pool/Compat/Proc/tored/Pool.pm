package Proc::tored::Pool;

# The functions that declare and feed a Proc::tored::Pool::Manager.

use v5.36;
use Exporter qw(import);
use Proc::tored;
use Proc::tored::Pool::Constants qw(:events);
use Proc::tored::Pool::Manager   ();

our $VERSION = '0.07';
our @EXPORT  = (         ## no critic (ProhibitAutomaticExportation)
    @Proc::tored::EXPORT, qw(pool capacity on call process pending sync assignment success failure)
);

sub pool : prototype($%) ($name, @rest) { Proc::tored::Pool::Manager->new(name => $name, @rest) }

sub capacity : prototype($@) ($count, @rest) { (workers => $count, @rest) }
sub on : prototype($@)   ($event, @rest) { ("on_$event", @rest) }
sub call : prototype(&@) ($code, @rest) { ($code, @rest) }

sub process : prototype(&$;$) ($code, $pool, @id) { $pool->assign($code, @id) }
sub pending : prototype($)    ($pool)             { $pool->pending }
sub sync : prototype($)       ($pool)             { $pool->sync }

1;
