# map, imap and grep on the class, and grep on a pool.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use PoolTest   qw(fifo hang has_ended hear_fifo run_host scratch slurp spew thrown watch);
use Tie::Array ();

sub iterator (@items) {
    sub { @items ? shift @items : () }
}

sub tied_array (@items) {
    tie my @array, 'Tie::StdArray';
    @array = @items;
    return \@array;
}

sub all_of ($next) {
    my @results;
    while (my @more = $next->()) { push @results, @more }
    return \@results;
}

my %SOURCES = (array => sub { [@_] }, iterator => \&iterator, tied => \&tied_array);
my $odd     = Pool->new(workers => 2, handler => sub ($n) { (ref $n ? $n->[0] : $n) % 2 });

for my $kind (sort keys %SOURCES) {
    my $of = $SOURCES{$kind};
    for my $workers (0, 2) {
        my @with = (workers => $workers);
        subtest "$kind, $workers workers" => sub {
            my $lists = sub { ($_) x ($_ % 3) };
            is_deeply [Pool->map($of->(1 .. 2000), $lists, @with)], [map { $lists->() } 1 .. 2000];
            is_deeply [Pool->map($of->(),          $lists, @with)], [];
            is_deeply all_of(Pool->imap($of->(1 .. 3), $lists, @with, indexed => 1)),
                [0, 1, 1, 2, 1, 2];
            is_deeply [Pool->map($of->(1 .. 5), sub { "@$_" }, @with, chunk_size => 2)],
                ['1 2', '3 4', '5'];

            my @items  = map { [$_] } 1 .. 5;
            my @passed = Pool->grep($of->(@items), sub { shift(@$_) % 2 }, @with);
            is "@passed", "@items[0, 2, 4]", "grep gives the host's own items";
            is thrown {
                Pool->grep($of->(1, "a\n"), sub { /a/ && die "no\n" }, @with)
            }, qq{item 1 ("a\\n"): no\n};
        };
    }
    my @items = map { [$_] } 1 .. 5;
    is "@{[ $odd->grep($of->(@items), indexed => 1) ]}", "0 $items[0] 2 $items[2] 4 $items[4]",
        "a pool's grep, $kind";
}

subtest 'context' => sub {
    is scalar Pool->map([1 .. 3], sub { ($_) x 2 }),    6;
    is scalar Pool->grep([1 .. 3], sub { $_ > 1 }),     2;
    is scalar Pool->map({a => 1, b => 2}, sub { 'x' }), 2;
    my $unsendable = sub { \&iterator };
    is thrown { Pool->map([1], $unsendable); 1 }, undef, 'nobody wants the results';
    like thrown { my @results = Pool->map([1], $unsendable) }, qr/item 0 \(1\).*CODE/;
};

subtest 'hashes' => sub {
    my %prices = (tea => 3, milk => 2, fig => 5);
    is_deeply {
        Pool->map(\%prices, sub { $_->[1] > 2 ? "@$_" : () })
    }, {tea => 'tea 3', fig => 'fig 5'};
    is_deeply {
        Pool->grep(\%prices, sub { $_->[1] > 2 })
    }, {tea => 3, fig => 5};
    like thrown {
        my %made = Pool->map(\%prices, sub { @$_ })
    }, qr/key "fig" \(5\).*2 values/;
};

