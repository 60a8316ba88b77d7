# Calls a Perl function with an integer, or makes 35 NativeCall calls in place of each such call.

use NativeCall;
use Pool::Perl5;

my constant NATIVE_CALLS = 35;

sub labs(long --> long) is native { * }

#| Prints how long the calls take, once the compiler has warmed to them.
sub timed(Int $count, &calls --> Nil) {
    calls $count div 10;
    my Instant $start = now;
    calls $count;
    say (now - $start).Num;
}

multi MAIN('pool', Int $count) {
    my Pool::Perl5 $perl .= new;
    $perl.run('sub magnitude { abs $_[0] }');
    timed $count, -> Int $calls {
        for 1 .. $calls -> Int $n { $perl.call('magnitude', -$n) == $n or die "wrong result for $n" }
    }
}

multi MAIN('native', Int $count) {
    timed $count, -> Int $calls {
        for 1 .. $calls * NATIVE_CALLS -> Int $n { labs(-$n) == $n or die "wrong result for $n" }
    }
}
