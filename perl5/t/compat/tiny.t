# Parallel::Tiny on Pool.

use v5.36;
use FindBin;
use lib "$FindBin::Bin/../lib";
use SideBySide qw(on_pool);
use Test::More;

use constant MODULE => 'Parallel::Tiny';

on_pool MODULE, 'defaults, totals and refusals', <<'PERL', <<'OUT';
sub Work::run   { say 'run ', $0 =~ / - worker\z/, ' ', $SIG{TERM} }
sub Work::other { say 'other'; exit 1 }
say Parallel::Tiny->new(handler => 'Work')->run;
Parallel::Tiny->new({handler => bless([], 'Work'), subname => 'other', worker_total => 3})->run;
print thrown { Parallel::Tiny->new };
print thrown { Parallel::Tiny->new(handler => 'Work', subname => 'none') };
PERL
run 1 DEFAULT
1
other
other
other
no handler provided at HERE
handler doesn't implement none() at HERE
OUT

on_pool MODULE, 'TERM waits for the workers that run', <<'PERL', "done\ndone\nreturned\n";
pipe my $ready, my $tell or die;
pipe my $gate,  my $open or die;
sub Work::run { syswrite $tell, 'x'; sysread $gate, my $byte, 1; say 'done' }
my $pid = fork;
if (!$pid) {
    Parallel::Tiny->new(handler => 'Work', workers => 2, worker_total => 'infinite')->run;
    say 'returned';
    exit;
}
sysread $ready, my $byte, 1 for 1, 2;
kill TERM => $pid;
syswrite $open, 'xx';
waitpid $pid, 0;
PERL

on_pool MODULE, 'workers get HUP when the parent is killed', <<'PERL', "HUP\n";
my $ready = fifo;
sub Work::run { $SIG{HUP} = sub { say 'HUP'; exit }; tell_fifo($ready); sleep 1 for 1 .. 60 }
my $pid = fork || Parallel::Tiny->new(handler => 'Work')->run && exit;
hear_fifo($ready);
kill KILL => $pid;
PERL

done_testing;