subtest 'the workers have the array' => sub {
    my @items = (sub { 'code' }, undef, "\x{263a}", "\xe9", 1.5, 'x' x 5000, 7, !!0);
    $#items++;
    is_deeply [Pool->map(\@items, sub { ref ? $_->() : $_ }, workers => 1, jobs_per_worker => $_)],
        ['code', @items[1 .. $#items]]
        for 2, undef;

    my @numbers = 1 .. 3;
    my $next    = Pool->imap(\@numbers, sub { $_ == 3 ? die "no\n" : $_ });
    @numbers = ();
    is_deeply [$next->(), $next->(), thrown { $next->() }->message], [1, 2, "item 2 (3): no\n"];
    @numbers = 1 .. 3;
    is_deeply [Pool->grep(\@numbers, sub { 1 }, on_start => sub { shift @numbers })], [1 .. 3];
    @numbers = 1 .. 3;
    is_deeply [$odd->grep(\@numbers, on_start => sub { shift @numbers })], [1, 3];
};

subtest 'a retry gets the item as it was' => sub {
    my $spoil = sub {
        my $seen = ref ? "$_->{n} @{ $_->{list} }" : $_;
        ref ? ($_->{n}++, shift @{$_->{list}}) : s/t/T/;
        return $seen if ++(state $attempts) % 3 == 0;
        die "again\n";
    };
    my @items = ('text', bless {n => 1, list => [1, 2]}, 'Any');
    is_deeply [map { Pool->map([$_], $spoil, workers => 1, retries => 2, backoff => 0) } @items],
        ['text', '1 1 2'];
};

subtest 'options' => sub {
    my %count;
    my @counting;
    for my $name (qw(on_start on_finish on_worker_start)) {
        push @counting, $name => sub { $count{$name}++ };
    }
    Pool->map([1, 2], sub { 1 }, workers => 50, @counting);
    is_deeply [@count{qw(on_start on_finish)}], [2, 2], 'one that both have counts once';
    cmp_ok $count{on_worker_start}, '<=', 2, 'no more workers than items';
    is_deeply [Pool->map(['/a/b'], 'File::Basename::basename')], ['b'];
    is_deeply [Pool->grep([1, 2], perl5 => 'sub { $_ > 1 }')], [2];
    is_deeply [Pool->grep([1 .. 3], sub { 1 / ($_ - 2) > 0 }, on_error => sub { 'odd' })],
        ['odd', 3];
    my $nested = sub ($n) {
        [Pool->map([1 .. $n], sub { $_ * $n })]
    };
    is_deeply [Pool->map([1, 2], $nested)], [[1], [2, 4]], 'nested';
};

subtest 'errors' => sub {
    my $error = thrown {
        Pool->map([{id => 7, tags => ['a' x 99]}], sub { die bless {code => 28}, 'Full' })
    };
    is_deeply [$error->index, ref $error->exception], [0, 'Full'];
    like $error->message, qr/\Aitem 0 \(\{id => 7, tags => \["a{60}[.]{3}"\]\}\): Full=/;
    like thrown {
        Pool->map([1 .. 5], sub { die "no\n" if @$_ < 2 }, chunk_size => 2)
    }, qr/\Achunk 2, from item 4 \(\[5\]\): no/;
    is thrown {
        Pool->new(handler => sub { die "no\n" })->map(iterator('x'))
    }, qq{item 0: no\n\t(item 0 is "x")\n};

    my $code = sub { 1 };
    for my $arguments (
        [], [$code],
        [$code, 1, 2],
        [$code, 'a'],
        [$code, [1]],
        [1,     2,   $code],
        [[1],   [2], $code],
        [[1]],
        [[1],            qr/1/],
        [[1],            $code, {workers => 2}],
        [{workers => 2}, $code, [1]],
        )
    {
        like thrown { Pool->grep(@$arguments) }, qr/write Pool->grep\(\\\@items, sub \{/;
    }
    like thrown { Pool->map(\*STDIN, $code) },               qr/Pool->lines\(\$handle\)/;
    like thrown { $odd->map([1], $code) },                   qr/takes no handler/;
    like thrown { Pool->map([1], $code, max_workers => 2) }, qr/did you mean 'workers'/;
    like thrown { Pool->grep([1], $code, chunk_size => 2) }, qr/grep takes no chunk_size/;
    like thrown { Pool->map({}, $code, indexed => 1) },      qr/indexed is not for a hash/;
};

subtest 'the pool ends' => sub {
    my $note = scratch();
    Pool->map([1], sub { 1 }, teardown => sub { spew($note, 'left') });
    is slurp($note), 'left', 'in order, before the map returns';

    my $next   = Pool->imap([1, my $begun = fifo()], sub { m{/} ? hang($_) : $_ }, workers => 2);
    my $worker = $next->() && watch(hear_fifo($begun));
    undef $next;
    ok has_ended($worker, 0), 'with its iterator';

    my $failing = sub { $_ ? hang($begun) : die hear_fifo($begun) . "\n" };
    my $pid     = thrown { Pool->map([0, 1], $failing, workers => 2) }->outcome->error;
    ok $pid =~ /\A(\d+)\n/ && !-e "/proc/$1", 'when the map dies';
    is run_host('our $next = Pool->imap([0, 1], sub { sleep if $_; 7 }); print $next->()'), 7,
        'with the program';
};

subtest 'a journal' => sub {
    my @with  = (journal => scratch());
    my @items = map {
        +{n => $_, map { $_ => 1 } 'a' .. 'j'}
    } 0 .. 2;
    Pool->map(\@items, sub { ('x') x $_->{n} }, @with);
    is_deeply [Pool->map([reverse map { +{%$_} } @items], sub { die "ran\n" }, @with)], [('x') x 3],
        'has the results of a map in void context';
    Pool->map([1], sub { \&iterator }, @with);
    like thrown {
        my @results = Pool->map([1], sub { 1 }, @with)
    }, qr/journal lacks.*CODE/;
};

done_testing;
