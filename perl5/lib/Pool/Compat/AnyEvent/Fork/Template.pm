package AnyEvent::Fork::Template;

# A template that is a copy of the program.

use v5.36;
use AnyEvent::Fork                                ();
use Pool::Compat::AnyEvent::Fork::Pool::Installed ();

## no critic (ProhibitPackageVars ProtectPrivateSubs)
$AnyEvent::Fork::Template = AnyEvent::Fork->_new_fork('fork/template')
    if !Pool::Compat::AnyEvent::Fork::Pool::Installed::load('AnyEvent/Fork/Template.pm');

1;
