# What cpanm runs before it installs: the library that it has built works on this machine.

use v5.36;
use Pool;
use Test::More;

is(Pool->new(handler => sub ($n) { $n**2 })->submit(7)->result, 49, 'a forked worker');
is(Pool->new(perl5   => 'sub { $_[0]**2 }')->submit(7)->result, 49, 'a fresh perl');
is(Pool->new->run(['echo', 'hi'])->outcome->stdout, "hi\n", 'a command');

done_testing;
