package Files;

# Reads and writes whole files as bytes. They are opened in place, so a FIFO will do too.

use v5.36;
use Exporter qw(import);

our @EXPORT_OK = qw(slurp spew);

sub slurp ($path) {
    open my $file, '<:raw', $path or die "$path: $!";
    my $content = do { local $/ = undef; <$file> };
    close $file or die "$path: $!";
    return $content;
}

sub spew ($path, $content) {
    open my $file, '>:raw', $path or die "$path: $!";
    print {$file} $content;
    close $file or die "$path: $!";
    return $path;
}

1;
