# Sends requests to the servers that take a FILE, while they reload and while requests hang.

use v5.36;
use File::Temp qw(tempdir);
use FindBin;
use Test::More;

use lib "$FindBin::Bin/lib";
use Programs qw(root spew);
use Server;

local $SIG{ALRM} = sub { die "the test hangs\n" };
alarm 240;
chdir root or die "chdir: $!\n";

my $WORKERS  = 2;
my %COMMANDS = (
    Perl => [$^X, qw(-Iperl5/lib examples/server.pl)],
    Raku => [qw(raku -Iraku/lib examples/server.raku)],
);

for my $language (sort keys %COMMANDS) {
    subtest $language => sub {
        my $file = tempdir(CLEANUP => 1) . '/page';
        spew($file, 'old');
        my $server = Server->start($COMMANDS{$language}->@*, $file);
        my $page   = sub { ($server->get('/'))[1] };
        is $page->(), 'old', 'it answers';

        my @hung = map { $server->request('/hang') } 1 .. $WORKERS;
        is $page->(), 'old', 'and does so again after every worker has hung';
        is_deeply [map { readline $_ } @hung], [], 'those requests get no answer';
        like $server->line, qr/missed its deadline of 2 s/, 'the log says why';

        # Any request that goes unanswered dies.
        spew("$file.new", 'new');
        rename "$file.new", $file or die "rename: $!\n";
        $server->signal('HUP');
        1 until $page->() eq 'new';
        pass 'HUP has the file read again';

        my $hung = $server->request('/hang');
        $page->();    # connections are accepted in order
        $server->signal('TERM');
        is $server->finish, 0, 'TERM ends it, though a request hangs';
    };
}

done_testing;
