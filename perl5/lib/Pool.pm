package Pool;

# The public face of a pool: its methods, and its life from `new` to the end of the program.

use v5.36;
use Pool::Error   ();
use Pool::Job     ();
use Pool::Native  qw(ALL FOREVER);
use Pool::Options ();
use Pool::XS      ();                # defines `submit` and `reap`

our $VERSION = '0.1.0';

my %live;    # the handle of each pool of this interpreter => a reference to its `in_call`

sub new ($class, @options) {
    my $options = Pool::Options::for_pool(@options);
    Pool::Native::load();
    my $self = bless {}, $class;

    if (my $handler = $options->{handler}) {
        require Pool::Worker;
        $self->{loop} = $options->{worker_loop} = Pool::Native::routine(
            $options->{in_host}
            ? Pool::Worker::in_host($handler, $options->{raw}, \$self->{in_call})
            : Pool::Worker::forked($handler, $options->{raw})
        );
    }
    Pool::Native::spawn($options, \$self->{handle});
    $self->{jobs} = Pool::XS::adopt($self, $self->{handle}, $options->{raw});
    $live{$self->{handle}} = \$self->{in_call};
    return $self;
}

sub run ($self, $argv = undef, @options) {
    return Pool::Native::run($self, Pool::Options::for_command($argv, @options));
}

sub map ($self, $source = undef, @options) {
    require Pool::Map;
    my $map = Pool::Map->new($self, $source, @options);
    my @results;
    1 while $map->step(\@results);
    return wantarray ? Pool::XS::drain(\@results) : scalar @results;
}

sub imap ($self, $source = undef, @options) {
    require Pool::Map;
    my $map = Pool::Map->new($self, $source, @options);
    my @results;
    return sub {
        while (!@results) { $map->step(\@results) or return }
        return shift @results;
    };
}

sub poll ($self, @options) {
    return Pool::XS::poll($self, Pool::Options::for_wait(poll => 0, @options));
}

sub fd ($self) { Pool::Native::fd($self->{handle}) }

sub cancel ($self) {
    Pool::Native::cancel($self->{handle}, ALL);
    return $self;
}

sub shutdown ($self, @options) {    ## no critic (ProhibitBuiltinHomonyms)
    my $timeout = Pool::Options::for_wait(shutdown => FOREVER, @options);
    return Pool::XS::finish($self->{handle}, $timeout, !!0);
}

sub bytes ($string) {
    require Pool::Bytes;
    return Pool::Bytes->new($string);
}

sub text ($string) {
    defined $string or Pool::Error->throw(invalid => 'Pool::text needs a string, not undef');
    utf8::upgrade($string = "$string");
    return $string;
}

# Finishes the accepted work where no exception can reach the caller. If a signal handler dies
# meanwhile, the program wants out: the rest is cancelled.
sub _finish_quietly ($handle) {
    my $in_call = $live{$handle} or return 0;
    return 0 if $$in_call;    # an in-host handler called exit, so its call never ends
    local ($@, $!, $?, $_);
    return 1 if eval { Pool::XS::finish($handle, FOREVER, !!1); 1 };
    warn "Pool: unfinished jobs are cancelled, as the wait for them was cut short: $@";
    Pool::Native::cancel($handle, ALL);
    return 1;
}

sub DESTROY ($self) {
    return if !$self->{handle} || !_finish_quietly($self->{handle});
    local $!;
    delete $live{$self->{handle}};
    Pool::XS::disown($self) if $self->{jobs};
    Pool::Native::pool_free(delete $self->{handle});
    return;
}

# Before global destruction, which frees objects in any order.
END { _finish_quietly($_) for keys %live }

sub CLONE_SKIP { 1 }
sub CLONE      { %live = () }

1;

__END__

=head1 NAME

Pool - run Perl subs, Raku routines, C functions and commands in a pool of processes

