# Squares an array, in Perl workers or with `hyper`.

use Pool;

# With hyper's default of 64, handing out the batches takes longer than so small a function.
my constant BATCH = 4096;

#| Prints how long the map takes, once the compiler has warmed to it.
sub timed(Int $count, &squares --> Nil) {
    my @warm-up = squares [1 .. $count div 10];
    my @numbers = 1 .. $count;
    my Instant $start = now;
    my @squares = squares @numbers;
    say (now - $start).Num;
    @squares == $count or die "{+@squares} results for $count jobs";
    for 1 .. $count -> Int $n { @squares[$n - 1] == $n * $n or die "wrong result for $n" }
}

multi MAIN('pool', Int $count) {
    my Pool $pool .= new(:workers(2), :perl5('sub { $_[0] * $_[0] }'));
    timed $count, -> @numbers { $pool.map(@numbers) };
    $pool.shutdown;
}

multi MAIN('hyper', Int $count) {
    timed $count, -> @numbers { @numbers.hyper(:batch(BATCH), :degree(2)).map(-> Int $n { $n * $n }) };
}
