package Pool::Compat::ForkManagerChildren;

# The children of every Parallel::ForkManager in this process. They share one pool, so a manager
# costs nothing to make and leaks nothing. The pool is never freed, because old programs wait for
# children in END blocks and destructors.
#
# A child stays a zombie until its manager takes it, so the program may reap it first. A signal
# handler may run between any two statements here, but not within one that has no branch.

use v5.36;
use POSIX        ();
use Pool::XS     ();
use Scalar::Util qw(refaddr);

use constant {
    MOST => 4096,    # the library's limit on `workers`
    FEW  => 16,      # so many children start without asking whether there are descriptors for them
    TICK => 0.01,    # how often to look at a process that the library does not watch
};

# `owner` is the process that made the pool. `canary` is a descriptor with the inode `inode`, unless
# the program has closed descriptors that it did not open.
my %NO_POOL = (handle => 0, owner => 0);
my $pool    = {%NO_POOL};

my ($worker, $child, $parents_pool) = (0, 0);    # what a child needs to reply

sub _is_intact ($it) { Pool::XS::inode_of($it->{canary}) == $it->{inode} }

# `ids` and `managers` are by pid. `shelf` has the ends of children that were reaped to free their
# descriptors, by manager and pid.
sub _pool () {
    return $pool              if !$pool->{handle} || $pool->{owner} == $$ && _is_intact($pool);
    return $pool = {%NO_POOL} if $pool->{owner} != $$;
    warn
        "The program closed Parallel::ForkManager's descriptors: its running children can return no data.\n"
        if grep { kill 0, $_ } keys $pool->{ids}->%*;
    return $pool = {%NO_POOL, shelf => $pool->{shelf}};
}

sub CLONE ($) { $pool = {%NO_POOL}; return }

sub _open () {
    Pool::XS::load();
    my $canary = Pool::XS::memory_file();

    # A program that has closed a standard handle expects its next file to get that number.
    if ($canary >= 0 && $canary <= 2) {
        my @low = $canary;
        push @low, $canary while ($canary = Pool::XS::memory_file()) >= 0 && $canary <= 2;
        POSIX::close($_) for @low;
    }
    my %new = (canary => $canary, inode => Pool::XS::inode_of($canary), owner => $$, ids => {});
    $new{handle} = Pool::XS::open_splits(MOST);
    return $pool->{handle} ? $pool : ($pool = {%new, shelf => $pool->{shelf}});
}

# Returns twice, as Perl's fork does.
sub start ($manager) {
    my $it = _pool();
    $it = _open() if !$it->{handle};
    my $id = Pool::XS::reserve($it->{handle});
    _shelve_one($it) while keys $it->{ids}->%* >= FEW && !Pool::XS::next_split($it->{handle}, 0);
    my $pid = Pool::XS::split($it->{handle}, $id, $worker);
    if ($pid) {

        # If the program itself reaped an earlier child, this one can have the same pid.
        Pool::XS::reap_ended($it->{handle}, delete $it->{ids}{$pid});
        ($it->{ids}{$pid}, $it->{managers}{$pid}) = ($id, refaddr $manager);
    }
    elsif (defined $pid) {
        ($child, $parents_pool) = ($$, $it);
    }
    else {
        Pool::XS::reap_ended($it->{handle}, $id);
    }
    return $pid;
}

sub _shelve_one ($it) {
    my ($pid, $is_zombie) = Pool::XS::ended_among($it->{handle}, $it->{ids}, TICK, 0) or return;
    my $manager = $it->{managers}{$pid} // return;
    my $shelf   = $is_zombie ? $it->{shelf}{$manager} //= {} : {};
    $shelf->{$pid} //= Pool::XS::reap_ended($it->{handle}, delete $it->{ids}{$pid});
    delete $it->{managers}{$pid};
    return;
}

sub _unshelve ($it, $key, $pid) { $it->{shelf}{$key} && delete $it->{shelf}{$key}{$pid} }

# Waits for the end of a process whose pid is a key of %$pids, and is not $except. Returns the pid
# and whether it is a zombie. It may return nothing before the time is up, as after a signal.
sub ended ($pids, $timeout, $except = 0) {
    return Pool::XS::ended_among(0, $pids, 0, $except) if defined $timeout && $timeout <= 0;
    my $it = _pool();
    if (!defined $timeout) {
        $timeout = TICK if grep { !$it->{ids}{$_} } keys %$pids;
        return Pool::XS::ended_among($it->{handle}, $pids, $timeout, $except);
    }
    require Time::HiRes;
    my ($until, $count, @ended) = (Time::HiRes::time() + $timeout, scalar keys %$pids);
    while (!@ended
        && $count
        && keys %$pids == $count
        && ($timeout = $until - Time::HiRes::time()) > 0)
    {
        @ended = Pool::XS::ended_among($it->{handle}, $pids, $timeout, $except);
    }
    return @ended;
}

# Reaps a process that `ended` named. Returns its status as in $?, which is -1 if something else
# reaped it, and the bytes that it sent.
sub take ($manager, $pid, $is_zombie) {
    my ($it, $key) = (_pool(), refaddr $manager);
    my $end = _unshelve($it, $key, $pid);
    return @{$end}{qw(wait_status value)} if $end;
    $end = Pool::XS::reap_ended($it->{handle}, delete $it->{ids}{$pid});
    delete $it->{managers}{$pid};
    return -1 if !$is_zombie;
    $end //= _unshelve($it, $key, $pid);    # a handler that started a child may have put it there
    return @{$end}{qw(wait_status value)} if $end;
    return waitpid($pid, POSIX::WNOHANG) > 0 ? $? : -1;
}

# Sends a child's value, and tells whether that worked. It works once at the most.
sub reply ($bytes) {
    return 0 if $child != $$ || !_is_intact($parents_pool);
    $child = 0;
    return eval { Pool::XS::reply($worker, $bytes); 1 };
}

1;
