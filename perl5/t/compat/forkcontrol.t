# Parallel::ForkControl on Pool: options, throttling, accounting and timeouts.

use v5.36;
use FindBin;
use lib "$FindBin::Bin/../lib", "$FindBin::Bin/../../lib";
use Pool::Compat;
use Parallel::ForkControl 0.5;
use POSIX    ();
use PoolTest qw(fifo hear_fifo tell_fifo thrown);
use Storable qw(thaw);
use Test::More;

sub control (@options) { Parallel::ForkControl->new(Accounting => 1, @options) }

subtest options => sub {
    my $control = control(MaxKids => 3, _name => 'mine', Code => sub { });
    is_deeply [map { $control->$_ } qw(get_maxkids get_Name get_processtimeout get_parentpid)],
        [3, 'mine', 120, $$];
    is $control->set_maxkids(4), 4;
    my $copy = $control->new(MinKids => 2);
    is_deeply [map { $copy->$_ } qw(get_maxkids get_minkids get_code)], [4, 2, undef];
    like thrown { $copy->run(1) }, qr/CANNOT RUN/;
    is_deeply [control(Accounting => 0)->get_results], [];
};

subtest accounting => sub {
    my $control = control(TrackArgs => 1, Name => 'mine', Code => sub (@values) { @values });
    my @pids    = (
        $control->run('x' x 1e6),
        $control->run(1, {two => 2}),
        $control->run(sub { $0 }),
        $control->run(sub { die "no\n" }),
        $control->run(sub { exit 7 }),
        $control->run(sub { kill KILL => $$ }),
    );
    is $control->cleanup, 1;
    my @results = $control->get_results->@{@pids};
    is_deeply [map { $_->{exitcode} } @results], [0, 0, 0, 1, 7, 1];
    is_deeply [map { $_->{return} } @results],
        ['x' x 1e6, [1, {two => 2}], ' Child of mine', undef, undef, undef];
    is_deeply $results[-1]{error},          ['abnormal process termination'];
    is_deeply thaw($results[1]{signature}), [1, {two => 2}];
    is $control->get_results($pids[0])->{status}, 'terminated';
    $control->clear_results;
    my $pid = $control->run(1);
    $control->waitforkids;
    is_deeply [keys $control->get_results->%*], [$pid];
};

subtest 'cycle replaces one child at a time' => sub {
    my ($control, $gate) = (control(MaxKids => 2), fifo());
    my $before = time;
    my $slow   = $control->run(\&hear_fifo, $gate);
    my $quick  = $control->run(sub { });
    my $next   = $control->run(\&hear_fifo, my $other = fifo());
    is_deeply [sort $control->kids], [sort $slow, $next];
    is scalar $control->kids, 2;
    is_deeply [map { $control->get_results($_)->{status} } $slow, $quick], [qw(running terminated)];
    cmp_ok $control->kid_time($slow), '>=', $before;
    local $SIG{CHLD} = 'DEFAULT';    # it would interrupt the second open
    tell_fifo($_) for $gate, $other;
    $control->waitforkids;
    is scalar $control->kids, 0;
};

# A handle that calls its code with all that is printed to it.
sub Log::TIEHANDLE ($class, $code) { bless $code, $class }
sub Log::PRINT     ($code, $text)  { $code->($text) }

for my $options ([Method => 'block', MaxKids => 2], [WatchLoad => 1, MaxLoad => 0]) {

    # The children end once their parent says that it waits for them.
    pipe my $gate, my $keeper or die "pipe: $!";
    tie *STDERR, Log => sub ($text) { close $keeper if $text =~ /waiting/ };
    my $control = control(@$options, Debug => 3, Code => sub { close $keeper; readline $gate });
    my @pids    = map { $control->run } 1 .. 3;
    is_deeply [map { $control->get_results($_)->{status} } @pids[0, 1]], [('terminated') x 2],
        "@$options";
    $control->waitforkids;
    untie *STDERR;
}

subtest 'a timeout interrupts the child' => sub {
    my $control = control(ProcessTimeOut => 0);
    my $pid     = $control->run(sub { POSIX::pause(); 'woken' });
    $control->waitforkids;
    my $result = $control->get_results($pid);
    is_deeply [$result->{return}, $result->{error}[0]], ['woken', 'process timeout'];
};

done_testing;
