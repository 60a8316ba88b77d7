# Handing a container to Pool leaves a running `each` where it was.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use Hash::Util ();
use PoolTest   ();
use Tie::Hash  ();

local $SIG{__WARN__} = sub ($warning) { fail $warning };
my $pool = Pool->new(workers => 1, handler => sub { $_[0] });
my $host = Pool->new(workers => 0, handler => sub { $_[0] });

sub content () {
    return map { ("key$_" => $_) } 1 .. 9;
}

sub tied_hash () {
    tie my %hash, 'Tie::StdHash';    ## no critic (ProhibitTies)
    %hash = content();
    return \%hash;
}

my %kinds = (
    plain      => sub { +{content()} },
    blessed    => sub { bless {content()}, 'HASH' },
    restricted => sub { Hash::Util::lock_ref_keys({content()}, keys %{{content()}}, 'absent') },
    tied       => \&tied_hash,
);
my %uses = (
    submit   => sub ($hash) { $pool->submit($hash)->result },
    nested   => sub ($hash) { $pool->submit([{in => $hash}, $hash])->result->[1] },
    storable => sub ($hash) { $pool->submit(bless [$hash], 'Box')->result->[0] },
    item     => sub ($hash) { ($pool->map([$hash]))[0] },
    source   => sub ($hash) {
        +{map { ref ? $_->[1] : $_ } $pool->map($hash)};
    },
    in_host => sub ($hash) { $host->submit($hash)->result },
    env     => sub ($hash) {
        +{split /[=\n]/, $pool->run(['/usr/bin/env'], clear_env => 1, env => $hash)->result};
    },
);

for my $kind (sort keys %kinds) {
    for my $use (sort keys %uses) {
        for my $deletes (0, 1) {
            my ($hash, @seen, @wrong) = $kinds{$kind}->();
            my %rest = content();
            while (my ($key) = each %$hash) {
                last if push(@seen, $key) > 20;
                if ($deletes) { delete $_->{$key} for $hash, \%rest }
                push @wrong, $key if !eq_hash($uses{$use}->($hash), \%rest);
            }
            is_deeply [[sort @seen], @wrong], [[map { "key$_" } 1 .. 9]],
                "$kind, $use, deleting: $deletes";
        }
    }
}

my ($rounds, $variables) = (0, scalar keys %ENV);
while (my ($name) = each %ENV) {
    last if ++$rounds > $variables;
    $pool->submit(\%ENV)->result;
    $pool->run(['true'], env => \%ENV)->result if $rounds < 3;
}
is $rounds, $variables, '%ENV';

my ($array, @indexes) = [qw(a b c)];
while (my ($index) = each @$array) {
    last if push(@indexes, $index) > 3;
    $pool->map($array);
    $pool->submit($_)->result for $array, bless [$array], 'Box';
}
is "@indexes", '0 1 2', 'an array';

my $table  = {content()};
my $walker = Pool->new(workers => 1, handler => sub { [scalar each %$table, $table] });
is_deeply [sort map { $_->[0] } $walker->map([1 .. 9])], [sort keys %$table], 'in a result';

done_testing;
