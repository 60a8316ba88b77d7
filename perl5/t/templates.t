# Templates that die, hang or cannot load, and a keeper that is killed.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use Census   qw(alive eventually family_of parent_of);
use PoolTest qw(fifo hear_fifo tell_fifo watch has_ended scratch slurp spew);

my $source = <<'PERL';
    use PoolTest qw(tell_fifo hear_fifo);
    sub { my $fifos = $_[0] or exit; tell_fifo($fifos->[0], $$); hear_fifo($fifos->[1]) }
PERL

sub converse ($pool) {
    my $job = $pool->submit([my $begun = fifo(), my $gate = fifo()]);
    return (hear_fifo($begun), sub ($word) { tell_fifo($gate, $word); $job->result });
}

for my $handler (eval $source, $source) {    ## no critic (ProhibitStringyEval)
    my $pool = Pool->new(workers => 1, handler => $handler);
    my ($worker, $finish) = converse($pool);
    my $template = parent_of($worker);
    my $pidfd    = watch($template);
    kill KILL => $template;
    ok has_ended($pidfd), 'the template is killed';
    is $finish->('done'), 'done', 'the running job finishes';
    is $pool->submit(0)->outcome->status, 'crashed';
    ($worker, $finish) = converse($pool);
    is $finish->('again'), 'again', 'a new worker is made';

    my @jobs   = map { $pool->submit([$_, fifo()]) } my $begun = fifo(), fifo();
    my @family = family_of(hear_fifo($begun));
    kill KILL => $family[0];
    is_deeply [map { $_->outcome->status } @jobs], [qw(crashed error)], 'the keeper is killed';
    ok eventually { !alive(@family) }, 'and nothing is left';
}

my @failures = (
    [qr/syntax error/,                  perl5   => 'sub { 1 +* }'],
    [qr/no database/,                   perl5   => 'die "no database\n"'],
    [qr{No/Such[.]pm},                  perl5   => 'No::Such::work'],
    [qr/\b7\b/,                         perl5   => 'exit 7'],
    [qr/\b9\b|KILL/,                    perl5   => 'kill KILL => $$'],
    [qr{/no/such/worker.*No such file}, program => ['/no/such/worker']],
    [qr/Permission denied/,             program => [spew(scratch(), 'text')]],
    [qr/start_timeout/,                 perl5   => 'sleep 1000', start_timeout => 0.1],
);
for my $failure (@failures) {
    my ($reason, @options) = @$failure;
    my $pool = Pool->new(workers => 2, @options);
    for my $end (map { $_->outcome } map { $pool->submit($_) } 1, 2) {
        like $end->status . ': ' . $end->error, qr/\Aerror: .*$reason/s, "@options";
    }
}

subtest 'a template that hangs is killed' => sub {
    my $begun    = fifo();
    my $pool     = Pool->new(workers => 1, perl5 => "require PoolTest; PoolTest::hang('$begun')");
    my $job      = $pool->submit(1);
    my $template = hear_fifo($begun);
    is $job->cancel->outcome->status, 'cancelled';
    ok $pool->shutdown;
    ok !alive($template);
};

subtest 'loading backs off, and recovers' => sub {
    my ($log, $cure) = (scratch(), scratch());
    my $pool = Pool->new(workers => 2, perl5 => <<"PERL");
        open my \$log, '>>', '$log' or die;
        syswrite \$log, 'x';
        -e '$cure' or die "not yet\\n";
        sub { 'loaded' }
PERL
    is scalar(grep { $pool->submit($_)->outcome->error =~ /not yet/ } 1 .. 200), 200;
    cmp_ok length slurp($log), '<', 50, 'not one attempt for each job';
    spew($cure, 1);
    ok eventually { $pool->submit(1)->outcome->ok };
};

done_testing;
