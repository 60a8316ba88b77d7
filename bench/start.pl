# Times whole Perl processes that load a pool, start 2 workers, run one job and stop.

use v5.36;
use Contender qw(contend timed);

use constant POOL => <<'PERL';
use Pool;
my $pool = Pool->new(workers => 2, handler => sub { $_[0] * $_[0] });
my $square = $pool->submit($ARGV[0])->result;
$pool->shutdown;
exit($square != $ARGV[0] * $ARGV[0]);
PERL

# MCE at its quickest: the core alone, with workers that skip Perl's clean-up.
use constant MCE => <<'PERL';
use MCE;
my @squares;
MCE->new(
    max_workers => 2, chunk_size => 1, posix_exit => 1,
    input_data => [$ARGV[0]], gather => \@squares, user_func => sub { MCE->gather($_ * $_) },
)->run;
exit($squares[0] != $ARGV[0] * $ARGV[0]);
PERL

sub launch ($count, @arguments) {
    timed {
        system($^X, @arguments, $_) == 0 or die "wrong result for $_\n" for 1 .. $count;
    };
}

contend(
    pool => sub ($count) { launch($count, '-Iperl5/lib', '-e', POOL) },
    mce  => sub ($count) { launch($count, '-e', MCE) },
);
