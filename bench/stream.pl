# A stream of jobs, each sent and answered on its own.

use v5.36;
use Contender qw(check_squares contend timed);

use constant IN_FLIGHT => 64;

sub pool ($count) {
    require Pool;
    my @squares;
    timed {
        my $pool = Pool->new(workers => 2, handler => sub { $_[0] * $_[0] });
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
    my @squares;
    timed {
        @squares = Parallel::Iterator::iterate_as_array(
            {workers => 2, batch => 1},
            sub { $_[1] * $_[1] },
            [1 .. $count]
        );
    };
    check_squares(\@squares, $count);
}

sub mce ($count) {
    require MCE::Map;
    MCE::Map->import;
    my @squares;
    timed {
        MCE::Map->init(max_workers => 2, chunk_size => 1);
        @squares = MCE::Map->run(sub { $_ * $_ }, [1 .. $count]);
        MCE::Map->finish;
    };
    check_squares(\@squares, $count);
}

contend(pool => \&pool, iterator => \&iterator, mce => \&mce);
