# map and imap.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use PoolTest qw(fifo hear_fifo hang watch has_ended thrown);

my $pool = Pool->new(
    workers => 2,
    handler => sub ($item) {
        die "bad item\n" if ($item // q{}) eq 'bad';
        return ref $item eq 'HASH' ? hang($item->{hang}) : $item;
    }
);

sub iterator (@items) {
    sub { @items ? shift @items : () }
}

is_deeply [$pool->map([])],         [], 'an empty array';
is_deeply [$pool->map(iterator())], [], 'an empty iterator';
is join(q{,}, $pool->map([1 .. 100_000])), join(q{,}, 1 .. 100_000), 'in order';
my $shared = [1];
my @odd    = (undef, 0, q{}, [$shared, $shared], [[2], $shared, $shared], !!0);
is_deeply [$pool->map(iterator(@odd))], \@odd, 'false items do not end an iterator';
is_deeply [sort { $a <=> $b } $pool->map([1 .. 500], ordered => 0)], [1 .. 500], 'unordered';

my $error = thrown { $pool->map([1 .. 700, 'bad', 1, 'bad']) };
isa_ok $error, 'Pool::Error';
is $error->index,   700;
is $error->message, "item 700: bad item\n";

$error = thrown { $pool->map([1, 2, \&iterator, 4]) };
is $error->index, 2;
like $error, qr/CODE/;
is thrown { $pool->map([{hang => fifo()}], timeout => 0.05) }->outcome->status, 'timeout';
is thrown {
    $pool->map(sub { die "source\n" })
}, "source\n", "the source's own exception";
is $pool->reap, undef, 'items are not for reap';

subtest 'an iterator goes on after a failure' => sub {
    my $next = $pool->imap([1, 'bad', \*STDIN, 4]);
    is $next->(),                   1;
    is thrown { $next->() }->index, $_ for 1, 2;
    is $next->(),                   4;
    is_deeply [$next->()], [] for 1, 2;
};

subtest 'an endless source' => sub {
    my $pulled = 0;
    my $next   = $pool->imap(sub { ++$pulled });
    is $pulled, 0, 'is not read before it is needed';
    is scalar(grep { $next->() == $_ } 1 .. 50_000), 50_000;
    cmp_ok $pulled, '<', 200_000, 'and only a bounded way ahead';
};

subtest 'dropping an iterator cancels the rest' => sub {
    my $next = $pool->imap([1, {hang => my $begun = fifo()}]);
    is $next->(), 1;
    my $worker = watch(hear_fifo($begun));
    undef $next;
    ok has_ended($worker);
};

done_testing;
