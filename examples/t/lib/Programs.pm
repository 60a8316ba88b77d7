package Programs;

# Runs programs for the tests of the examples and the docs.

use v5.36;
use Cwd            qw(abs_path);
use Exporter       qw(import);
use File::Basename qw(dirname);

use constant ROOT => abs_path(dirname(__FILE__) . '/../../..');

use lib ROOT . '/perl5/t/lib';
use Files qw(slurp spew);

our @EXPORT_OK = qw(capture root slurp spew);

sub root () { ROOT }

# Returns a command's standard output and wait status. One that hangs is stopped.
sub capture (@command) {
    open my $pipe, '-|', 'timeout', '120', @command or die "cannot run @command: $!\n";
    my $output = do { local $/; readline $pipe };
    close $pipe;
    return ($output, $?);
}

1;
