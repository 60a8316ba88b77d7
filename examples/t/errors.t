# Checks that each message which docs/errors.md quotes is still in the source.
#
# The messages are the code spans in the first column of its tables. `…` stands for a part that varies.

use v5.26;
use warnings;
use File::Find qw(find);
use FindBin;
use List::Util qw(any);
use Test::More;

use lib "$FindBin::Bin/lib";
use Programs qw(root slurp);

# A file's code without its manual, its unit tests and its lines of comment, where a message that has
# gone might still be quoted. A Rust string that goes on in the next line is joined.
sub code_of {
    my ($path)  = @_;
    my $code    = slurp($path);
    my $comment = $path =~ /[.](?:pm|rakumod)\z/ ? qr/#/ : qr{//};
    $code        =~ s/^(?:__END__$|#\[cfg\(test\)\]\nmod tests \{).*//ms;
    $code        =~ s/^=(?:begin pod|head1)\b.*?^=(?:end pod|cut)$//msg;
    $code        =~ s/^\h*$comment.*//mg;
    return $code =~ s/\\\n\s*//gr;
}

chdir root or die "$!\n";

my @sources;
my $collect = sub { push @sources, code_of($_) if /[.](?:rs|pm|c|h|xs|rakumod)\z/ && !/\btests\b/ };
find({wanted => $collect, no_chdir => 1}, qw(src perl5/lib perl5/xs raku/lib));

my @messages = map { /`([^`]+)`/g } slurp('docs/errors.md') =~ /^\| (`.*?) \|/mg;
ok @messages > 0, 'the page quotes messages';

for my $message (@messages) {
    my $pattern = join '.*', map { quotemeta } split /…/, $message;
    ok((any { /$pattern/ } @sources), "the source has: $message");
}

done_testing;