=head1 SYNOPSIS

    use Pool;

    my $pool = Pool->new(workers => 2, handler => sub { $_[0]**2 });

    my $job = $pool->submit(7, timeout => 1.5, retries => 1);
    say $job->result;                # waits; 49. Dies with a Pool::Error unless the outcome is ok
    say $job->outcome->status;       # waits; never dies
    $job->cancel;

    my @squares = $pool->map([1 .. 1000]);
    while (my $done = $pool->reap) { say $done->result }

    my $run = Pool->new->run(['gzip', '-t', $file], timeout => 30)->outcome;
    say $run->exit_code, $run->stdout, $run->stderr;

    $pool->shutdown;

=head1 DESCRIPTION

A pool runs I<jobs>. A job is a I<call>, in which a long-lived I<worker> passes one value to the
pool's I<handler> and sends one value back, or a I<command>. Each accepted job ends in exactly one
L<Pool::Outcome>, and no process outlives the pool. Jobs start and time out while your program does
other things.

Times are seconds. Your signal handlers run during any wait, and may die out of it. Every error is a
L<Pool::Error>.

=head1 METHODS

=head2 new

    my $pool = Pool->new(handler => sub ($n) { $n**2 }, workers => 4);
    my $pool = Pool->new(handler => 'My::Module::work');
    my $pool = Pool->new(raku    => '-> $n { $n ** 2 }');
    my $pool = Pool->new;    # for commands only

Makes a pool. Give at most one of the first four options. If the handler cannot be loaded, jobs end
as errors that give the reason. An option that is C<undef> has its default.

=over

=item handler

A code reference, which runs in L<forks of your program|/FORKED WORKERS>; or a string, as for
C<perl5>. It is called in scalar context with one argument.

=item perl5

Source that gives a code reference, or the full name of a sub in a module. It is loaded by a fresh
perl, with your C<$^X>, C<@INC> and environment.

=item raku

The same, for Raku.

=item program

The argv of a program that calls C<pool_worker_main>.

=item interpreter, lib

The perl or raku to start, and one or more directories in which it looks for modules first.

=item workers

How many jobs run at once. Default: the usable cores. With 0, a Perl handler runs in your own
process, for debugging; such a call cannot be timed out or stopped.

=item raw

Values are plain byte strings both ways.

=item max_queue, max_value, max_output

The limits on unfinished jobs (1,048,576), on the bytes of an input or a result (1 GiB), and on the
bytes kept of each output stream of a command (1 GiB).

=item start_timeout

How long a worker may take to load its handler. Default: 60.

=item stop

How a timeout or a cancel stops a job's process tree: C<[signal, grace, signal]>, with signals by
name or number. Default: C<['TERM', 1, 'KILL']>. The later parts may be left out.

=item fail_fast

The first job to fail cancels all others, and also new ones until its outcome is taken.

=item keep_fds

An array of handles or descriptors. Forked workers give up all others, except 0, 1 and 2.

=back

=head2 submit

    my $job = $pool->submit({ file => $path }, timeout => 30, retries => 2);

Accepts a call and returns its L<Pool::Job>. It waits first if the queue is full. The pool keeps
each outcome until you take it, from the job or with L</reap>.

=over

=item timeout

How long each attempt may run. Default: no limit.

=item retries, retry_on, backoff

How many more times a failed job may run (0); after which outcomes (C<[qw(error crashed timeout)]>);
and the pause before the first retry (0.05), which doubles for each later one.

=item stop

As for L</new>.

=item no_wait

If the queue is full, die with an error of the kind C<full>.

=back

=head2 run

    my $sorted = $pool->run(['sort', '-n'], stdin => "10\n9\n", env => { LC_ALL => 'C' })->result;

Accepts a command and returns its L<Pool::Job>. No shell is involved. It takes the options of
L</submit>, and these:

=over

=item env, clear_env

A hash of changes to your present environment, in which C<undef> removes a variable; and whether to
start from an empty one.

=item cwd

