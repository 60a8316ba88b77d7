# A worker keeps a handler's frame and its item's scalar. Each call must still be like a new one.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use POSIX        ();
use PoolTest     qw(slurp thrown);
use Scalar::Util qw(isweak weaken);

## no critic (ProhibitCaptureWithoutTest RequireLocalizedPunctuationVars ProhibitPackageVars)
our $level = 'outer';
sub target         { "went with @_" }
sub Guard::DESTROY { $_[0][0]->() }

sub heap_size () {
    (split q{ }, slurp('/proc/self/statm'))[5] * POSIX::sysconf(POSIX::_SC_PAGESIZE);
}
sub factorial ($n) { $n =~ /\A[1-9]\z/ ? $n * __SUB__->($n - 1) : 1 }

my %HANDLERS = (
    topic     => sub { $_ },
    shifted   => sub { shift },
    signature => sub ($item, $more = 'default') { "$item $more" },
    capture   => sub { /(a)/;    $1 },
    position  => sub { /./g;     pos },
    lexical   => sub { my @seen; push @seen, $_; "@seen" },
    kept      => sub {
        state @all;
        push @all, \$_, \$_[0];
        join q{,}, map { $$_ } @all;
    },
    arguments => sub {
        state @all;
        push @all, \@_;
        join q{,}, map { "@$_" } @all;
    },
    closure => sub {
        my $own = $_;
        state @all;
        push @all, sub { $own };
        $all[0]->();
    },
    pushed    => sub { push @_, 'more'; scalar @_ },
    aliased   => sub { my $was      = $_;      *_ = \'constant';  $was },
    blessed   => sub { my $was      = ref \$_; bless \$_, 'Any';  $was },
    localised => sub { my $was      = $level;  local $level = $_; "$was $level" },
    returned  => sub { local $level = $_;      $level },
    guarded   => sub {
        my @log;
        my $guard = bless [sub { push @log, 'done' }], 'Guard';
        \@log;
    },
    loop => sub {
        for my $n (1 .. 3) { return "$_$n" if $n == 2 }
    },
    caught => sub {
        eval { die "$_\n" } // $@;
    },
    jump      => sub { goto &target },
    replacing => sub { s/./my $unused; goto &target/er },
    recursion => \&factorial,
    array     => sub { my @three = ($_) x 3; @three },
    nothing   => sub { return },
    empty     => sub { },
);
my @items = ('a', 4, "\x{263a}b", "\xe9", 'b' x 5000, 2.5, 3);

for my $name (sort keys %HANDLERS) {
    my $handler = $HANDLERS{$name};
    my $pool    = Pool->new(workers => 1, handler => $handler);
    my $serial  = sub ($call) {
        my $run = sub {
            [map { $call->() } my @copies = @items]
        };
        return Pool->new->fork($run)->result;
    };
    is_deeply [$pool->map(\@items)], $serial->(sub { scalar $handler->(my $copy = $_) }), $name;
    is_deeply [Pool->map(\@items, $handler, workers => 1)],
        $serial->(sub { $handler->(my $copy = $_) }), '  and on the class';
}

my $reader = sub { open my $file, '<', \"x\n" or die; 1 while <$file>; close $file; $_[0] };
is +Pool->new(handler => $reader)->submit(7)->result, 7, q{a pool's handler may spoil $_};

is_deeply [
    map {
        Pool->map([7], sub { $_ })
    } 'outer'
    ],
    [7], 'on the class, $_ is always the item';

no warnings qw(exiting);
my %LEAVERS = (
    error   => [sub { last if $_; 'ok' }, sub { next if $_; 'ok' }, sub { goto OUT if $_; 'ok' }],
    crashed => [sub { exit if $_; 'ok' }],
);
OUT: for my $status (sort keys %LEAVERS) {
    my @with = (workers => 1, on_error => sub ($error) { $error->outcome->status });
    is_deeply [Pool->map([0, 1, 0], $_, @with)], ['ok', $status, 'ok'] for $LEAVERS{$status}->@*;
}
like thrown {
    Pool->map([1], sub () { })
}, qr/Too many arguments/;

my $returns_early = sub {
    state $first = heap_size();
    return heap_size() - $first if $_;
    my @unfinished = [[[[[[[[[[[[[[[[[[[[[[[[map { return } 1]]]]]]]]]]]]]]]]]]]]]]]];
};
my ($growth) = Pool->map([(0) x 50_000, 1], $returns_early, workers => 1);
cmp_ok $growth, '<', 3e6, 'a return from inside a list leaves nothing behind';

my @queue = 1 .. 4;
like thrown {
    Pool->map(\@queue, sub { shift @queue }, workers => 1)
}, qr/removed items from the array/;

subtest 'a retry finds its item as it was' => sub {
    my ($parent, $shared, @sparse) = ({}, [1]);
    $sparse[1] = 1;
    my $item = {up => $parent, shared => $shared, sparse => \@sparse, count => \(my $count = 1)};
    $item->{self} = $item;
    weaken $item->{up};
    my $spoil = sub {
        state $attempts = 0;
        return isweak $_->{up} ? 'weak' : 'strong', exists $_->{sparse}[0] ? 'filled' : 'hole',
            $_->{shared}->@*, $_->{count}->$*
            if $attempts++ == 2;
        push $_->{shared}->@*, $_->{sparse}[0] = ++$_->{count}->$*;
        die "again\n";
    };
    is_deeply [Pool->map([$item], $spoil, workers => 1, retries => 2, backoff => 0)],
        ['weak', 'hole', 1, 1];
};

done_testing;
