# The conversion of a folder resumes, in Perl and in Raku.

use v5.36;
use File::Temp qw(tempdir);
use FindBin;
use Test::More;

use lib "$FindBin::Bin/lib";
use Programs qw(capture root slurp spew);

chdir root or die "$!\n";
my @names = ('a b', '$(x)', '{}', '-n', "two\nlines", "not utf-8 \xff\xfe", 'stubborn');
chomp(my ($gzip) = capture('sh', '-c', 'command -v gzip'));

for my $program ([qw(perl -Iperl5/lib examples/convert.pl)],
    [qw(raku -Iraku/lib examples/convert.raku)])
{
    subtest $program->[0] => sub {
        my ($from, $bin) = map { tempdir(CLEANUP => 1) } 1, 2;
        spew("$from/$_", "content of $_") for @names;

        # This gzip counts its runs, and fails for one file until that is mended.
        chmod oct 755, spew("$bin/gzip", <<~"END");
            #!/bin/sh
            printf x >>$bin/runs
            case \$3 in */stubborn) [ -e $bin/mended ] || { echo half; exit 3; } ;; esac
            exec $gzip "\$@"
            END
        local $ENV{PATH} = "$bin:$ENV{PATH}";
        my $convert = sub { capture('sh', '-c', '"$@" 2>&1', 'sh', @$program, $from, "$bin/to") };

        my ($errors, $status) = $convert->();
        like $errors, qr/stubborn/, 'the first run names the file that failed';
        is_deeply [$status >> 8, length slurp("$bin/runs")], [1, 7], 'after it has tried all';

        spew("$bin/mended", q{});
        is_deeply [$convert->(), length slurp("$bin/runs")], [q{}, 0, 8],
            'the second does the rest';
        is_deeply [map { (capture($gzip, '-dc', "$bin/to/$_.gz"))[0] } @names],
            [map { "content of $_" } @names], 'each file is converted';
    };
}

done_testing;
