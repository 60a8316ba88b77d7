#!/usr/bin/env perl
# Prints the SHA-256 of files, computed in parallel by a Perl handler, as `sha256sum --zero` does.
#
#     find . -type f -print0 | perl -Iperl5/lib examples/checksum.pl

use v5.36;
use Digest::SHA;
use Pool;

sub checksum ($name) {
    open my $file, '<:raw', $name or die "$name: $!\n";
    my $digest = Digest::SHA->new(256)->addfile($file)->hexdigest;
    close $file;
    return "$digest  $name";
}

binmode $_ for *STDIN, *STDOUT;
local $/ = "\0";
chomp(my @names = readline *STDIN);

my $pool = Pool->new(handler => \&checksum);
print "$_\0" for $pool->map(\@names);
