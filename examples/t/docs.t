# Runs the code blocks of README.md and docs/*.md that are fenced as c, perl or raku. Each is a
# whole program that must exit 0. If the next fence is `output`, it must print exactly that.

use v5.36;
use File::Temp qw(tempdir);
use FindBin;
use Test::More;

use lib "$FindBin::Bin/lib";
use Programs qw(capture read_file root write_file);

my $root = root;

# Each takes a program's source and returns the command that runs it.
my %prepare = (
    perl => sub ($code) { ('perl', "-I$root/perl5/lib", write_file('block.pl',   $code)) },
    raku => sub ($code) { ('raku', "-I$root/raku/lib",  write_file('block.raku', $code)) },
    c    => sub ($code) {
        unlink 'block';
        system qw(cc -Wall -Wextra -Werror -Wno-unused-parameter -o block),
            write_file('block.c', $code), "-I$root/include", "-L$root/target/release",
            "-Wl,-rpath,$root/target/release", qw(-lpool -lcbor);
        return './block';
    },
);

sub blocks_of ($page) {
    my $text = read_file("$root/$page");
    my @blocks;
    while ($text =~ /^( *)```(\w*)\n(.*?)^\1```$/msg) {
        my ($indent, $language, $code) = @{^CAPTURE};
        my $line = 1 + substr($text, 0, $-[0]) =~ tr/\n//;
        $code =~ s/^$indent//mg;
        push @blocks, {where => "$page:$line", language => $language, code => $code};
    }
    return @blocks;
}

chdir $root or die "$!\n";
my @pages = ('README.md', glob 'docs/*.md');
chdir tempdir(CLEANUP => 1) or die "$!\n";

for my $page (@pages) {
    my @blocks = blocks_of($page);
    while (my $block = shift @blocks) {
        fail "$block->{where} is output without a program" if $block->{language} eq 'output';
        my $prepare = $prepare{$block->{language}} or next;
        my ($output, $status) = capture($prepare->($block->{code}));
        is $status, 0, "$block->{where} runs";
        next if !@blocks || $blocks[0]{language} ne 'output';
        is $output, shift(@blocks)->{code}, "$block->{where} prints what the page says";
    }
}

my $readme = read_file("$root/README.md");
like $readme, qr/\]\(\Q$_\E\)/, "the README links to $_" for @pages[1 .. $#pages];
ok -e "$root/$_", "the README's link to $_ leads somewhere" for $readme =~ /\]\(([^):#]+)\)/g;

chdir $root or die "$!\n";
done_testing;
