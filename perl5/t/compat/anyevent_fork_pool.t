# Scripts for AnyEvent::Fork::Pool, with the real AnyEvent::Fork installed and with it out of sight.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/../lib";
use PoolTest qw(run_host);
use Test::More;

my $PRELUDE = <<'PERL';
use Pool::Compat;
BEGIN {
    $| = 1;
    my ($real) = grep { !ref && -f "$_/AnyEvent/Fork.pm" } @INC or die 'AnyEvent::Fork is missing';
    if (shift @ARGV) {
        @INC = grep { $_ ne $real } @INC;
        push @INC, sub ($, $file) { open my $source, '<', "$real/$file" or return; $source };
    }
}
use AnyEvent;
use AnyEvent::Fork 0.6;
use AnyEvent::Fork::Pool 1.2;
my $done = AE::cv;
sub pool ($code, @options) {
    AnyEvent::Fork->new->eval($code)->AnyEvent::Fork::Pool::run('work', on_destroy => $done, @options);
}
sub call ($pool, @values) { $pool->(@values, my $cv = AE::cv); $cv->recv }
PERL

sub prints ($name, $script, $expected, $is_hidden = 0) {
    local $Test::Builder::Level = $Test::Builder::Level + 1;    ## no critic (ProhibitPackageVars)
    return is run_host($PRELUDE . $script, $is_hidden), $expected, $name;
}

prints "a template's steps run once and in order (hidden: $_)", <<'PERL', <<'OUT', $_ for 0, 1;
pipe my $reader, my $writer;
my $base = AnyEvent::Fork->new_exec->require('List::Util')->send_arg('a');
my $fork = $base->fork->eval(q{
    print "loaded @_\n";
    sub init { ($x, $fh, $y) = @_ }
    sub work { syswrite $fh, "$x$y\n"; List::Util::sum(@_), undef, length $y }
    END { print "end\n" if $x }
} . '#' x 300_000, 1, 2)->send_fh($writer)->send_arg('b');
$base->send_arg('too late');
my $pool = $fork->AnyEvent::Fork::Pool::run('work', init => 'init', max => 1, on_destroy => $done);
say join '|', call($pool, 3, 4);
print scalar <$reader>;
undef $pool;
$done->recv;
PERL
loaded 1 2
7||1
ab
end
OUT

prints 'the real AnyEvent::Fork still works, with the same template', <<'PERL', "pool\nreal x\n";
my $fork = AnyEvent::Fork->new->eval('sub work { "pool" } sub own { syswrite $_[0], "real $_[1]\n" }');
say call($fork->AnyEvent::Fork::Pool::run('work'));
$fork->fork->send_arg('x')->run('own', $done);
my $socket = $done->recv;
$socket->blocking(1);
print scalar <$socket>;
PERL

prints "a copy of the program is a template (hidden: $_)", <<'PERL', "42\n", $_ for 0, 1;
sub work { 2 * shift }
use AnyEvent::Fork::Template;
say call($AnyEvent::Fork::Template->fork->AnyEvent::Fork::Pool::run('work'), 21);
PERL

prints 'each serialiser carries calls, events and results', <<'PERL', "event 1\nresult 1\n" x 3;
for my $serialiser ($AnyEvent::Fork::RPC::JSON_SERIALISER, $AnyEvent::Fork::RPC::STORABLE_SERIALISER,
    $AnyEvent::Fork::RPC::NSTORABLE_SERIALISER) {
    my $pool = pool('sub work { AnyEvent::Fork::RPC::event [$_[0]{n}]; @_ }',
        serialiser => $serialiser, on_event => sub { say "event $_[0][0]" });
    say 'result ', (call($pool, {n => 1}))[0]{n};
}
PERL

