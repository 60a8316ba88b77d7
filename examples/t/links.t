# Checks that the links of the manual lead somewhere, and that each page can be reached.

use v5.36;
use Cwd            qw(abs_path);
use File::Basename qw(dirname);
use FindBin;
use List::Util qw(any);
use Pod::Checker;
use Test::More;

use lib "$FindBin::Bin/lib";
use Manual   qw(markdown_pages pod_pages);
use Programs qw(root slurp);

sub prose_of ($page) { slurp($page) =~ s/^ *```.*?^ *```$//msgr }

# Each is a path and perhaps an anchor. Links to other sites are left out.
sub links_of ($page) {
    my @links = prose_of($page) =~ /\]\(([^):\s]+)\)/g;
    return map { [split /#/, /\A#/ ? "$page$_" : dirname($page) . "/$_"] } @links;
}

sub resolves ($path, $anchor = undef) {
    return -e $path if !defined $anchor || !-f $path;
    return any { lc(s/[^\w -]//gr) =~ tr/ /-/r eq $anchor } prose_of($path) =~ /^#+ (.*)/mg;
}

chdir root or die "$!\n";

for my $page (markdown_pages) {
    is_deeply [map { join '#', @$_ } grep { !resolves(@$_) } links_of($page)], [],
        "the links of $page lead somewhere";
}

my %is_listed = map { (abs_path($_->[0]) // q{}) => 1 } map { links_of($_) } 'README.md',
    'docs/guide/README.md';
is_deeply [grep { $_ ne 'README.md' && !$is_listed{abs_path($_)} } markdown_pages], [],
    "the README or the guide's index links to each page";

my %checker;
for my $page (pod_pages) {
    my $checker = Pod::Checker->new(-quiet => 1, -warnings => 0);
    $checker->parse_from_file($page, \*STDERR);
    is $checker->num_errors, 0, "$page is valid POD, with its own sections";
    is_deeply [grep { !-e } slurp($page) =~ m{F<(docs/.*?)>}g], [], '  and names pages that exist';
    $checker{$checker->name} = $checker;
}
for my $name (sort keys %checker) {
    my @broken = grep {
        my ($target, $section) = ($checker{$_->page}, $_->node);
        !$target || length $section && !any { $_ eq $section } $target->node;
    } grep { $_->page =~ /\APool\b/ } $checker{$name}->hyperlinks;
    is_deeply [map { $_->page . '/' . $_->node } @broken], [], "$name links to modules that exist";
}

done_testing;
