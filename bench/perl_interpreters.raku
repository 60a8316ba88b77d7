# Races over a CPU-bound Perl function, on the given number of interpreters.

use Pool::Perl5;

my constant STEPS = 1_000_000;

sub MAIN(Int $interpreters, Int $count) {
    my Pool::Perl5 $perl .= new(:workers($interpreters));
    $perl.run('sub triangle { my $sum = 0; $sum += $_ for 1 .. $_[0]; $sum }');

    my Instant $start = now;
    race for (STEPS ^.. STEPS + $count).race(:batch(1), :degree(2)) -> Int $n {
        $perl.call('triangle', $n) == $n * ($n + 1) div 2 or die "wrong result for $n";
    }
    say (now - $start).Num;
}
