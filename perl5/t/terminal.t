# Perl jobs that prompt. tests/c/terminal.c has job control and the progress bar.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Fcntl    qw(O_RDWR O_NOCTTY);
use PoolTest qw(start_host);

use constant {TIOCSPTLCK => 0x4004_5431, TIOCGPTN => 0x8004_5430};

my %jobs = (
    'a forked handler'   => 'Pool->new(handler => sub { scalar <STDIN> })->submit(1)->result',
    'an exec\'d handler' => 'Pool->new(perl5 => q{sub { scalar <STDIN> }})->submit(1)->result',
    'a fork'             => 'Pool->new->fork(sub { scalar <STDIN> })->result',
    'a subprocess'       => 'Pool->new(handler => sub { qx{head -1 /dev/tty} })->submit(1)->result',
    'Pool::Compat'       => 'do { use Pool::Compat; use Parallel::Iterator; '
        . 'Parallel::Iterator::iterate_as_array({workers => 2}, sub { scalar <STDIN> }, [1]) }',
);

for my $name (sort keys %jobs) {
    sysopen my $keyboard, '/dev/ptmx', O_RDWR | O_NOCTTY or die "/dev/ptmx: $!";
    my $number = pack 'i', 0;
    ioctl $keyboard, $_, $number or die "ioctl: $!" for TIOCSPTLCK, TIOCGPTN;
    my (undef, $output) = start_host(<<"PERL", '/dev/pts/' . unpack 'i', $number);
        require POSIX;
        POSIX::setsid() > 0 or die \$!;
        open STDIN, '+<', shift or die \$!;
        print 'job: ', $jobs{$name};
        print 'host: ', scalar <STDIN>;
PERL
    syswrite $keyboard, "one\ntwo\n" or die $!;
    is do { local $/ = undef; <$output> }, "job: one\nhost: two\n", "$name reads the terminal";
    close $output;
}

done_testing;
