# Workers in each language, and handlers that cannot be loaded.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use PoolTest qw(c_worker thrown);

my %squarers = (
    'a closure'   => [handler => sub { $_[0]**2 }],
    'a named sub' => [handler => 'Handlers::square'],
    'Perl source' => [perl5   => 'sub ($n) { $n**2 }'],
    'Raku source' => [raku    => '-> $n { $n ** 2 }'],
    'a C program' => [program => c_worker('square')],
);
for my $name (sort keys %squarers) {
    my $pool = Pool->new(workers => 2, $squarers{$name}->@*);
    is $pool->submit(7)->result, 49, "$name: submit";
    is_deeply [$pool->map([0 .. 200])], [map { $_**2 } 0 .. 200], "$name: map";
}

my %echoes = (
    forked => [handler => sub { $_[0] }],
    perl5  => [perl5   => 'sub { $_[0] }'],
    raku   => [raku    => '-> Blob $bytes { $bytes }'],
    c      => [program => c_worker('echo')],
);
for my $name (sort keys %echoes) {
    my $pool  = Pool->new(workers => 1, raw => 1, $echoes{$name}->@*);
    my @bytes = ("\xff\0\x18", q{}, 'plain');
    is $pool->submit($bytes[0])->result, $bytes[0], "$name: raw";
    is_deeply [$pool->map(\@bytes)], \@bytes, "$name: raw map";
    like $pool->submit("\x{100}")->outcome->error, qr/above 255/;
    like $pool->submit([])->outcome->error,        qr/ARRAY/;
}

subtest 'Raku sees its own types' => sub {
    my $pool = Pool->new(
        workers => 1,
        raku    => '-> $v { $v ~~ Blob ?? "Blob" !! $v eqv "rat" ?? 1/4 !! $v.^name }'
    );
    my @values = (7, '007', 1.5, !!1, Pool::bytes('ok'), Pool::text("\xe9"), "\xe9", 'rat');
    is_deeply [$pool->map(\@values)], [qw(Int Str Num Bool Blob Str Blob), 0.25];
    like $pool->submit(bless {}, 'My::Thing')->outcome->error, qr/My::Thing/;
};

subtest 'Raku keeps what is shared, and refuses keys that collide' => sub {
    my $pool   = Pool->new(workers => 1, raku => '-> $v { $v }');
    my $shared = {};
    my $echo   = $pool->submit({one => $shared, list => [$shared]})->result;
    is $echo->{one}, $echo->{list}[0];
    like $pool->submit({"\x{212b}" => 1, "A\x{30a}" => 2})->outcome->error, qr/two keys/;
};

subtest 'exceptions' => sub {
    my $error = thrown { Pool->new(handler => 'Handlers::fail')->submit(42)->result };
    isa_ok $error->exception, 'Handlers::Error';
    is $error->exception->{code}, 42;
    like(Pool->new(workers => 1, raku => '-> $v { die "no $v" }')->submit('way')->outcome->error,
        qr/no way/);
};

my %broken = (
    'sub { 1 +* }'      => qr/syntax error|Missing right curly/,
    'die "no setup\n"'  => qr/no setup/,
    '[42]'              => qr/code reference/,
    'square'            => qr/full name/,
    'No::Such::work'    => qr{No/Such[.]pm},
    'Handlers::missing' => qr/Handlers has no sub/,
);
for my $code (sort keys %broken) {
    like(Pool->new(workers => 1, perl5 => $code)->submit(1)->outcome->error, $broken{$code}, $code);
}

my $through_c = Pool->new(workers => 1, program => c_worker('echo'));
is_deeply $through_c->submit({list => [1, 'two']})->result, {list => [1, 'two']}, 'CBOR through C';

done_testing;
