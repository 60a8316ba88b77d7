# Prints how many seconds it takes to start raku, with these arguments, and get a result from Perl.

use v5.36;
use Time::HiRes qw(clock_gettime CLOCK_MONOTONIC);

my $count   = pop // die "usage: $0 ARGUMENT... COUNT\n";
my $program = 'use Digest::MD5:from<Perl5> <md5_hex>; exit md5_hex("").chars - 32';

sub launch () { system('raku', @ARGV, '-e', $program) == 0 or die "failed: raku @ARGV\n" }

launch();    # this one may precompile
my $start = clock_gettime(CLOCK_MONOTONIC);
launch() for 1 .. $count;
say clock_gettime(CLOCK_MONOTONIC) - $start;
