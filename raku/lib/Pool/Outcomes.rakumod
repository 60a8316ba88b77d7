#| The source behind Pool.Supply. Each tap emits on a thread of its own, so a slow one holds up nobody else.
unit class Pool::Outcomes does Tappable;

use Pool::Ledger;
use Pool::Threads;

has Pool::Ledger $!ledger is built;

method tap(&emit, &done, &quit, &tap --> Tap:D) {
    my Queue $tickets := $!ledger.tap;
    my Bool  $open     = True;
    my Tap   $tap     .= new({ $open = False; $!ledger.untap($tickets) });
    tap($tap);
    in-background {
        CATCH { default { $!ledger.untap($tickets); quit($_) } }
        while (my $ticket := $tickets.take).DEFINITE && $open {
            emit($!ledger.take($ticket, 0e0));
        }
        done() if $open;
    }
    $tap
}

method live(--> False) { }
method serial(--> True) { }
method sane(--> True) { }
