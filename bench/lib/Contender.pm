package Contender;

# What the benchmark's Perl programs share: arguments, the clock, and checking results.

use v5.36;
use Exporter    qw(import);
use Time::HiRes qw(clock_gettime CLOCK_MONOTONIC);

our @EXPORT_OK = qw(check_squares contend timed workers);

sub workers () { $ENV{BENCH_WORKERS} // 2 }

# Runs the contender that the first argument names, with the count that the second gives.
sub contend (%contenders) {
    my ($name, $count) = @ARGV;
    die "usage: $0 @{[ join q{|}, sort keys %contenders ]} COUNT\n"
        if @ARGV != 2 || !$contenders{$name};
    return $contenders{$name}->($count);
}

# Prints how long the block takes.
sub timed : prototype(&) ($block) {
    my $start = clock_gettime(CLOCK_MONOTONIC);
    $block->();
    say clock_gettime(CLOCK_MONOTONIC) - $start;
}

# Dies unless the results are the squares of 1 to $count, in order.
sub check_squares ($results, $count) {
    die scalar(@$results) . " results for $count jobs\n" if @$results != $count;
    $results->[$_ - 1] == $_ * $_ or die "wrong result for $_\n" for 1 .. $count;
}

1;
