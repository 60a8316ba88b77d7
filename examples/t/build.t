# Builds examples/project with examples/build.pl, whole and with a file that does not compile.

use v5.36;
use File::Copy qw(copy);
use File::Temp qw(tempdir);
use FindBin;
use Test::More;

use lib "$FindBin::Bin/lib";
use Programs qw(capture root spew);

chdir root or die "$!\n";
my @build = qw(perl -Iperl5/lib examples/build.pl);

subtest 'a project is compiled and linked' => sub {
    my $built = tempdir(CLEANUP => 1) . '/new directory';
    is_deeply [capture(@build, 'examples/project', $built)], [<<~'END', 0];
        compile count.c: ok
        compile main.c: ok
        compile prime.c: ok
        link: ok
        END
    is_deeply [capture("$built/program")], ["168 primes below 1000\n", 0], 'and the program runs';
};

subtest 'a file that does not compile' => sub {
    my ($project, $built) = map { tempdir(CLEANUP => 1) } 1, 2;
    copy($_, $project) or die "$_: $!\n" for glob 'examples/project/*';
    spew("$project/count.c", "#error unfinished\n");

    my ($output, $status) = capture(@build, $project, $built);
    is_deeply [$output =~ /^(?:compile \S+|link): (\w+)$/mg], [qw(error ok ok skipped)],
        'skips the link and nothing else';
    like $output, qr/\Acompile count\.c: error\n.*unfinished.*^compile main/ms, 'shows why';
    is $status >> 8, 1, 'fails the build';
    ok !-e "$built/program", 'and leaves no program';
};

done_testing;
