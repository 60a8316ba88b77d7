#| The source behind Pool.Supply. Each tap emits on a thread of its own, so a slow one holds up nobody else.
unit class Pool::Host::Outcomes does Tappable;

use Pool::Host::Ledger;
use Pool::Rakudo::Threads;

has Pool::Host::Ledger $!ledger is built;

method tap(&emit, &done, &quit, &tap --> Tap:D) {
    my Queue $entries := $!ledger.tap;
    my Bool  $open     = True;
    my Tap   $tap     .= new({ $open = False; $!ledger.untap($entries) });
    tap($tap);
    in-background {
        CATCH { default { $!ledger.untap($entries); quit($_) } }
        while (my $entry := $entries.take).DEFINITE && $open {
            emit($!ledger.take($entry, 0e0));
        }
        done() if $open;
    }
    $tap
}

method live(--> False) { }
method serial(--> True) { }
method sane(--> True) { }
