package Shop::Tools;

# Subs and variables of each kind that Raku treats in a way of its own.

use v5.36;
use Exporter 'import';
use constant {LIMIT => 10, SIZES => [1, 2]};

our @EXPORT_OK = qw(LIMIT SIZES each_of twice in_order grow mark $unit @shelves %prices);

## no critic (ProhibitPackageVars ProhibitSubroutinePrototypes ProhibitMultiplePackages)
our $unit    = 'kg';
our @shelves = qw(top low);
our %prices  = (pear => 2);

sub each_of : prototype(&@) ($code, @items) {
    $code->() for @items;
    return "@items";
}

sub twice ($code) {
    my @results;
    push @results, $code->() for 1, 2;
    return "@results";
}

sub in_order {    ## no critic (RequireArgUnpacking)
    my $compare = shift;
    return join q{ }, sort $compare @_;
}

sub grow : prototype(\@$) ($array, $item) { push @$array, $item }
sub mark : prototype(\%$) ($hash, $key)   { $hash->{$key} = 1 }

package Shop::Tools::Label {
    use overload
        q{.}  => sub ($, $other, $swapped) { $swapped ? "$other<" : ">$other" },
        q{x}  => sub ($, $count, $) { "$count labels" },
        q{""} => sub (@) { 'label' },
        bool  => sub (@) { 0 };

    sub new ($class) { bless {}, $class }

    sub iterator ($) {
        return sub { 'next' };
    }
}

1;
