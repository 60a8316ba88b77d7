# Something that happened in a pool, as `Pool.events` emits it.
unit class Pool::Event;

has Str:D $.kind is required;

has Any $.job;

has Mu $.value is built(:bind);

has Int $.pid;

has Int $.exit-code;

has Int $.signal;

multi method gist(Pool::Event:D: --> Str:D) { "$!kind: " ~ ($!job.defined ?? $!job.gist !! $!kind eq 'warning' ?? $!value !! "process $!pid") }

=begin pod

=head1 NAME

Pool::Event - something that happened in a pool

=head1 SYNOPSIS

    my $watched = Pool.new(:events<start finish>);
    $watched.events.tap({ say .kind });

The Supply that a pool's C<events> returns emits these.

=head1 METHODS

=head2 kind

One of start, finish, worker-start, worker-end, progress, question, stdout, stderr, warning and
retry.

=head2 job

The Pool::Job or Pool::Item that it is about. Undefined for a worker's start and end, and for a
warning.

=head2 value

The progress, the question, the line, the warning's text, or the Pool::Outcome of the attempt that
is retried.

=head2 pid

The worker, or a command's process once that is known.

=head2 exit-code

The exit code of a finished job or an ended worker, if it has one.

=head2 signal

The signal that ended the job or the worker, if one did.

=end pod
