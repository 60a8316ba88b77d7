# cloc, a real user of Parallel::ForkManager, counts the same on Pool.

use v5.36;
use FindBin;
use lib "$FindBin::Bin/../lib";
use PoolTest qw(run_host scratch spew);
use Test::More;

my $tree = scratch();
mkdir $tree or die "$tree: $!";
spew("$tree/$_.c",  "// comment\n\n" . "int x;\n" x $_) for 1 .. 6;
spew("$tree/$_.sh", "# comment\n" . "true\n" x $_)      for 1 .. 4;

# Runs cloc, and says at the end whose manager it had.
sub counts ($preamble) {
    return run_host(<<"PERL", qw(--processes=2 --csv --quiet --hide-rate), $tree);
$preamble my \$parent = \$\$;
END { say \$INC{'Parallel/ForkManager.pm'} =~ /Compat/ ? 'Pool' : 'original' if \$\$ == \$parent }
END { syswrite STDOUT, "child\\n" if \$\$ != \$parent }
do '/usr/bin/cloc'; die \$@ if \$@;
PERL
}

my ($original, $pooled) = (counts(q{}), counts('use Pool::Compat;'));
like $original, qr/^child$ .* ^10,SUM,6,10,31\n original$/msx, 'the original forks and counts';
is $pooled, $original =~ s/^original$/Pool/mr, 'Pool does the same';

done_testing;