for my $async (0, 1) {
    my $work = sub ($body) {
        my $sub = $async ? "my \$reply = shift; \$reply->(do { $body })" : $body;
        return "my \@mode = (q{sub work { $sub }}, async => $async, start => 0.001);";
    };

    prints "retire, and on_destroy after all calls (async: $async)",
        $work->('AnyEvent::Fork::Pool::retire() if ++$n == 2; $$') . <<'PERL', "0\n2 2 2\n";
my ($pool, %calls) = pool(@mode, max => 1);
$pool->(sub ($pid) { $calls{$pid}++ }) for 1 .. 6;
say scalar %calls;
undef $pool;
$done->recv;
say join ' ', values %calls;
PERL

    prints "failures lose only their own calls (async: $async)",
        $work->('die "no\n" if $_[0] == 1; kill KILL => $$ if $_[0] == 2; "fine"')
        . <<'PERL', "no\nunexpected eof\nunexpected eof\nfine\n";
my $failed;
my $pool = pool(@mode, max => 1, on_error => sub { $failed->send(@_) });
for my $how (1, 2) { $failed = AE::cv; $pool->($how, sub { say 'answered' }); say $failed->recv }
say call($pool, 0);
PERL

    like run_host($PRELUDE
            . <<"PERL", 0), qr/broken.*^error unexpected eof\n/ms, "a broken template (async: $async)";
pool('die "broken"', async => $async, on_event => sub { say "\@_" })->(sub { say 'answered' });
\$done->recv;
PERL

    prints "idle workers start unasked, and others stop (async: $async)",
        $work->('1') . <<'PERL', "up\nup\ndown\n";
pipe my $reader, my $writer;
my sub hear () { my $cv = AE::cv; my $w = AE::io $reader, 0, $cv; $cv->recv; sysread $reader, my $line, 3; $line }
my sub start ($code, @options) {
    AnyEvent::Fork->new->eval(shift(@mode) . $code)->send_fh($writer)
        ->AnyEvent::Fork::Pool::run('work', @mode, init => 'init', @options);
}
my $work  = $mode[0];
my $eager = start('sub init { syswrite $_[0], "up\n" }', idle => 2);
print hear() for 1, 2;
unshift @mode, $work;
my $lazy = start('sub init { $fh = shift } END { syswrite $fh, "dow" if $fh }', stop => 0.01);
call($lazy);
say hear(), 'n';
PERL

    prints "exit does not wait, and a fork has a pool of its own (async: $async)",
        $work->('sleep if $_[0]; "child"') . <<'PERL', "child\n";
my $pool = pool(@mode);
if (my $pid = fork) { waitpid $pid, 0; $pool->(1, sub { }) for 1 .. 9 }
else                { say call($pool, 0) }
PERL
}

prints 'an async worker has `load` calls open, and its loop runs between calls',
    <<'PERL', "3 2 1 6 5 4\ntick\n";
my ($tick, @order) = AE::cv;
my $pool = pool(q{
    sub work {
        unshift @open, [@_];
        return if @open < 3;
        $_->[0]->($_->[1]) for splice @open;
        $timer = AE::timer 0, 0, sub { AnyEvent::Fork::RPC::event 'tick' } if $_[1] == 6;
    }
}, async => 1, max => 1, load => 3, on_event => $tick);
$pool->($_, sub ($n) { push @order, $n }) for 1 .. 6;
my $event = $tick->recv;
say "@order\n$event";
PERL

prints '`max` workers run at once', <<'PERL', "3\n";
my %pids;
my $pool = pool('sub work { AnyEvent::Fork::RPC::event $$; sleep }', max => 3,
    on_event => sub { $pids{$_[0]}++; $done->send if %pids == 3 });
$pool->(sub { }) for 1 .. 5;
$done->recv;
say scalar %pids;
PERL

prints "AnyEvent::Fork::Early does no harm (hidden: $_)", <<'PERL', "1\n", $_ for 0, 1;
use AnyEvent::Fork::Early;
say call(pool('sub work { 1 }'));
PERL

prints 'ncpu', <<'PERL', "sane\n";
my ($cores, $threads) = AnyEvent::Fork::Pool::ncpu 2;
say 'sane' if $cores >= 1 && $threads >= $cores && $cores == AnyEvent::Fork::Pool::ncpu 2;
PERL

done_testing;
