# The exceptions that Pool throws.

#| The base of every exception that Pool throws.
class X::Pool is Exception {
    has Str:D $.message is required;
}

#| A bad argument or option.
class X::Pool::Invalid is X::Pool { }

#| The pool was shut down.
class X::Pool::Closed is X::Pool { }

#| The queue is full, and the job has C<:no-wait>.
class X::Pool::Full is X::Pool { }

#| The value is larger than C<:max-value>.
class X::Pool::TooLarge is X::Pool { }

#| The pool belongs to another process.
class X::Pool::Forked is X::Pool { }

#| The operating system refused.
class X::Pool::System is X::Pool { }

#| Workers cannot start.
class X::Pool::Unfit is X::Pool { }

#| In a handler: the host answered Pool::ask with an error, or does not listen.
class X::Pool::Refused is X::Pool { }

#| The C<:timeout> of a job's C<result> has passed. The job goes on.
class X::Pool::Unfinished is X::Pool { }

#| A fault in Pool itself.
class X::Pool::Internal is X::Pool { }

#| libpool.so is missing, or does not match these modules.
class X::Pool::Library is X::Pool { }

#| A value cannot be encoded or decoded. A job reports this as its error.
class X::Pool::Value is X::Pool { }

#| A job did not end ok. There is a subclass for each status.
class X::Pool::Job is X::Pool {
    #| The job's Pool::Outcome.
    has Any:D $.outcome is required;

    #| For an item of a map, its position from 0.
    has Int $.index;

    #| For an item of a map over a hash, its key.
    has Any $.key;

    # An item that Str and gist name, where the message has to stay the handler's own.
    has Str $!aside is built;

    multi method Str(::?CLASS:D: --> Str:D) { $!aside.defined ?? "{self.message.chomp}, at $!aside" !! self.message }

    multi method gist(::?CLASS:D: --> Str:D) {
        my Str $gist = callsame;
        $!aside.defined && $gist.starts-with(self.message) ?? self.Str ~ $gist.substr(self.message.chomp.chars) !! $gist
    }
}

#| The handler threw, the command exited non-zero, or the job could not start.
class X::Pool::Error is X::Pool::Job { }

#| The job's process died by a signal, or its worker exited in the middle of the call.
class X::Pool::Crashed is X::Pool::Job { }

#| The job ran out of time.
class X::Pool::Timeout is X::Pool::Job { }

#| The job was cancelled.
class X::Pool::Cancelled is X::Pool::Job { }

#| The job's dependencies ruled it out.
class X::Pool::Skipped is X::Pool::Job { }
