# Prints how many seconds longer a whole raku takes to load Pool than to load NativeCall.

use v5.36;
use Time::HiRes qw(clock_gettime CLOCK_MONOTONIC);

sub launch (@arguments) {
    my $start = clock_gettime(CLOCK_MONOTONIC);
    system('raku', @arguments) == 0 or die "failed: raku @arguments\n";
    return clock_gettime(CLOCK_MONOTONIC) - $start;
}

my $count = shift // die "usage: $0 COUNT\n";
my @extra = sort { $a <=> $b }
    map { launch('-Iraku/lib', '-e', 'use Pool') - launch('-e', 'use NativeCall') } 1 .. $count;
say $extra[@extra / 2];
