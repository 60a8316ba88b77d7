package Pool::Native;

# The library's calls that take or give a struct.

use v5.36;
use Pool::Interface qw(@STATUSES);
use Pool::Struct    ();
use Pool::XS        ();

# Returns [the struct, the job's callbacks or undef, the jobs in `after` or undef, the tag, and
# what the struct points to].
sub job_options ($options) {
    my $struct = Pool::Struct::bytes_of(pool_job_options => $options, \my @kept);
    return [$struct, @{$options}{qw(callbacks after_jobs tag)}, \@kept];
}

# Returns the handle. $routines is for Pool::XS::spawn.
sub spawn ($options, $routines) {
    my %fields = (%$options, interruptible => 1, map { $_ => undef } qw(handler setup teardown));
    return Pool::XS::spawn(Pool::Struct::bytes_of(pool_options => \%fields, \my @kept), $routines);
}

sub run ($pool, $command, $options) {
    my $struct = Pool::Struct::bytes_of(pool_command => $command, \my @kept);
    return Pool::XS::run($pool, $struct, $options);
}

sub serve ($handle, $options) {
    my $struct = Pool::Struct::bytes_of(pool_service_options => $options, \my @kept);
    return Pool::XS::start_service($handle, $struct);
}

sub stats ($handle) {
    my $stats = Pool::Struct::fields_of(pool_statistics => Pool::XS::stats($handle));
    @{$stats}{@STATUSES} = delete($stats->{finished})->@*;
    return $stats;
}

sub c_text ($text) {
    utf8::encode($text);
    return $text =~ s/\0/\\0/gr;
}

1;
