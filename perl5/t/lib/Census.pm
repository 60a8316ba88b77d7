package Census;

# What /proc says about processes.

use v5.36;
use Exporter    qw(import);
use PoolTest    qw(slurp);
use Time::HiRes ();

our @EXPORT_OK = qw(status_of alive parent_of family_of descriptors_of wakeups_of eventually);

# A field of /proc/PID/status, or nothing if the process is gone.
sub status_of ($pid, $field) {
    my $status = eval { slurp("/proc/$pid/status") } // q{};
    return $status =~ /^$field:\s*(\S+)/m ? $1 : q{};
}

# Those of the processes that have not ended. A zombie has.
sub alive (@pids) {
    return grep { status_of($_, 'State') =~ /[^ZX]/ } @pids;
}

sub parent_of ($pid) { status_of($pid, 'PPid') }

# The keeper of a worker's pool, and then all that descend from it.
sub family_of ($worker) {
    my $keeper = $worker;
    $keeper = parent_of($keeper) || die "$worker has no keeper\n"
        while status_of($keeper, 'Name') ne 'pool-keeper';
    my %children;
    push $children{parent_of($_)}->@*, $_ for map { m{(\d+)\z} } glob '/proc/[0-9]*';
    my (@family, @next);
    @next = $keeper;
    while (my $pid = shift @next) {
        push @family, $pid;
        push @next, ($children{$pid} // [])->@*;
    }
    return alive(@family);
}

sub descriptors_of ($pid) {
    my %targets = map { m{(\d+)\z} => scalar readlink } glob "/proc/$pid/fd/*";
    return {map { $_ => $targets{$_} } grep { defined $targets{$_} } keys %targets};
}

# How often the threads of these processes have left a CPU.
sub wakeups_of (@pids) {
    my $count = 0;
    for my $thread (map { m{/proc/(.*)} } map { glob "/proc/$_/task/*" } @pids) {
        $count += status_of($thread, "${_}voluntary_ctxt_switches") for q{}, 'non';
    }
    return $count;
}

# Waits for a state that no event announces.
sub eventually : prototype(&) ($condition) {
    my $deadline = time + PoolTest::PATIENCE;
    until ($condition->()) {
        return 0 if time > $deadline;
        Time::HiRes::sleep(0.002);
    }
    return 1;
}

1;
