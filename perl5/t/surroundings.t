# A host at a terminal, and in a bare container.

use v5.36;
use FindBin ();
use lib "$FindBin::Bin/lib", "$FindBin::Bin/../lib";
use Test::More;
use Pool;
use Census   qw(alive eventually family_of);
use Fcntl    qw(O_RDWR O_NOCTTY);
use PoolTest qw(fifo hear_fifo run_host start_host);

use constant {TIOCSPTLCK => 0x4004_5431, TIOCGPTN => 0x8004_5430};

# The keyboard's end of a new terminal, and the path of the other.
sub terminal () {
    sysopen my $keyboard, '/dev/ptmx', O_RDWR | O_NOCTTY or die "/dev/ptmx: $!";
    my $number = pack 'i', 0;
    ioctl $keyboard, $_, $number or die "ioctl: $!" for TIOCSPTLCK, TIOCGPTN;
    return ($keyboard, '/dev/pts/' . unpack 'i', $number);
}

my %reactions = (
    default => [q{},                                  2],
    catch   => ["interrupted\ncancelled cancelled\n", 0],
);
for my $option (qw(handler perl5)) {
    for my $reaction (sort keys %reactions) {
        my ($keyboard, $path) = terminal();
        my (undef, $output) =
            start_host(<<'PERL', $path, $option, $reaction, my @fifos = map { fifo() } 1 .. 3);
            use PoolTest ();
            my ($path, $option, $reaction, @fifos) = @ARGV;
            POSIX::setsid() > 0 or die $!;
            open STDIN, '+<', $path or die $!;
            $SIG{INT} = $reaction eq 'catch' ? sub { die "interrupted\n" } : 'DEFAULT';
            my $pool = Pool->new(workers => 3,
                $option => $option eq 'handler' ? \&PoolTest::hang : 'PoolTest::hang');
            my @jobs = ($pool->submit($fifos[0]),
                $pool->run(['sh', '-c', 'echo >"$1"; sleep 1000', 'sh', $fifos[1]]));
            eval { PoolTest::tell_fifo($fifos[2]); $jobs[0]->result };
            print $@;
            $pool->cancel;
            say join ' ', map { $_->outcome->status } @jobs;
PERL
        my ($worker) = map { hear_fifo($_) } @fifos;
        my @family = family_of($worker);
        syswrite $keyboard, "\cC" or die $!;
        my $printed = do { local $/ = undef; <$output> };
        close $output;
        is_deeply [$printed, $?], $reactions{$reaction}, "Ctrl-C: $option, $reaction";
        ok eventually { !alive(@family) }, 'nothing is left';
    }
}

# The host is PID 1, and neither /tmp nor /dev/shm is writable.
is run_host(
    <<'OUTER', <<'PERL'), "1 bare 4 55 3 timeout 4 55 3 timeout own 42\n", 'a bare container';
    exec qw(unshare --user --map-root-user --pid --fork --kill-child --mount-proc sh -ec),
        'mount --rbind /tmp /tmp; mount -o remount,bind,ro /tmp;
        mount -t tmpfs -o ro none /dev/shm; exec "$@"', 'sh', $^X,
        (map { "-I$_" } @INC), '-MPool', '-E', @ARGV;
OUTER
    my $child = fork || exit 42;
    print $$, (grep { mkdir "$_/pool-probe" and rmdir "$_/pool-probe" } '/tmp', '/dev/shm')
        ? ' writable' : ' bare';
    for my $handler (sub { $_[0] * 2 or exit 55 }, 'sub { $_[0] * 2 or exit 55 }') {
        my $pool = Pool->new(workers => 2, handler => $handler);
        print map { " $_" } $pool->submit(2)->result, $pool->submit(0)->outcome->exit_code,
            $pool->run(['sh', '-c', 'setsid sleep 1000 & exit 3'])->outcome->exit_code,
            $pool->run(['sleep', 1000], timeout => 0.01)->outcome->status;
    }
    print wait == $child ? ' own ' : ' other ', $? >> 8;
    say wait == -1 ? '' : ' and more';
PERL

done_testing;
