# Objects arrive as Storable would bring them, and only some of them need it.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use Gearmand     ();
use Hash::Util   qw(lock_ref_keys);
use Math::BigInt ();
use PoolTest     qw(run_host scratch spew thrown);
use Scalar::Util qw(blessed isweak refaddr reftype weaken);
use Storable     qw(dclone);
use Tie::Hash    ();

sub Hooked::STORABLE_freeze ($self, @)        { uc $self->{word} }
sub Hooked::STORABLE_thaw   ($self, $, $word) { $self->{word} = $word }
@Heir::ISA = 'Hooked';

# All that Storable keeps of a scalar, and of what it refers to.
sub portrait ($slot, $seen = {}) {
    return "alias $seen->{refaddr $slot}" if $seen->{refaddr $slot};
    $seen->{refaddr $slot} = 1 + keys %$seen;
    my $type = reftype $$slot // return $$slot // 'undef';
    my $head = join q{ }, blessed $$slot // (), isweak $$slot ? 'weak' : ();
    return "$head $$slot"                          if $type eq 'REGEXP';
    return "$head \\" . portrait($$slot, $seen)    if $type !~ /ARRAY|HASH/;
    return "$head same as $seen->{refaddr $$slot}" if $seen->{refaddr $$slot};
    $seen->{refaddr $$slot} = 1 + keys %$seen;
    my $it = $$slot;
    return
        "$head [@{[ map { exists $it->[$_] ? portrait(\$it->[$_], $seen) : 'hole' } 0 .. $#$it ]}]"
        if $type eq 'ARRAY';
    $head .= ref(tied %$it) . (Hash::Util::hashref_locked($it) ? ' locked' : q{});
    return "$head {@{[ map { ($_, portrait(\$it->{$_}, $seen)) } sort keys %$it ]}}";
}

my $flag = bless \(my $truth = 1), 'Flag';
my $tree = bless {}, 'Tree';
$tree->{leaves} = [map { bless {up => $tree, n => $_}, 'Leaf' } 1 .. 40];
weaken $_->{up} for $tree->{leaves}->@*;
my $weak_first = [($tree->{leaves}) x 2];
weaken $weak_first->[0];
my $ring = bless [], 'Ring';
push @$ring, bless([$ring], 'Link'), $ring;
tie my %tied, 'Tie::StdHash';    ## no critic (ProhibitTies)
$tied{a} = 1;
my ($big, @sparse) = Math::BigInt->new(7);
$sparse[1] = 1;

my %own = (
    hash    => bless({x => 1.5, name => "\x{263a}", none => undef}, 'Point'),
    classes => [map { bless [$_], 'Class' . $_ % 11 } 1 .. 50],
    scalars => [$flag, bless(\my $nothing, 'Flag'), $flag, bless \(my $odd = "\x{d800}"), 'Odd'],
    tree    => $tree,
    leaf    => $tree->{leaves}[0],
    weak    => $weak_first,
    cycle   => $ring,
);
my %by_storable = (
    hook     => [bless({}, 'Point'), bless {word => 'quiet'}, 'Heir'],
    locked   => bless([lock_ref_keys({a => 1})], 'Box'),
    tied     => bless([\%tied],                  'Box'),
    hole     => bless([\@sparse],                'Box'),
    big      => bless([$big, $big],              'Box'),
    pattern  => bless([qr/a+/i],                 'Box'),
    indirect => bless(\[1],                      'Box'),
    alias    => bless(
        sub { \@_ }
            ->($truth, 1), 'Box'
    ),
    twice => bless(
        sub { \@_ }
            ->($sparse[1], $sparse[1]), 'Box'
    ),
);
my %value = (%own, %by_storable);

my $pool  = Pool->new(workers => 1, handler => sub { $_[0] });
my $forms = Pool->new(workers => 1, handler => sub { Pool::Value::encode($value{$_[0]}) });
for my $name (sort keys %value) {
    my $expected = portrait(\dclone($value{$name}));
    is portrait(\$pool->submit($value{$name})->result), $expected, $name;
    is $forms->submit($name)->result =~ /\A\xdaPool/ ? 'Storable' : 'own',
        $own{$name} ? 'own' : 'Storable', "the form of $name";
}
is ref $pool->submit(bless [], "\x{263a}")->result, "\x{263a}", 'a class whose name is text';

