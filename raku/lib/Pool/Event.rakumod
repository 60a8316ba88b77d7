#| Something that happened in a pool, as C<Pool.events> emits it.
unit class Pool::Event;

#| One of start, finish, worker-start, worker-end, progress, question, stdout, stderr, warning and retry.
has Str:D $.kind is required;

#| The Pool::Job or Pool::Item that it is about. Undefined for a worker's start and end, and for a warning.
has Any $.job;

#| The progress, the question, the line, the warning's text, or the Pool::Outcome of the attempt that is retried.
has Mu $.value is built(:bind);

#| The worker, or a command's process once that is known.
has Int $.pid;

#| The exit code of a finished job or an ended worker, if it has one.
has Int $.exit-code;

#| The signal that ended the job or the worker, if one did.
has Int $.signal;

multi method gist(Pool::Event:D: --> Str:D) { "$!kind: " ~ ($!job.defined ?? $!job.gist !! $!kind eq 'warning' ?? $!value !! "process $!pid") }
