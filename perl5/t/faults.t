# Handlers that fail in every way, timeouts and cancels.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use PoolTest qw(fifo hear_fifo thrown);

my $source = <<'PERL';
    no warnings;
    my %actions = (
        throw   => sub { die "caf\x{e9} \x{263a}\n" },
        object  => sub { die bless { code => 7 }, 'My::Error' },
        exit0   => sub { exit 0 },
        exit55  => sub { exit 55 },
        segv    => sub { kill SEGV => $$; sleep },
        nothing => sub { return },
        context => sub { wantarray ? 'list' : 'scalar ' . @_ },
        last    => sub { last },
        next    => sub { next },
        redo    => sub { redo },
        label   => sub { last KIND },
        goto    => sub { goto ESCAPED },
        code    => sub { [sub { }] },
    );
    sub { require PoolTest; goto($actions{$_[0]} // \&PoolTest::hang) }
PERL
my %kinds = (forked => eval $source, "exec'd" => $source);    ## no critic (ProhibitStringyEval)

local $SIG{HUP} = 'DEFAULT';    # under nohup, forked workers would ignore it

KIND: for my $kind (sort keys %kinds) {
    my $pool = Pool->new(workers => 1, handler => $kinds{$kind});
    my $ends = sub ($job) { [map { $job->outcome->$_ } qw(status exit_code signal)] };

    my $error = thrown { $pool->submit('throw')->result };
    isa_ok $error, 'Pool::Error';
    is $error->outcome->error,  "caf\x{e9} \x{263a}\n", "$kind: die";
    is $error->outcome->status, 'error';
    is $error->exception,       undef;
    is_deeply $pool->submit('object')->outcome->exception, bless {code => 7}, 'My::Error';

    is_deeply $ends->($pool->submit('exit0')),   ['crashed', 0,     undef], "$kind: exit 0";
    is_deeply $ends->($pool->submit('exit55')),  ['crashed', 55,    undef], "$kind: exit 55";
    is_deeply $ends->($pool->submit('segv')),    ['crashed', undef, 11],    "$kind: segfault";
    is_deeply $ends->($pool->submit('nothing')), ['ok',      undef, undef], "$kind: no value";
    is $pool->submit('context')->result, 'scalar 1';
    like $pool->submit('code')->outcome->error, qr/CODE/;

    my $pid = $pool->submit('nothing')->outcome->pid;
    is $pool->submit($_)->outcome->status, 'error',  "$kind: $_" for qw(last next redo label goto);
    is $pool->submit('nothing')->outcome->pid, $pid, 'the worker lives on';

    my $job  = $pool->submit(my $begun = fifo());
    my $next = $pool->submit('context');
    kill KILL => hear_fifo($begun);
    is_deeply $ends->($job), ['crashed', undef, 9], "$kind: killed in mid-call";
    ok $next->outcome->ok, 'the job behind it is not blamed';

    is $pool->submit(fifo(), timeout => 0.05)->outcome->status, 'timeout', "$kind: timeout";

    my ($running, $queued) = map { $pool->submit($begun, stop => ['HUP', 30]) } 1, 2;
    hear_fifo($begun);
    is $queued->cancel->outcome->status, 'cancelled';
    is $queued->outcome->pid,            undef;
    is_deeply $ends->($running->cancel), ['cancelled', undef, 1], "$kind: cancel";

    my @jobs = map { $pool->submit(fifo()) } 1 .. 3;
    $pool->cancel;
    is_deeply [map { $_->outcome->status } @jobs], [('cancelled') x 3], "$kind: cancel all";
    next;
    ESCAPED: BAIL_OUT('a handler jumped into the host');
}

done_testing;
