#| A command's directory in C's form. It never changes, so threads may share it.
unit class Pool::Command::Directory;

use nqp;
use Pool::Arena;
use Pool::Checks;

my Pool::Command::Directory $latest;

has Pool::Arena $!arena;
has Mu          $!place;
has Int         $.address;

#| The directory at this place. The last IO::Path is not converted again. A Str is, as it depends on $*CWD.
method of(Mu \place --> Pool::Command::Directory:D) {
    my Mu $cached := nqp::decont($latest);
    nqp::isconcrete($cached) && nqp::istype(place, IO::Path) && nqp::eqaddr(nqp::getattr($cached, $?CLASS, '$!place'), nqp::decont(place))
        ?? $cached
        !! nqp::decont($latest = nqp::create(self)!fill(place))
}

method !fill(Mu \place --> Pool::Command::Directory:D) {
    $!place   := nqp::decont(place);
    $!arena   := Pool::Arena.new;
    $!address := $!arena.string(path('cwd', place), 'cwd');
    self
}
