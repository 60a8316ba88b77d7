# The cases of blocks.rakutest. They run once in a program that can fork, and once in one that has a thread.
# Nothing here may start a thread, other than Pool itself.

use Test;
use Pool;
use X::Pool;

my ($route, $scratch) = @*ARGS[0], @*ARGS[1].IO;
my $log = $scratch.add('log').open(:a);
$log.say('mainline');
END $scratch.add('ends').spurt("$*PID\n", :append);
await start { } if $route eq 'fresh';

class X::Odd is Exception {
    has Int $.n;
    method message { "$!n is odd" }
}

sub halve(Int $n) { $n %% 2 ?? $n div 2 !! X::Odd.new(:$n).throw }
sub has-ended($pid) { !"/proc/$pid".IO.e }

# A fork has the host's command line.
sub route-here() { '/proc/self/cmdline'.IO.slurp.contains('Pool::Template') ?? 'fresh' !! 'fork' }

my %two = :workers(2);

subtest 'map' => {
    my $offset = 100;
    my @rows   = Pool.map([1 .. 6], { ($_ + $offset++, route-here, $*PID, rand) }, :workers(2), :jobs-per-worker(1));
    is @rows.map(*[0]), (101 .. 106), 'each new worker has the variables as they were, and the results are in order';
    is $offset, 100, 'changes stay in the worker';
    is @rows.map(*[1]).unique, $route, 'the route';
    is @rows.map(*[2]).unique.grep(* != $*PID).elems, 6, 'each worker has its own $*PID';
    is @rows.map(*[3]).unique.elems, 6, 'and its own random numbers';
    ok @rows.map({ has-ended .[2] }).all, 'the pool has ended with the Seq';

    my $endless = Pool.map(1 .. *, { next if $_ == 2; last if $_ == 6; $_ == 3 ?? Empty !! $_ == 4 ?? slip(4, 4) !! [$_] }, |%two);
    ok $endless.is-lazy, 'an endless source gives a lazy Seq';
    is-deeply $endless.eager.List, ([1], 4, 4, [5]), 'next, last, Empty and a Slip work as in map';

    is-deeply Pool.map(1 .. 5, -> $a, $b = 0 { $a * 10 + $b }, |%two).List, (12, 34, 50), 'a block may take two items';
    is-deeply Pool.map({ :a(1), :b(2) }, { .key x .value }, |%two).sort.List, <a bb>, 'a hash gives Pairs';
    is-deeply Pool.map(bag(<a a>), *.value, |%two).List, (2,), 'and so does a Bag';
    my @words = <one two>;
    is-deeply Pool.map(@words, { s/o/0/; $_ }, |%two).List, ('0ne', 'tw0'), 'a block may change $_';
    is @words, 'one two', "but not the host's item";

    my $mark = $scratch.add('sunk');
    Pool.map(^3, { $mark.spurt('x', :append) }, |%two);
    is $mark.slurp, 'xxx', 'it runs in sink context';
}

subtest 'grep' => {
    my @items = [1], [2, 3], [4, 5];
    my @long  = Pool.grep(@items, *.elems > 1, |%two);
    ok @long == 2 && @long[0] === @items[1] && @long[1] === @items[2], "it gives the host's own items";
    is-deeply Pool.grep(<fig pear plum>.Seq, /^p/, :p, |%two).List, (1 => 'pear', 2 => 'plum'), 'a Regex, and an adverb';
    is-deeply Pool.grep((1, 'a', 2.5, 3), Int | Rat, |%two).List, (1, 2.5, 3), 'types';
}

subtest 'sources that keep it waiting' => {
    my $channel = Channel.new;
    my $results = Pool.map($channel, { .raku }, |%two).iterator;
    for 7, Nil -> \item {
        $channel.send(item);
        is $results.pull-one, item.raku, 'a result comes while the channel is open and empty';
    }
    $channel.send(8);
    $channel.fail('no more');
    is $results.pull-one, '8', 'the items before a failure are done';
    throws-like { $results.pull-one }, X::AdHoc, :message('no more'), 'and then it is thrown';

    my $supplier = Supplier.new;
    my $live     = Pool.grep($supplier.Supply, * %% 1000, |%two);
    $supplier.emit($_) for 1 .. 3000;
    $supplier.done;
    is $live, '1000 2000 3000', 'a live supply is tapped at once';

    my $emitted = 0;
    is Pool.map(supply { loop { emit ++$emitted } }, { last if $_ > 3; -$_ }, |%two), '-1 -2 -3', 'an endless supply';
    cmp-ok $emitted, '<', 100_000, 'is read only some way ahead';
}

