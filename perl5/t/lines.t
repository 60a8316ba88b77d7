# Pool->lines, from paths and from each kind of handle.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use File::Temp             ();
use IO::Compress::Gzip     qw(gzip);
use IO::Uncompress::Gunzip ();
use PoolTest               qw(scratch spew thrown);
use Symbol                 ();

sub opened ($mode, @what) {
    open my $handle, $mode, @what or die "cannot open @what: $!";
    return $handle;
}

sub after_header ($handle) { scalar <$handle>; $handle }
sub echoed       ($lines)  { [Pool->map($lines, sub { $_ }, workers => 2)] }

package Listed {    ## no critic (ProhibitMultiplePackages)
    sub TIEHANDLE ($class, @lines) { bless [@lines], $class }
    sub READLINE  ($self)          { shift @$self }
}

my @lines = (q{}, '0', map { "line $_" } 3 .. 9000);
my $text  = join "\r\n", @lines;
my $path  = spew(scratch(), $text);
gzip \"head\n$text", \my $packed;
my $headed = spew(scratch(), "head\n$text");

my %SOURCES = (
    path      => sub { $path },
    temporary => sub { my $file = File::Temp->new; print {$file} $text; $file },
    file      => sub { after_header(opened('<', $headed)) },
    glob      => sub { *{opened('<', $path)} },
    unix      => sub { opened('<:unix', $path) },
    pipe      => sub { after_header(opened('-|', 'cat', $headed)) },
    memory    => sub { after_header(opened('<',  \"head\n$text")) },
    layered   => sub { after_header(opened('-|:encoding(latin1)', 'cat', $headed)) },
    gunzip    => sub { after_header(IO::Uncompress::Gunzip->new(\$packed)) },
    tied      => sub { my $handle = Symbol::gensym(); tie *$handle, 'Listed', @lines; $handle },
);
is_deeply echoed(Pool->lines($SOURCES{$_}->())), \@lines, $_ for sort keys %SOURCES;

{
    local @ARGV = ($path) x 2;
    is_deeply echoed(Pool->lines(\*ARGV)), [(@lines) x 2], 'the files of <>';
}

my $file = Pool->lines($path);
my $test = sub { $_[0] =~ s/line //; $_[0] !~ /[1-8]/ };
my @kept = (q{}, '0', map { "line $_" } grep { !/[1-8]/ } 3 .. 9000);
for my $workers (0, 2) {
    is_deeply [Pool->grep($file, $test, workers => $workers)], \@kept, 'grep gives whole lines';
    is_deeply [Pool->new(handler => $test, workers => $workers, raw => $_)->grep($file)], \@kept,
        'as does that of a pool'
        for 0, 1;
}
is_deeply [Pool->grep($file, sub { /9000/ }, indexed => 1)], [8999, 'line 9000'];
is_deeply [Pool->map($file, sub { scalar @$_ }, chunk_size => 4000)], [4000, 4000, 1000];

subtest 'encodings' => sub {
    my $latin = spew(scratch(), "caf\xe9\n");
    is_deeply echoed(Pool->lines(\*{opened('<', \"\xc3\xa9")})), ["\xc3\xa9"];
    is_deeply echoed(Pool->lines(opened('<:encoding(UTF-8)', \"\xc3\xa9"))),      ["\xe9"];
    is_deeply echoed(Pool->lines(opened('<', \"\xc3\xa9"), encoding => 'UTF-8')), ["\xe9"];
    like thrown { echoed(Pool->lines($latin, encoding => 'UTF-8')) }, qr/line 1 of '\Q$latin/;
    like thrown { echoed(Pool->lines(opened('<:encoding(UTF-8)', \'a'), encoding => 'latin1')) },
        qr/layer that decodes/;
    my $bad = after_header(opened('<', \"head\na\n\xff\n"));
    like thrown { echoed(Pool->lines($bad, encoding => 'UTF-8')) }, qr/line 3 of the input/;
};

subtest 'errors' => sub {
    my $picky = sub { die "no\n" if /line 7\z/ };
    is thrown { Pool->map($file, $picky) }, qq{line 7 of $path ("line 7"): no\n};
    is thrown { Pool->grep(Pool->lines($SOURCES{$_}->()), $picky) },
        qq{line 8 of the input ("line 7"): no\n}
        for qw(pipe gunzip);
    like thrown { echoed(Pool->lines("$path.lost")) },      qr/\Q$path\E[.]lost.*No such file/;
    like thrown { Pool->lines([]) },                        qr/needs a path or a handle/;
    like thrown { echoed(Pool->lines(\*STDOUT)) },          qr/not open for reading/;
    like thrown { echoed(Pool->lines(opened('<', q{/}))) }, qr/cannot read the input: Is a dir/;

    my $cut = IO::Uncompress::Gunzip->new(\(my $part = substr $packed, 0, 18_000));
    my ($next, @got) = Pool->imap(Pool->lines(after_header($cut)), sub { $_ });
    like thrown { push @got, $next->() // last while 1 }, qr/cannot read the input/, 'a cut gzip';
    is_deeply \@got, [@lines[0 .. ($#got || 1)]], 'gives whole lines first';
};

for my $layer (q{}, ':encoding(UTF-8)') {
    pipe my $reader, my $writer or die "pipe: $!";
    binmode $reader, $layer if $layer;
    $writer->autoflush(1);
    my $next = Pool->imap(Pool->lines($reader), sub { uc }, keep_fds => []);
    is_deeply [map { say({$writer} $_) && $next->() } qw(a b c)], [qw(A B C)],
        "a result does not wait for the next line $layer";
    close $writer;
    is_deeply [$next->()], [];
}

my $tainting = spew(scratch(), <<'PERL');
use Pool;
use Scalar::Util 'tainted';
open my $handle, '<', $0 or die;
print +(Pool->map(Pool->lines($_), sub { 0 + tainted($_) }))[0] for $0, $handle;
print 0 + tainted((Pool->grep(Pool->lines($0), sub { 1 }))[0]);
print Pool->map([$0, 'clean', [$0]], sub { 0 + tainted(ref ? $_->[0] : $_) });
print map { 0 + tainted($_) } map { Pool->$_([$0, 'clean'], sub { $_, $_ }) } qw(map grep);
PERL
is readline(opened('-|', $^X, '-T', "-I$FindBin::Bin/../lib", $tainting)), '111' . '101' . '110010',
    'taint';

done_testing;
