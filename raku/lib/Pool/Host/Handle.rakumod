#| Owns a pool_t. When the handle is collected, or the program ends, the pool finishes what it accepted.
#| An uncaught exception or a signal that ends the program cancels it.
unit class Pool::Host::Handle;

use Pool::Rakudo::Bytes;
use Pool::Rakudo::Ending;
use Pool::Rakudo::Memory;
use Pool::Native;
use Pool::Rakudo::Threads;

# What must outlive the handle. Finalizers run in any order, so the pool may be gone when a map's runs.
my class Resources {
    has Int     $.address is required;
    has         &.on-free;
    has Bool    $.in-host is required;
    has SetHash $.maps .= new;
    has Bool    $.freed is rw = False;
}

my Lock    $lock   .= new;
my SetHash $live   .= new;
my Bool    $ending  = False;
my Callable @last-steps;

has int       $.address;
has Resources $!resources;

#| Spawns a pool. C<&on-free> runs once nothing can call into it any more.
submethod BUILD(pool_options:D :$options!, :&on-free --> Nil) {
    $!address   = spawn-pool($options);
    $!resources = Resources.new(:$!address, :&on-free, :in-host(?$options.in_host));
    register($!resources<>);
}

# Rakudo keeps the last frame of a routine that has a block in it, so BUILD, whose frame has the handle, has none.
sub register(Resources:D \resources --> Nil) { $lock.protect: { $live.set(resources) } }

#| Opens a map with C<&open>, which takes what pool_map_open does, and returns its id.
method open-map(pool_job_options:D $options, Bool:D $ordered, &open --> Int:D) {
    check open($!address + 0, $options, +$ordered, my Words $id := slot);
    my Int $map = $id.pop;
    $lock.protect: { $!resources.maps.set($map) }
    $map
}

#| Closes a map, unless that has been done.
method close-map(Int:D $map --> Nil) {
    $lock.protect: { pool_map_close($!address, $map) if $!resources.maps{$map}:delete && !$!resources.freed }
}

#| Closes the open maps, and waits until the pool has finished what it accepted.
method finish(--> Nil) { finish $!resources }

# A finalizer interrupts whichever thread the collector picks, so it must not wait.
submethod DESTROY(--> Nil) { free-later($_) with $!resources }

sub free-later(Resources:D $resources --> Nil) {
    in-background {
        finish $resources;
        if $lock.protect({ $ending ?? False !! do { $live.unset($resources); $resources.freed = True } }) {
            pool_free($resources.address);
            .() with $resources.on-free;
        }
    }
}

# Nobody is left to read the results of a map that is still open.
sub finish(Resources:D $resources --> Nil) {
    $lock.protect: { pool_map_close($resources.address, $_) for $resources.maps.grab(*) }
    pool_shutdown($resources.address, POOL_FOREVER);
}

#| Has an ordinary end of the program run C<&step> before it waits for the pools.
sub at-ordinary-end(&step --> Nil) is export { @last-steps.push(&step) }

sub last-pools(--> List:D) { $lock.protect({ $ending = True; $live.keys.List.eager }) }

# A call that runs in the host cannot be stopped, so its pool is not waited for.
sub end-at-once(Int:D $ender --> Nil) {
    take-over($ender);
    for last-pools() -> Resources $resources {
        pool_cancel($resources.address, POOL_ALL);
        pool_shutdown($resources.address, 0e0);
        pool_cancel($resources.address, POOL_ALL);    # what another thread has submitted in between
    }
    pool_shutdown(.address, POOL_FOREVER) for last-pools.grep(!*.in-host);
}

# Another thread's `exit` waits until the END phasers have run. So if a signal comes meanwhile, that thread
# cancels the jobs, and this one exits for it.
sub end-in-order(--> Nil) {
    my Int $status;
    my Int $ender = thread-id;
    my &exit-as-usual = &*EXIT;
    PROCESS::<&EXIT> := sub (Any $given) {
        if is-cut-short($given.Int) {
            $status //= $given.Int;
            end-at-once($ender);
        }
        exit-as-usual($given)
    }
    .() for @last-steps;
    finish $_ for last-pools;
    PROCESS::<&EXIT> := &exit-as-usual;
    exit $_ with $status;
}

END { last-pools() && is-cut-short() ?? end-at-once(thread-id) !! end-in-order() }
