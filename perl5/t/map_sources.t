# Sources that block, die, use one array for all items, or never end.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use PoolTest qw(fifo tell_fifo hear_fifo thrown);

sub obey ($item) {
    return $item if !ref $item;
    my ($order, $fifo) = @$item;
    $order eq 'tell' ? tell_fifo($fifo) : hear_fifo($fifo);
    return $order;
}

my $pool = Pool->new(workers => 2, handler => \&obey);

# The source blocks until the item before has run, so the map hangs if that waits for its batch.
for my $quick (0, 3, 20_000) {
    my $fifo   = fifo();
    my @items  = (1 .. $quick, [tell => $fifo]);
    my $source = sub {
        return shift @items if @items;
        hear_fifo($fifo);
        return;
    };
    is_deeply [$pool->map($source)], [1 .. $quick, 'tell'],
        "an item starts although the source blocks, after $quick quick ones";
}

subtest 'a result that is not due does not keep the next item back' => sub {
    my $fifo  = fifo();
    my @items = ([hear => $fifo], [tell => $fifo]);
    my $next  = $pool->imap(sub { shift @items // () });
    is_deeply [map { $next->() } 1 .. 3], [qw(hear tell)], 'both workers get an item';
};

subtest 'results come before the next pull' => sub {
    my $in_host = Pool->new(workers => 0, handler => \&obey);
    my $pulls   = 0;
    my $next    = $in_host->imap(sub { ++$pulls });
    is_deeply [map { [$next->(), 0 + $pulls] } 1 .. 3], [[1, 1], [2, 2], [3, 3]], 'one at a time';
};

for my $count (0, 3, 5000) {
    for my $ordered (0, 1) {
        my ($pulls, @results) = 0;
        my $source = sub { ++$pulls == $count + 1 ? die {at => $pulls} : $pulls };
        my $next   = $pool->imap($source, ordered => $ordered);
        my $error  = thrown { push @results, $next->() while 1 };
        is_deeply [[sort { $a <=> $b } @results], $error], [[1 .. $count], {at => $count + 1}],
            "$count results, then the source's exception (ordered $ordered)";
        cmp_ok $next->(), '>', $count + 1, 'and the map can go on';
    }
}

subtest 'an iterator that fills one array or hash anew' => sub {
    my $rows = sub ($row) {
        my $number = 0;
        return sub {
            ref $row eq 'HASH' ? ($row->{n} = ++$number) : ($row->[0] = ++$number);
            return $number > 5 ? ()                      : $row;
        };
    };
    for my $case ([sub { [@_] }, 0], [sub { +{n => $_[0]} }, 2]) {
        my ($row, $workers) = @$case;
        my @all = map { $row->($_) } 1 .. 5;
        is_deeply [Pool->map($rows->($row->(0)), sub { @$_ }, chunk_size => $_)], \@all,
            "in chunks of $_"
            for 1, 2;
        is_deeply [Pool->grep($rows->($row->(0)), sub { 1 }, workers => $workers)], \@all, 'grep';
    }
    my @own  = ([1], [2], [3]);
    my @rest = @own;
    is join(q{ }, Pool->grep(sub { shift(@rest) // () }, sub { 1 })), "@own",
        'the items of any other iterator are not copied';
};

subtest 'an iterator that means to end with undef' => sub {
    my @warnings;
    my @options = (workers => 1, on_warning => sub ($text) { push @warnings, $text });
    for my $chunks ([], [chunk_size => 7]) {
        my $pulls = 0;
        Pool->map(
            sub { ++$pulls > 3000 ? () : $pulls % 500 ? undef : 1 },
            sub { 1 },
            @options, @$chunks
        );
        is_deeply \@warnings, [], 'many undefs among other items are just items';
        Pool->map(
            sub { @warnings || ++$pulls > 200_000 ? () : undef },
            sub { 1 },
            @options, @$chunks
        );
        is scalar(grep { /must return an empty list/ } splice @warnings), 1, 'one warning';
    }
};

done_testing;
