#| The tickets with an outcome that nobody has taken, oldest first. The ledger's lock guards them.
unit class Pool::Finished;

use nqp;
use Pool::Bell;
use Pool::Ticket;

has Mu         $!tickets;    # by id
has int        @!order;      # their ids, among some that have left
has Pool::Bell $!bell;       # rings while there are tickets, once `fd` has been called

submethod BUILD(--> Nil) { $!tickets := nqp::hash }

#| How many there are.
method elems(--> int) { nqp::elems($!tickets) }

#| All of them.
method tickets(--> List:D) { self!ids.map({ nqp::atkey($!tickets, ~$_) }).eager }

#| Adds the newest.
method add(Pool::Ticket:D \ticket --> Nil) {
    $!bell.ring if $!bell.DEFINITE && !nqp::elems($!tickets);
    nqp::bindkey($!tickets, nqp::coerce_is(ticket.id), ticket);
    @!order.push(ticket.id);
}

#| Removes one, if it is there.
method remove(Pool::Ticket:D \ticket --> Nil) {
    nqp::deletekey($!tickets, nqp::coerce_is(ticket.id));
    $!bell.silence if $!bell.DEFINITE && !nqp::elems($!tickets);
    @!order = self!ids if @!order.elems > 2 * nqp::elems($!tickets) + 64;
}

#| Takes the oldest, and returns its job. Nil if there is none.
method take-job(--> Any) {
    while nqp::elems($!tickets) {
        my Pool::Ticket $ticket := nqp::ifnull(nqp::atkey($!tickets, nqp::coerce_is(@!order.shift)), next);
        $ticket.mark-taken;
        self.remove($ticket);
        return $ticket.job;
    }
    Nil
}

#| A descriptor that is readable while there are tickets or C<$other> is readable.
method fd(Int:D $other --> Int:D) {
    $!bell //= Pool::Bell.new;
    $!bell.ring if nqp::elems($!tickets);
    $!bell.either($other)
}

method !ids(--> List:D) { @!order.grep({ nqp::existskey($!tickets, ~$_) }).map(* + 0).eager }
