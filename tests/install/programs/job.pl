use v5.36;
use Pool;

chdir q{/} or die "chdir: $!\n";
say Pool->new(workers => 1, handler => sub ($n) { $n**2 })->submit(7)->result;
say Pool->new(workers => 1, perl5   => 'sub { uc shift }')->submit('hello')->result;
