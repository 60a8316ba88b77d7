#| A command's environment in C's form. It never changes, so threads may share it.
unit class Pool::Host::Command::Environment;

use nqp;
use Pool::Rakudo::Arena;
use Pool::Options::Checks;

my Pool::Host::Command::Environment $latest;

has Pool::Rakudo::Arena $!arena;
has Mu          $!names;     # these two are VM lists
has Mu          $!values;
has Int         $.address;

#| The environment that has these variables. It is converted only if it differs from the last one.
method of(Map:D \variables --> Pool::Host::Command::Environment:D) {
    my Mu $cached := nqp::decont($latest);
    nqp::isconcrete($cached) && $cached!matches(variables) ?? $cached !! nqp::decont($latest = nqp::create(self)!fill(variables))
}

method !matches(Map:D \variables --> int) {
    my Mu  $storage := nqp::getattr(nqp::decont(variables), Map, '$!storage');
    my int $left    = nqp::elems($!names);
    nqp::while(
        $left && nqp::eqaddr(
            nqp::atpos($!values, nqp::sub_i($left, 1)),
            nqp::decont(nqp::atkey($storage, nqp::atpos_s($!names, nqp::sub_i($left, 1))))),
        ($left = nqp::sub_i($left, 1)),
        :nohandler);
    nqp::not_i($left) && nqp::iseq_i(nqp::elems($!names), nqp::elems($storage))
}

method !fill(Map:D \variables --> Pool::Host::Command::Environment:D) {
    $!names  := nqp::list_s;
    $!values := nqp::list;
    my IterationBuffer $assignments := nqp::create(IterationBuffer);
    my Mu $entries := nqp::iterator(nqp::getattr(nqp::decont(variables), Map, '$!storage'));
    nqp::while($entries, nqp::stmts(
        nqp::push_s($!names, nqp::iterkey_s(nqp::shift($entries))),
        nqp::push($!values, my Mu $value := nqp::decont(nqp::iterval($entries))),
        nqp::if($value.defined, nqp::push($assignments, assignment(nqp::iterkey_s($entries), $value)))));
    $!arena   := Pool::Rakudo::Arena.new;
    $!address := $!arena.strings($assignments.List, 'an environment variable');
    self
}

sub assignment(str $name, Mu \value --> Any:D) {
    invalid "{$name.raku} cannot be the name of an environment variable"
        if nqp::iseq_s($name, '') || nqp::isge_i(nqp::index($name, '='), 0);
    nqp::istype(value, Cool)         ?? nqp::concat(nqp::concat($name, '='), value.Str)
        !! nqp::istype(value, blob8) ?? buf8.new("$name=".encode('utf8-c8')).append(value)
        !! expected("the environment variable $name", 'a string', value)
}
