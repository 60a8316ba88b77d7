# Under ulimit -v or -f a job fails with the real cause, and the host lives.

use v5.36;
use FindBin ();
use Test::More;

# What a program prints under a limit, followed by its wait status.
sub limited ($limit, $program) {
    open my $output, '-|', 'sh', '-c', "ulimit $limit && exec \"\$@\"", 'sh', $^X,
        "-I$FindBin::Bin/../lib", '-MPool', '-e', "alarm 60; $program"
        or die "sh: $!";
    my $text = do { local $/ = undef; <$output> };
    close $output;
    return "$text|$?";
}

like limited('-v 300000',
    <<'PERL'), qr/\Aerror memory ran out in the host.* bytes.*\|0\z/, 'output';
    my $outcome = Pool->new->run([qw(head -c 400000000 /dev/zero)])->outcome;
    print $outcome->status, ' ', $outcome->error;
PERL

like limited('-v 600000', <<'PERL'), qr/memory ran out in the host.*\|0\z/s, 'an item of a map';
    my $pool = Pool->new(workers => 1, raw => 1, perl5 => 'sub { my $s = "x"; $s x= $_[0]; $s }');
    my $ballast = 'x';
    $ballast x= 400e6;
    print eval { my @all = $pool->map([1, 200e6]); 'no error' } // $@;
PERL

like limited('-f 256', <<'PERL'), qr/\A2000000 .*ulimit -f.*\|0\z/, 'results past the file size';
    my $pool = Pool->new(handler => sub { 'x' x $_[0] });
    print length $pool->submit(2e6)->result, ' ', $pool->fork(sub { 'x' x 2e6 })->outcome->error;
PERL

is limited('-c 0', <<'PERL'), 'kept|0', 'a fork that closes its descriptors';
    require POSIX;
    print Pool->new->fork(sub { POSIX::close($_) for 3 .. 255; 'kept' })->result;
PERL

done_testing;
