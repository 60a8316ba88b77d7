#!/usr/bin/env perl
# Prints the SHA-256 of files as `sha256sum --zero` does, through Pool's C interface and no XS.
#
#     find . -type f -print0 | perl -Iperl5/lib examples/checksum-ffi.pl

use v5.36;
use Digest::SHA;
use Pool::FFI ':all';

sub must ($code) { $code == POOL_OK or die pool_error(), "\n" }

sub checksum ($worker, $name, @) {
    open my $file, '<:raw', $name or return pool_worker_fail($worker, "$name: $!", undef, 0);
    my $line = Digest::SHA->new(256)->addfile($file)->hexdigest . "  $name";
    close $file;
    return pool_worker_reply($worker, $line, length $line);
}

binmode $_ for *STDIN, *STDOUT;
local $/ = "\0";
chomp(my @names = readline *STDIN);

must pool_spawn(Pool::FFI::pool_options->new(handler => \&checksum), \my $pool);
my @jobs;
must pool_submit($pool, $_, length, undef, \$jobs[@jobs]) for @names;

for my $job (@jobs) {
    must pool_poll($pool, $job, POOL_FOREVER);
    must pool_reap($pool, $job, 0, \my $outcome);
    $outcome->status == POOL_JOB_OK or die $outcome->error, "\n";
    print $outcome->value, "\0";
    pool_outcome_free($outcome);
}
pool_free($pool);
