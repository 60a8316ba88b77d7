# Forks a child for each N, two at a time. With Parallel::ForkManager each returns its square.

use v5.36;
use Contender qw(check_squares contend timed);

sub managed ($count, $prepare) {
    require Parallel::ForkManager;
    my @squares;
    timed {
        my $manager = Parallel::ForkManager->new(2);
        $prepare->($manager);
        $manager->run_on_finish(sub { $squares[$_[2] - 1] = $_[5]{square} });
        for my $n (1 .. $count) {
            $manager->start($n) and next;
            $manager->finish(0, {square => $n * $n});
        }
        $manager->wait_all_children;
    };
    check_squares(\@squares, $count);
}

sub pool ($count) {
    require Pool::Compat;
    managed($count, sub ($) { });
}

# At its best: by default it sleeps for a second whenever it has to wait.
sub original ($count) {
    managed($count, sub ($manager) { $manager->set_waitpid_blocking_sleep(0) });
}

# Its children return nothing.
sub bare ($count) {
    timed {
        for my $n (1 .. $count) {
            wait if $n > 2;
            (fork // die "fork: $!\n") or exit;
        }
        1 while wait > 0;
    };
}

contend(pool => \&pool, original => \&original, bare => \&bare);
