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

    use v5.36;
    use Pool;

    my @sizes = Pool->map(['/etc/passwd', '/etc/group'], sub { -s }, timeout => 30);
    my @users = Pool->grep(Pool->lines('/etc/passwd'), sub { !/nologin/ });

    my $pool = Pool->new(workers => 2, handler => sub { $_[0]**2 });

    my $job = $pool->submit(7, timeout => 1.5, retries => 1);
    say $job->result;                # waits; 49. Dies with a Pool::Error unless the outcome is ok
    say $job->outcome->status;       # waits; never dies

    my @squares = $pool->map([1 .. 1000]);

    $pool->submit($_) for 1 .. 3;
    while (my $done = $pool->reap) { say $done->result }

    my $run = $pool->run(['uname', '-s'], timeout => 30)->outcome;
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

    my $squares   = Pool->new(handler => sub ($n) { $n**2 }, workers => 4);
    my $basenames = Pool->new(handler => 'File::Basename::basename');
    my $cubes     = Pool->new(raku    => '-> $n { $n ** 3 }');
    my $commands  = Pool->new;

Makes a pool. Give at most one of the first four options; with none, it runs only commands. If the
handler cannot be loaded, jobs end as errors that give the reason. An option that is C<undef> has
its default.

=over

=item handler

A code reference, which runs in L<forks of your program|/FORKED WORKERS>; or a string, as for
C<perl5>. It is called in scalar context with one argument. Use that rather than C<$_>, which is a
copy of the argument only if your own C<$_> was undefined during C<new>.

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

Values are plain byte strings both ways. With C<gearman>, here or in L</serve>, the other side can
then be any Gearman program.

=item gearman, queue

    my $farm = Pool->new(gearman => ['jobs.example:4730'], queue => 'work');

A job server's C<host> or C<host:port>, or an array of those, and the name of a queue there. Calls go
to whoever L<serves|/serve> that queue, so give no handler. Commands and forks still run here. See
F<docs/gearman.md>.

=item trust_objects

Make objects of what comes from the queue. Whoever can reach the job server can then have any class
loaded here, and its hooks and destructor run. Without this, a value that needs L<Storable|/VALUES>
fails its job, and an exception object gives only its text.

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
A callback that reads the outcome does not take it.

=item keep_fds

An array of handles or descriptors. Workers get these under the same numbers, and forked workers
give up all others, except 0, 1 and 2.

=item min_workers, spare_workers, idle_timeout

With any of these, the pool grows on demand up to C<workers>. It keeps at least C<min_workers>, and
C<spare_workers> more than have jobs. Others leave after C<idle_timeout> (10).

=item spawn_interval

The least time between the starts of two workers.

=item max_load, min_free_memory

Above this load average, or below this many available bytes, a job starts only if no other runs.

=item rate

At most this many jobs start in any second, retries included. It may be a fraction. Default: no limit.

=item jobs_per_worker, max_worker_memory

A worker is replaced after this many jobs, or once it has had this many bytes resident.

=item setup, teardown

Code of the same kind as the handler, which runs in each worker before its first job, and when it
leaves in an orderly way. If C<setup> dies, the worker does not start. If C<teardown> dies,
crashes or takes longer than C<start_timeout>, you get a L<warning|/on_warning($text)>.

=item trace

A file for a timeline of the jobs, which Perfetto opens. It is whole after L</shutdown>.

=item progress_bar

Show progress on standard error, if that is a terminal.

=item capture

Keep what a call, a fork or each item of a map prints, with its warnings and its subprocesses'
output, as the outcome's C<stdout> and C<stderr>. They are there after a crash or a timeout too. A map
needs C<on_finish>, C<on_stdout> or C<on_stderr> with it. Calls with C<in_host> or C<gearman> refuse it.

=item on_start, on_finish, ...

See L</CALLBACKS>.

=item timeout, retries, env, ...

    my $patient = Pool->new(handler => sub { $_[0] }, timeout => 30, retries => 2);
    $patient->submit(7, retries => 0, no_default => 'timeout');

An option of L</submit> or L</run> is here the default of every job that can have it. Those of one job
alone, which are C<name>, C<labels>, C<after>, C<hold> and C<tag>, are refused. A job's own value wins,
even 0, and its C<env> applies after the pool's. A fork takes no default C<retries> or C<delay>. The run
of a L<service|/serve> takes only C<memory_limit>, and a call from its queue also C<timeout> and
C<cpu_limit>.

=back

