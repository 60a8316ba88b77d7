# Values arrive equal, or fail their own job with a reason.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use builtin qw(created_as_number is_bool is_weak weaken);
no warnings qw(experimental::builtin);
use Math::BigInt ();
use PoolTest     qw(thrown);

my $pool = Pool->new(workers => 1, handler => sub { $_[0] });
sub echo ($value) { $pool->submit($value)->result }

# All that Perl can tell about a scalar.
sub portrait ($value) {
    return 'undef'                                 if !defined $value;
    return ref($value) . " $value"                 if ref $value;
    return "boolean $value"                        if is_bool($value);
    return sprintf('number %s %a', $value, $value) if created_as_number($value);
    return sprintf '%s %vx', utf8::is_utf8($value) ? 'text' : 'bytes', $value;
}

my ($printed, $counted, $wide) = (7, '7', 9_007_199_254_740_993);
note "$printed ", $counted + 1, q{ }, $wide * 1.5;
my @scalars = (
    (undef, !!1, !!0, q{}, '0', '007', "a\0b", "caf\xe9", "\x{1F600}", Pool::text("caf\xe9")),
    ($printed, $counted, $wide, 0, -1, 59, 244, 245, 0.1, -1.5, 1e300, 5e-324, -0.0),
    (~0,       -9_223_372_036_854_775_808, 2**63, 2**64, 2**100, 9**9**9, -9**9**9, -sin 9**9**9),
    ("\xf4\xf5\x3b\xff", "\xf5" x 30, "\xf5" x 300, "\xf5" x 70_000, !!1),
    map { Math::BigInt->new($_) } 0,
    -1,
    '18446744073709551616',
    '-18446744073709551617',
    '9' x 40,
);
my @portraits = map { portrait($_) } @scalars;
is_deeply [map { portrait(echo($_)) } @scalars],        \@portraits, 'alone';
is_deeply [map { portrait($_) } echo(\@scalars)->@*],   \@portraits, 'in an array';
is_deeply [map { portrait($_) } $pool->map(\@scalars)], \@portraits, 'through map';
is portrait(echo({zero => -0.0})->{zero}), 'number 0 -0x0p+0', 'in a hash';
is_deeply echo({"\xe9" => 1, "\x{263a}" => 2, q{} => 3}), {"\xe9" => 1, "\x{263a}" => 2, q{} => 3};
is portrait(echo(Pool::bytes(Pool::text("\xe9")))), 'bytes e9';

my %from_others = (
    '3bffffffffffffffff'                             => 'Math::BigInt -18446744073709551616',
    '3b8000000000000000'                             => 'Math::BigInt -9223372036854775809',
    'c349010000000000000000'                         => 'Math::BigInt -18446744073709551617',
    'd81e820104'                                     => portrait(0.25),
    'd81e82c2490100000000000000001b4000000000000000' => portrait(4),
    'd8404161'                                       => 'bytes 61',
    'd81e822000'                                     => portrait(-9**9**9),
    'f93e00'                                         => portrait(1.5),
    'f98000'                                         => portrait(-0.0),
    'd9d9f701'                                       => portrait(1),
    '7f616162c3a9ff'                                 => 'text 61.e9',
    'f7'                                             => 'undef',
    q{}                                              => 'undef',
);
is portrait(Pool::Value::decode(pack 'H*', $_)), $from_others{$_}, "CBOR $_"
    for sort keys %from_others;
is_deeply Pool::Value::decode(pack 'H*', 'bf019f02ff6161a0ff'), {1 => [2], a => {}}, 'no lengths';

my %malformed = (
    '82f5'                 => qr/ends too soon/,
    '82f55bff'             => qr/ends too soon/,
    '9bffffffffffffffff'   => qr/ends too soon/,
    '5b7fffffffffffffff'   => qr/ends too soon/,
    'd81c82d81d00'         => qr/ends too soon/,
    '0101'                 => qr/more follows/,
    'ff'                   => qr/no item begins/,
    '61ff'                 => qr/not UTF-8/,
    '7f4161ff'             => qr/another type/,
    'a18001'               => qr/a key is neither/,
    'a2616101416102'       => qr/occurs twice/,
    'd81d00'               => qr/nothing that came before/,
    'd81e8201f6'           => qr/an integer was expected/,
    'c101'                 => qr/tag 1 is unknown/,
    'da506f6f6c8261414100' => qr/Storable cannot read/,
    '81' x 513 . '01'      => qr/512 levels/,
);

for my $hex (sort keys %malformed) {
    my $error = thrown { Pool::Value::decode(pack 'H*', $hex) };
    like $error->kind . ": $error", qr/\Avalue: .*$malformed{$hex}/, 'malformed ' . substr $hex, 0,
        20;
}

