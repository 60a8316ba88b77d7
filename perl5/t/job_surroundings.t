# What a job finds around it: the host's variables, but neither its watchers nor a stale alarm.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use PoolTest qw(run_host);

is run_host(<<'PERL'), 'topic|-|;|earlier|2|768|main::STDERR', "a fork has the host's variables";
    my $pool = Pool->new;
    for ('topic') {
        local ($,, $/, $@, $!, $?) = ('-', ';', 'earlier', 2, 768);
        select STDERR;
        print $pool->fork(sub { join '|', $_, $,, $/, $@, 0 + $!, $?, select })->result;
    }
PERL

is run_host(<<'PERL'), 'ab', 'a handler has the topic of the loop in which its pool was made';
    print Pool->new(workers => 1, handler => sub { $_ })->submit(1)->result for qw(a b);
PERL

is run_host(<<'PERL'), "slow\nslow\n", "a job's own alarm reaches the program's handler";
    $SIG{ALRM} = sub { die "slow\n" };
    my $guarded = sub { eval { kill ALRM => $$; sleep 100 }; $@ };
    my $pool    = Pool->new(workers => 1, handler => $guarded);
    print $pool->submit(1)->result, $pool->fork($guarded)->result;
PERL

is run_host(<<'PERL'), 'topic earlier 2 768', "the pool leaves the host's variables alone";
    ($_, $@, $!, $?) = ('topic', 'earlier', 2, 768);
    my $spoil = sub { ($_, $@, $!, $?) = (1, 1, 1, 1); 1 };
    for my $workers (0, 1) {
        my $pool = Pool->new(workers => $workers, handler => $spoil, on_start => $spoil);
        $pool->submit(1)->result;
        $pool->map([1, 2]);
        $pool->fork($spoil)->result if $workers;
    }
    print "$_ $@ ", 0 + $!, " $?";
PERL

is_deeply [Pool->new(workers => 1, handler => sub { alarm 1000 })->map([1 .. 500])], [(0) x 500],
    'no job finds the alarm of the one before';

# `every` starts a repeating timer, `watch` a watcher, and `pause` runs the loop for a moment.
my $ANYEVENT = <<'PERL';
    use AnyEvent;
    sub every ($code)      { state $timer = AE::timer(0, 0.001, $code) }
    sub watch ($fh, $code) { state $io    = AE::io($fh, 0, $code) }
    our $signal = AE::signal(USR1 => sub { });
    sub pause {
        my $over   = AE::cv;
        my $signal = AE::signal(USR1 => sub { $over->send });
        my $timer  = AE::timer(0.02, 0, sub { kill USR1 => $$ });
        $over->recv;
    }
PERL
my $MOJO = <<'PERL';
    use Mojo::Promise;
    sub every ($code)      { Mojo::IOLoop->recurring(0.001 => $code) }
    sub watch ($fh, $code) { Mojo::IOLoop->singleton->reactor->io($fh => $code)->watch($fh, 1, 0) }
    sub pause { my $over; Mojo::Promise->timer(0.02)->then(sub { $over = 1 })->wait; $over or die }
PERL
my %LOOPS = (
    'AnyEvent'     => "BEGIN { \$ENV{PERL_ANYEVENT_MODEL} = 'Perl' } $ANYEVENT",
    'AnyEvent, EV' => "use EV; $ANYEVENT",
    'Mojo'         => "BEGIN { \$ENV{MOJO_REACTOR} = 'Mojo::Reactor::Poll' } $MOJO",
    'Mojo, EV'     => "use EV; $MOJO",
    'IO::Async'    => <<'PERL',
    use IO::Async::Loop;
    my $loop = IO::Async::Loop->new;
    sub every ($code)      { $loop->watch_time(after => 0.001, code => sub { $code->(); every($code) }) }
    sub watch ($fh, $code) { $loop->watch_io(handle => $fh, on_read_ready => $code) }
    sub pause { $_->delay_future(after => 0.01)->get for $loop, IO::Async::Loop->new }
PERL
);

is run_host($LOOPS{$_}
        . <<'PERL'), '0 0, 0 0, 0 0, 1 1', "watchers stay in the host: $_" for sort keys %LOOPS;
    pipe my $reader, my $writer or die;
    syswrite $writer, '!';
    my ($ticks, $reads, $nested);
    my $job  = sub { ($ticks, $reads) = (0, 0); pause(); join ' ', map { $_ ? 1 : 0 } $ticks, $reads };
    my $pool = Pool->new;
    every(sub (@) { $ticks++; $nested //= $pool->fork($job) });
    watch($reader, sub (@) { $reads++ });
    pause() until $nested;
    my $worker = Pool->new(workers => 1, handler => $job);
    print join ', ', (map { $_->result } $nested, $pool->fork($job), $worker->submit(1)), $job->();
PERL

done_testing;
