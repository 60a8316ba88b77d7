# Maps that resume from a journal. tests/c/journal*.c have the cuts, the damage and the refusals.

use v5.36;
use FindBin;
use Test::More;

use lib "$FindBin::Bin/lib";
use Gearmand;
use Pool;
use PoolTest qw(scratch fifo hang hear_fifo thrown start_host run_host slurp spew);

sub never (@) { die "it ran\n" }

subtest 'a killed program' => sub {
    my ($journal, $stuck)  = (scratch(), fifo());
    my ($host,    $output) = start_host(<<~'END', $journal, $stuck);
        use PoolTest qw(hang);
        my ($journal, $stuck) = @ARGV;
        my $next = Pool->imap([1 .. 9], sub { $_ == 5 ? hang($stuck) : "old $_" }, workers => 1, journal => $journal);
        STDOUT->autoflush;
        say $next->() for 1 .. 9;
        END
    is scalar <$output>, "old $_\n", "result $_" for 1 .. 4;
    hear_fifo($stuck);
    my $error = thrown { Pool->map([1], \&never, journal => $journal) };
    like $error, qr/\Q$journal\E: it is in use by another process \(pid $host\)/, 'has its journal';
    kill KILL => $host;
    close $output;
    is_deeply [Pool->map([1 .. 9], sub { "new $_" }, journal => $journal)],
        [(map { "old $_" } 1 .. 4), map { "new $_" } 5 .. 9], 'the next run does what is left';
};

subtest 'items are known by their content' => sub {
    my $journal = scratch();
    my $program = <<~'END';
        my ($journal, $word) = @ARGV;
        my @items = map { my $n = $_; bless {inner => {map { $_ => $n } 'a' .. 'z'}, map { $_ => 1 } 'A' .. 'Z'}, 'Thing' } 1 .. 3;
        print join ',', map { ref . " $_->@*" } Pool->map(\@items, sub { bless [$word, $_->{inner}{q}], 'Made' }, journal => $journal);
        END
    is run_host($program, $journal, $_), 'Made old 1,Made old 2,Made old 3', "with the $_ handler"
        for qw(old new);

    my %options = (journal => scratch(), workers => 2);
    my @drawn   = Pool->map([('same') x 200], sub { rand }, %options);
    is_deeply [Pool->map([('same') x 200], \&never, %options)], \@drawn,
        'equal items get their own results back';
    is_deeply {
        Pool->map({a => 1, b => 2}, sub { "old $_->[1]" }, %options)
    }, {a => 'old 1', b => 'old 2'}, 'a hash';
    is_deeply {
        Pool->map({a => 1, b => 3}, sub { "new $_->[1]" }, %options)
    }, {a => 'old 1', b => 'new 3'}, 'with a changed value';
};

subtest 'grep' => sub {
    my %options = (journal => scratch());
    my @odd     = grep { $_ % 2 } 1 .. 3000;
    is_deeply [Pool->grep([1 .. 3000], sub { $_ % 2 }, %options)], \@odd, 'a first run';
    is_deeply [Pool->grep([1 .. 3000], \&never,        %options)], \@odd, 'a second';
    for my $test (sub { $_ % 2 }, \&never) {
        my $n = 0;
        is_deeply [Pool->grep(sub { $n < 3000 ? ++$n : () }, $test, %options)], \@odd,
            'an iterator';
    }
    is_deeply [Pool->new(handler => sub { 10 * $_[0] })->map([1, 2], %options)], [10, 20],
        "a pool's map has its own records";
    is_deeply [Pool->map([1, 2], sub { -$_ }, %options)], [-1, -2], "and so has the class's";

    my $lines = Pool->lines(spew(scratch(), "one\ntwo\nthree\n"));
    is_deeply [Pool->grep($lines, $_, %options)], [qw(two three)], 'lines' for sub { /t/ }, \&never;
};

subtest 'a map that dies or is dropped' => sub {
    my %options = (journal => scratch(), workers => 1);
    like thrown {
        Pool->map([1 .. 3], sub { $_ < 3 ? "old $_" : die "no\n" }, %options)
    }, qr/no/, 'it dies';
    my $n    = 0;
    my $next = Pool->imap(sub { ++$n }, sub { "new $_" }, %options);
    is join(q{,}, map { $next->() } 1 .. 4), 'old 1,old 2,new 3,new 4', 'an endless one resumes';
    undef $next;
    is_deeply [Pool->map([4, 1], \&never, %options)], ['new 4', 'old 1'], 'and lets go of the file';
};

subtest 'bad files' => sub {
    my $text = spew(scratch(), "precious\n");
    like thrown { Pool->map([1], \&never, journal => $text) }, qr/it is not a journal/, 'a text';
    is slurp($text), "precious\n", 'stays as it is';

    my %options = (journal => scratch(), workers => 1);
    Pool->map([1 .. 3], sub { "old $_" }, %options);
    spew($options{journal}, slurp($options{journal}) =~ s/old 2/old 7/r);
    my @warnings;
    local $SIG{__WARN__} = sub { push @warnings, @_ };
    is_deeply [Pool->map([1 .. 3], sub { "new $_" }, %options)], ['old 1', 'new 2', 'old 3'],
        'a damaged record is not used';
    like "@warnings", qr/has \d+ damaged bytes/, 'and gives a warning';
};

subtest 'across machines' => sub {
    my ($server, $journal) = (Gearmand->new, scratch());
    $server->start_perl(<<~'END');
        use Pool;
        Pool->new(workers => 1, handler => sub { state $calls++; $calls })->serve(gearman => shift, queue => 'count');
        END
    my $farm  = Pool->new(gearman => $server->address, queue => 'count');
    my @first = $farm->map([1 .. 5], journal => $journal);
    is_deeply [$farm->map([1 .. 6], journal => $journal)], [@first, 6], 'only the new item is sent';
};

done_testing;
