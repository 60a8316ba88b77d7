# Runs `/bin/true N` for each N, two at a time.

use Pool;

sub MAIN(Int $count) {
    my Instant $start = now;
    my Pool $pool .= new(:workers(2));
    my @jobs = (1 .. $count).map: -> Int $n { $pool.run('/bin/true', ~$n) };
    .result for @jobs;
    $pool.shutdown;
    say (now - $start).Num;
}
