#!/usr/bin/env perl
# Compiles the C files of a directory in parallel, and links them if they all compile.
#
#     perl -Iperl5/lib examples/build.pl examples/project /tmp/built && /tmp/built/program

use v5.36;
use File::Path qw(make_path);
use File::Spec;
use Pool;

@ARGV == 2 or die "usage: build.pl SOURCE_DIRECTORY OUTPUT_DIRECTORY\n";
my ($from, $to) = map { File::Spec->rel2abs($_) } @ARGV;

opendir my $directory, $from or die "$from: $!\n";
my @sources = sort grep { /\.c\z/ } readdir $directory or die "$from has no C files\n";
make_path($to);

my $pool = Pool->new;
my $cc   = $ENV{CC} // 'cc';
my (@steps, @objects);
for my $source (@sources) {
    push @objects, "$to/$source.o";
    my @compile = ($cc, '-c', "$from/$source", '-o', $objects[-1]);
    push @steps, ["compile $source", $pool->run(\@compile, labels => ['compile'])];
}
push @steps, ['link', $pool->run([$cc, @objects, '-o', "$to/program"], after => 'compile')];

# Each step's messages stay together, however the steps overlap.
for my $step (@steps) {
    my ($title, $job) = @$step;
    my $outcome = $job->outcome;
    say "$title: ", $outcome->status;
    print $outcome->stderr || ($outcome->ok ? q{} : $outcome->error . "\n");
}
exit($steps[-1][1]->outcome->ok ? 0 : 1);
