# Jobs that wait for other jobs: names, labels, conditions, holds and priorities.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use PoolTest qw(fifo hear_fifo tell_fifo thrown);

# Gives how many calls this worker has had.
sub work ($order) {
    state $calls = 0;
    die "bad\n"                            if $order eq 'bad';
    tell_fifo($order) && hear_fifo($order) if $order =~ m{\A/};
    return ++$calls;
}

sub statuses (@jobs) {
    join q{ }, map { $_->outcome->status } @jobs;
}

my $pool = Pool->new(workers => 2, handler => \&work);

subtest 'conditions' => sub {
    my $good  = $pool->submit('ok',  name => 'good', labels => [qw(all fine)], hold => 1);
    my $bad   = $pool->submit('bad', name => 'bad',  labels => ['all'],        hold => 1);
    my @cases = (
        [good                            => 'ok'],
        [bad                             => 'skipped'],
        ['failed(bad)'                   => 'ok'],
        ['failed(good)'                  => 'skipped'],
        ['ended(bad)'                    => 'ok'],
        ['not bad'                       => 'ok'],
        ['good and bad'                  => 'skipped'],
        ['good or bad'                   => 'ok'],
        ['good and (bad or failed(all))' => 'ok'],
        [all                             => 'skipped'],
        [fine                            => 'ok'],
        ['failed(' . $bad->ref . ')'     => 'ok'],
        [$good                           => 'ok'],
        [$bad                            => 'skipped'],
        [[$good, 'failed(bad)']          => 'ok'],
        [[$bad, 'bad or good']           => 'skipped'],
        [['good or bad', 'bad']          => 'skipped'],
        [[]                              => 'ok'],
    );
    my $submit = sub {
        map { $pool->submit('ok', after => $_->[0]) } @cases;
    };
    my $expected = join q{ }, map { $_->[1] } @cases;
    my @early    = $submit->();
    $pool->release;
    is statuses(@early),      $expected, 'on jobs that are unfinished';
    is statuses($good, $bad), 'ok error';
    is statuses($submit->()), $expected, 'on jobs whose outcomes were taken';
    is $good->ref,            '#' . $good->id;
};

subtest 'a job waits, and holds no worker' => sub {
    my $first = $pool->run(['cat',  my $gate = fifo()]);
    my $next  = $pool->run(['echo', 'next'], after => $first);
    is statuses($pool->submit('ok')), 'ok';
    ok !$next->done;
    is statuses($pool->submit('ok', after => $first->ref . ' or good')), 'ok', 'or needs one side';
    tell_fifo($gate);
    is $next->result, "next\n";
};

subtest 'skipping spreads' => sub {
    my @chain = $pool->submit('ok', hold => 1);
    push @chain, $pool->submit('ok', after => $chain[-1]) for 1, 2;
    push @chain, $pool->submit('ok', after => 'ended(' . $chain[-1]->ref . ')');
    $chain[0]->cancel;
    is statuses(@chain),             'cancelled skipped skipped ok';
    is $chain[1]->outcome->attempts, 0;
    like thrown { $chain[1]->result }, qr/skipped.*\Q${\$chain[0]->ref}/;
};

subtest 'held jobs may name later ones' => sub {
    my $single = Pool->new(workers => 1, handler => \&work);
    my @jobs   = map { $single->submit('ok', hold => 1, @$_) } [after => 'link'],
        [name => 'link', after => 'compile'], [name => 'compile'];
    like $single->graph, qr/\Adigraph.*\}\s*\z/s;
    like $single->graph, qr/\b$_\b/ for qw(link compile);
    $single->release;
    is_deeply [map { $_->result } @jobs], [3, 2, 1];

    my $gate   = $single->run(['cat', my $fifo = fifo()], name => 'gate');
    my $waiter = $single->submit('ok', after => 'gate');
    like $single->graph, qr/->/, 'the graph has edges';
    tell_fifo($fifo);

    my $held = $single->submit('ok', hold => 1);
    $single->shutdown;
    is statuses($held), 'ok', 'shutdown releases';
};

subtest 'priorities' => sub {
    my $single = Pool->new(workers => 1, handler => \&work);
    $single->submit(my $gate = fifo());
    hear_fifo($gate);
    my @jobs = map { $single->submit('ok', priority => $_) } -1, 0, 5, 0, 9;
    tell_fifo($gate);
    is_deeply [map { $_->result } @jobs], [6, 4, 3, 5, 2];
};

subtest 'refusals' => sub {
    for my $case (
        [qr/nobody/,      after    => 'good and nobody'],
        [qr/good.*taken/, name     => 'good'],
        [qr/cycle: me/,   name     => 'me', after => 'me'],
        [qr/empty/,       name     => q{}],
        [qr/after/,       after    => 'good and'],
        [qr/after/,       after    => {}],
        [qr/labels/,      labels   => {}],
        [qr/priority/,    priority => 'high'],
        [qr/pool/,        after    => Pool->new->run(['true'])],
        )
    {
        my ($pattern, @options) = @$case;
        my $error = thrown { $pool->submit('ok', @options) };
        like $error, $pattern;
        is $error && $error->kind, 'invalid';
    }
    my @cycle =
        map { $pool->submit('ok', hold => 1, name => $_->[0], after => $_->[1]) } [qw(hen egg)],
        [qw(egg hen)];
    like thrown { $pool->release }, qr/cycle(?=.*hen)(?=.*egg)/;
    is statuses(@cycle), 'skipped skipped';
};

subtest delay => sub {
    my $single = Pool->new(workers => 1);
    my $late   = $single->run(['true'], delay => 3600);
    ok $single->run(['true'], delay => 0.01)->outcome->ok, 'a job runs after its delay';
    $late->cancel;
    is $late->outcome->attempts, 0, 'and not before';
};

done_testing;
