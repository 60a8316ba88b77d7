# Gets closures into workers: by a fork of the host where MoarVM allows one, and otherwise by a fresh start.
unit module Pool::Host::Routes;

use Pool::Host::Handle;
use Pool::Native;
use Pool::Options;
use Pool::Rakudo::Arena;
use Pool::Rakudo::Lazy;
use Pool::Worker::Forked;

#| Spawns the pool of C<$c>, which has all of C<%options> but its code. Returns the handle, and whether the workers
#| are forks of the host. Those run C<&in-forks>, if it is given, in place of the handler.
sub spawn-with-closures(pool_options:D $c, %options, Pool::Rakudo::Arena:D $arena, &in-forks --> List:D) is export {
    my Any %routines = (handler => %options<handler> // %options<raku>, |(%options<setup teardown>:p)).grep(*.value.defined);
    my Bool $needs-own-start = %options<interpreter>.defined || ?%options<lib> || %routines.values.first(Str).defined;
    my Any $forked = $needs-own-start ?? Nil
        !! spawn-forked($c, %(|%routines, handler => &in-forks // %routines<handler>), ?%options<raw>, { Pool::Host::Handle.new(:options($c)) });
    $forked // spawn-fresh($c, %options, %routines, $arena), $forked.defined
}

sub spawn-fresh(pool_options:D $c, %options, %routines, Pool::Rakudo::Arena:D $arena --> Pool::Host::Handle:D) {
    my (Int $fd, %source) := lazy-symbol('Pool::Closures', '&fresh-template')(|%routines);
    LEAVE lazy-symbol('Pool::Closures', '&close-template')($_) with $fd;
    my Any %fresh = |%options, :raku(Str), |%source;
    %fresh<keep-fds> = (|(%options<keep-fds> // ()), $fd);
    set-options($c, 'new', %(%fresh<keep-fds>:p), $arena);
    set-handler($c, %fresh, $arena);
    Pool::Host::Handle.new(:options($c))
}
