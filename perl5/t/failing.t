# Which ends of a program wait for the queue, and which cancel it.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use PoolTest qw(run_host);

# The jobs of `stuck` never end. The signal comes during the first wait for them.
my $PRELUDE = <<'PERL';
    $| = 1;
    sub stuck ($signal = 0) {
        my $host = $$;
        my $pool = Pool->new(workers => 1, handler => sub { Pool::progress(); sleep });
        my $send = sub (@) { kill $signal => $host };
        $pool->submit(1, on_progress => $send, hold => 1) for 1 .. 3;
        $pool->release;
        return $pool;
    }
    sub brief () {
        my $pool = Pool->new(workers => 1, handler => sub { print $_[0] });
        $pool->submit($_, delay => 0.02) for 1 .. 3;
        return $pool;
    }
    sub fail ($text) { ($!, $?) = (5, 0); die "$text\n" }
PERL

sub ends ($name, $program, $expected) { is run_host($PRELUDE . $program), $expected, $name }

for my $scope (qw(my our)) {
    ends "die, $scope", "$scope \$pool = stuck; fail 'bad'", "bad\n(status 1280)";
    ends "a handler that dies, $scope",
        "\$SIG{INT} = sub { fail 'bye' }; $scope \$pool = stuck 'INT'; \$pool->reap",
        "bye\n(status 1280)";
    ends "a handler that exits, $scope",
        "\$SIG{TERM} = sub { exit 0 }; $scope \$pool = stuck 'TERM'; \$pool->reap", q{};
    ends "exit during the last wait, $scope",
        "\$SIG{INT} = sub { exit 2 }; $scope \$pool = stuck 'INT';", '(status 512)';
    like run_host($PRELUDE . "\$SIG{INT} = sub { fail 'bye' }; $scope \$pool = stuck 'INT';"),
        qr/\Abye\n\(status \d+\)\z/, "die during the last wait, $scope";
    ends "exit 1 waits, $scope", "$scope \$pool = brief; exit 1", '123(status 256)';
}

ends 'an interrupt comes out of the wait at the end of a scope',
    q{$SIG{INT} = sub { die "bye\n" }; eval { { my $pool = stuck 'INT' } print 'on' }; print $@},
    "bye\n";
ends 'a caught interrupt cancels the pools that it unwinds',
    q{$SIG{INT} = sub { die "bye\n" }; our $outer = brief; $outer->poll(timeout => 60) && $outer->reap for 1 .. 3;}
    . q{eval { my $pool = stuck 'INT'; $pool->reap } or $outer->submit(4, delay => 0.02, hold => 1); $outer->release},
    "123Pool: unfinished jobs are cancelled, as a signal handler died\n4";
ends 'a wait that dies holds the pool',
    q{my $pool = stuck; $SIG{__DIE__} = sub { fail 'bad' }; $pool->submit(sub { })->result},
    "bad\n(status 1280)";
ends 'exit in a callback keeps its status',
    q{my $pool = Pool->new; $pool->run(['true'], on_finish => sub { exit 3 }); $pool->shutdown},
    '(status 768)';
ends 'so does die',
    q{our $pool = stuck; $pool->run(['true'], delay => 1000, on_finish => sub { fail 'bad' })->cancel;}
    . q{$pool->reap}, "bad\n(status 1280)";
ends 'a caught exception waits', q{eval { my $pool = brief; die "bad\n" }; print $@}, "123bad\n";
ends '$? alone means nothing', q{{ my $pool = brief; $? = 1 } our $pool = brief; END { $? = 2 }},
    '123123(status 512)';
ends 'a pool that cleans up after a failure waits', q{END { brief } my $pool = stuck; fail 'bad'},
    "bad\n123(status 1280)";
ends "a child's failure leaves the pool alone",
    q{my $pool = brief; if (!fork) { close STDERR; die } wait}, '123';

done_testing;