subtest 'failures' => {
    my @pids;
    my $seq = Pool.map((2, 7, 4), &halve, |%two, :on-worker-start({ @pids.push($_) }));
    throws-like { $seq.eager }, X::Odd, :n(7), :gist(/'in sub halve' .* 'item 1: 7'/), 'an exception has its type, its backtrace and the item';
    ok @pids && @pids.map(&has-ended).all, 'and ends the pool';

    my $once    = $scratch.add('once');
    my @results = Pool.map(<hang quit flaky fine>, :timeout(3), :retries(1), :retry-on<error>, :on-error({ .^name, .message }), |%two, {
        when 'hang'  { sleep 1000 }
        when 'quit'  { exit 3 }
        when 'flaky' { $once.e or $once.spurt('') && die 'at first'; 'second' }
        default      { route-here }
    });
    like @results[^2].Str, /^ 'X::Pool::Timeout' .* 'item 0: "hang"' /, 'a timeout names the item';
    like @results[2, 3].Str, /^ 'X::Pool::Crashed' .* 'item 1: "quit"' /, 'so does a crash';
    is @results[4 .. *], "second $route", 'retries work, and earlier callbacks do not change the route';

    sub leaves() { Pool.map(^1, { return 'left' }, :workers(1)).eager; 'stayed' }
    throws-like &leaves, X::ControlFlow::Return, "a worker cannot return into the host's code";
}

subtest 'a pool with closures' => {
    my ($state, @heard) = 'host';
    my $farewell = $scratch.add('farewell');
    my $pool = Pool.new(
        :workers(1), :setup({ $state = 'set up' }), :teardown({ $farewell.spurt($state) }),
        :handler(-> $n { Pool::progress($n); $state = "$state {Pool::ask($n)}"; halve($n) }),
        :on-progress(-> $, $n { @heard.push($n) }), :on-question(-> $, $n { $n + 1 }));
    is $pool.submit(8).result, 4, 'the handler runs';
    throws-like { $pool.submit(1).result }, X::Pool::Error, 'submit throws its own kind of exception';
    is $pool.grep((0, 2)), '2', 'grep goes by the handler';

    my $n = 5;
    is $pool.start({ $n * 2 }).result, 10, 'start runs another block';
    $n = 7;
    throws-like { await $pool.start({ halve($n) }) }, X::Odd, :n(7), 'with its variables as they are now, and its own exceptions';
    is $pool.start({ Pool::wait-readable(:timeout(0)).raku }).result, 'Bool::False', 'a block can wait as a service does';
    is $pool.map(1 .. 3, { next if $_ == 2; $_ * $n }), '7 21', 'map takes a block too';
    is $pool.grep(<a b>, /b/), 'b', 'and grep a matcher';
    $pool.shutdown;
    is @heard, '8 1 0 2', 'progress is heard';
    is $farewell.slurp, 'set up 9 2 1 3', 'setup, handler and teardown share their variables';
}

subtest 'a worker that leaves' => {
    my $file = $scratch.add('unclosed');
    Pool.map(^1, { use MONKEY-SEE-NO-EVAL; $file.open(:w).print('flushed'); EVAL "END '$file.ended'.IO.spurt('ran')"; Nil }, :workers(1));
    is ($file, "$file.ended".IO).map(*.slurp), 'flushed ran', 'flushes the files and runs the END phasers of its jobs';
}

subtest "a job's surroundings" => {
    my $place = $scratch.add('place').mkdir;
    $place.add('here').spurt('inside');
    temp %*ENV<COLOUR> = 'teal';
    my $*DEPTH = 3;
    is indir($place, { Pool.map(^1, { slurp('here'), qx[cat here; printf $COLOUR], $*DEPTH, @*ARGS[0] }, :workers(1)).head }),
        "inside insideteal 3 $route", 'are those of the call';
    is Pool.map(^1, { my $n; react { whenever Promise.in(0.01) { $n = await start 7 } }; $n }, :workers(1)), 7, 'it can run an event loop';
}

if $route eq 'fork' {
    my class Noisy {
        has $.name;
        submethod DESTROY { $scratch.add('destroyed').spurt("$!name $*PID\n", :append) }
    }
    my $kept = Noisy.new(:name<kept>);
    my $seq  = do { Noisy.new(:name<garbage>); Pool.map(^1, :workers(1), {
        $log.say('worker');
        $kept = Nil;
        Noisy.new(:name<own>) for ^3;
        $*VM.request-garbage-collection for ^4;
        $*PID, Pool.map(^1, { route-here }, :workers(1)).head
    }) }
    my ($worker, $inner) = |$seq[0];
    is $scratch.add('destroyed').lines.grep(*.ends-with(" $worker")).unique, "own $worker", 'a worker destroys only its own objects';
    is $inner, 'fork', 'and can make a pool of its own';
    is Pool.map([$log, Lock.new], *.^name, |%two), 'IO::Handle Lock', 'the items of a list need not travel to a fork';
}

$log.close;
is $scratch.add('log').lines, $route eq 'fork' ?? 'mainline worker' !! 'mainline', 'the mainline ran once, and its output was written once';
nok $scratch.add('ends').e, "no worker ran the host's END";
done-testing;
