# Maps over hashes, their order, their errors and their callbacks.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use PoolTest qw(fifo hear_fifo tell_fifo thrown);

sub work ($item) {
    return "$item->[0]=" . work($item->[1]) if ref $item;
    return hear_fifo($item)                 if $item =~ m{\A/};
    die "bad item\n"                        if $item eq 'bad';
    kill KILL => $$ if $item eq 'kill';
    Pool::progress("at $item");
    return $item * 2;
}
my $pool = Pool->new(workers => 2, handler => \&work);

subtest 'hashes' => sub {
    my %input    = map { ("k$_" => $_) } 1 .. 500;
    my %expected = map { ("k$_" => "k$_=" . $_ * 2) } 1 .. 500;
    is_deeply { $pool->map(\%input, ordered => $_) }, \%expected for 0, 1;
    is_deeply [$pool->map({})], [];
    is_deeply { $pool->map({a => 1, b => 'bad', c => 3}, on_error => 'skip') },
        {a => 'a=2', c => 'c=6'};
    my $next = $pool->imap({a => 1});
    is_deeply [$next->()], [a => 'a=2'], 'an iterator gives a pair at a time';
    is_deeply [$next->()], [];
};

subtest 'as they finish' => sub {
    my $next = $pool->imap([my $gate = fifo(), 1], ordered => 0);
    is $next->(), 2;
    tell_fifo($gate, 'late');
    is $next->(), 'late';
};

subtest 'on_error' => sub {
    my @items = (1, 'bad', 3, 'kill', 5);
    is thrown { $pool->map(\@items, on_error => 'die') }->index, 1;
    is_deeply [$pool->map(\@items, on_error => 'skip')],     [2, 6, 10];
    is_deeply [$pool->map(\@items, on_error => sub { () })], [2, 6, 10];
    is_deeply [
        $pool->map(\@items, on_error => sub ($error) { $error->index, $error->outcome->status })
        ],
        [2, 1, 'error', 6, 3, 'crashed', 10];
    is thrown {
        $pool->map(\@items, on_error => sub { die "enough\n" })
    }, "enough\n";
    like thrown { $pool->map(\@items, on_error => 'ignore') }, qr/on_error/;

    my @many = map { $_ % 5000 ? $_ : 'kill' } 1 .. 20_000;
    is join(q{,}, $pool->map(\@many, on_error => sub { 'lost' })),
        join(q{,}, map { $_ eq 'kill' ? 'lost' : $_ * 2 } @many),
        'a crash costs one item of a batch';

    my $n    = 0;
    my $next = $pool->imap(sub { ++$n % 2 ? 'bad' : $n }, on_error => 'skip');
    is_deeply [map { $next->() } 1 .. 3], [4, 8, 12], 'an endless source';
};

subtest 'callbacks' => sub {
    my @seen;
    $pool->map(
        [1, 'bad', 3],
        on_error    => 'skip',
        on_start    => sub ($item) { push $seen[$item->index]->@*, 'start' },
        on_progress => sub ($item, $value) { push $seen[$item->index]->@*, $value },
        on_finish   => sub ($item) { push $seen[$item->index]->@*, $item->outcome->status },
    );
    is_deeply \@seen, [['start', 'at 1', 'ok'], ['start', 'error'], ['start', 'at 3', 'ok']];
};

done_testing;
