# Workers that each run one long-lived routine.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use IO::Socket::INET ();
use Time::HiRes      qw(clock_gettime CLOCK_MONOTONIC);
use PoolTest         qw(scratch slurp start_host thrown);
use Census           qw(alive eventually);

subtest 'a total' => sub {
    my %runs;
    my $pool = Pool->new(
        workers   => 2,
        handler   => sub { 1 },
        on_finish => sub ($run) { $runs{$run->outcome->pid} = $run->outcome->status }
    );
    $pool->serve(total => 5);
    is_deeply [values %runs], [('ok') x 5], 'each run has a worker of its own';
    is_deeply [alive(keys %runs)], [];
};

subtest 'back-off' => sub {
    my @errors;
    my $start = clock_gettime(CLOCK_MONOTONIC);
    Pool->new(
        workers   => 1,
        handler   => sub { die "no luck\n" },
        on_finish => sub ($run) { push @errors, $run->outcome->error }
    )->serve(total => 3, backoff => 0.04);
    is_deeply \@errors, [("no luck\n") x 3];
    cmp_ok clock_gettime(CLOCK_MONOTONIC) - $start, '>=', 0.04 + 0.08;
};

subtest 'wait_readable' => sub {
    my $seen;
    my $pool = Pool->new(
        workers     => 1,
        on_progress => sub ($, $value) { $seen = $value },
        handler     => sub {
            pipe my $reader, my $writer or die "pipe: $!";
            my @ready = map { Pool::wait_readable($_, timeout => 0.001) } undef, $reader;
            syswrite $writer, 'x';
            Pool::progress([@ready, Pool::wait_readable($reader) ? 'readable' : 'not']);
        }
    );
    $pool->serve(total => 1);
    is_deeply $seen, [0, 0, 'readable'];
};

subtest 'a server' => sub {
    my $pid_file = scratch();
    my ($host, $output) = start_host(<<'PERL', $pid_file);
        use IO::Socket::INET;
        STDOUT->autoflush;
        my $socket = IO::Socket::INET->new(LocalAddr => '127.0.0.1', Listen => 16) or die $@;
        $socket->blocking(0);
        say $socket->sockport;
        Pool->new(workers => 2, keep_fds => [$socket], handler => sub {
            local $SIG{USR1} = sub { print "signalled $$\n" };
            Pool::wait_readable(undef, timeout => 0);
            print "up $$\n";
            while (defined(my $ready = Pool::wait_readable($socket, timeout => 0.05))) {
                my $client = $ready && $socket->accept or next;
                print {$client} "$$\n";
            }
            print "left $$\n";
        })->serve(pid_file => $ARGV[0], handle_signals => 1, forward => ['USR1'],
            forward_interval => 0.01);
        say 'served';
PERL
    chomp(my $port = <$output>);
    my $hear = sub ($count) {
        my %pids;
        for (1 .. $count) {
            my ($word, $pid) = split q{ }, readline($output) // 'nothing 0';
            $pids{$word}{$pid} = 1;
        }
        return \%pids;
    };
    my $request = sub {
        my $client = IO::Socket::INET->new("127.0.0.1:$port") or die "connect: $@";
        return 0 + (<$client> // 0);
    };

    my $old = $hear->(2)->{up};
    ok $old->{$request->()}, 'workers accept on an inherited socket';
    is slurp($pid_file), "$host\n";
    like thrown {
        Pool->new(handler => sub { })->serve(total => 1, pid_file => $pid_file)
    }, qr/process $host holds/, 'the pid file is locked';

    kill USR1 => $host;
    is_deeply $hear->(2), {signalled => $old}, 'a signal is forwarded';

    kill HUP => $host;
    my @answers = map { $request->() } 1 .. 100;
    my $change  = $hear->(4);
    is_deeply $change->{left}, $old,                                     'HUP replaces the workers';
    is_deeply [grep { !$old->{$_} && !$change->{up}{$_} } @answers], [], 'and loses no request';

    kill TERM => $host;
    is_deeply $hear->(2), {left => $change->{up}}, 'TERM drains them';
    is scalar <$output>, "served\n";
    ok close $output;
    ok !-e $pid_file;
};

subtest 'a routine that does not leave is stopped' => sub {
    my ($status, $terms) = (undef, 0);
    local $SIG{TERM} = sub { ++$terms };
    Pool->new(
        workers     => 1,
        handler     => sub { Pool::wait_readable(undef, timeout => 0); Pool::progress(1); sleep },
        on_progress => sub { kill TERM => $$ },
        on_finish   => sub ($run) { $status = $run->outcome->signal },
    )->serve(handle_signals => 1, drain_timeout => 0.02);
    is $status, POSIX::SIGTERM;
    is $terms,  0;
    kill TERM => $$;
    ok eventually { $terms == 1 }, "the host's own handler comes back";
};

like thrown { Pool->new(workers => 1, perl5 => 'die "unfit\n"')->serve }, qr/unfit/;
like thrown {
    Pool->new(workers => 0, handler => sub { })->serve
}, qr/needs workers/;
like thrown { Pool->new(workers => 1)->serve }, qr/handler/;
my $pool = Pool->new(workers => 1, handler => sub { });
like thrown { $pool->serve(total   => 0) },        qr/total/;
like thrown { $pool->serve(forward => ['KILL']) }, qr/forward/;

done_testing;
