# Pool::slot and POOL_SLOT.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use IO::Socket::UNIX ();
use PoolTest         qw(fifo hear_fifo scratch tell_fifo thrown);

delete $ENV{POOL_SLOT};

my $VIEWS =
    'sub { $ENV{OTHER} = 1; join " ", Pool::slot(), $ENV{POOL_SLOT}, `printenv POOL_SLOT` }';
my $views = eval $VIEWS or die $@;    ## no critic (ProhibitStringyEval)

is +Pool->new(workers => 1, handler => $views)->submit(0)->result, "1 1 1\n", 'a forked worker';
is +Pool->new(workers => 1, perl5   => $VIEWS)->submit(0)->result, "1 1 1\n", 'a fresh perl';
is +Pool->new(workers => 0, handler => $views)->submit(0)->result, "1 1 1\n", 'a call in the host';
is +Pool->new(workers => 1)->fork($views)->result, "1 1 1\n", 'a fork';
ok !exists $ENV{POOL_SLOT}, 'the host has none';
like thrown { Pool::slot() }, qr/Pool::slot works only in a handler/;

subtest 'a pool in a job' => sub {
    my ($pool, $gate) = (Pool->new(workers => 2), fifo());
    my $holder = $pool->fork(sub { hear_fifo($gate) });
    my $nested = $pool->fork(sub {
        my $inner = Pool->new(workers => 1, handler => $views);
        [
            $inner->submit(0)->result,
            $inner->run([qw(printenv POOL_SLOT)], env => {%ENV})->result,
            $views->()
        ];
    });
    is_deeply $nested->result, ["1 1 1\n", "1\n", "2 2 2\n"];
    tell_fifo($gate);
};

subtest 'a folder for each slot, through crashes, timeouts and retries' => sub {
    mkdir(my $root = scratch()) or die $!;
    my $handler = sub ($n) {
        my $own = "$root/" . Pool::slot();
        if (!-e "$root/tried-$n" && $n % 10 == 0) {
            mkdir "$root/tried-$n";
            kill KILL => $$ if $n % 20;
            Pool::deadline(0.01);
            sleep;
        }
        mkdir $own or die "$own is in use\n";
        rmdir $own;
        Pool::slot();
    };
    my @slots = Pool->map(
        [1 .. 60], $handler,
        workers         => 3,
        jobs_per_worker => 7,
        retries         => 1,
        retry_on        => [qw(crashed timeout)]
    );
    is scalar(grep { /\A[123]\z/ } @slots), 60;
};

subtest 'setup binds an address by its slot, in a reload too' => sub {
    my ($name, $socket) = ("\0pool-slots-$$-");
    my $pool = Pool->new(
        workers => 2,
        setup   => sub { $socket = IO::Socket::UNIX->new(Local => $name . Pool::slot()) or die $! },
        handler => sub { $socket->hostpath eq $name . Pool::slot() },
    );
    $pool->ready;
    is thrown { $pool->replace }, undef;
    ok $pool->submit(0)->result;
    is $pool->stats->{workers_started}, 4, 'each worker was replaced once';
};

done_testing;