subtest 'the bytes on the wire' => sub {
    my $shared  = [];
    my %written = (
        '8417181819010020'                 => [23,  24,                 256, -1],
        '8302fa3fc00000fb3fb999999999999a' => [2.0, 1.5,                0.1],
        '83416162c3a9d8404161'             => ['a', Pool::text("\xe9"), Pool::bytes('a')],
        'a162c3a9f6'                       => {Pool::text("\xe9") => undef},
        '8380d81c80d81d00'                 => [[], $shared, $shared],
    );
    is unpack('H*', Pool::Value::encode($written{$_})), $_ for sort keys %written;
};

subtest 'magic' => sub {
    require Tie::Array;
    require Tie::Hash;
    require Hash::Util;
    tie my @array, 'Tie::StdArray';    ## no critic (ProhibitTies)
    tie my %hash,  'Tie::StdHash';     ## no critic (ProhibitTies)
    @array = (1, [2]);
    %hash  = (list => \@array, "\x{263a}" => 'b');
    is_deeply echo(\%hash), {list => [1, [2]], "\x{263a}" => 'b'}, 'tied containers';
    is_deeply [$pool->map(\@array)], [1, [2]], 'a tied source';
    require Tie::RefHash;
    tie my %by_reference, 'Tie::RefHash', [7] => 1;    ## no critic (ProhibitTies)
    is_deeply [keys echo(\%by_reference)->%*], [[7]], 'keys that are references';
    if ('abc' =~ /(b)/) { is $pool->submit($1)->result, 'b', 'a capture' }
    is $pool->submit(substr 'abc', 1)->result, 'bc', 'a substring';

    my (%locked, @sparse);
    Hash::Util::lock_ref_keys(\%locked, qw(a b));
    $locked{a} = $sparse[1] = 1;
    is_deeply echo([\%locked, \@sparse]), [{a => 1}, [undef, 1]], 'absent elements';

    my ($count, @buffer) = (0);
    is_deeply [$pool->map(sub { @buffer = ++$count; $count <= 3 ? \@buffer : () })],
        [[1], [2], [3]],
        'an item is sent as it was when the iterator gave it';
};

subtest 'references' => sub {
    my $shared = {n => 1};
    my $copy   = echo([$shared, $shared, !!1]);
    ok $copy->[0] == $copy->[1] && $copy->[0]{n} == 1, 'shared';
    is_deeply $shared, {n => 1}, 'the original is untouched';

    $copy->[0] = 'replaced';
    is_deeply $copy->[1], $shared, 'each place holds a reference of its own';

    my $twice = [[1]];
    push @$twice, $twice->[0];
    $copy = echo($twice);
    ok $copy->[0] == $copy->[1], 'shared, with no other reference';

    my $cycle = {name => 'loop'};
    $cycle->{self} = $cycle;
    $copy = echo($cycle);
    ok $copy->{self} == $copy && $copy->{name} eq 'loop', 'cyclic';
    weaken $cycle->{self};
    $copy = echo($cycle);
    ok is_weak($copy->{self}), 'weak';

    my $object = bless {list => bless([0.1], 'Inner'), scalar => \'text'}, 'Outer';
    $copy = echo([$object, $object]);
    is_deeply $copy->[0], $object;
    is_deeply [ref $copy->[0], ref $copy->[0]{list}, $copy->[0] == $copy->[1]],
        ['Outer', 'Inner', 1];
    is echo(qr/a+/i), qr/a+/i;
};

subtest 'what cannot travel' => sub {
    my @cases = (
        [CODE => sub { }],
        [CODE => {deep => [sub { }]}],
        [CODE => bless {on => sub { }}, 'Any'],
        [GLOB => \*STDOUT],
        [GLOB => [*STDOUT]],
        [GLOB => *STDOUT],
        [IO   => *STDOUT{IO}],
    );
    like $pool->submit($_->[1])->outcome->error, qr/$_->[0]/ for @cases;
    is echo('next'), 'next';
};

subtest 'nesting' => sub {
    my $nest = sub ($depth, $value) { $value = [$value] for 1 .. $depth; $value };
    for my $leaf (!!1, Math::BigInt->new(5), v1.2) {
        my $copy = echo($nest->(512, $leaf));
        $copy = $copy->[0] for 1 .. 512;
        is $copy, $leaf, '512 levels';
    }
    my $object = bless {}, 'Link';
    $object = bless {next => $object}, 'Link' for 2 .. 512;
    is ref echo($object), 'Link', '512 levels of objects';
    like $pool->submit($nest->($_, 1))->outcome->error, qr/512 levels/ for 513, 100_000;
};

my $large = join(q{}, map { chr } 0 .. 249) x 400_000;
ok echo($large) eq $large, '100 MB';

# One string of 1 MiB, and 2,000 references to it of three bytes each.
my $repeated = pack 'C n C2 C N/a* (a3)*', 0x99, 2001, 0xd8, 28, 0x5a, 'x' x 1_048_576,
    ("\xd8\x1d\0") x 2000;
like eval { Pool::Value::decode($repeated); 'decoded' } // "$@", qr/more than 1 GiB/,
    'repeats are limited';

done_testing;
