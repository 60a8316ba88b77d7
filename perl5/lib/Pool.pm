package Pool;

# The public face of a pool: its methods, and its life from `new` to the end of the program.

use v5.36;
use Pool::Ending         ();
use Pool::Error          ();
use Pool::Events         ();
use Pool::Job            ();
use Pool::Interface      qw(POOL_ALL POOL_EVENT_WARNING POOL_FOREVER);
use Pool::Native         ();
use Pool::Options        ();
use Pool::Options::Kinds ();
use Pool::Weak           ();
use Pool::XS             ();                                           # defines `submit` and `reap`

our $VERSION = '0.1.0';

my %live;    # the handle of each pool of this interpreter => its Pool::Weak

# As `require`, but it leaves the program's $@ and $! alone.
sub _load ($module) {
    return if $INC{"Pool/$module.pm"};
    local ($@, $!);
    return require "Pool/$module.pm";    ## no critic (RequireBarewordIncludes)
}

sub new ($class, @options) {
    local ($@, $!);
    return $class->_start(Pool::Options::for_pool(@options));
}

sub _start ($class, $options) {
    Pool::XS::load();
    my $self = bless {raw => $options->{raw}}, $class;
    Pool::Ending::watch(\&_cancel_all);
    $self->{is_for_cleanup}   = Pool::Ending::is_failing();
    $self->{trust_objects}    = $options->{trust_objects};
    $self->{command_defaults} = $options->{command_defaults};
    $self->{knows_taint}      = $options->{knows_taint};
    $self->{is_guarded} = $options->{gearman}  && !$options->{trust_objects};
    $self->{is_alike}   = !$options->{gearman} && !!($options->{handler} || $options->{is_alike});

    $options->{events} |= POOL_EVENT_WARNING;
    $options->{callbacks}{on_warning} //= \&Pool::Events::warn_of;

    $self->{routines} = [$options->{handler} ? $self->_routines($options) : ()];
    $self->{handle}   = Pool::Native::spawn($options, $self->{routines});
    $self->{jobs} =
        Pool::XS::adopt($self, @{$self}{qw(handle raw is_guarded)}, $options->{callbacks});
    $live{$self->{handle}} = Pool::Weak->new($self);
    return $self;
}

