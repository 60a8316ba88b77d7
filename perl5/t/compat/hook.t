# Pool::Compat serves only those who ask, and loads only what they use.

use v5.36;
use FindBin;
use lib "$FindBin::Bin/../lib";
use PoolTest qw(scratch spew);
use Test::More;

sub perl_says (@arguments) {
    open my $output, q{-|}, $^X, "-I$FindBin::Bin/../../lib", @arguments or die "perl: $!";
    my $printed = do { local $/ = undef; <$output> };
    return close $output ? $printed : "status $?";
}

my $WHOSE = 'use Parallel::ForkManager; print $INC{"Parallel/ForkManager.pm"} =~ /Compat/ ? 1 : 0';

is perl_says('-MPool::Compat', '-e', 'print join " ", sort keys %INC'),
    'Pool/Compat.pm warnings.pm',
    'it loads nothing';
is perl_says('-MPool::Compat', '-e', 'use Parallel::Tiny; print grep /^(Parallel|FFI)/, keys %INC'),
    'Parallel/Tiny.pm', 'one replacement does not load another';
is perl_says('-e', $WHOSE), 0, 'without it, a program has the original';
is perl_says('-MPool',         '-e', $WHOSE), 0, 'also if it uses Pool';
is perl_says('-MPool::Compat', '-e', $WHOSE), 1, '-M';
is perl_says(
    '-e', "use Pool::Compat; BEGIN { \@INC = grep { ref || !/share.perl5/ } \@INC } $WHOSE"
    ),
    1, 'the original need not be there';
{
    local $ENV{PERL5OPT} = '-MPool::Compat';
    is perl_says('-e', $WHOSE), 1, 'PERL5OPT';
}

my $bundle = scratch();
mkdir $_ or die "$_: $!" for $bundle, "$bundle/Parallel";
spew("$bundle/Parallel/$_.pm", '1') for qw(ForkManager Other);
is perl_says(@$_, '-e', "use lib '$bundle'; use Parallel::Other; $WHOSE"), 1,
    "it stays ahead of use lib: @$_"
    for ['-MPool::Compat'], ['-Mlib', '-MPool::Compat'];

done_testing;
