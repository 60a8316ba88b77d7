# The exceptions that Pool throws.

class X::Pool is Exception {
    has Str:D $.message is required;
}

class X::Pool::Invalid is X::Pool { }

class X::Pool::Closed is X::Pool { }

class X::Pool::Full is X::Pool { }

class X::Pool::TooLarge is X::Pool { }

class X::Pool::Forked is X::Pool { }

class X::Pool::System is X::Pool { }

class X::Pool::Unfit is X::Pool { }

class X::Pool::Refused is X::Pool { }

class X::Pool::Unfinished is X::Pool { }

class X::Pool::Internal is X::Pool { }

class X::Pool::Library is X::Pool { }

class X::Pool::Value is X::Pool { }

class X::Pool::Job is X::Pool {
    has Any:D $.outcome is required;

    has Int $.index;

    has Any $.key;

    # An item that Str and gist name, where the message has to stay the handler's own.
    has Str $!aside is built;

    multi method Str(::?CLASS:D: --> Str:D) { $!aside.defined ?? "{self.message.chomp}, at $!aside" !! self.message }

    multi method gist(::?CLASS:D: --> Str:D) {
        my Str $gist = callsame;
        $!aside.defined && $gist.starts-with(self.message) ?? self.Str ~ $gist.substr(self.message.chomp.chars) !! $gist
    }
}

class X::Pool::Error is X::Pool::Job { }

class X::Pool::Crashed is X::Pool::Job { }

class X::Pool::Timeout is X::Pool::Job { }

class X::Pool::Cancelled is X::Pool::Job { }

class X::Pool::Skipped is X::Pool::Job { }

=begin pod

=head1 NAME

X::Pool - the exceptions that Pool throws

=head1 SYNOPSIS

    try $pool.run('false').result;
    say $!.outcome.exit-code if $! ~~ X::Pool::Error;

Each has a C<message> that names the cause.

=head1 CLASSES

=head2 X::Pool

The base of every exception that Pool throws.

=head2 X::Pool::Invalid

A bad argument or option.

=head2 X::Pool::Closed

The pool was shut down.

=head2 X::Pool::Full

The queue is full, and the job has C<:no-wait>.

=head2 X::Pool::TooLarge

The value is larger than C<:max-value>.

=head2 X::Pool::Forked

The pool belongs to another process.

=head2 X::Pool::System

The operating system refused.

=head2 X::Pool::Unfit

Workers cannot start.

=head2 X::Pool::Refused

In a handler: the C<:on-question> that was to answer Pool::ask threw, or there is none.

=head2 X::Pool::Unfinished

The C<:timeout> of a job's C<result> has passed. The job goes on.

=head2 X::Pool::Internal

A fault in Pool itself.

=head2 X::Pool::Library

libpool.so is missing, or does not match these modules.

=head2 X::Pool::Value

A value cannot be encoded or decoded. A job reports this as its error.

=head2 X::Pool::Job

A job did not end ok. The classes below are its subclasses, one for each status.

=item C<outcome>: the job's Pool::Outcome.

=item C<index>: for an item of a map, its position from 0.

=item C<key>: for an item of a map over a hash, its key.

=head2 X::Pool::Error

The handler threw, the command exited non-zero, or the job could not start.

=head2 X::Pool::Crashed

The job's process died by a signal, or its worker exited in the middle of the call.

=head2 X::Pool::Timeout

The job ran out of time.

=head2 X::Pool::Cancelled

The job was cancelled.

=head2 X::Pool::Skipped

The job did not run, because its C<:after> condition was false.

=end pod
