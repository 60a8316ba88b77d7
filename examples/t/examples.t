# Runs each program in examples/.

use v5.36;
use Digest::SHA qw(sha256_hex);
use File::Temp  qw(tempdir);
use FindBin;
use POSIX qw(mkfifo);
use Test::More;

use lib "$FindBin::Bin/lib";
use Programs qw(capture root spew);

chdir root or die "$!\n";
my @raku = qw(raku -Iraku/lib);

subtest 'checksums of files with odd names' => sub {
    my $directory = tempdir(CLEANUP => 1);
    mkdir "$directory/sub directory" or die "$!\n";
    my @names = (
        'plain',   '-', '--help', '007', ' edges ', "two\nlines", "cr\r\nlf", 'back\slash',
        '$(x); *', "not utf-8 \xff\xfe",
        "nfc \xc3\xa9",
        "nfd e\xcc\x81",
        'sub directory/file',
    );
    my %content = ((map { $_ => "content of $_" } @names), empty => q{}, large => 'x' x 5_000_000);
    spew("$directory/$_", $content{$_}) for keys %content;

    my $lines       = join q{}, map { sha256_hex($content{$_}) . "  ./$_\n" } sort keys %content;
    my $comparisons = join q{},
        map { "$_: 15 checksums agree with sha256sum\n" } qw(C Perl Raku Pool::FFI);
    is_deeply [capture('examples/compare-checksums', $directory)], ["$lines\n$comparisons", 0];
};

subtest 'a wrong checksum fails the comparison' => sub {
    my ($directory, $bin) = map { tempdir(CLEANUP => 1) } 1, 2;
    spew("$directory/file", 'content');
    chmod oct 755, spew("$bin/raku", qq{#!/bin/sh\nprintf '0000  ./file\\0'\n});
    local $ENV{PATH} = "$bin:$ENV{PATH}";

    my ($output, $status) = capture('examples/compare-checksums', $directory);
    like $output, qr/^Perl: 1 checksums agree.*^Raku: DISAGREES/ms, 'it names the language';
    is $status >> 8, 1, 'and exits 1';
};

subtest 'shell commands' => sub {
    my @commands = ('echo a; echo b >&2; exit 3', 'kill -TERM $$');
    is_deeply [capture(@raku, 'examples/commands.raku', @commands)], [<<~'END', 0], 'are shown';
        $ echo a; echo b >&2; exit 3
          stdout: a
          stderr: b
          exit code: 3
        $ kill -TERM $$
          signal: 15
        END

    my ($output) = capture(@raku, 'examples/commands.raku');
    is scalar(() = $output =~ /^  (?:exit code|signal): /mg), 6, 'so are the samples';

    # Opening a FIFO waits for its other end, so the first three end only beside the fourth.
    my $directory = tempdir(CLEANUP => 1);
    mkfifo("$directory/$_", oct 600) or die "$!\n" for 1 .. 3;
    @commands = map { "cat $directory/$_" } 1 .. 3;
    push @commands, "for n in 1 2 3; do echo \$n > $directory/\$n; done";
    ($output) = capture(@raku, 'examples/commands.raku', @commands);
    is_deeply [$output =~ /stdout: (\d)/g], [1, 2, 3], 'four run at once';
};

is_deeply [capture('target/examples/values')],
    ["Perl: ZO\xc3\x8b scored 60\nRaku: ZO\xc3\x8b scored 60\n", 0],
    'a structured value goes from C to Perl and Raku';

is_deeply [capture(qw(perl -Iperl5/lib examples/farm.pl))], [<<~'END', 0], 'a farm on Gearman';
    360 = 2 x 2 x 2 x 3 x 3 x 5
    1001 = 7 x 11 x 13
    65537 = 65537
    error: 1 has no prime factors
    END

done_testing;
