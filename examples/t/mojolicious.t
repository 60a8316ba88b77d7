# Checks that examples/mojolicious.pl keeps answering while its pool is at work.

use v5.36;
use Digest::SHA qw(sha256_hex);
use File::Temp  qw(tempdir);
use FindBin;
use Mojo::JSON qw(decode_json);
use POSIX      qw(mkfifo);
use Test::More;

use lib "$FindBin::Bin/lib";
use Programs qw(root spew);
use Server;

local $SIG{ALRM} = sub { die "the test hangs\n" };
alarm 120;

# The checksum of a FIFO is slow for as long as the test leaves it open.
my $files = tempdir(CLEANUP => 1);
mkfifo("$files/slow", oct 600) or die "$!\n";
spew("$files/quick.txt", 'quick');

chdir root or die "$!\n";
local @ENV{qw(FILES MOJO_LOG_LEVEL)} = ($files, 'error');
my $server = Server->start(qw(perl -Iperl5/lib examples/mojolicious.pl daemon -l http://127.0.0.1));

sub decoded ($status, $body) { [$status, decode_json($body)] }

my $slow = $server->request('/sha256/slow');
open my $fifo, '>', "$files/slow" or die "$!\n";    ## no critic (RequireBriefOpen)

my $stats = decoded($server->get('/stats'))->[1];
is_deeply [$stats->@{qw(submitted ok)}], [1, 0], 'the app answers while a worker is busy';
is_deeply decoded($server->get('/sha256/quick.txt')), [200, {sha256 => sha256_hex('quick')}],
    'and so does the other worker';

my ($status, $failure) = decoded($server->get('/sha256/missing'))->@*;
is $status, 500, 'a job that fails is an error';
like $failure->{error}, qr/^missing: /, 'with its reason';

print {$fifo} 'at last';
close $fifo or die "$!\n";
is_deeply decoded($server->response($slow)), [200, {sha256 => sha256_hex('at last')}],
    'the slow request gets its answer';

$server->signal('TERM');
is $server->finish, 0, 'the app stops on TERM';

done_testing;