=head2 submit

    my $job = $pool->submit(7, timeout => 30, retries => 2);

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

=item no_default

The name of an option, or an array of those, for which the job does not take the default from L</new>.

=item tag

Any value. It stays in your process, and the job's L<tag|Pool::Job/tag> gives it back, in L</reap>
and in callbacks too.

=item name, labels

A name of its own, and an array of names that it shares with other jobs, for C<after> to use. Each is
any text. The name also appears in the job's errors and in the C<trace>.

=item after

A job, a condition, or an array of those that must all hold. The job runs once that is true, and is
C<skipped> once it is false. In a condition such as C<'compile and (#7 or failed(lint))'>, a name, a
label or a job's L<ref|Pool::Job/ref> means that all of its jobs are ok; C<failed(x)>, that one
failed; and C<ended(x)>, that all have ended. Terms combine with C<not>, C<and> and C<or>. A name
that is not one word stands alone, or in parentheses or quotes: C<'(unit tests) and not "lint all"'>.

=item hold

Wait for L</release>, so that C<after> can name jobs that come later.

=item delay

Seconds to wait, once C<after> is true, before the job may start. Default: 0.

=item priority

Of the jobs that are ready, those with a higher priority start first. Default: 0.

=item cpu_limit, memory_limit

The CPU seconds that each attempt may use, and the bytes that it may allocate.

=item on_start, on_finish, ...

See L</CALLBACKS>.

=back

=head2 run

    my $sorted = $pool->run(['sort', '-n'], stdin => "10\n9\n", env => { LC_ALL => 'C' })->result;

Accepts a command and returns its L<Pool::Job>. No shell is involved. It takes the options of
L</submit>, and these:

=over

=item env, clear_env

A hash of changes to your present environment, in which C<undef> removes a variable; and whether to
start from an empty one. Otherwise the command also gets L<POOL_SLOT|/slot>, unless C<env> names that.

=item cwd

The directory to run in. Default: your present one.

=item stdin

Bytes for its standard input. Default: none.

=item stdin_from, stdout_to, stderr_to

    $pool->run(['sh', '-c', 'echo done'], stdout_to => \*STDOUT, prefix => '[sh] ')->result;

A path or a handle, which the command reads or writes itself. A relative path starts from your present
directory, not from C<cwd>, and each attempt starts an output file afresh. You may close a handle once
C<run> has returned. F<docs/guide/streams.md> has the rules. Default: the output is the outcome's.

=item merge_stderr

Standard error goes where standard output does, in the order of writing.

=item prefix

A string that comes before each line of output. Lines of different jobs that have one never mix.

=item daemon

Processes that the command leaves behind may live on.

=back

=head2 fork

    my %table = (tea => 3, milk => 2);
    say $pool->fork(sub { $table{tea} + $table{milk} }, timeout => 60)->result;

Runs the code in a L<fork of your program|/FORKED WORKERS> as it is now, and returns its
L<Pool::Job>. It waits first while C<workers> such jobs run. It takes the options of L</submit>,
except C<retries>, C<after>, C<hold> and C<delay>; of the callbacks, it takes C<on_start> and
C<on_finish>.

=head2 map

    my @lengths = Pool->map([qw(fig apple)], sub { length }, workers => 2, timeout => 5);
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

The options of L</submit> apply to each item, except C<name>, C<labels>, C<after>, C<hold> and
C<tag>. There
are also these:

=over

=item on_error

C<'die'> (the default), C<'skip'>, or a sub that gets the L<Pool::Error> and returns a list to take
the place of the item's result. Whatever it says, the map dies when the pool cannot run an item, and
with the job that failed when C<fail_fast> strikes.

=item ordered

With C<< ordered => 0 >>, results come as they finish.

=item indexed

    my %length_at = Pool->map([qw(fig apple)], sub { length }, ordered => 0, indexed => 1);

Each result comes after the index of its item, from 0. It is not for a hash.

=item chunk_size

    my @counts = Pool->map([1 .. 1000], sub ($numbers) { scalar @$numbers }, chunk_size => 300);

The handler gets an array of up to this many items. Results, indexes, timeouts and retries are then
those of chunks. It is not needed for speed, as items travel in batches anyway.

=item journal

    Pool->map([1 .. 3], sub { say "sending letter $_" }, journal => 'letters.journal');

A file that records each item that ends ok. A later map with the same file runs only the other
items, and returns all results. An item is known by its content. See F<docs/guide/resuming.md>.

=item rate

At most this many of the map's items start in a second, retries included.

