# A running call that reports progress, or asks the host.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use PoolTest qw(fifo hear_fifo tell_fifo thrown);

my $source = <<'PERL';
sub {
    my ($verb, @values) = $_[0]->@*;
    return [map { Pool::ask($_) } @values]            if $verb eq 'ask';
    return eval { Pool::ask(@values) } // "caught $@" if $verb eq 'try';
    Pool::progress($_) for @values;
    return 'done';
}
PERL
my $closure = eval $source or die $@;                     ## no critic (ProhibitStringyEval)
my @values  = (1, undef, "\x{263a}", {list => [1, 2]});

for my $kind (
    [forked  => workers => 1, handler => $closure],
    [fresh   => workers => 1, perl5   => $source],
    [in_host => workers => 0, handler => $closure]
    )
{
    my ($name, @options) = @$kind;
    subtest $name => sub {
        my $pool = Pool->new(@options);
        my @seen;
        my $note = sub ($job, $value) { push @seen, [$job->id, $value] };
        my $job  = $pool->submit([tell => @values], on_progress => $note);
        is $job->result, 'done';
        is_deeply \@seen, [map { [$job->id, $_] } @values], 'progress comes before the result';

        @seen = ();
        $pool->submit([tell => 1 .. 5000], on_progress => $note)->result;
        is join(q{ }, map { $_->[1] } @seen),  "@{[1 .. 5000]}", 'none is lost';
        is $pool->submit([tell => 1])->result, 'done',           'nobody need listen';

        is_deeply $pool->submit([ask => @values], on_question => sub ($, $value) { [$$, $value] })
            ->result, [map { [$$, $_] } @values], 'the host answers';
        like $pool->submit([try => 1], on_question => sub { die "no idea\n" })->result,
            qr/\Acaught .*no idea/, 'its exception is thrown in the worker';
        like $pool->submit([try => 1], on_question => sub { \&thrown })->outcome->value,
            qr/\Acaught .*CODE/, 'as is an answer that cannot travel';
        like $pool->submit([try => 1])->result, qr/\Acaught .*(?:listen|question)/;

        $pool = Pool->new(@options, on_question => sub ($, $n) { $n * 2 });
        is_deeply [$pool->map([[ask => 1], [ask => 2]])], [[2], [4]], "the pool's callback";
        is_deeply $pool->submit([ask => 1], on_question => sub { 'own' })->result, ['own'];
    };
}

my $pool =
    Pool->new(workers => 2, handler => sub ($gate) { Pool::progress($gate); hear_fifo($gate) });
is $pool->submit(fifo(), on_progress => sub ($, $gate) { tell_fifo($gate, 'live') })->result,
    'live', 'progress arrives while the call runs';

$pool = Pool->new(workers => 2, handler => sub ($n) { $n ? $n + Pool::ask($n - 1) : 0 });
is $pool->submit(1, on_question => sub ($, $n) { 10 + $pool->submit($n)->result })->result, 11,
    'a callback may wait for another job';
is $pool->submit(1, on_question => sub ($job, $) { $job->cancel->id })->outcome->status,
    'cancelled', 'or cancel the job that asks';

$pool = Pool->new(workers => 1, raw => 1, handler => sub ($bytes) { Pool::ask("$bytes\xff") });
is $pool->submit("\0", on_question => sub ($, $bytes) { "$bytes!" })->result, "\0\xff!", 'raw';

like thrown { Pool::progress(1) }, qr/handler/, 'outside a handler';
like thrown { Pool::ask(1) }, qr/handler/;

done_testing;
