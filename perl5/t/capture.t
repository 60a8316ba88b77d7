# What calls, forks and the items of maps print, with `capture`.

use v5.36;
use Test::More;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Gearmand ();
use PoolTest qw(fifo hear_fifo run_host tell_fifo thrown);
use Pool;

my $SOURCE = <<'END';
sub {
    my ($ending) = @_;
    print "line\n";
    warn "warning\n";
    system 'echo', 'child';
    print 'part';
    die "failed\n" if $ending eq 'die';
    exit 3         if $ending eq 'exit';
    kill KILL => $$ if $ending eq 'kill';
    sleep 100      if $ending eq 'hang';
    return $ending;
}
END
my $talk = eval $SOURCE or die $@;    ## no critic (ProhibitStringyEval)

sub printed ($outcome) { [$outcome->status, $outcome->stdout, $outcome->stderr] }
sub usual ($status) { [$status, "line\nchild\npart", "warning\n"] }

my %STATUS = (return => 'ok', die => 'error', exit => 'crashed', kill => 'crashed');

subtest 'every ending, with every kind of handler' => sub {
    for my $kind ([handler => $talk], [perl5 => $SOURCE]) {
        my $pool = Pool->new(workers => 1, @$kind);
        for my $ending (sort keys %STATUS) {
            my $outcome = $pool->submit($ending, capture => 1, retries => 1, backoff => 0)->outcome;
            is_deeply printed($outcome), usual($STATUS{$ending}), "$kind->[0]: $ending";
        }
    }
    my $pool = Pool->new(workers => 1, handler => $talk);
    for my $ending (sort keys %STATUS) {
        is_deeply printed($pool->fork(sub { $talk->($ending) }, capture => 1)->outcome),
            usual($STATUS{$ending}), "fork: $ending";
    }
    is thrown { $pool->submit('die', capture => 1)->result }->message, "failed\n",
        'an exception keeps its own message';
    like thrown { $pool->submit('kill', capture => 1)->result }, qr/SIGKILL.*: warning/,
        'a crash shows the warnings';
};

subtest 'a call that hangs' => sub {
    my $pool = Pool->new(workers => 1, handler => sub ($) { print 'so far'; sleep 100 });
    my ($timeout, $outcome) = 0.1;
    do { $outcome = $pool->submit(0, capture => 1, timeout => $timeout *= 2)->outcome }
        while !length $outcome->stdout && $timeout < 10;    # a busy machine may take its time
    is_deeply printed($outcome), ['timeout', 'so far', q{}], 'has what it printed';
};

subtest 'lines' => sub {
    my $gate = fifo();
    my $wait = sub (@) { say 'first'; hear_fifo($gate); warn "second\n" };
    my $pool = Pool->new(workers => 1, handler => $wait);
    for my $start (sub { $pool->submit(0, @_) }, sub { $pool->fork($wait, @_) }) {
        my @lines;
        my $outcome = $start->(
            capture   => 1,
            on_stdout => sub ($, $line) { push @lines, $line; tell_fifo($gate) },
            on_stderr => sub ($, $line) { push @lines, "err $line" },
        )->outcome;
        is_deeply \@lines, ["first\n", "err second\n"], 'come while the call runs';
        is_deeply printed($outcome), ['ok', q{}, q{}], 'and are not kept';
    }
    is run_host(
        <<'END'), "Pool: on_stdout has no effect on a call without capture\n", 'need capture';
my $pool = Pool->new(workers => 1, handler => sub ($n) { $n });
$pool->submit($_, on_stdout => sub { })->result for 1, 2;
END
};

subtest 'buffers' => sub {
    is run_host(
        <<'END'), "setup plain 0 gone [\xc3\xa9 gone ] plain 0 gone ", 'stay with their calls';
package Parting { sub DESTROY { print 'gone ' } }
my $pool = Pool->new(
    workers => 1,
    setup   => sub { print 'setup ' },
    handler => sub {
        binmode STDOUT, ':encoding(UTF-8)' if $_[0];
        print $_[0] ? "\x{e9} " : "plain $| ";
        $_[0] = bless [], 'Parting';
        return;
    },
);
$pool->submit(0)->result;
syswrite STDOUT, '[' . $pool->submit(1, capture => 1)->outcome->stdout . '] ';
$pool->submit(0)->result;
END
};

subtest 'maps' => sub {
    my (@finished, @retried, @failed);
    my @results = Pool->map(
        [qw(return die kill)], $talk,
        workers   => 2,
        capture   => 1,
        retries   => 1,
        on_finish => sub ($item) { $finished[$item->index] = printed($item->outcome) },
        on_retry  => sub ($item, $outcome) { $retried[$item->index] = printed($outcome) },
        on_error  => sub ($error) { push @failed, printed($error->outcome); () },
    );
    my @failures = map { usual($_) } qw(error crashed);
    is_deeply \@results,  ['return'],               'give their results';
    is_deeply \@finished, [usual('ok'), @failures], 'on_finish has the output';
    is_deeply \@retried,  [undef, @failures],       'and on_retry';
    is_deeply \@failed,   \@failures,               'and on_error';

    my %text;
    my $pool = Pool->new(workers => 2, handler => sub ($n) { say $n for 1, 2 });
    $pool->map(
        [0 .. 499],
        capture   => 1,
        on_stdout => sub ($it, $line) { $text{$it->index} .= $line }
    );
    is_deeply \%text, {map { $_ => "$_\n$_\n" } 0 .. 499}, 'quick items keep their lines apart';
    like thrown { $pool->map([1], capture => 1) }, qr/capture on a map needs on_finish/,
        'output that nothing would take is refused';
};

subtest 'as a default' => sub {
    is run_host(
        <<'END'), 'own item here [call] [fork] [heard]', 'it goes to the jobs that can have it';
STDOUT->autoflush;
my %options = (capture => 1, handler => sub ($text) { print $text });
my $pool    = Pool->new(workers => 1, %options);
my @kept    = map { $_->outcome->stdout } $pool->submit('call'), $pool->fork(sub { print 'fork' });
$pool->map(['heard'], on_stdout => sub ($, $line) { push @kept, $line });
$pool->submit('own ', capture => 0)->result;
$pool->map(['item ']);
Pool->new(workers => 0, %options)->submit('here')->result;
print " [$_]" for @kept;
END
};

subtest 'where it cannot work' => sub {
    like thrown { Pool->new(workers => 0, handler => $talk)->submit(0, capture => 1) },
        qr/capture does not work with in_host/, 'in the host';
    my $server = Gearmand->new;
    my $remote = Pool->new(gearman => $server->address, queue => 'capture');
    like thrown { $remote->submit(0, capture => 1) }, qr/capture does not work with gearman/,
        'on another machine';
    like thrown { Pool->new(handler => $talk)->serve(capture => 1) }, qr/no option 'capture'/,
        'in a service';
};

done_testing;