=item expected_items

The length of an iterator, for the progress bar.

=back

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
L</cancel>, a pool that cannot run commands, or as C<on_error> says if you give that. Unless you take
the list, no outcome is kept, and a failure goes to C<on_error> or C<on_finish>, or else is a
L<warning|/on_warning($text)>. See F<docs/guide/commands.md>.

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

Has an event loop run the callbacks, until C<detach>. Give an L<IO::Async::Loop> or a L<Mojo::IOLoop>,
the name of either, or C<'AnyEvent'>. Jobs without an C<on_finish> still wait for L</reap>, but do
not keep L</fd> readable.

=head2 release

    $pool->run(['echo', 'second'], after => 'first', hold => 1);
    $pool->run(['echo', 'first'], name => 'first');
    $pool->release;

Lets the jobs go that have C<hold>. If they name an unknown job or form a cycle, it dies with the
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
C<timeout> passed first.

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

Has every worker run the handler for as long as that takes, replaces each whose run ends, and
returns when the pool has ended. See L</wait_readable>. A run that fails goes to C<on_finish>, or
else becomes a warning. It does not make C<serve> die: L</stats> tells how the runs ended.

=over

=item total

How many runs there are in all. Default: no end.

=item backoff

The pause after a run that failed (0.1), which doubles with each further failure in a row.

=item drain_timeout

How long a handler that uses L</wait_readable> has to return before it is stopped. Default: 10.

=item pid_file

A file that holds your process id, locked, until the pool ends.

=item handle_signals

Shut down on C<TERM> and C<INT>, and replace the workers on C<HUP>.

=item forward, forward_interval

An array of signals to pass on to each worker, and the time between one worker and the next.

=item gearman, queue

=for test compile

    $pool->serve(gearman => ['jobs.example:4730'], queue => 'work');

As for L</new>. The handler serves the calls of that queue, instead of one long run in each worker,
and C<total> counts those.

=item trust_objects

A Perl handler may be given objects from the queue. Without this, such a call is an C<error>.
Default: as given to L</new>.

=back

=head2 cancel

    $pool->cancel;

Cancels every unfinished job, without waiting. Returns the pool.

=head2 shutdown

    $pool->cancel->shutdown if !$pool->shutdown(timeout => 10);

Refuses new jobs, and waits until the accepted ones have finished and every process is gone. Returns
false if C<timeout> passed first. Outcomes can still be taken afterwards.

The same happens at the end of the program, and when the pool goes out of scope. An iterator, or a
job whose outcome you have not yet taken, keeps its pool in scope.

An uncaught exception cancels the jobs instead, and so does a handler of C<INT>, C<TERM>, C<HUP>,
C<QUIT> or C<ALRM> that dies or calls C<exit>. No more callbacks run then. Any other C<exit> waits,
as does a pool that a caught exception takes out of scope: call L</cancel> first if it should not.

=head1 CALLBACKS

    $pool->run(['seq', 3], on_stdout => sub ($job, $line) { print $line });

Give these to L</new> for all jobs, or to one job or map in place of the pool's. They run in your
own process and in order, during any wait of the pool (L</submit> is one) or in L</dispatch>, and
before you get the result of their job. An exception comes out of that wait, and loses nothing. For
an item of a map or a run of a service, C<$job> is a L<Pool::Item>.

A callback may use the pool. While it waits, only the callbacks of the job that it waits for, and of
jobs with a question, run.

=over

=item on_start($job), on_finish($job)

An attempt began; the job has its outcome. L</reap> leaves out a job that had an C<on_finish>.

=item on_retry($job, $outcome)

An attempt failed with this L<Pool::Outcome>, and the job will run again.

=item on_progress($job, $value), on_question($job, $value)

The handler called L</progress> or L</ask>. What C<on_question> returns is the answer.

=item on_stdout($job, $line), on_stderr($job, $line)

A line from a command, or from a call with C<capture>. It has its end: a newline, CRLF, or the
carriage return of a line that is redrawn. It is then not kept in the outcome.

=item on_worker_start($pid), on_worker_end($pid, $exit_code, $signal)

For L</new> only: a worker is ready, or is gone.

=item on_warning($text)

For L</new> only: something failed that is no job's outcome, such as a C<teardown>, a reload on
C<HUP>, or a run of a service without C<on_finish>. Repeats are counted, and come ever more rarely.
Default: C<warn "Pool: $text\n">.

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

In a handler: has this worker stopped and replaced unless it calls this again within so many seconds.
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
