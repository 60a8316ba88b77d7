# Gets closures into workers: by a fork of the host where MoarVM allows one, and otherwise by a fresh start.
unit module Pool::Host::Routes;

use Pool::Host::Handle;
use Pool::Native;
use Pool::Options;
use Pool::Rakudo::Arena;
use Pool::Rakudo::Lazy;
use Pool::Worker::Forked;

my Lock $lock .= new;

#| Spawns the pool of C<$c>, which has all of C<%options> but its code. Returns the handle, and whether the workers
#| are forks of the host. Those run C<&in-forks>, if it is given, in place of the handler.
sub spawn-with-closures(pool_options:D $c, %options, Pool::Rakudo::Arena:D $arena, &in-forks --> List:D) is export {
    my Any %routines = (handler => %options<handler> // %options<raku>, |(%options<setup teardown>:p)).grep(*.value.defined);
    my Bool $needs-own-start = %options<interpreter>.defined || ?%options<lib> || %routines.values.first(Str).defined;
    my Any $forked = $needs-own-start ?? Nil
        !! spawn-forked($c, %(|%routines, handler => &in-forks // %routines<handler>), ?%options<raw>, { Pool::Host::Handle.new(:options($c)) });
    $forked // spawn-fresh($c, %options, %routines, $arena), $forked.defined
}

#| Has a pool that runs only commands start Raku workers from now on, unless that has been done.
#| C<%options> has its C<interpreter> and C<lib>.
sub give-raku-workers(Int:D $pool, %options --> Nil) is export {
    $lock.protect: {
        without %options<raku> {
            my Pool::Rakudo::Arena $arena .= new;
            my Str $handler = lazy-symbol('Pool::Closures', '&fresh-template')()[1]<handler>;
            check pool_set_handler($pool, pool-options(%(|%options, :raku($handler)), $arena));
            $arena.release;
            %options<raku> = $handler;
        }
    }
}

sub spawn-fresh(pool_options:D $c, %options, %routines, Pool::Rakudo::Arena:D $arena --> Pool::Host::Handle:D) {
    my (Int $fd, %source) := lazy-symbol('Pool::Closures', '&fresh-template')(|%routines);
    LEAVE lazy-symbol('Pool::Closures', '&close-template')($_) with $fd;
    my Any %fresh = |%options, :raku(Str), |%source;
    set-options($c, 'new', %(:keep-fds(|(%options<keep-fds> // ()), $fd)), $arena);
    set-handler($c, %fresh, $arena);
    Pool::Host::Handle.new(:options($c))
}
