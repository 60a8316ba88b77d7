# The failures that end a map whatever `on_error` says, and what the map then dies with.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use Census   qw(family_of);
use PoolTest qw(fifo hear_fifo hang thrown);

# [hang => $fifo] tells its process id and hangs. [fail => $fifo] fails once it has heard that.
sub obey ($item) {
    return $item if !ref $item;
    my ($order, $fifo) = @$item;
    return hang($fifo) if $order eq 'hang';
    hear_fifo($fifo)   if $fifo;
    die bless {code => 28}, 'Full';
}

my %ways = (
    map  => sub ($pool, @arguments) { my @results = $pool->map(@arguments) },
    imap => sub ($pool, @arguments) {
        my $next = $pool->imap(@arguments);
        1 while () = $next->();
    },
);
my %on_error = (die => 'die', skip => 'skip', callback => sub ($error) { 'instead' });

for my $way (sort keys %ways) {
    for my $name (sort keys %on_error) {
        my @options = (on_error => $on_error{$name});
        my $unfit = Pool->new(workers => 2, setup => sub { die "no licence\n" }, handler => \&obey);
        like thrown { $ways{$way}->($unfit, [1 .. 30], @options) }, qr/no licence/,
            "$way, $name: no worker can start"
            for 1, 2;

        for my $ordered (0, 1) {
            my $strict = Pool->new(workers => 2, fail_fast => 1, handler => \&obey);
            my $fifo   = fifo();
            my @items  = ([hang => $fifo], [fail => $fifo], 1 .. 9);
            my $error  = thrown { $ways{$way}->($strict, \@items, @options, ordered => $ordered) };
            is_deeply [$error->index, $error->outcome->exception], [1, {code => 28}],
                "$way, $name, ordered $ordered: fail_fast gives the item that failed";
            is $strict->submit(7)->result, 7, 'and the pool goes on';
        }
    }
}

subtest 'fail_fast for a job outside the map' => sub {
    my $strict = Pool->new(workers => 2, fail_fast => 1, handler => \&obey);
    my $fifo   = fifo();
    my $job    = $strict->submit([fail => $fifo]);
    for my $items ([[hang => $fifo]], {later => 1}) {
        my $error = thrown { $strict->map($items, on_error => 'skip') };
        is_deeply [$error->outcome->exception, $error->index, $error->key],
            [{code => 28}, undef, undef], 'the map dies with that job';
    }
    is $job->outcome->status, 'error', 'which keeps its own outcome';
};

subtest 'the keeper dies' => sub {
    my $pool = Pool->new(workers => 1, handler => \&obey);
    my ($fifo, $pulls) = (fifo(), 0);
    my $source = sub {
        return [hang => $fifo] if !$pulls++;
        my ($keeper) = family_of(hear_fifo($fifo));
        kill KILL => $keeper;
        return;
    };
    like thrown { $pool->map($source, on_error => 'skip') }, qr/keeper process died/,
        'under the last item';
    like thrown { $pool->map([1, 2], on_error => 'skip') }, qr/keeper process died/,
        'before the map';
};

subtest 'after an unfinished item' => sub {
    my $pool = Pool->new(workers => 2, handler => \&obey);
    my $next = $pool->imap([0, [hang => fifo()]]);
    $next->();
    like thrown { $pool->submit(0, after => '#2') }, qr/job 2, which is an unfinished item/,
        'is refused';
    is $pool->submit(5, after => '#1')->result, 5, 'and one that has finished counts';
};

done_testing;
