# Uses of a pool whose cost must follow the number of jobs.

use v5.36;
use Contender qw(check_squares contend timed);
use Pool;

sub squaring_pool () {
    my $pool = Pool->new(workers => 2, handler => sub ($n) { $n * $n });
    $pool->ready;
    return $pool;
}

# Half of the jobs come after one of the other half, each with a priority of its own.
sub priorities ($count) {
    my ($pool, $half, @squares) = (squaring_pool(), $count / 2);
    timed {
        my @first = map { $pool->submit($_, hold => 1) } 1 .. $half;
        my @later =
            map { $pool->submit($half + $_, after => $first[-$_], priority => $_) } 1 .. $half;
        $pool->release;
        @squares = map { $_->result } @first, @later;
    };
    check_squares(\@squares, $count);
}

# Every callback is due when the first runs, and each waits for a job of its own.
sub callbacks ($count) {
    my ($pool, @squares) = squaring_pool();
    my $square = sub ($job, @) { $squares[$job->id - 1] = $pool->submit($job->id)->result };
    timed {
        $pool->submit(0, hold => 1, on_finish => $square) for 1 .. $count;
        $pool->cancel;
        $pool->dispatch while @squares < $count;
    };
    check_squares(\@squares, $count);
}

# Beside as many jobs that wait, a lazy map for each tenth of them is dropped after one result.
sub dropped_maps ($count) {
    my ($pool, @squares) = squaring_pool();
    timed {
        my @held = map { $pool->submit($_, hold => 1) } 1 .. $count;
        for my $n (1 .. $count / 10) {
            push @squares, scalar $pool->imap(sub { $n })->();
        }
        $pool->cancel;
    };
    check_squares(\@squares, $count / 10);
}

# A callback waits for a job while a command floods another callback with lines of 1,000 bytes.
sub flood ($count) {
    my ($pool, $lines) = (squaring_pool(), 0);
    timed {
        my $wait = sub (@) { $pool->run(['sleep', $count / 1e6])->result };
        $pool->submit(0, on_finish => $wait);
        my $script     = 'yes "$0" | head -n "$1"';
        my $count_line = sub (@) { $lines++ };
        $pool->run(['sh', '-c', $script, 'x' x 999, $count], on_stdout => $count_line)->result;
    };
    $lines == $count or die "$lines lines of $count\n";
}

contend(
    priorities     => \&priorities,
    callbacks      => \&callbacks,
    'dropped-maps' => \&dropped_maps,
    flood          => \&flood,
);
