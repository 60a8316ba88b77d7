package AnyEvent::Fork::Early;

# The real AnyEvent::Fork::Early if it is installed. A pool has no use for an early fork.

use v5.36;
use Pool::Compat::AnyEvent::Fork::Pool::Installed ();

Pool::Compat::AnyEvent::Fork::Pool::Installed::load('AnyEvent/Fork/Early.pm');
require AnyEvent::Fork;

1;
