package Proc::tored::Pool::Constants;

# The names of the events of a Proc::tored::Pool.

use v5.36;
use Exporter qw(import);

our $VERSION     = '0.07';
our @EXPORT_OK   = qw(assignment success failure);
our %EXPORT_TAGS = (events => [@EXPORT_OK]);

use constant {map { $_ => $_ } qw(assignment success failure)};

1;
