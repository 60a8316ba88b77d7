#| The entries with an outcome that nobody has taken, oldest first. The ledger's lock guards them.
unit class Pool::Host::Finished;

use nqp;
use Pool::Host::Bell;
use Pool::Host::Entry;

has Mu         $!entries;    # by id
has int        @!order;      # their ids, among some that have left
has Pool::Host::Bell $!bell;       # rings while there are entries, once `fd` has been called

submethod BUILD(--> Nil) { $!entries := nqp::hash }

#| How many there are.
method elems(--> int) { nqp::elems($!entries) }

#| All of them.
method entries(--> List:D) { self!ids.map({ nqp::atkey($!entries, ~$_) }).eager }

#| Adds the newest.
method add(Pool::Host::Entry:D \entry --> Nil) {
    $!bell.ring if $!bell.DEFINITE && !nqp::elems($!entries);
    nqp::bindkey($!entries, nqp::coerce_is(entry.id), entry);
    @!order.push(entry.id);
}

#| Removes one, if it is there.
method remove(Pool::Host::Entry:D \entry --> Nil) {
    nqp::deletekey($!entries, nqp::coerce_is(entry.id));
    $!bell.silence if $!bell.DEFINITE && !nqp::elems($!entries);
    @!order = self!ids if @!order.elems > 2 * nqp::elems($!entries) + 64;
}

#| Takes the oldest, and returns its job. Nil if there is none.
method take-job(--> Any) {
    while nqp::elems($!entries) {
        my Pool::Host::Entry $entry := nqp::ifnull(nqp::atkey($!entries, nqp::coerce_is(@!order.shift)), next);
        $entry.mark-taken;
        self.remove($entry);
        return $entry.job;
    }
    Nil
}

#| A descriptor that is readable while there are entries or C<$other> is readable.
method fd(Int:D $other --> Int:D) {
    $!bell //= Pool::Host::Bell.new;
    $!bell.ring if nqp::elems($!entries);
    $!bell.either($other)
}

method !ids(--> List:D) { @!order.grep({ nqp::existskey($!entries, ~$_) }).map(* + 0).eager }
