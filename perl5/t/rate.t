# A rate spaces the starts of jobs, in a pool and in a map.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use Gearmand    ();
use List::Util  qw(max);
use PoolTest    qw(thrown);
use Time::HiRes qw(clock_gettime CLOCK_MONOTONIC);

my ($RATE, @ITEMS) = (50, 1 .. 4);

sub now (@) { clock_gettime(CLOCK_MONOTONIC) }

# The code runs a job for each item, and returns the times at which they ran.
sub is_spaced ($name, $code) {
    my $began = now();
    my @times = $code->();
    is scalar @times, scalar @ITEMS, "$name all run";
    return cmp_ok max(@times) - $began, '>=', $#ITEMS / $RATE, '  and no sooner than the rate says';
}

sub call_each ($pool) {
    my @jobs = map { $pool->submit($_) } @ITEMS;
    return map { $_->result } @jobs;
}

my $pool = Pool->new(workers => 2, rate => $RATE, handler => \&now);
$pool->ready;
is_spaced calls => sub { call_each($pool) };
is_spaced items => sub { $pool->map(\@ITEMS) };
is_spaced forks => sub {
    map { $pool->fork(\&now)->result } @ITEMS;
};
is_spaced commands => sub {
    map { now($pool->run(['true'])->result) } @ITEMS;
};
is_spaced 'calls in the host' =>
    sub { call_each(Pool->new(workers => 0, rate => $RATE, handler => \&now)) };

my $free = Pool->new(workers => 2, handler => \&now);
$free->ready;
is_spaced 'the items of one map' => sub { $free->map(\@ITEMS, rate => $RATE) };
is_spaced 'those of Pool->map'   => sub { Pool->map(\@ITEMS, \&now, rate => $RATE) };
is_spaced lines                  => sub {
    open my $text, '<', \join("\n", @ITEMS) or die "open: $!";
    my @times = $free->map(Pool->lines($text), rate => $RATE);
    close $text;
    return @times;
};

my $next = $free->imap(sub { 'endless' }, rate => 1e-6);
ok $next->(),                'the first item of a slow map starts at once';
ok $free->submit(1)->result, 'and its others hold up no job';
undef $next;

my $server = Gearmand->new;
my $serve  = <<'END';
    use Pool;
    use Time::HiRes qw(clock_gettime CLOCK_MONOTONIC);
    my ($address, $queue, @rate) = @ARGV;
    Pool->new(workers => 1, @rate, handler => sub { clock_gettime(CLOCK_MONOTONIC) })
        ->serve(gearman => $address, queue => $queue);
END
$server->start_perl($serve, @$_) for ['free'], [slow => rate => $RATE];

# A first call waits for the serving pool, whose start must not pass for the rate.
sub farm ($queue, @options) {
    my $farm = Pool->new(gearman => [$server->address], queue => $queue, @options);
    $farm->submit(0)->result;
    return $farm;
}
my @farms = (farm(free => rate => $RATE), farm('free'), farm('slow'));
is_spaced 'calls to a job server' => sub { call_each($farms[0]) };
is_spaced 'items for one'         => sub { $farms[1]->map(\@ITEMS, rate => $RATE) };
is_spaced 'calls from one'        => sub { call_each($farms[2]) };
undef $server;

for my $bad (0, -1, 'NaN', 'fast') {
    like thrown { Pool->new(rate => $bad) },           qr/rate/, "a pool refuses a rate of $bad";
    like thrown { $free->map(\@ITEMS, rate => $bad) }, qr/rate/, '  and so does a map';
}
like thrown { $free->submit(1, rate => 1) }, qr/rate/, 'one job takes no rate';

done_testing;
