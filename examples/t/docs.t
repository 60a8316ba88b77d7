# Runs the examples of the manual, two at a time and each in a directory of its own.
#
# - In Markdown, a block that is fenced as c, perl, raku or rust is a whole program that must exit 0.
#   If the next fence is `output`, it must print exactly that. Of `sh`, only the syntax is checked,
#   and `text` and `toml` are passed over.
# - In Perl's POD and Raku's Pod, an example may use the variables that lib/Manual.pm gives it.
#   After `=for test compile` it is only compiled, and after `=for test sh` it counts as that fence.
# - The job server `jobs.example:4730` stands for one that this test starts on loopback.
#
# Arguments choose programs by page or language:  prove examples/t/docs.t :: guide/maps raku

use v5.36;
use File::Temp qw(tempdir);
use FindBin;
use List::Util qw(all any);
use Test::More;

use lib map { "$FindBin::Bin/$_" } qw(lib ../../perl5/lib ../../perl5/t/lib);
use Gearmand;
use Manual qw(programs);
use Pool;
use Programs qw(root spew);

# Shell commands that run the file `block`, with the checkout as $1.
my %COMMAND = (
    perl => 'exec perl -I"$1/perl5/lib" block',
    raku => 'exec raku -I"$1/raku/lib" block',
    c    => 'cc -Wall -Wextra -Werror -Wno-unused-parameter -x c block -I"$1/include" '
        . '-L"$1/target/release" -Wl,-rpath,"$1/target/release" -lpool -lcbor && exec ./a.out',
    rust => 'rustc --edition 2024 block --extern pool="$1/target/release/libpool.rlib" '
        . '-L"$1/target/release/deps" -o a.out && exec ./a.out',
    sh => 'exec sh -n block',
);
my %IS_PROSE = map { $_ => 1 } qw(text toml);

sub is_chosen ($program) {
    return all { $COMMAND{$_} ? $_ eq $program->{language} : $program->{where} =~ /\Q$_/ } @ARGV;
}

chdir root or die "$!\n";
my @programs = grep { !$IS_PROSE{$_->{language}} } programs;
is_deeply [map { $_->{where} } grep { !$COMMAND{$_->{language}} } @programs], [],
    'each example is in a known language';
for my $page (qw(README.md docs/guide/calls.md perl5/lib/Pool.pm raku/lib/Pool.raku include/pool.h))
{
    ok scalar(any { $_->{where} =~ /\A\Q$page/ } @programs), "$page has examples";
}

@programs = grep { $COMMAND{$_->{language}} && is_chosen($_) } @programs;
ok scalar @programs, 'there are programs to run';

# They start in order, so a program that serves a queue runs beside the caller that follows it.
my ($runner, $gearmand) = Pool->new(workers => 2);
for my $program (@programs) {
    my $directory = tempdir(CLEANUP => 1);
    spew("$directory/block",
        $program->{code} =~ s/jobs[.]example:4730/($gearmand ||= Gearmand->new)->address/ger);
    my @argv = ('sh', '-c', $COMMAND{$program->{language}}, 'sh', root);
    $program->{job} = $runner->run(\@argv, cwd => $directory, timeout => 120);
}

for my $program (@programs) {
    my ($where, $outcome) = ($program->{where}, $program->{job}->outcome);
    is $outcome->error, undef, "$where runs" or diag $outcome->stderr;
    next if !defined $program->{output};
    is $outcome->stdout, $program->{output}, "$where prints what the page says";
}
undef $gearmand;

done_testing;
