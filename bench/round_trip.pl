# One job at a time, each awaited before the next, on workers that have already started.

use v5.36;
use Contender qw(check_squares contend timed workers);

sub pool ($count) {
    require Pool;
    my $pool = Pool->new(workers => workers(), handler => sub { $_[0] * $_[0] });
    $pool->submit(0)->result;
    my @squares;
    timed {
        push @squares, $pool->submit($_)->result for 1 .. $count;
    };
    check_squares(\@squares, $count);
}

# MCE::Channel at its fastest: one worker and so no lock, and plain strings.
sub mce ($count) {
    require MCE::Channel;
    my $channel = MCE::Channel->new(impl => 'SimpleFast');
    my $worker  = fork // die "fork: $!\n";
    if (!$worker) {
        while (defined(my $n = $channel->recv)) {
            $channel->send2($n * $n);
        }
        exit;
    }
    $channel->send(0);
    $channel->recv2;
    my @squares;
    timed {
        for my $n (1 .. $count) {
            $channel->send($n);
            push @squares, scalar $channel->recv2;
        }
    };
    $channel->end;
    waitpid $worker, 0;
    check_squares(\@squares, $count);
}

contend(pool => \&pool, mce => \&mce);
