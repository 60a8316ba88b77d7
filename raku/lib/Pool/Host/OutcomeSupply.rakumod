#| The source behind Pool.Supply. Each tap emits on a thread of its own, so a slow one delays nobody else.
unit class Pool::Host::OutcomeSupply does Tappable;

use Pool::Host::JobTable;
use Pool::Rakudo::Threads;

has Pool::Host::JobTable $!table is built;

method tap(&emit, &done, &quit, &tap --> Tap:D) {
    my Queue $records := $!table.tap;
    my Bool  $open     = True;
    my Tap   $tap     .= new({ $open = False; $!table.untap($records) });
    tap($tap);
    in-background {
        CATCH { default { $!table.untap($records); quit($_) } }
        while (my Any $record := $records.take).DEFINITE && $open {
            emit($!table.take($record<>, 0e0));
        }
        done() if $open;
    }
    $tap
}

method live(--> False) { }
method serial(--> True) { }
method sane(--> True) { }