subtest 'who is spared Storable' => sub {
    is run_host(<<~'PERL'), 'A A A A no Storable';
        my @pools = map { Pool->new(workers => 1, @$_) }
            [handler => sub { bless [], ref shift }], [perl5 => 'sub { bless [], ref shift }'];
        print ref $_->submit(bless [], 'A')->result, ' ' for @pools;
        print ref $pools[0]->fork(sub { bless [], 'A' })->result, ' ';
        print map({ ref } $pools[0]->map([bless [], 'A'])), $INC{'Storable.pm'} ? '' : ' no Storable';
        PERL
    my $as_c = Pool->new(workers => 1, interpreter => $^X, perl5 => 'sub { bless [], "A" }');
    like $as_c->submit(1)->outcome->[Pool::Outcome::BYTES], qr/\A\xdaPool\x82aA/, 'not any other';
};

subtest 'through a queue, in the form that every release reads' => sub {
    my $server = Gearmand->new;
    $server->start_perl(<<~'PERL');
        use Pool;
        Pool->new(workers => 1, handler => sub { bless [ref shift, !!$INC{'Storable.pm'}], 'A' })
            ->serve(gearman => [shift], queue => 'objects', trust_objects => 1);
        PERL
    my $farm    = Pool->new(gearman => [$server->address], queue => 'objects', trust_objects => 1);
    my $outcome = $farm->submit(bless [], 'B')->outcome;
    like $outcome->[Pool::Outcome::BYTES], qr/\A\xdaPool\x82aA/, 'the result';
    is_deeply $outcome->value, ['B', 1], 'the input';
};

subtest 'a journal knows an item under any hash seed' => sub {
    my $journal = scratch();
    my $run     = sub ($seed) {
        local $ENV{PERL_HASH_SEED} = $seed;
        run_host(<<~'PERL', $journal);
            require Tie::Hash;
            sub record () { +{map { ($_ => {a => 1, "\x{263a}" => 2, "\xe9" => 3}) } 'a' .. 'z'} }
            tie my %tied, 'Tie::StdHash';
            %tied = record->%*;
            my @items = ([record], bless(record, 'A'), [qr/a/, bless record, 'A'], {it => \%tied});
            () = Pool->map(\@items, sub { print 'ran '; 1 }, workers => 1, journal => shift);
            PERL
    };
    is_deeply [map { $run->($_) } 1 .. 3], ['ran ' x 4, q{}, q{}];
};

subtest 'overloading' => sub {
    mkdir(my $lib = scratch()) or die $!;
    spew("$lib/Shown.pm", 'package Shown; use overload q{""} => sub { "shown" }; 1');
    spew("$lib/Plain.pm", 'die "needless"');
    my $fresh = Pool->new(workers => 1, lib => $lib, perl5 => 'sub { "$_[0][0]" }');
    require overload;
    overload::OVERLOAD($_, q{""} => sub { 'here' }) for qw(Shown Absent);
    is $fresh->submit([bless [], 'Shown'])->result, 'shown', 'its module is loaded';
    like $fresh->submit([bless [], 'Plain'])->result, qr/\APlain=ARRAY/, 'and no other';
    like $fresh->submit(bless [], 'Absent')->outcome->error, qr/overloading of Absent.*locate/;
};

subtest 'bad bytes' => sub {
    my $destroyed = 0;
    no warnings qw(once);
    local *A::DESTROY = sub { $destroyed++ };
    my $object = "\xdaPooo\x82\x41A\x80";
    my %bad    = (
        "\x82$object"              => qr/ends too soon/,
        "\xdaPooo\x82\0\x80"       => qr/no class/,
        "\xdaPooo\x41A"            => qr/not a pair/,
        "\xdaPooo\x82\x41A$object" => qr/wrong type/,
    );
    like thrown { Pool::Value::decode($_) }, $bad{$_} for sort keys %bad;
    like thrown { Pool::Value::decode($_, 1) }, qr/trust_objects/ for $object, "\x81\xdaPooq\x80";
    is $destroyed, 0, 'a value that is refused makes no object';
    is ref Pool::Value::decode($object), 'A';
};

done_testing;