The directory to run in. Default: your present one.

=item stdin

Bytes for its standard input. Default: none.

=item daemon

Processes that the command leaves behind may live on.

=back

=head2 map

    my @squares = $pool->map([1 .. 1000], timeout => 5);
    my @lengths = $pool->map(sub { readline($fh) // () });

Calls the handler for each item of an array, or of an iterator that returns an empty list at its
end, and returns the results in order. It dies at the first item that fails, with an error that has
the item's C<index>, and cancels the rest. The options of L</submit> apply to each item, and with
C<< ordered => 0 >> results come as they finish.

=head2 imap

    my $n    = 0;
    my $next = $pool->imap(sub { ++$n });
    while (my ($square) = $next->()) { last if $square > 1e6 }

As L</map>, but returns an iterator, and reads only a bounded way ahead, so the source may be
endless. The iterator dies in place of an item that failed, and can be called again for the next.
Dropping it cancels the rest. If a signal handler dies while the iterator is busy with a batch,
items may be lost or repeated.

=head2 reap

    while (my $job = $pool->reap) { say $job->id, ': ', $job->outcome->status }
    my $job = $pool->reap(timeout => 0);

Waits for a job to finish and returns it: the object that L</submit> or L</run> gave, if you still
hold that. Returns C<undef> when no job is left, or after C<timeout>. It leaves out jobs whose
outcome you have already taken.

=head2 poll

    say $pool->reap->result if $pool->poll(timeout => 0.5);

Tells whether L</reap> has a job ready. C<timeout> is 0 by default.

=head2 fd

    vec(my $readable = '', $pool->fd, 1) = 1;
    select $readable, undef, undef, undef;

A descriptor for an event loop, readable while L</reap> has a job ready. Do not read or close it.

=head2 cancel

    $pool->cancel;

Cancels every unfinished job, without waiting. Returns the pool.

=head2 shutdown

    $pool->shutdown;
    $pool->cancel->shutdown if !$pool->shutdown(timeout => 10);

Refuses new jobs, and waits until the accepted ones have finished and every process is gone. Returns
false if C<timeout> passed first. Outcomes can still be taken afterwards.

The same happens at the end of the program, and when the pool goes out of scope. An iterator, or a
job whose outcome you have not yet taken, keeps its pool in scope.

=head1 FUNCTIONS

=head2 bytes

    $pool->submit({ key => Pool::bytes($digest) });

Marks a string as bytes, so that Raku always gets a Buf.

=head2 text

    $pool->submit(Pool::text("caf\xe9"));

Marks a string as text, so that Raku always gets a Str.

=head1 VALUES

Strings, numbers, booleans, C<undef>, arrays, hashes and L<Math::BigInt>s travel as CBOR and arrive
equal, in any language, with shared and cyclic references intact. A Raku Rat arrives as a plain
number. Raku reads a string with the UTF-8 flag, or of printable ASCII, as a Str, and any other as a
Buf.

A value that holds other objects, scalar references or weak references travels by L<Storable>, and
only Perl can read it. A value that holds code or a handle, or is nested more than 512 levels deep,
fails its job with an error that says so.

=head1 FORKED WORKERS

With C<< handler => CODEREF >>, each worker is a copy of your program as it was during L</new>, with
its variables and its descriptors (see C<keep_fds>). Open database and network connections in the
handler, as a copy shares those of the original.

A worker runs none of your C<END> blocks, destructors or C<%SIG> handlers, and has its own C<rand>
sequence. What a handler prints is flushed after each call. C<exit> in a handler makes that job
C<crashed>; C<last>, C<next> or C<goto> out of it makes the job an C<error>.

A pool belongs to the process and the thread that made it. After your own C<fork>, the child's copy
cannot use or stop it.

=head1 ENVIRONMENT

C<POOL_LIBRARY> is the path of F<libpool.so>. Default: F<target/release/libpool.so> in the checkout
that holds this module.

=cut
