# The generated tables agree with the C compiler and with the library.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib";
use Test::More;
use Pool;
use Pool::Interface qw(%STRUCT @OPTIONS);
use PoolTest        qw(thrown);

open my $layout, '-|', $^X, "$FindBin::Bin/../../tests/layout.pl" or die "$!\n";
my @lines = <$layout>;
close $layout or die "tests/layout.pl failed\n";
my %expected;
for my $line (@lines) {
    my ($what, $struct, @rest) = split q{ }, $line;
    if ($what eq 'struct') { $expected{$struct}{size} = $rest[0] }
    elsif ($rest[0] !~ /\Areserved/) { $expected{$struct}{fields}{$rest[0]} = [@rest[1, 2]] }
}
is_deeply [sort keys %STRUCT], [sort keys %expected], 'Perl has each struct';
for my $name (sort keys %STRUCT) {
    my $fields = $STRUCT{$name}{fields};
    my %places = map { $_ => [$fields->{$_}->@[0, 1]] } keys %$fields;
    is_deeply {size => $STRUCT{$name}{size}, fields => \%places}, $expected{$name}, $name;
}

my $pool = Pool->new(workers => 1, handler => sub { $_[0] });
my %call = (
    map      => sub (@options) { ($pool->map([7], @options))[0] },
    run_each => sub (@options) { ($pool->run_each([7], ['printf'], @options))[0]->result },
    fork     => sub (@options) {
        $pool->fork(sub { 7 }, @options)->result;
    },
);
my %nothing = (flag => 0, number => 0, words => [], after => []);
for my $option (@OPTIONS) {
    my ($name, $methods) = @{$option}{qw(name methods)};
    for my $method (grep { $methods->{$_} eq 'refuses' } sort keys %$methods) {
        my $something = $option->{kind} eq 'callback' ? sub { } : 1;
        like thrown { $call{$method}->($name => $something) }, qr/$method takes no $name/;
        unlike thrown { $call{$method}->(made_up => 1) }, qr/\b$name\b/, '  and does not offer it';
        is $call{$method}->($name => $nothing{$option->{kind}}), 7, '  unless it asks for nothing';
    }
}

{
    my @warnings;
    local $SIG{__WARN__} = sub ($warning) { push @warnings, $warning };
    is $call{map}->(no_wait => 1, delay => 0.001, stop => []), 7 for 1, 2;
    is_deeply \@warnings, ["Pool: no_wait has no effect on map\n"], 'an idle option warns once';
}

is $pool->submit(1, timeout => 9**9**9, backoff => 9**9**9, retries => 2.0)->result, 1;
like thrown { $pool->submit(1, name => q{}) }, qr/cannot be a name/;
is $pool->submit(1, name => undef)->result, 1, 'undef is not taken for the remembered empty string';

is Pool->new(workers => 2, min_workers => 0, perl5 => sub { 1 })->stats->{workers}, 0,
    'min_workers of 0 makes a pool elastic';

done_testing;
