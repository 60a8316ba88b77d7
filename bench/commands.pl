# Runs `/bin/true N` for each N, two at a time.

use v5.36;
use Contender qw(contend timed);

sub pool ($count) {
    require Pool;
    timed {
        my $pool = Pool->new(workers => 2);
        my @jobs = map { $pool->run(['/bin/true', $_]) } 1 .. $count;
        $_->result for @jobs;
        $pool->shutdown;
    };
}

sub xargs ($count) {
    timed {
        open my $xargs, '|-', qw(xargs -P2 -n1 /bin/true) or die "xargs: $!\n";
        say {$xargs} $_ for 1 .. $count;
        close $xargs or die "xargs failed\n";
    };
}

contend(pool => \&pool, xargs => \&xargs);
