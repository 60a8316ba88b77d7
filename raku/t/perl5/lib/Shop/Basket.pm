package Shop::Basket;

# A Perl module for the tests to load from Raku: it has a version, exports, variables and a class.

use v5.36;
use Exporter   qw(import);
use List::Util qw(sum0);

our $VERSION     = '2.5';
our @EXPORT      = qw(gross);                 ## no critic (ProhibitAutomaticExportation)
our @EXPORT_OK   = qw(net tax);
our %EXPORT_TAGS = (sums => [qw(net tax)]);

## no critic (ProhibitPackageVars)
our $currency = 'EUR';
our @aisles   = qw(fruit bread);
our %stock    = (pear => 4);
## use critic

my $destroyed = 0;

sub gross ($net)   { $net + tax($net) }
sub net   ($gross) { $gross / 1.25 }
sub tax   ($net)   { $net / 4 }

sub new ($class, %fields) { bless {prices => [], %fields}, $class }
sub add ($self, @prices) { push $self->{prices}->@*, @prices }

sub prices ($self) { $self->{prices}->@* }
sub discount ($)   { 0 }
sub total ($self)  { sum0($self->prices) - $self->discount }
sub label ($)      { "in $currency" }

# Raku's Any has methods of these names too.
sub first ($self) { $self->{prices}[0] }
sub sum   ($self) { 'sum of ' . $self->prices }

sub destroyed ($) { $destroyed }
sub DESTROY ($)   { $destroyed++ }

1;
