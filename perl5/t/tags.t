# Which job is this: its tag and its name. Also the timeout of a wait for one job.

use v5.36;
use FindBin;
use lib "$FindBin::Bin/lib";
use JSON::PP ();
use Pool;
use PoolTest     qw(fifo hear_fifo scratch slurp tell_fifo thrown);
use Scalar::Util qw(weaken);
use Test::More;

sub obey ($order) {
    die "no\n" if $order eq 'die';
    kill KILL => $$ if $order eq 'crash';
    Pool::progress(Pool::ask(1)) if $order eq 'talk';
    return $order =~ m{\A/} ? hear_fifo($order) : $order;
}

sub new_pool (@options) { Pool->new(workers => 1, handler => \&obey, @options) }

subtest 'reap gives the tag itself, whether or not the job was kept' => sub {
    my $pool = new_pool;
    my @tags = ({}, [], sub { }, \*STDOUT, 0, q{}, "\x{263a}", 1.5, {}, {}, {});
    $pool->submit('ok', tag => $_) for @tags[0 .. 3];
    $pool->submit($_, timeout => 60, tag => $tags[$pool->stats->{submitted}], retries => 1)
        for 'die', 'crash', sub { }, 'ok';
    $pool->run(['true'], tag => $tags[8]);
    $pool->fork(sub { 1 }, tag => $tags[9]);
    my $kept = $pool->submit('ok', tag => $tags[10]);
    is $kept->tag, $tags[10], 'before the outcome';
    $pool->submit('ok');
    $pool->shutdown;
    my @got;
    while (my $job = $pool->reap) { $got[$job->id - 1] = $job->tag }
    is $got[$_], $tags[$_], "job $_" for 0 .. 11;
    like thrown { $pool->map([1], tag => 1) }, qr/map has no option 'tag'/;
};

for my $workers (0, 1) {
    subtest "every callback of the pool sees both, with $workers workers" => sub {
        my %seen;
        my $listen = sub ($event)
        { ("on_$event" => sub ($job, @) { $seen{$event}{$job->name} = $job->tag; 1 }) };
        my @callbacks = map { $listen->($_) } qw(start finish progress question retry stdout);
        my $pool      = new_pool(workers => $workers, @callbacks);
        $pool->submit('talk', name => 'a talk', tag => 1);
        $pool->submit('die', name => 'a death', tag => 2, retries => 1, backoff => 0);
        $pool->run(['echo'], name => 'an echo', tag => 3);
        $pool->fork(sub { 1 }, name => 'a fork', tag => 4);
        $pool->shutdown;
        my %all = ('a talk' => 1, 'a death' => 2, 'an echo' => 3, 'a fork' => 4);
        is_deeply \%seen,
            {
            (map { $_ => \%all } qw(start finish)),
            (map { $_ => {%all{'a talk'}} } qw(progress question)),
            retry  => {%all{'a death'}},
            stdout => {%all{'an echo'}},
            };
    };
}

subtest 'a tag goes with its job' => sub {
    my $pool     = new_pool(max_queue => 1);
    my $is_freed = sub ($use) {
        weaken(my $weak = my $tag = {});
        $use->($tag);
        undef $tag;
        return !$weak;
    };
    ok $is_freed->(sub ($tag) {
        $pool->submit(1, tag => $tag)->result;
        }),
        'after its result';
    ok $is_freed->(sub ($tag) {
        $pool->run(['true'], tag => $tag);
        $pool->reap;
        }),
        'after reap';
    ok $is_freed->(sub ($tag) {
        new_pool->submit(1, tag => $tag);
        return;
        }),
        'with its pool';
    ok !$is_freed->(sub ($tag) {
        $pool->submit(1, tag => $tag, hold => 1);
        return;
        }),
        'no sooner';
    ok $is_freed->(sub ($tag) {
        thrown { $pool->submit(1, tag => $tag, no_wait => 1) }
        }),
        'if the job is refused';
};

subtest 'a name is any text' => sub {
    my $pool = new_pool(trace => my $trace = scratch);
    my @names =
        ('two words', 'f(x) (fast)', 'rock and roll', 'not', "caf\xe9 \x{263a}\n", q{"a" b});
    for my $name (@names) {
        my $job = $pool->submit('die', name => $name);
        is_deeply [$job->name, $job->outcome->name, $job->outcome->error], [$name, $name, "no\n"];
        is thrown { $job->result }->message, "$name: no\n";
        is $pool->submit(1, after => $_)->outcome->status, 'skipped'
            for $name, [$name, $name], $job;
        is $pool->submit(1, after => ["failed($name)", "not ('$name')"])->result, 1;
    }
    $pool->shutdown;
    my %traced = map { $_->{name} => 1 } JSON::PP->new->utf8->decode(slurp($trace))->@*;
    is_deeply [grep { !$traced{$_} } @names], [], 'the trace has them';
};

subtest "the pool's own errors name the job once" => sub {
    my $pool = new_pool;
    my %jobs = (
        'a crash'   => $pool->submit('crash', name => 'a crash'),
        'a timeout' => $pool->submit(fifo,    name => 'a timeout', timeout => 0.01),
        'a command' => $pool->run(['false'], name => 'a command'),
        'a skip'    => $pool->run(['true'],  name => 'a skip', after => 'a command'),
    );
    for my $name (sort keys %jobs) {
        like $_, qr/\A$name: (?!$name)/
            for $jobs{$name}->outcome->error, thrown { $jobs{$name}->result };
    }
    my @read = map { $pool->submit('text', name => "read $_") } 1 .. 9;
    $_->result for @read;
    is_deeply [map { $_->outcome->name } @read], [map { "read $_" } 1 .. 9], 'after the result';
    my $job = $pool->submit(1);
    is_deeply [$job->name, $job->tag, $job->outcome->name], [undef, undef, undef], 'without either';
};

subtest 'a wait for one job can time out' => sub {
    my $pool = new_pool;
    my $job  = $pool->submit(my $gate = fifo, name => 'slow one');
    is $job->outcome(@$_), undef for [timeout => 0], [timeout => 0.01], [0.01];
    for my $timeout ([timeout => 0], [0.01]) {
        my $error = thrown { $job->result(@$timeout) };
        is $error->kind, 'timed_out';
        like $error, qr/job 1 \(slow one\).*goes on at \Q${\__FILE__}/;
    }
    like thrown { $job->result('soon') },     qr/timeout must be seconds/;
    like thrown { $job->outcome(wait => 1) }, qr/outcome has no option 'wait'/;
    tell_fifo($gate, 'done');
    is $job->result(timeout => 60), 'done', 'the job went on';
    ok $job->outcome(0)->ok, 'a finished job needs no time';
    is $pool->reap, undef, '  and is taken';
};

done_testing;
