# A stream of jobs, each sent and answered on its own.

use v5.36;
use Contender qw(check_squares contend timed workers);

use constant IN_FLIGHT => 1000;

sub pool ($count) {
    require Pool;
    my @squares;
    timed {
        my $pool = Pool->new(workers => workers(), handler => sub { $_[0] * $_[0] });
        my @jobs;
        for my $n (1 .. $count) {
            push @jobs,    $pool->submit($n);
            push @squares, shift(@jobs)->result if @jobs == IN_FLIGHT;
        }
        push @squares, $_->result for @jobs;
        $pool->shutdown;
    };
    check_squares(\@squares, $count);
}

sub iterator ($count) {
    require Parallel::Iterator;
    my @numbers = 1 .. $count;
    my @squares;
    timed {
        @squares = Parallel::Iterator::iterate_as_array({workers => workers(), batch => 1},
            sub { $_[1] * $_[1] }, \@numbers);
    };
    check_squares(\@squares, $count);
}

sub mce ($count) {
    require MCE::Map;
    MCE::Map->import;
    my @numbers = 1 .. $count;
    my @squares;
    timed {
        MCE::Map->init(max_workers => workers(), chunk_size => 1, posix_exit => 1);
        @squares = MCE::Map->run(sub { $_ * $_ }, \@numbers);
        MCE::Map->finish;
    };
    check_squares(\@squares, $count);
}

contend(pool => \&pool, iterator => \&iterator, mce => \&mce);
