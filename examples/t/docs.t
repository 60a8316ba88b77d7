# Runs the code blocks of README.md, docs/ and docs/guide/ that are fenced as c, perl or raku, two
# at a time and each in a directory of its own. Each is a whole program that must exit 0. If the
# next fence is `output`, it must print exactly that.
#
# Arguments choose blocks by page or language:  prove examples/t/docs.t :: guide/maps raku

use v5.36;
use File::Basename qw(dirname);
use File::Temp     qw(tempdir);
use FindBin;
use List::Util qw(all);
use Test::More;

use lib "$FindBin::Bin/lib";
use Programs qw(root slurp spew);

my $root    = root;
my $AT_ONCE = 2;

# Shell commands that run the file `block`, with the checkout as $1.
my %COMMAND = (
    perl => 'exec perl -I"$1/perl5/lib" block',
    raku => 'exec raku -I"$1/raku/lib" block',
    c    => 'cc -Wall -Wextra -Werror -Wno-unused-parameter -x c block -I"$1/include" '
        . '-L"$1/target/release" -Wl,-rpath,"$1/target/release" -lpool -lcbor && exec ./a.out',
);

sub programs_of ($page) {
    my $text = slurp($page);
    my (@programs, $previous);
    while ($text =~ /^( *)```(\w*)\n(.*?)^\1```$/msg) {
        my ($indent, $language, $code) = @{^CAPTURE};
        my $where = "$page:" . (1 + substr($text, 0, $-[0]) =~ tr/\n//);
        $code =~ s/^$indent//mg;
        if ($language eq 'output') {
            $previous ? $previous->{output} = $code : fail "$where is output without a program";
        }
        $previous = $COMMAND{$language} && {where => $where, language => $language, code => $code};
        push @programs, $previous if $previous;
    }
    return @programs;
}

sub is_chosen ($program) {
    return all { $COMMAND{$_} ? $_ eq $program->{language} : $program->{where} =~ /\Q$_/ } @ARGV;
}

sub start ($program) {
    my $directory = $program->{directory} = tempdir(CLEANUP => 1);
    spew("$directory/block", $program->{code});
    my $script = qq{cd "\$2" && exec >output && $COMMAND{$program->{language}}};
    my $pid    = fork // die "fork: $!\n";
    return $pid if $pid;
    exec qw(timeout -k 5 120 sh -c), $script, 'sh', $root, $directory or die "timeout: $!\n";
}

sub check ($program, $status) {
    is $status, 0, "$program->{where} runs";
    return if !defined $program->{output};
    is slurp("$program->{directory}/output"), $program->{output},
        "$program->{where} prints what the page says";
}

sub links_of ($page) {
    return map { (dirname($page) . "/$_") =~ s{^\./}{}r } slurp($page) =~ /\]\(([^):#\s]+)\)/g;
}

chdir $root or die "$!\n";
my @pages = ('README.md', glob 'docs/*.md docs/guide/*.md');

my @waiting = grep { is_chosen($_) } map { programs_of($_) } @pages;
ok scalar @waiting, 'there are programs to run';
my %running;
while (@waiting || %running) {
    if (@waiting && keys %running < $AT_ONCE) {
        my $program = shift @waiting;
        $running{start($program)} = $program;
    }
    else {
        my $pid = wait;
        check(delete $running{$pid}, $?);
    }
}

my %indexed = map { $_ => 1 } map { links_of($_) } 'README.md', 'docs/guide/README.md';
ok $indexed{$_}, "the README or the guide's index links to $_" for @pages[1 .. $#pages];
for my $page (@pages) {
    is_deeply [grep { !-e } links_of($page)], [], "the links of $page lead somewhere";
}

done_testing;
