# A reload that fails leaves the pool with the last code that worked.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use Census   qw(eventually);
use PoolTest qw(fifo hear_fifo tell_fifo scratch spew thrown);

my $file = scratch();

# The handler answers with its version. Given two FIFOs, it reports on one and waits for the other.
sub deploy ($version, $loading = '', $setup = '') {
    spew($file, <<"PERL");
        use PoolTest qw(tell_fifo hear_fifo);
        $loading;
        sub prepare { $setup }
        sub {
            my \$order = shift;
            kill KILL => \$\$ if \$order eq 'crash';
            if (ref \$order) { tell_fifo(\$order->[0], \$\$); hear_fifo(\$order->[1]) }
            '$version';
        }
PERL
    return;
}

sub pool (@options) {
    deploy('old');
    my $pool = Pool->new(perl5 => "do '$file' or die \$@", setup => 'sub { prepare() }', @options);
    $pool->submit('first')->result;
    return $pool;
}

# The versions of so many workers, which all have a job at the same time.
sub versions ($pool, $count) {
    my @fifos = map { [fifo(), fifo()] } 1 .. $count;
    my @jobs  = map { $pool->submit($_) } @fifos;
    hear_fifo($_->[0]) for @fifos;
    tell_fifo($_->[1], 'go') for @fifos;
    return join ' ', map { $_->result } @jobs;
}

sub crash ($pool, $count) { $pool->submit('crash')->outcome for 1 .. $count; return }

my $pool     = pool(workers => 2, jobs_per_worker => 3);
my @failures = (
    ['a syntax error',   qr/syntax error/, 'my $x = ('],
    ['a die at load',    qr/no config/,    'die "no config\n"'],
    ['an exit at load',  qr/\b7\b/,        'exit 7'],
    ['a crash at load',  qr/\b9\b|KILL/,   'kill KILL => $$'],
    ['a die in setup',   qr/no database/,  '', 'die "no database\n"'],
    ['a crash in setup', qr/\b9\b|KILL/,   '', 'kill KILL => $$'],
);
for my $failure (@failures) {
    my ($name, $reason, @code) = @$failure;
    deploy('new', @code);
    like thrown { $pool->replace }, $reason, "replace reports $name";
    ok $pool->ready, 'the pool is ready all the same';
    crash($pool, 2);
    is versions($pool, 2),             'old old', 'crashed workers come back with the old code';
    is join('', $pool->map([1 .. 8])), 'old' x 8, 'as do recycled ones';
}
$pool->resize(3);
is versions($pool, 3), 'old old old', 'and those of a larger pool';
deploy('new');
$pool->replace;
is versions($pool, 3), 'new new new', 'a good reload follows';

subtest 'only one worker of the new code gets through setup' => sub {
    my $lock = scratch();
    deploy('newer', '', "mkdir '$lock.d' or die qq{the port is taken\\n}");
    like thrown { $pool->replace }, qr/port is taken/;
    is versions($pool, 3), 'new new new', 'the pool goes back';
    crash($pool, 3);
    is versions($pool, 3), 'new new new', 'for good';
    rmdir "$lock.d";
};

subtest 'an elastic pool' => sub {
    my $elastic = pool(workers => 3, min_workers => 0, idle_timeout => 0.01);
    ok eventually { $elastic->stats->{workers} == 0 }, 'has no worker';
    deploy('new', 'die "no config\n"');
    like thrown { $elastic->replace }, qr/no config/, 'tries the new code';
    is versions($elastic, 3), 'old old old', 'and grows with the old';
};

done_testing;
