use v5.36;
use Parallel::ForkManager;

my $manager = Parallel::ForkManager->new(2);
$manager->run_on_finish(sub (@end) {
    say $end[-1]{square};
});
$manager->start or $manager->finish(0, {square => 7**2});
$manager->wait_all_children;
say $INC{'Pool/XS.pm'} ? 'Pool' : 'original';
