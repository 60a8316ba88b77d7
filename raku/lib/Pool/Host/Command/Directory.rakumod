#| A command's directory in C's form. It never changes, so threads may share it.
unit class Pool::Host::Command::Directory;

use nqp;
use Pool::Rakudo::Arena;
use Pool::Options::Checks;

my Pool::Host::Command::Directory $latest;

has Pool::Rakudo::Arena $!arena;
has Mu          $!place;
has Int         $.address;

#| The directory at this place. The last IO::Path is not converted again. A Str is, as it depends on $*CWD.
method of(Mu \place --> Pool::Host::Command::Directory:D) {
    my Mu $cached := nqp::decont($latest);
    nqp::isconcrete($cached) && nqp::istype(place, IO::Path) && nqp::eqaddr(nqp::getattr($cached, $?CLASS, '$!place'), nqp::decont(place))
        ?? $cached
        !! nqp::decont($latest = nqp::create(self)!fill(place))
}

method !fill(Mu \place --> Pool::Host::Command::Directory:D) {
    $!place   := nqp::decont(place);
    $!arena   := Pool::Rakudo::Arena.new;
    $!address := $!arena.string(path('cwd', place), 'cwd');
    self
}
