# A map over an array, batched as each library sees fit.

use v5.36;
use Contender qw(check_squares contend timed workers);

sub pool ($count) {
    require Pool;
    my @numbers = 1 .. $count;
    my @squares;
    timed {
        my $pool = Pool->new(workers => workers(), handler => sub { $_[0] * $_[0] });
        @squares = $pool->map(\@numbers);
        $pool->shutdown;
    };
    check_squares(\@squares, $count);
}

sub mce ($count) {
    require MCE::Map;
    MCE::Map->import;
    my @numbers = 1 .. $count;
    my @squares;
    timed {
        MCE::Map->init(max_workers => workers(), posix_exit => 1);
        @squares = MCE::Map->run(sub { $_ * $_ }, \@numbers);
        MCE::Map->finish;
    };
    check_squares(\@squares, $count);
}

contend(pool => \&pool, mce => \&mce);
