#| What a callback gets in place of a Pool::Job, for a map's item or a service's run.
unit class Pool::Item;

use Pool::Outcome;

#| The job's number in its pool.
has Int:D $.id is required;

#| The item's position in the map's input, from 0. Undefined for a service's run.
has Int $.index;

#| Once it has finished: its status, error, exit-code, signal and pid, and with C<:capture> its stdout and stderr.
#| A call's value goes to the map alone.
has Pool::Outcome $.outcome;

multi method gist(Pool::Item:D: --> Str:D) { "job $!id" }
