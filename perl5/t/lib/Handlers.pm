package Handlers;

# Handlers that a fresh perl loads by name.

use v5.36;

sub square ($n)     { $n**2 }
sub echo   ($value) { $value }
sub fail   ($code)  { die bless {code => $code}, 'Handlers::Error' }

1;
