# Runs `/bin/true N` for each N, two at a time.

use v5.36;
use Contender qw(contend timed);

sub pool ($count) {
    require Pool;
    timed {
        my $pool = Pool->new(workers => 2);
        my @jobs = map { $pool->run(['/bin/true', $_]) } 1 .. $count;
        $_->result for @jobs;
        $pool->shutdown;
    };
}

sub run_each ($count) {
    require Pool;
    timed {
        my @outcomes = Pool->run_each([1 .. $count], ['/bin/true'], workers => 2);
        die "a command failed\n" if $count != grep { $_->ok } @outcomes;
    };
}

sub parallel ($count) {
    require File::Temp;
    my $log = File::Temp->new;
    timed {
        open my $parallel, '|-', qw(parallel -j2 --joblog), "$log", '/bin/true'
            or die "parallel: $!\n";
        say {$parallel} $_ for 1 .. $count;
        close $parallel or die "parallel failed\n";
    };
}

sub peak_megabytes () {
    open my $status, '<', '/proc/self/status' or die "cannot read the status: $!\n";
    my ($peak) = map { /^VmHWM:\s*(\d+)/ } readline $status;
    close $status;
    return $peak / 1000;
}

# Prints by how much the host grows while so many megabytes pass through `stdout_to`.
sub large_output ($megabytes) {
    require Pool;
    my ($pool, $size) = (Pool->new(workers => 2), 1_000_000 * $megabytes);
    $pool->run(['/bin/true'])->result;
    my $before = peak_megabytes();
    pipe my $reader, my $writer or die "cannot make a pipe: $!\n";
    my $counter = $pool->run(['wc', '-c'], stdin_from => $reader);
    $pool->run(['head', '-c', $size, '/dev/zero'], stdout_to => $writer);
    close $_ for $reader, $writer;
    die "bytes were lost\n" if $counter->outcome->stdout != $size;
    say peak_megabytes() - $before;
}

sub xargs ($count) {
    timed {
        open my $xargs, '|-', qw(xargs -P2 -n1 /bin/true) or die "xargs: $!\n";
        say {$xargs} $_ for 1 .. $count;
        close $xargs or die "xargs failed\n";
    };
}

contend(
    pool         => \&pool,
    run_each     => \&run_each,
    large_output => \&large_output,
    parallel     => \&parallel,
    xargs        => \&xargs
);