# What the library calls to run closures: a worker's loop, and in the host its setup and teardown.
sub _routines ($self, $options) {
    _load('Worker');
    my %plan = (%{$options}{qw(handler raw setup teardown)}, %{$options->{plan} // {}});
    return Pool::Worker::forked(\%plan) if !$options->{in_host};
    my $weak = Pool::Weak->new($self);
    return map { $plan{$_} && Pool::Worker::in_host(\%plan, $_, $weak) } qw(handler setup teardown);
}

sub fork ($self, $code = undef, @options) {    ## no critic (ProhibitBuiltinHomonyms)
    my %plan    = (handler => $code, raw => $self->{raw}, q{$@} => $@, q{$!} => 0 + $!);
    my $options = Pool::Options::for_fork($code, @options);
    _load('Worker');
    return Pool::XS::fork($self, Pool::Worker::once(\%plan), $options);
}

sub run ($self, $argv = undef, @options) {
    my $defaults = $self->{command_defaults} && $self->_command_defaults;
    return Pool::Native::run($self, Pool::Options::for_command($defaults, $argv, @options));
}

# For a command that is about to be accepted. What the program has printed comes before its output.
sub _command_defaults ($self) {
    my $defaults = $self->{command_defaults} // {};
    Pool::XS::flush_all() if grep { defined } @{$defaults}{qw(stdin_from stdout_to stderr_to)};
    return $defaults;
}

sub map ($self, @arguments) {
    return $self->_open_map(map => defined wantarray, @arguments)->all;
}

sub grep ($self, @arguments) {    ## no critic (ProhibitBuiltinHomonyms)
    return $self->_open_map(grep => defined wantarray, @arguments)->all;
}

sub imap ($self, @arguments) {
    return $self->_open_map(imap => !!1, @arguments)->iterator;
}

sub run_each ($self, @arguments) {
    _load('Map/Commands');
    return Pool::Map::Commands->open_map($self, wantarray, @arguments)->all;
}

sub _open_map ($self, $method, $is_wanted, @arguments) {
    _load('Map');
    return Pool::Map->on_pool($self, $method, @arguments) if ref $self;
    _load('Map/Once');
    return Pool::Map::Once::open_map($self, $method, $is_wanted, @arguments);
}

sub lines ($, $source = undef, @options) {
    _load('Lines');
    return Pool::Lines->new($source, @options);
}

sub poll ($self, @options) {
    return Pool::XS::poll($self, Pool::Options::for_wait(poll => 0, @options));
}

sub fd ($self) { Pool::XS::fd($self->{handle}) }

sub cancel ($self) {
    Pool::XS::cancel($self->{handle}, POOL_ALL);
    return $self;
}

sub shutdown ($self, @options) {    ## no critic (ProhibitBuiltinHomonyms)
    my $timeout = Pool::Options::for_wait(shutdown => POOL_FOREVER, @options);
    return Pool::XS::finish($self, $timeout, !!0);
}

sub release ($self) {
    Pool::XS::release($self->{handle});
    return $self;
}

sub resize ($self, $workers = undef) {
    Pool::XS::resize($self->{handle}, Pool::Options::for_resize($workers));
    return $self;
}

sub replace ($self) {
    Pool::XS::replace($self->{handle});
    $self->ready;
    return $self;
}

sub ready ($self, @options) {
    return Pool::XS::ready($self, Pool::Options::for_wait(ready => POOL_FOREVER, @options));
}

sub stats ($self) { Pool::Native::stats($self->{handle}) }
sub graph ($self) { Pool::XS::graph($self->{handle}) }

sub serve ($self, @options) {
    my $options = Pool::Options::for_service(@options);
    $options->{$_} //= $self->{$_} for qw(raw trust_objects);
    Pool::Native::serve($self->{handle}, $options);
    Pool::XS::join($self);
    return $self;
}

sub dispatch ($self) {
    Pool::Events::run_due($self, !!0);
    Pool::XS::shelve($self) if $self->{attachment};
    return $self;
}

sub attach ($self, $loop = undef) {
    _load('Loop');
    $self->detach;
    $self->{attachment} = Pool::Loop::attach($self, $loop);
    return $self;
}

sub detach ($self) {
    delete $self->{attachment};
    return $self;
}

sub _present ($function) {
    _load('Worker');
    return Pool::Worker::present($function);
}

sub progress ($value = undef) {
    my ($worker, $raw) = _present('progress');
    return Pool::XS::progress($worker, $value, $raw);
}

sub ask ($value = undef) {
    my ($worker, $raw, $pool) = _present('ask');
    return Pool::XS::ask($worker, $value, $raw, $pool);
}

sub wait_readable ($handle = undef, @options) {
    my ($worker) = _present('wait_readable');
    my $fd =
        defined $handle
        ? Pool::Options::Kinds::descriptor('what wait_readable waits for', $handle)
        : -1;
    return Pool::XS::wait_readable($worker, $fd,
        Pool::Options::for_wait(wait_readable => POOL_FOREVER, @options));
}

sub slot () {
    my ($worker) = _present('slot');
    return Pool::XS::slot($worker);
}

sub deadline ($seconds = undef) {
    my ($worker) = _present('deadline');
    return Pool::XS::deadline($worker, Pool::Options::for_deadline($seconds));
}

sub bytes ($string) {
    _load('Bytes');
    return Pool::Bytes->new($string);
}

sub text ($string) {
    defined $string or Pool::Error->throw(invalid => 'Pool::text needs a string, not undef');
    utf8::upgrade($string = "$string");
    return $string;
}

# Finishes the accepted work where no exception can reach the caller. It cancels the work instead
# if the program is failing, or if a signal handler or a callback dies meanwhile.
sub _finish_quietly ($self) {
    my $handle = $self->{handle};
    return 0 if !$handle || !exists $live{$handle};
    return 0 if $self->{in_call};    # an in-host handler called exit, so its call never ends
    return _give_up($self) if !$self->{is_for_cleanup} && Pool::Ending::is_failing();
    _give_up($self)        if $self->{is_for_one_list};    # nobody is left to take its results
    local ($@, $!, $_);
    my ($interrupts, $status) = (Pool::Ending::interrupts(), $?);
    my $has_finished = eval { Pool::XS::finish($self, POOL_FOREVER, !!1); 1 };
    $? = $status;    ## no critic (RequireLocalizedPunctuationVars)
    return 1 if $has_finished;
    if (Pool::Ending::interrupts() > $interrupts) { Pool::Ending::rethrow($@) }
    else { warn "Pool: unfinished jobs are cancelled, as the wait for them was cut short: $@" }
    Pool::XS::cancel($handle, POOL_ALL);
    return 1;
}

# In a forked copy, the library refuses.
sub _give_up ($self) {
    local ($@, $!, $SIG{__DIE__});
    my $stats = eval { $self->stats } or return 1;
    warn "Pool: unfinished jobs are cancelled, as a signal handler died\n"
        if Pool::Ending::may_recover() && grep { $stats->{$_} } qw(running queued blocked);
    $self->cancel;
    return 1;
}

sub _pools () {
    return map { $_->get // () } values %live;
}

sub _cancel_all () {
    _give_up($_) for grep { !$_->{is_for_cleanup} } _pools();
    return;
}

sub DESTROY ($self) {
    $self->detach;
    return if !_finish_quietly($self);
    delete $live{$self->{handle}};
    Pool::XS::disown($self) if $self->{jobs};
    Pool::XS::free(delete $self->{handle});
    return;
}

# Before global destruction, which frees objects in any order.
END {
    Pool::Ending::with_handlers(sub { _finish_quietly($_) for _pools() }) if %live;
}

sub CLONE_SKIP { 1 }
sub CLONE      { %live = () }

1;

__END__

=head1 NAME

Pool - run Perl subs, Raku routines, C functions and commands in a pool of processes

=head1 SYNOPSIS

    use Pool;

    my @sizes = Pool->map(['/etc/passwd', '/etc/group'], sub { -s });

That is Perl's C<map>, with the items shared out among one process for each core. Options add a time
limit, retries and more. A pool that you keep takes jobs one by one:

    my $pool = Pool->new(workers => 2, handler => sub { $_[0]**2 });

    my $job = $pool->submit(7, timeout => 30, retries => 2);
    say $job->result;             # waits; 49. Dies if the job failed
    say $job->outcome->status;    # waits; never dies

    print $pool->run(['uname', '-s'])->result;
    $pool->shutdown;

=head1 DESCRIPTION

You give a pool I<jobs>, and it runs them in other processes. A job is a command, a fork of your
program, or a I<call>. For a call, a long-lived I<worker> passes one value to the pool's I<handler>,
which is the sub that you gave to L</new>, and sends its result back.

Each job that the pool accepts ends in exactly one L<Pool::Outcome>, and no process outlives the
pool. The pool starts jobs and times them out while your program does other things.

Use L</map>, L</grep> or L</imap> to run a sub for each item of a list, and L</run_each> to run a
command for each. For a single job, L</submit> gives the handler a value, L</fork> runs a sub, and
L</run> runs a command. L</serve> keeps workers running, as a server does.

The methods come first below, and then each option. In the examples, C<$pool> is the pool above.
Times are in seconds, and an option that is C<undef> has its default. Your signal handlers run
during any wait, and may die out of it. Every error is a L<Pool::Error>.

=head1 METHODS

=head2 map

    my @lengths = Pool->map([qw(fig apple)], sub { length }, timeout => 5);
    my @squares = $pool->map([1 .. 1000], timeout => 5);

Calls a handler for each item, and returns the results in order, or in scalar context their number.
The items are those of an array, of a hash, of L</lines>, or of an iterator that returns an empty
list at its end. It dies at the first item that fails, and cancels the rest. The L<Pool::Error>
names the item, and has its C<index> and the C<exception> that the handler died with.

On the class, it makes a pool for this one list and ends it afterwards. It takes the options of
L</new> too, and starts no more workers than there are items. As with Perl's own C<map>, the item is
C<$_> (and the argument), and the handler may return any number of values. What the handler changes
stays in its worker. The workers are forked with the array or the hash, so its items may hold code
and handles, unless the array is tied or there is a C<journal>. A handler that is source or a name,
or is C<raw>, is called as for L</new>.

On a pool, it uses the pool's handler, which gives one result for each item.

    my %size = Pool->map({ users => '/etc/passwd', lost => '/no/such' },
        sub ($pair) { -s $pair->[1] // die $! }, on_error => 'skip');

For a hash, the handler gets C<[key, value]> and gives at most one value, which comes after its key.

A map takes the L</OPTIONS OF A MAP>. The L</OPTIONS OF A JOB> apply to each item, except C<name>,
C<labels>, C<after>, C<hold>, C<tag> and C<no_wait>.

=head2 grep

    my @odd = Pool->grep([1 .. 9], sub { $_ % 2 });

As L</map>, on the class or a pool, but returns the items for which the handler's result is true.
They are your own items, so a reference comes back as the same reference. For a hash it returns keys
and values. It takes no C<chunk_size>.

=head2 lines

    my @names = Pool->map(Pool->lines('/etc/passwd', encoding => 'UTF-8'), sub { (split /:/)[0] });

A source for L</map>, L</imap> and L</grep>: the lines of a file, without their ends. The file may
have CRLF, a byte-order mark and no last newline, and may be compressed with gzip. Memory does not
grow with its size. Lines are bytes, or with an C<encoding> characters; a byte that does not fit is
an error that names its line. See F<docs/guide/files.md>.

A path, which may be an object such as a L<File::Temp>, is read from its start by each map.

    open my $listing, '-|', 'ls', '-l', '/' or die $!;
    my $total       = <$listing>;
    my @directories = Pool->grep(Pool->lines($listing), sub { /^d/ });

A handle is read from where it stands, through its layers, and each line starts as soon as it has
come. A handle that gives characters needs no C<encoding>. The map reads ahead, so one that ends
early leaves the handle at no known line.

=head2 imap

    my $n    = 0;
    my $next = $pool->imap(sub { ++$n });
    while (my ($square) = $next->()) { last if $square > 1e6 }

As L</map>, but returns an iterator, and reads only a bounded way ahead, so the source may be
endless. The iterator dies in place of an item that failed, and can be called again for the next.
Dropping it cancels the rest. On the class, it uses an array as that was at the call. If the source
dies, the results before that come first. If a signal handler dies while the iterator is busy with a
batch, items may be lost or repeated.

=head2 run_each

    my @outcomes = Pool->run_each(['/etc/passwd', '/etc/group'], ['wc', '-l', '{}'], workers => 2);
    print $_->ok ? $_->stdout : $_->error for @outcomes;

Runs a command for each item, and returns the L<Pool::Outcome>s in order, or in scalar context their
number. No shell is involved. It works on the class and on any pool, takes the sources of L</map>, and
the options of L</run> and L</map>. For a hash, the values are the items, and each outcome comes after
its key.

C<{}> stands for the item in each argument, in C<cwd>, in the paths of the streams and in C<prefix>.
Unless an argument, C<cwd> or C<stdin_from> has it, the item is one more argument. With C<chunk_size>,
a command gets several items, and an argument with C<{}> is repeated for each.

A failed command is an outcome whose error names its item. It dies only for C<fail_fast>, a
L</cancel>, a pool that cannot run commands, or as C<on_error> says if you give that. In void or scalar
context it keeps no outcome, and a failure goes to C<on_error> or C<on_finish>, or else is a
L<warning|/on_warning>. See F<docs/guide/commands.md>.

=head2 new

    my $squares  = Pool->new(handler => sub { $_[0]**2 }, workers => 4);
    my $commands = Pool->new(timeout => 60);

Makes a pool. It takes the L</OPTIONS OF A POOL>, the L</CALLBACKS>, and defaults for the
L</OPTIONS OF A JOB> and the L</OPTIONS OF A COMMAND>. Without a handler, the pool runs only
commands and forks. If the workers cannot load the handler, each call ends as an error that gives
the reason.

=head2 submit

    my $job = $pool->submit(7, timeout => 30, retries => 2);

Has a worker call the handler with one value, and returns the L<Pool::Job>. If the queue is full, it
first waits for room. The pool keeps each outcome until you take it, from the job or with L</reap>.
It takes the L</OPTIONS OF A JOB> and the L</CALLBACKS>.

=head2 run

    my $sorted = $pool->run(['sort', '-n'], stdin => "10\n9\n", env => { LC_ALL => 'C' })->result;

Runs a program with no shell, and returns the L<Pool::Job>. It takes the options of L</submit> and
the L</OPTIONS OF A COMMAND>.

=head2 fork

    my %table = (tea => 3, milk => 2);
    say $pool->fork(sub { $table{tea} + $table{milk} }, timeout => 60)->result;

Runs the code in a L<fork of your program|/FORKED WORKERS> as it is now, and returns its
L<Pool::Job>. It waits first while C<workers> such jobs run. It takes those of the
L</OPTIONS OF A JOB> and the L</CALLBACKS> whose entries name C<fork>.

=head2 reap

    while (my $job = $pool->reap) { say $job->id, ': ', $job->outcome->status }
    my $job = $pool->reap(timeout => 0);

Waits for a job to finish and returns it: the object that L</submit> or L</run> gave, if you still
hold that. Returns C<undef> when no job is left, or after C<timeout> (default: no limit). It leaves
out jobs whose outcome you have already taken.

=head2 poll

    say $pool->reap->result if $pool->poll(timeout => 0.5);

Tells whether L</reap> has a job ready. C<timeout> is 0 by default.

=head2 fd

    $pool->submit(7);
    vec(my $readable = '', $pool->fd, 1) = 1;
    select $readable, undef, undef, undef;

A descriptor for an event loop, readable while L</reap> has a job ready or L</dispatch> has
something to do. Do not read or close it.

=head2 dispatch

    $pool->dispatch;

Runs the L<callbacks|/CALLBACKS> that are due, without blocking.

=head2 attach, detach

    $pool->attach('Mojo::IOLoop');
    $pool->submit(7, on_finish => sub ($job) { say $job->result; $pool->detach });
    Mojo::IOLoop->start;

After C<attach>, your event loop runs the callbacks, until you call C<detach>.
Give an L<IO::Async::Loop> or a L<Mojo::IOLoop>,
the name of either, or C<'AnyEvent'>. Jobs without an C<on_finish> still wait for L</reap>, but do
not keep L</fd> readable.

=head2 release

    $pool->run(['echo', 'second'], after => 'first', hold => 1);
    $pool->run(['echo', 'first'], name => 'first');
    $pool->release;

Lets the jobs that have C<hold> run. If they name an unknown job or form a cycle, it dies with the
names, and all of them are skipped.

=head2 resize

    $pool->resize(3)->ready;

Changes C<workers>, without waiting. Surplus workers finish their jobs first.

=head2 replace

    $pool->replace;

Replaces all workers, one at a time and losing no job, and waits for that. A handler that is source
or a name is loaded afresh. If the new workers cannot start, it dies, and the old ones stay.

=head2 ready

    say 'still starting' if !$pool->ready(timeout => 5);

Waits until the workers are up, and dies with the reason if they cannot start. Returns false if
C<timeout> (default: no limit) passed first.

=head2 stats

    say $pool->stats->{running};

Returns a hash of the present C<workers> and C<running>, C<queued> and C<blocked> jobs; and of the
totals C<submitted>, C<ok>, C<error>, C<crashed>, C<timeout>, C<cancelled>, C<skipped>, C<retries>,
C<workers_started>, C<wall_time> and C<cpu_time>. C<failed_teardowns> counts the workers whose
teardown failed, and C<failed_reloads> the times that L</replace> or C<HUP> could not load the
handler. It works after L</shutdown> too.

=head2 graph

    print $pool->graph;

Describes the jobs whose outcomes are not yet taken, and their dependencies, in Graphviz's DOT.

=head2 serve

    Pool->new(workers => 2, handler => sub { say 'running' })->serve(total => 3);

Has every worker run the handler, for as long as the handler takes, and replaces each worker whose
run ends. It returns when the pool has ended. It takes the L</OPTIONS OF A SERVICE>, and
L</wait_readable> tells a handler when to return.

A run that fails goes to C<on_finish>, or else becomes a warning. It does not make C<serve> die:
L</stats> tells how the runs ended.

=head2 cancel

    $pool->cancel;

Cancels every unfinished job, without waiting. Returns the pool.

=head2 shutdown

    $pool->cancel->shutdown if !$pool->shutdown(timeout => 10);

Refuses new jobs, and waits until the accepted ones have finished and every process is gone. Returns
false if C<timeout> (default: no limit) passed first. Outcomes can still be taken afterwards.

The same happens at the end of the program, and when the pool goes out of scope. An iterator, or a
job whose outcome you have not yet taken, keeps its pool in scope.

An uncaught exception cancels the jobs instead, and so does a handler of C<INT>, C<TERM>, C<HUP>,
C<QUIT> or C<ALRM> that dies or calls C<exit>. No more callbacks run then. Any other C<exit> waits,
as does a pool that a caught exception takes out of scope: call L</cancel> first if it should not.

=head1 OPTIONS OF A POOL

Give these to L</new>, or to L</map>, L</grep> or L</run_each> on the class. Give at most one of
C<handler>, C<perl5>, C<raku> and C<program>.

=over

=item workers

How many jobs run at once. With 0, a Perl handler runs in your own process, for debugging. Pool
cannot time out or stop such a call.

Default: the number of usable cores, within any CPU quota.

    my $four = Pool->new(workers => 4, handler => sub { $_[0] * 2 });

=item handler

The sub that a worker calls for each job. A code reference runs in
L<forks of your program|/FORKED WORKERS>, and a string is loaded as for C<perl5>. The worker calls
it in scalar context with one argument. Use that rather than C<$_>, which is a copy of the argument
only if your own C<$_> was undefined during C<new>.

Default: none.

    my $doubler = Pool->new(handler => sub { $_[0] * 2 });

=item perl5

A handler in Perl: source that gives a code reference, or the full name of a sub in a module. A
fresh perl loads it, with your C<$^X>, C<@INC> and environment.

Default: none.

    my $basenames = Pool->new(perl5 => 'File::Basename::basename');

=item raku

A handler in Raku: source that gives a routine, or a full name such as C<My::Module::work>. A fresh
raku loads it.

Default: none.

    my $cubes = Pool->new(raku => '-> $n { $n ** 3 }');

=item program

A handler in a program of its own, such as one in C. Give the program and its arguments. The program
must call C<pool_worker_main> of F<pool.h>.

Default: none.

=for test compile

    my $resizer = Pool->new(program => ['./resize-worker', '--fast']);

=item interpreter

The perl or raku that loads a handler which is source or a name.

Default: your own perl, or the raku on PATH.

    my $other = Pool->new(perl5 => 'sub { $^V }', interpreter => 'perl');

=item lib

A directory, or a list of them, in which that interpreter looks for modules first.

Default: none.

    my $own = Pool->new(perl5 => 'File::Basename::dirname', lib => 'lib');

=item setup

Code that each worker runs before its first job. It is of the same kind as the handler: a closure
with a closure, and source or a name with source or a name. If it dies, the worker does not start.

Default: none.

    my $log;
    my $logger = Pool->new(
        setup   => sub { open $log, '>>', "worker-$$.log" or die $! },
        handler => sub { say {$log} $_[0] },
    );

=item teardown

Code of the same kind, which each worker runs when it leaves in an orderly way. If it dies, crashes
or takes longer than C<start_timeout>, the pool calls C<on_warning>.

Default: none.

    Pool->new(handler => sub { 1 }, teardown => sub { unlink "$$.tmp" });

=item start_timeout

How many seconds a worker may take to load its handler.

Default: 60.

    Pool->new(perl5 => 'POSIX::floor', start_timeout => 300);

=item raw

The handler takes and returns plain byte strings, which Pool does not encode. With C<gearman>, here
or in L</serve>, the other side can then be any Gearman program.

Default: off.

    my $upper = Pool->new(handler => sub { uc $_[0] }, raw => 1);

=item keep_fds

A list of handles or descriptors that workers get under the same numbers. Forked workers then give
up all others, except 0, 1 and 2.

Default: none, but forked workers keep all of your descriptors.

    open my $log, '>>', 'jobs.log' or die $!;
    Pool->new(handler => sub { say {$log} $_[0] }, keep_fds => [$log]);

=item fail_fast

When a job fails, the pool cancels all others. It also cancels new ones, until you take the outcome
of the job that failed. Reading that outcome in a callback does not count as taking it.

Default: off.

    my $build = Pool->new(fail_fast => 1);

=item max_queue

How many accepted jobs may be unfinished. With that many, L</submit> and L</run> wait for room,
unless the job has C<no_wait>.

Default: 1,048,576.

    Pool->new(max_queue => 100);

=item max_value

The largest input or result, in bytes.

Default: 1 GiB.

    Pool->new(handler => sub { $_[0] }, max_value => 2**20);

=item max_output

How many bytes the pool keeps of each output stream of a command. If there were more, the outcome's
C<truncated> is true.

Default: 1 GiB.

    Pool->new(max_output => 65_536);

=item min_workers

The fewest workers that the pool keeps. If you give this, C<spare_workers> or C<idle_timeout>, the
pool grows on demand up to C<workers>, and shrinks again. With none of the three, its size is fixed.

Default: 0.

    Pool->new(handler => sub { 1 }, workers => 16, min_workers => 2);

=item spare_workers

How many idle workers the pool keeps ready beside the busy ones. See C<min_workers>.

Default: 0.

    Pool->new(handler => sub { 1 }, workers => 16, spare_workers => 1);

=item idle_timeout

How many seconds a pool that grows on demand keeps a worker that it does not need. See
C<min_workers>.

Default: 10.

    Pool->new(handler => sub { 1 }, workers => 16, idle_timeout => 60);

=item spawn_interval

The least number of seconds between the starts of two workers.

Default: 0.

    Pool->new(handler => sub { 1 }, spawn_interval => 0.1);

=item max_load

While the machine's one-minute load average is above this, the pool starts a job only if it runs no
other.

Default: no limit.

    Pool->new(max_load => 8);

=item min_free_memory

While fewer bytes than this are available, on the machine or in your cgroup, the pool starts a job
only if it runs no other.

Default: no limit.

    Pool->new(min_free_memory => 2**30);

=item rate

The pool starts at most this many jobs in any second, retries included. It may be a fraction. A map
has a C<rate> of its own.

Default: no limit.

    my $polite = Pool->new(rate => 5);

=item jobs_per_worker

The pool replaces a worker after it has run this many jobs.

Default: no limit.

    Pool->new(handler => sub { 1 }, jobs_per_worker => 1000);

=item max_worker_memory

Once a worker has had more than this many bytes resident, the pool lets it finish its job and then
replaces it.

Default: no limit.

    Pool->new(handler => sub { 1 }, max_worker_memory => 500 * 2**20);

=item progress_bar

The pool shows its progress on standard error, if that is a terminal.

Default: off.

    Pool->map([1 .. 100], sub { $_ * 2 }, progress_bar => 1);

=item trace

A file to which the pool writes a timeline of its jobs, for Perfetto to open. The file is complete
after L</shutdown>.

Default: none.

    Pool->map([1 .. 100], sub { $_ * 2 }, trace => 'trace.json');

=item gearman

A Gearman job server, as C<host> or C<host:port>, or a list of them. The pool sends its calls to
C<queue> there, and whoever serves that queue runs them, so give no handler. Commands and forks
still run on this machine. See F<docs/gearman.md>.

Default: none.

    my $farm = Pool->new(gearman => 'jobs.example:4730', queue => 'work');

=item queue

The name of the queue on the C<gearman> servers.

Default: none.

    Pool->new(gearman => 'jobs.example:4730', queue => 'thumbnails');

=item trust_objects

Pool makes objects of what comes from the queue. Whoever can reach the job server can then have any
class loaded here, and its hooks and destructor run. Without this, a value that needs
L<Storable|/VALUES> fails its job, and an exception object gives only its text.

Default: off.

    Pool->new(gearman => 'jobs.example:4730', queue => 'work',
        trust_objects => 1);

=back

=head1 OPTIONS OF A JOB

Each entry names the methods that take the option. L</grep> and L</imap> take those of L</map>. A
map applies an option to each of its items.

An option that you give to L</new> is the default of every job that can have it. A job's own value
wins, even 0. A fork takes no default C<retries> or C<delay>. A run of a service takes only
C<memory_limit> from the pool, and a call from the service's queue also takes C<timeout> and
C<cpu_limit>.

=over

=item timeout

How many seconds each attempt may run, counted from its start. The pool then stops it as C<stop>
says, and its status is timeout.

Default: no limit. For C<new>, C<submit>, C<run>, C<map>, C<fork> and C<run_each>.

    $pool->submit(7, timeout => 1.5);

=item stop

How the pool stops a job and its subprocesses after a timeout or a cancel. The list has a signal,
the seconds to wait, and the signal for whatever is still alive. Give signals by name or number. You
may leave out the later parts.

Default: the pool's, which by default is C<['TERM', 1, 'KILL']>. For C<new>, C<submit>, C<run>,
C<map>, C<fork> and C<run_each>.

    $pool->run(['sleep', 0], timeout => 60, stop => ['INT', 5, 'KILL']);

=item retries

How many more times the pool runs a job that has failed. In a L</map> on the class, the worker first
undoes what the failed attempt changed in the item. Of the parts that the item shares with other
data, it restores only up to 1,000 scalars. It does not restore blessed scalars, or tied or locked
arrays and hashes.

Default: 0. For C<new>, C<submit>, C<run>, C<map> and C<run_each>.

    $pool->submit(7, retries => 2);

=item retry_on

The statuses after which the pool retries a job: a list of any of error, crashed and timeout.

Default: all three. For C<new>, C<submit>, C<run>, C<map>, C<fork> and C<run_each>.

    $pool->submit(7, retries => 2, retry_on => ['crashed', 'timeout']);

=item backoff

How many seconds the pool waits before the first retry. The pause doubles for each later retry, up
to a minute. A pause that starts above a minute stays as it is.

Default: 0.05. For C<new>, C<submit>, C<run>, C<map>, C<fork> and C<run_each>.

    $pool->submit(7, retries => 5, backoff => 1);

=item cpu_limit

How many seconds of CPU time each attempt may use. The job then gets SIGXCPU, and SIGKILL after one
more second. For a command, the limit is rounded up to whole seconds and holds for each of its
processes. It does not hold for the subprocesses of a call or a fork.

Default: no limit. For C<new>, C<submit>, C<run>, C<map>, C<fork> and C<run_each>.

    $pool->submit(7, cpu_limit => 10);

=item memory_limit

How many bytes of private memory each attempt may allocate. Further allocations fail. The main
stack, shared or read-only mappings, files in memory and what the worker had allocated before do not
count. Each subprocess has the limit for itself.

Default: no limit. For C<new>, C<submit>, C<run>, C<map>, C<fork> and C<run_each>.

    $pool->submit(7, memory_limit => 2**30);

=item priority

Of the jobs that are ready, the pool starts those with a higher priority first. It is a whole
number, and may be negative.

Default: 0. For C<new>, C<submit>, C<run>, C<map>, C<fork> and C<run_each>.

    $pool->submit(7, priority => 10);

=item delay

How many seconds the job waits before it may start. With C<after>, the wait begins when that
condition is true.

Default: 0. For C<new>, C<submit>, C<run>, C<map> and C<run_each>.

    $pool->submit(7, delay => 0.1);

=item no_wait

If the queue is full, the method does not wait for room, but dies with an error of the kind C<full>.

Default: off. For C<new>, C<submit>, C<run> and C<fork>.

    eval { $pool->submit(7, no_wait => 1) } or say "not accepted: $@";

=item capture

The pool keeps what a call or a fork prints, with its warnings and its subprocesses' output, as the
outcome's C<stdout> and C<stderr>. They are there after a crash or a timeout too. A map needs
C<on_finish>, C<on_stdout> or C<on_stderr> with it. A call refuses it if the pool has C<gearman> or
0 workers.

Default: off. For C<new>, C<submit>, C<run>, C<map>, C<fork> and C<run_each>.

    print $pool->fork(sub { say 'hello' }, capture => 1)->outcome->stdout;

=item name

Any text that no other job or label of the pool has. C<after> can refer to it, and it appears in the
job's errors and in the C<trace>.

Default: none. For C<submit>, C<run> and C<fork>.

    $pool->run(['true'], name => 'compile');

=item labels

A name, or a list of names, that the job shares with other jobs, so that C<after> can refer to them
all.

Default: none. For C<submit>, C<run> and C<fork>.

    $pool->submit($_, labels => 'squares') for 1 .. 3;

=item after

A job, a condition, or a list of those that must all hold. The pool runs the job once that is true,
and skips it once it is false.

In a condition such as C<'compile and (#7 or failed(lint))'>, a name, a label or a job's C<ref>
means that all of its jobs are ok. C<failed(x)> means that one of them ended as error, crashed or
timeout, and C<ended(x)> that all have ended. Terms combine with C<not>, C<and> and C<or>. A name
that is not one word stands alone, or in parentheses or quotes:
C<'(unit tests) and not "lint all"'>.

Default: none. For C<submit> and C<run>.

    $pool->run(['true'], name => 'compile');
    $pool->run(['echo', 'it broke'], after => 'failed(compile)');

=item hold

The job waits until you call L</release>, so that its C<after> can name jobs that you add later.

Default: off. For C<submit> and C<run>.

    $pool->submit(2, after => 'first', hold => 1);
    $pool->submit(1, name => 'first');
    $pool->release;

=item tag

Any value. It stays in your process, and the job's C<tag> method gives it back, after L</reap> and
in callbacks too.

Default: none. For C<submit>, C<run> and C<fork>.

    $pool->submit(7, tag => { row => 12 });
    say $pool->reap->tag->{row};

=item no_default

The name of an option, or a list of names. For these, the job does not take the default that you
gave to L</new>.

Default: none. For C<submit>, C<run>, C<map>, C<fork> and C<run_each>.

    my $hasty = Pool->new(timeout => 1);
    $hasty->run(['true'], no_default => 'timeout');

=back

=head1 OPTIONS OF A COMMAND

Give these to L</run> or L</run_each>, or to L</new> as the defaults of all commands.
F<docs/guide/streams.md> has the rules for input and output.

=over

=item env

A hash of changes to your present environment, in which C<undef> removes a variable. A job's changes
apply after the pool's. The command also gets C<POOL_SLOT> (see L</slot>), unless you name that here
or give C<clear_env>.

Default: no changes.

    $pool->run(['date'], env => { TZ => 'UTC', LANG => undef });

=item clear_env

The command starts from an empty environment, to which C<env> adds.

Default: off.

    $pool->run(['/usr/bin/env'], clear_env => 1, env => { TZ => 'UTC' });

=item cwd

The directory in which the command runs.

Default: your present directory.

    $pool->run(['ls'], cwd => '/etc');

=item stdin

Bytes for the command to read from its standard input.

Default: empty.

    print $pool->run(['sort', '-n'], stdin => "10\n9\n")->result;

=item stdin_from

A path or a handle that the command reads as its standard input. The bytes do not pass through your
process. The pool opens a path for each attempt, and a relative path starts from your present
directory, not from C<cwd>. You may close a handle once L</run> has returned.

Default: none.

    $pool->run(['wc', '-l'], stdin_from => '/etc/passwd');

=item stdout_to

A path or a handle, as for C<stdin_from>, to which the command writes its standard output. Each
attempt starts a file afresh.

Default: the outcome keeps the output.

    $pool->run(['sort', '/etc/passwd'], stdout_to => 'sorted.txt');

=item stderr_to

As C<stdout_to>, for standard error.

Default: the outcome keeps the output.

    $pool->run(['ls', '/etc'], stderr_to => \*STDERR);

=item merge_stderr

Standard error goes where standard output does, in the order in which the command wrote them.

Default: off.

    print $pool->run(['ls', '/no/such'], merge_stderr => 1)->outcome->stdout;

=item prefix

A string that the pool puts before each line of output. The lines of different jobs that have a
prefix never mix.

Default: none.

    $pool->run(['uname'], stdout_to => \*STDOUT, prefix => '[uname] ');

=item daemon

Processes that the command leaves behind may live on, even after the pool has ended.

Default: off, and the pool stops such processes.

    $pool->run(['sh', '-c', 'sleep 1 >/dev/null 2>&1 &'], daemon => 1);

=back

=head1 OPTIONS OF A MAP

Give these to L</map>, L</imap>, L</grep> or L</run_each>. Only C<encoding> goes to L</lines>.

=over

=item on_error

What the map does when an item fails. With C<'die'> it dies and cancels the rest, and with C<'skip'>
it leaves the item out. A sub gets the L<Pool::Error>, and returns a list that takes the place of
the item's result. Whatever you choose, the map dies if the pool cannot run items at all, and with
C<fail_fast> it dies with the failure that cancelled the rest.

Default: C<'die'>, but L</run_each> gives a failed command's outcome.

    my @inverses = Pool->map([2, 0, 4], sub { 1 / $_ }, on_error => 'skip');

=item ordered

The map gives its results in the order of the items. Turn it off to get each result as soon as it is
there.

Default: on.

    my @squares = $pool->map([1 .. 9], ordered => 0);

=item indexed

The map gives the index of each item, from 0, before its result. It is not for a hash.

Default: off.

    my %square_at = $pool->map([5, 6, 7], ordered => 0, indexed => 1);

=item chunk_size

The handler gets an array of up to this many items. Results, indexes, timeouts and retries are then
those of chunks. You do not need it for speed, as Pool sends items in batches anyway. L</grep> does
not take it.

Default: the handler gets single items.

    my @counts = Pool->map([1 .. 1000], sub { scalar @$_ }, chunk_size => 300);

=item journal

A file in which the map records each item that ends ok. A later map with the same file runs only the
other items, and still gives all results. It recognises an item by its content. See
F<docs/guide/resuming.md>.

Default: none.

    my @squares = $pool->map([1 .. 3], journal => 'squares.journal');

=item rate

The pool starts at most this many of the map's items in a second, retries included.

Default: no limit.

    my @squares = $pool->map([1 .. 3], rate => 50);

=item expected_items

How many items an iterator will give, so that C<progress_bar> can show how much is left.

Default: the length of the source, if that is known.

    my @left = (1 .. 50);
    my @squares = $pool->map(sub { shift(@left) // () }, expected_items => 50);

=item encoding

The encoding of the text that L</lines> reads. The handler then gets characters. A byte that does
not fit is an error that names its line.

Default: none, so lines are bytes.

    my $lines = Pool->lines('/etc/passwd', encoding => 'latin1');

=back

=head1 OPTIONS OF A SERVICE

Give these to L</serve>. Most of the examples have a C<total> only so that they end.

=over

=item total

How many runs of the handler there are in all. After the last, L</serve> returns.

Default: no end.

    Pool->new(handler => sub { say 'running' })->serve(total => 3);

=item backoff

How many seconds the pool waits after a run that failed. The pause doubles with each further failure
in a row, up to a minute.

Default: 0.1.

    Pool->new(handler => sub { 1 })->serve(total => 2, backoff => 1);

=item drain_timeout

When a worker is to leave, a handler that uses L</wait_readable> has this many seconds to return,
before the pool stops it as C<stop> says. The pool stops any other handler at once.

Default: 10.

    Pool->new(handler => sub { 1 })->serve(total => 2, drain_timeout => 30);

=item pid_file

A file to which the pool writes your process id. It keeps the file locked until it ends.

Default: none.

    Pool->new(handler => sub { 1 })->serve(total => 2, pid_file => 'my.pid');

=item handle_signals

The pool shuts down when your process gets TERM or INT, and replaces its workers on HUP. Your own
actions for these signals come back when the pool ends.

Default: off.

    Pool->new(handler => sub { 1 })->serve(total => 2, handle_signals => 1);

=item forward

A list of signals. When your process gets one, the pool passes it on to each worker.

Default: none.

    Pool->new(handler => sub { 1 })->serve(total => 2, forward => ['USR1']);

=item forward_interval

How many seconds the pool waits between passing a signal to one worker and to the next.

Default: 0.

    Pool->new(handler => sub { 1 })
        ->serve(total => 2, forward => ['USR1'], forward_interval => 0.5);

=item gearman

Job servers, as for L</new>. The handler then serves the calls of C<queue>, instead of one long run
in each worker, and C<total> counts those calls. A pool with C<raw> serves stock Gearman clients.

Default: none.

=for test compile

    $pool->serve(gearman => 'jobs.example:4730', queue => 'work');

=item queue

The name of the queue whose calls the handler serves.

Default: none.

=for test compile

    $pool->serve(gearman => 'jobs.example:4730', queue => 'squares');

=item trust_objects

The handler may get objects from the queue. Without this, a call that holds an object ends as an
error.

Default: as you gave it to L</new>.

=for test compile

    $pool->serve(gearman => 'jobs.example:4730', queue => 'work',
        trust_objects => 1);

=back

=head1 CALLBACKS

Give a callback to L</new> for all jobs, or to one job or map in place of the pool's. For an item of
a map or a run of a service, it gets a L<Pool::Item> in place of the job.

Callbacks run in your own process, in order, and before you get the result of their job. The pool
runs them while you wait for it (L</submit> counts as a wait), and in L</dispatch>. If one dies, the
exception comes out of that wait, and no result or event is lost.

A callback may use the pool. While it waits for a job, the pool runs only that job's callbacks, and
those of jobs that have asked a question.

=over

=item on_start

The pool calls it with the job when an attempt begins.

Default: none. For C<new>, C<submit>, C<run>, C<map>, C<fork> and C<run_each>.

    $pool->submit(7, on_start => sub { say 'began job ', $_[0]->id });

=item on_finish

The pool calls it with the job when that has its outcome. L</reap> leaves out a job that has this
callback.

Default: none. For C<new>, C<submit>, C<run>, C<map>, C<fork> and C<run_each>.

    $pool->submit(7, on_finish => sub { say $_[0]->outcome->status });

=item on_retry

The pool calls it when an attempt has failed and the job will run again. It gets the job and the
outcome of that attempt.

Default: none. For C<new>, C<submit>, C<run>, C<map> and C<run_each>.

    $pool->run(['false'], retries => 1, on_retry => sub { say $_[1]->error });

=item on_progress

The pool calls it with the job and the value that the handler gave to L</progress>.

Default: none. For C<new>, C<submit>, C<run> and C<map>.

    Pool->new(handler => sub { Pool::progress('half') })
        ->submit(1, on_progress => sub { say "got to $_[1]" });

=item on_question

The pool calls it with the job and the value that the handler gave to L</ask>. The handler gets what
it returns.

Default: none. For C<new>, C<submit>, C<run> and C<map>.

    Pool->new(handler => sub { Pool::ask('password') })
        ->submit(1, on_question => sub { 'sesame' });

=item on_stdout

The pool calls it with the job and each line that a command prints, or a call with C<capture>. The
outcome then does not keep that line. A line has its end: a newline, CRLF, or the carriage return of
a line that is redrawn. A line longer than 1 MiB comes in pieces.

Default: the outcome keeps the output. For C<new>, C<submit>, C<run>, C<map>, C<fork> and
C<run_each>.

    $pool->run(['seq', 3], on_stdout => sub { print "got $_[1]" });

=item on_stderr

As C<on_stdout>, for standard error.

Default: the outcome keeps the output. For C<new>, C<submit>, C<run>, C<map>, C<fork> and
C<run_each>.

    $pool->run(['ls', '/no/such'], on_stderr => sub { print "ls: $_[1]" });

=item on_worker_start

The pool calls it with the process id of a worker that has become ready.

Default: none. For C<new>.

    Pool->new(handler => sub { 1 }, on_worker_start => sub { say "$_[0] is up" });

=item on_worker_end

The pool calls it when a worker that was ready is gone. It gets the worker's process id, exit code
and signal.

Default: none. For C<new>.

    Pool->new(handler => sub { 1 }, on_worker_end => sub { say "$_[0] is gone" });

=item on_warning

The pool calls it with a text when something fails that is no job's outcome: a C<teardown>, a reload
on HUP, or a run of a service that has no C<on_finish>. The pool counts repeats of a warning, and
reports them ever more rarely.

Default: C<warn "Pool: $text\n">. For C<new>.

    Pool->new(on_warning => sub { print STDERR "[pool] $_[0]\n" });

=back

=head1 FUNCTIONS

=head2 progress

    my $counter = Pool->new(handler => sub ($n) { Pool::progress($_) for 1 .. $n });
    $counter->submit(3, on_progress => sub ($job, $step) { say $step });

In a handler: passes a value to C<on_progress>, if there is one.

=head2 ask

    my $till = Pool->new(handler => sub ($item) { 2 * Pool::ask($item) });
    say $till->submit('tea', on_question => sub ($job, $item) { 3 })->result;

In a handler: passes a value to C<on_question>, and returns its answer. If that dies or there is
none, this dies with an error of the kind C<refused> that has the exception's text.

=head2 wait_readable

    sub accept_loop ($listener) {
        while (defined(my $ready = Pool::wait_readable($listener, timeout => 5))) {
            my $client = $ready && $listener->accept or next;
            say {$client} 'hello';
        }
    }

In the handler of a L<service|/serve>: waits until a handle is readable, or with C<undef> just for
the time. Returns true if it is, 0 after the timeout or a signal, and C<undef> when the worker is to
leave. Workers that share a listening socket all wake, so make it non-blocking.

=head2 slot

    my $trainer = Pool->new(
        workers => 2,
        setup   => sub { $ENV{CUDA_VISIBLE_DEVICES} = Pool::slot() - 1 },
        handler => sub ($model) { "$model ran on GPU $ENV{CUDA_VISIBLE_DEVICES}" },
    );

In a handler, C<setup> or C<teardown>: a number from 1 to C<workers> that no other worker of the pool
has. A worker's replacement takes it over, so during L</replace> this waits until the old worker is
gone. Commands, and the programs that a handler starts, find the number in C<POOL_SLOT>. The jobs of
L</fork> are numbered among themselves. See F<docs/guide/workers.md>.

=head2 deadline

    sub answer_in_time ($client) {
        Pool::deadline(30);
        print {$client} scalar <$client>;
        Pool::deadline();
    }

In a handler: the pool stops and replaces this worker unless it calls this again within so many
seconds.
With no argument it clears the deadline, as the end of the call does. The call, or the run of a
L<service|/serve>, then ends as a C<timeout> whose error names the deadline. It is cheap enough for each
request. In a L</fork> or with C<< workers => 0 >> it dies.

=head2 bytes

    my $request = { key => Pool::bytes('abc') };

Marks a string as bytes, so that Raku always gets a Buf.

=head2 text

    my $request = { word => Pool::text("caf\xe9") };

Marks a string as text, so that Raku always gets a Str.

=head1 VALUES

Strings, numbers, booleans, C<undef>, arrays, hashes and L<Math::BigInt>s travel as CBOR and arrive
equal, in any language, with shared and cyclic references intact. A Raku Rat arrives as a plain
number. Raku reads a string with the UTF-8 flag, or of printable ASCII, as a Str, and any other as a
Buf.

A value that holds other objects, scalar references or weak references arrives as through L<Storable>,
whose hooks are honoured, and only Perl can read it. A value that holds code or a handle, or is nested
more than 512 levels deep, fails its job with an error that says so.

=head1 FORKED WORKERS

With C<< handler => CODEREF >>, each worker is a copy of your program as it was during L</new>, with
its variables and its descriptors (see C<keep_fds>). Open database and network connections in the
handler, as a copy shares those of the original.

A worker runs none of your C<END> blocks, destructors or C<%SIG> handlers, and has its own C<rand>
sequence. What a handler prints is flushed after each call. C<exit> in a handler makes that job
C<crashed>; C<last>, C<next> or C<goto> out of it makes the job an C<error>.

When a worker or a fork leaves in order, it runs the C<END> blocks and destructors that were made in
it, closes its files, and removes what it got from L<File::Temp>. Your event loop's timers and
watchers do not fire in it. An C<alarm> ends with the job that set it.

A pool belongs to the process and the thread that made it. After your own C<fork>, the child's copy
cannot use or stop it.

=head1 ENVIRONMENT

C<POOL_LIBRARY> is the path of a F<libpool.so> to use in place of this module's own.

=head1 SEE ALSO

L<Pool::Job>, L<Pool::Outcome>, L<Pool::Error> and L<Pool::Item>. L<Pool::Compat> runs programs that
were written for Parallel::ForkManager and other modules. L<Pool::FFI> has the C interface.

In Pool's source, F<docs/guide/README.md> shows each task as a whole program, and
F<docs/promises.md> has the promises and limits.

=head1 LICENSE

The MIT licence or the Apache License 2.0, as you choose.

=cut
