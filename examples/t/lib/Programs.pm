package Programs;

# Runs programs for the tests of the examples and the docs.

use v5.36;
use Cwd            qw(abs_path);
use Exporter       qw(import);
use File::Basename qw(dirname);

our @EXPORT_OK = qw(capture read_file root write_file);

my $root = abs_path(dirname(__FILE__) . '/../../..');

sub root () { $root }

# Returns a command's standard output and wait status. One that hangs is stopped.
sub capture (@command) {
    open my $pipe, '-|', 'timeout', '120', @command or die "cannot run @command: $!\n";
    my $output = do { local $/; readline $pipe };
    close $pipe;
    return ($output, $?);
}

sub read_file ($path) {
    open my $file, '<:raw', $path or die "$path: $!\n";
    my $content = do { local $/; readline $file };
    close $file;
    return $content;
}

sub write_file ($path, $content) {
    open my $file, '>:raw', $path or die "$path: $!\n";
    print {$file} $content;
    close $file or die "$path: $!\n";
    return $path;
}

1;
