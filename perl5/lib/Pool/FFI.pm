package Pool::FFI;

# This file is generated from src/capi by `make generate`. Do not edit it.

use v5.36;
use Exporter          qw(import);
use Pool::FFI::Binder ();
use Pool::Interface   ();

#<<<
my %FUNCTIONS = (
    pool_error => [[], 'string'],
    pool_abi_version => [[], 'uint32'],
    pool_resize => [[['opaque'], ['uint64']], 'sint32'],
    pool_replace => [[['opaque']], 'sint32'],
    pool_set_handler => [[['opaque'], ['opaque', record => 'pool_options']], 'sint32'],
    pool_ready => [[['opaque'], ['double']], 'sint32'],
    pool_stats => [[['opaque'], ['opaque', filled => 'pool_statistics']], 'sint32'],
    pool_graph => [[['opaque'], ['opaque*']], 'sint32'],
    pool_text_free => [[['opaque']], 'void'],
    pool_run_each => [[['opaque'], ['opaque', record => 'pool_command'], ['uint64'], ['opaque', record => 'pool_job_options'], ['uint8'], ['uint64*', 'number']], 'sint32'],
    pool_next_event => [[['opaque'], ['double'], ['opaque*', given => 'pool_event']], 'sint32'],
    pool_await_events => [[['opaque'], ['double']], 'sint32'],
    pool_event_free => [[['opaque', freed => 'pool_event']], 'void'],
    pool_answer => [[['opaque'], ['uint64'], ['string', 'bytes'], ['uint64'], ['string']], 'sint32'],
    pool_spawn => [[['opaque', record => 'pool_options'], ['opaque*']], 'sint32'],
    pool_submit => [[['opaque'], ['string', 'bytes'], ['uint64'], ['opaque', record => 'pool_job_options'], ['uint64*', 'number']], 'sint32'],
    pool_run => [[['opaque'], ['opaque', record => 'pool_command'], ['opaque', record => 'pool_job_options'], ['uint64*', 'number']], 'sint32'],
    pool_fork => [[['opaque'], ['opaque', callback => [[['opaque'], ['opaque']], 'void']], ['opaque'], ['opaque', record => 'pool_job_options'], ['uint64*', 'number']], 'sint32'],
    pool_release => [[['opaque']], 'sint32'],
    pool_reject => [[['opaque'], ['uint64'], ['string'], ['opaque', record => 'pool_job_options'], ['uint64*', 'number']], 'sint32'],
    pool_poll => [[['opaque'], ['uint64'], ['double']], 'sint32'],
    pool_reap => [[['opaque'], ['uint64'], ['double'], ['opaque*', given => 'pool_outcome']], 'sint32'],
    pool_cancel => [[['opaque'], ['uint64']], 'sint32'],
    pool_fd => [[['opaque'], ['sint32*', 'number']], 'sint32'],
    pool_shutdown => [[['opaque'], ['double']], 'sint32'],
    pool_free => [[['opaque']], 'void'],
    pool_map_lines => [[['opaque'], ['uint64'], ['opaque', record => 'pool_lines']], 'sint32'],
    pool_map_open => [[['opaque'], ['opaque', record => 'pool_job_options'], ['uint8'], ['uint64*', 'number']], 'sint32'],
    pool_map_feed => [[['opaque'], ['uint64'], ['string', 'bytes'], ['uint64[]'], ['uint64'], ['uint8']], 'sint32'],
    pool_map_next => [[['opaque'], ['uint64'], ['double'], ['opaque*', given => 'pool_batch']], 'sint32'],
    pool_map_pause => [[['opaque'], ['uint64'], ['uint8']], 'sint32'],
    pool_map_close => [[['opaque'], ['uint64']], 'sint32'],
    pool_batch_free => [[['opaque', freed => 'pool_batch']], 'void'],
    pool_status_name => [[['sint32']], 'string'],
    pool_outcome_free => [[['opaque', freed => 'pool_outcome']], 'void'],
    pool_serve => [[['opaque'], ['opaque', record => 'pool_service_options']], 'sint32'],
    pool_join => [[['opaque'], ['double']], 'sint32'],
    pool_reserve => [[['opaque'], ['opaque', record => 'pool_job_options'], ['uint64*', 'number']], 'sint32'],
    pool_next_split => [[['opaque'], ['double'], ['uint64*', 'number']], 'sint32'],
    pool_split => [[['opaque'], ['uint64'], ['sint32*', 'number'], ['opaque*']], 'sint32'],
    pool_signal => [[['opaque'], ['uint64'], ['sint32'], ['uint8'], ['double']], 'sint32'],
    pool_version => [[], 'string'],
    pool_worker_main => [[['opaque', record => 'pool_worker_options']], 'sint32'],
    pool_worker_abort => [[['string']], 'sint32'],
    pool_worker_next_call => [[['opaque'], ['opaque', filled => 'pool_bytes']], 'sint32'],
    pool_worker_reply => [[['opaque'], ['string', 'bytes'], ['uint64']], 'sint32'],
    pool_worker_fail => [[['opaque'], ['string'], ['string', 'bytes'], ['uint64']], 'sint32'],
    pool_worker_progress => [[['opaque'], ['string', 'bytes'], ['uint64']], 'sint32'],
    pool_worker_ask => [[['opaque'], ['string', 'bytes'], ['uint64'], ['opaque', filled => 'pool_bytes']], 'sint32'],
    pool_worker_wait_readable => [[['opaque'], ['sint32'], ['double']], 'sint32'],
    pool_worker_slot => [[['opaque']], 'uint32'],
    pool_worker_deadline => [[['opaque'], ['double']], 'sint32'],
    pool_worker_on_capture => [[['opaque'], ['opaque', callback => [[['uint8'], ['opaque']], 'void']], ['opaque']], 'sint32'],
    pool_worker_is_trusted => [[['opaque']], 'uint8'],
    pool_worker_is_local => [[['opaque']], 'uint8'],
);

my %CALLBACK_FIELDS = (
    'pool_options.handler' => ['opaque', callback => [[['opaque'], ['string', 'bytes'], ['uint64'], ['opaque']], 'void']],
    'pool_options.worker_loop' => ['opaque', callback => [[['opaque'], ['opaque']], 'void']],
    'pool_options.setup' => ['opaque', callback => [[['opaque'], ['opaque']], 'void']],
    'pool_options.teardown' => ['opaque', callback => [[['opaque'], ['opaque']], 'void']],
    'pool_options.on_event' => ['opaque', callback => [[['opaque'], ['opaque', record => 'pool_event'], ['opaque']], 'void']],
    'pool_options.fork' => ['opaque', callback => [[['opaque']], 'sint32']],
    'pool_worker_options.handler' => ['opaque', callback => [[['opaque'], ['string', 'bytes'], ['uint64'], ['opaque']], 'void']],
    'pool_worker_options.worker_loop' => ['opaque', callback => [[['opaque'], ['opaque']], 'void']],
    'pool_worker_options.fork' => ['opaque', callback => [[['opaque']], 'sint32']],
    'pool_worker_options.setup' => ['opaque', callback => [[['opaque'], ['opaque']], 'void']],
    'pool_worker_options.teardown' => ['opaque', callback => [[['opaque'], ['opaque']], 'void']],
);
#>>>

## no critic (ProhibitPackageVars)
our @EXPORT_OK   = (keys %FUNCTIONS, keys %Pool::Interface::CONSTANT);
our %EXPORT_TAGS = (all => \@EXPORT_OK);

Pool::Interface->import(keys %Pool::Interface::CONSTANT);
Pool::FFI::Binder::define(\%FUNCTIONS, \%CALLBACK_FIELDS);

1;

__END__

=head1 NAME

Pool::FFI - Pool's C interface for Perl, through FFI::Platypus alone

=head1 SYNOPSIS

    use Pool::FFI ':all';

    my $options = Pool::FFI::pool_options->new(workers => 2);
    pool_spawn($options, \my $handle) == POOL_OK or die pool_error;

    my $command = Pool::FFI::pool_command->new(argv => ['sort'], stdin_data => "b\na\n");
    pool_run($handle, $command, undef, \my $id) == POOL_OK or die pool_error;

    pool_reap($handle, $id, POOL_FOREVER, \my $ended) == POOL_OK or die pool_error;
    print $ended->out if $ended->status == POOL_JOB_OK;
    pool_outcome_free($ended);
    pool_free($handle);

=head1 DESCRIPTION

This module has every function, struct and constant of F<pool.h> under its C name, and exports the
functions and constants on request, or with C<:all>. It loads no XS of Pool's. Most programs want
L<Pool> instead, which is faster, encodes values, and cleans up by itself.

The rules are C's. A function returns C<POOL_OK> or another code, and then C<pool_error> has the
message. What the library hands out is yours until you pass it to its C<_free> function. Inputs and
results are bytes: a C<perl5> or C<raku> handler expects CBOR, unless C<raw> is set.

=over

=item *

C<undef> is NULL. A pool, a worker and the text of C<pool_graph> are addresses:
C<unpack 'p', pack 'Q', $text> reads that text.

=item *

Where C gives something back through a pointer, pass a reference to a scalar.

=item *

A struct is a I<record>, of a class such as C<Pool::FFI::pool_options>. C<new> takes its fields by
name, and the others are zero. Each field has a method that reads it, or with an argument sets it.
A list of strings or numbers is an array reference, and sets its count too. A C<pool_bytes> is a
string. A record that the library hands out is a copy, so it can be read after it is freed.

=item *

A C function pointer is a code reference, which stays alive until the program ends. It must not
die. A forked C<handler> shares Perl's unflushed output with your program, so flush it first.

=back

The module opens the same F<libpool.so> as L<Pool>, or the one that C<POOL_LIBRARY> names.

=head1 FUNCTIONS

=head2 pool_error

C<pool_error()>

The message for this thread's last call that did not return POOL_OK, in UTF-8.
Pool owns it, and it is valid until this thread's next call.

=head2 pool_abi_version

C<pool_abi_version()>

The POOL_ABI_VERSION that the library was built with.

=head2 pool_resize

C<pool_resize($pool, $workers)>

Changes C<workers>. Surplus workers finish their jobs first.

=head2 pool_replace

C<pool_replace($pool)>

Begins to replace all workers, one at a time and losing no job: each leaves once its successor
is ready. C<perl5>, C<raku> and C<program> are loaded afresh. If that fails, the old workers stay.

=head2 pool_set_handler

C<pool_set_handler($pool, $options)>

Gives a handler to a pool that has none. Of C<options> it reads only C<perl5>, C<raku> or C<program>,
and C<interpreter>, C<lib>, C<raw>, C<setup_code> and C<teardown_code>. The workers that there are
finish their commands and leave, and new ones start as jobs need them.

=head2 pool_ready

C<pool_ready($pool, $timeout)>

Waits until the workers are up, after pool_spawn, pool_resize or pool_replace.
It returns POOL_UNFIT, with the reason, if they cannot start.

=head2 pool_stats

C<pool_stats($pool, \$statistics)>

Fills in the pool's statistics.

=head2 pool_graph

C<pool_graph($pool, \$text)>

Describes the jobs that are not reaped yet, with their states and dependencies, in Graphviz's
DOT language. Free the text with pool_text_free.

=head2 pool_text_free

C<pool_text_free($text)>

Frees the text of pool_graph. NULL is allowed.

=head2 pool_run_each

C<pool_run_each($pool, $command, $chunk_size, $options, $ordered, \$map)>

Starts a map that runs C<command> for each item. Use it as one from pool_map_open: its items are
strings without their NUL, or lines without C<cbor>, C<chunk_size> and C<prefix>. Its batches have
C<outcomes>, of failed commands too, and an outcome's error names its item. The pool needs no
handler. The commands get the environment and the directory that the host has during this call.

C<{}> stands for the item in each argument, in C<cwd>, in the paths of the streams and in
C<prefix>. Unless an argument, C<cwd> or C<stdin_from> has it, the item is one more argument.

With a C<chunk_size> above 1, a command gets up to that many items, and fewer if they would pass
1 MiB. Only an argument can have C<{}> then, and is repeated for each item. Feed single items all
the same: C<room> and C<expected_items> count items, and C<indexes> count commands.

=head2 pool_next_event

C<pool_next_event($pool, $timeout, \$event)>

Waits for the next event, for a pool without C<on_event>. Free it with pool_event_free.
It returns POOL_EMPTY once the pool has ended and every event has been taken.

With C<ordered_events>, the thread is "in a callback" from now until the event is freed:
- A job's outcome is kept back until all its events have been freed, and a map's results until
  the POOL_EVENT_FINISH and POOL_EVENT_RETRY of its items have. A wait for POOL_ANY passes over
  such a job.
- A thread in a callback waits only until a job's events have been taken. So the callback for
  POOL_EVENT_FINISH can reap its job at once, before any thread outside a callback. For a map,
  it also waits for the callbacks that began after its own.
- Without C<interruptible>, a reap for POOL_ANY does not end C<fail_fast>, as it may be for another
  thread. Reaping the failed job again by its id does, and returns POOL_UNKNOWN.
- With C<interruptible> too, a thread in a callback gets only the events of jobs that have a
  question, and of what it tried to reap. Only those interrupt its waits. pool_worker_ask, for
  a call in the host, returns POOL_INTERRUPTED as well: handle the events, and ask again.

=head2 pool_await_events

C<pool_await_events($pool, $timeout)>

Waits until other threads have taken the present events of the jobs that have finished. With
C<ordered_events>, a thread that is in no callback also waits until they have been freed.

=head2 pool_event_free

C<pool_event_free($event)>

Frees an event from pool_next_event. NULL is allowed.

=head2 pool_answer

C<pool_answer($pool, $question, $value, $size, $error)>

Answers a question, at once or later: with a value, or with an C<error> if that is not NULL.
It returns POOL_UNKNOWN if the call has ended meanwhile.

=head2 pool_spawn

C<pool_spawn($options, \$pool)>

Makes a pool. Its workers start in the background: if the handler cannot be loaded, jobs end
as errors that give the reason.

=head2 pool_submit

C<pool_submit($pool, $input, $size, $options, \$job)>

Accepts a call, and waits first if the queue is full. C<job> may be NULL. Ids count up from 1.

=head2 pool_run

C<pool_run($pool, $command, $options, \$job)>

Accepts a command, as pool_submit does a call.

=head2 pool_fork

C<pool_fork($pool, \&code, $data, $options, \$job)>

Runs C<code> in a fresh fork of the host as it is now, as one job. It waits first while
C<workers> such jobs run, and for C<rate>. C<code> answers with pool_worker_reply or
pool_worker_fail.
The fork is the host's child, and Pool reaps it. It takes no C<retries>, C<after>, C<hold> or
C<delay>, and it cannot talk back: its progress is dropped, and its questions are refused.

=head2 pool_release

C<pool_release($pool)>

Lets the jobs go that were accepted with C<hold>. If they name an unknown job or form a cycle,
it returns POOL_INVALID with the names, and all of them are skipped. Shutdown releases too.

=head2 pool_reject

C<pool_reject($pool, $map, $message, $options, \$job)>

Accepts a job that ends at once as an error with this message. A binding uses it for a value
that it cannot encode. C<map> is 0, or the map whose next item this job is.

=head2 pool_poll

C<pool_poll($pool, $job, $timeout)>

Waits until C<job>, or with POOL_ANY some job, has an outcome, and leaves it to be reaped.
With POOL_ANY it returns POOL_EMPTY once every job has been reaped.

=head2 pool_reap

C<pool_reap($pool, $job, $timeout, \$outcome)>

Waits as pool_poll does, and takes the outcome: free it with pool_outcome_free.
Each outcome is handed out once, and the job's id is unknown from then on.

=head2 pool_cancel

C<pool_cancel($pool, $job)>

Cancels C<job>, or with POOL_ALL every job, without waiting. A job that runs is stopped, and
has its outcome once its processes are gone. A job that has finished keeps its outcome.

=head2 pool_fd

C<pool_fd($pool, \$fd)>

Gives a descriptor that is readable while an outcome waits to be reaped with POOL_ANY, or an
event to be handled. The pool owns it: watch it, but do not read or close it.

=head2 pool_shutdown

C<pool_shutdown($pool, $timeout)>

Refuses new jobs, and waits until the accepted ones have finished and every process is gone.
Outcomes can still be reaped afterwards. It may be called again, as after POOL_TIMED_OUT.

=head2 pool_free

C<pool_free($pool)>

Shuts the pool down, however long that takes, and frees it. NULL is allowed.
In a forked copy of the host it leaves the pool running.

If the program exits without it, a pool that has no unfinished job gets 5 s for its workers to
leave in order. Any other is killed, as all are when a signal handler calls exit.

=head2 pool_map_lines

C<pool_map_lines($pool, $map, $lines)>

Gives a new map its items: the lines of a text. Then call pool_map_next until it is empty.
An item's index is its line number less one, or with C<chunk_size> the position of its chunk.

If the text cannot be read to its end, pool_map_next gives the results of the lines before that
place, and then returns POOL_SYSTEM, POOL_INVALID or POOL_TOO_LARGE once.

=head2 pool_map_open

C<pool_map_open($pool, $options, $ordered, \$map)>

Starts a map. Each item is a job of its own with these options, but its outcome comes from
pool_map_next and not from pool_reap: in the order of the input, or as items finish.

Call pool_map_next in a loop. Use each batch's results, then feed up to C<room> items.
That keeps the workers busy and memory bounded, even if the input never ends.
If the source of the items may block, feed each item as you get it. Pool measures the pace of
feeding, and gives a slow source little room, and that only after the results that are due.

=head2 pool_map_feed

C<pool_map_feed($pool, $map, $inputs, \@sizes, $count, $last)>

Adds C<count> items, which lie end to end in C<inputs>. C<last> says that no more follow.
It does not wait. An item larger than C<max_value> ends as an error.

=head2 pool_map_next

C<pool_map_next($pool, $map, $timeout, \$batch)>

Waits until the map has results or room. Free the batch with pool_batch_free.
It returns POOL_EMPTY once the last item's result has been handed out.

=head2 pool_map_pause

C<pool_map_pause($pool, $map, $paused)>

Says whether the map's source has run dry for now. While it has, pool_map_next waits for
results only. Any thread may end the pause, which wakes that wait if the map has room.

=head2 pool_map_close

C<pool_map_close($pool, $map)>

Ends a map, finished or not: cancels its unfinished items and drops its results.

=head2 pool_batch_free

C<pool_batch_free($batch)>

Frees a batch and all that it points to. NULL is allowed.

=head2 pool_status_name

C<pool_status_name($status)>

The word for a pool_status: "ok", "error", "crashed", "timeout", "cancelled" or "skipped", and
for any other number "unknown". Do not free it.

=head2 pool_outcome_free

C<pool_outcome_free($outcome)>

Frees an outcome and all that it points to. NULL is allowed.

=head2 pool_serve

C<pool_serve($pool, $options)>

Has every worker run the handler, with an empty input, for as long as that takes. A worker
whose run ends is replaced. This returns at once: see pool_join. A run is a job whose outcome
shows only as a POOL_EVENT_FINISH. pool_shutdown ends the service.

=head2 pool_join

C<pool_join($pool, $timeout)>

Waits until the pool has ended: by a service's C<total>, by a signal, or by pool_shutdown in
another thread. It returns POOL_UNFIT if a service ended because no worker could start.

=head2 pool_reserve

C<pool_reserve($pool, $options, \$job)>

Accepts a job that the host will start with pool_split. C<after>, C<delay>, C<priority>, C<rate>
and C<workers> decide when pool_next_split offers it. It takes no retries.

=head2 pool_next_split

C<pool_next_split($pool, $timeout, \$job)>

Waits until a reserved job may start. It returns POOL_UNREAPED as soon as an outcome waits, and
POOL_EMPTY if the pool has no job at all.

=head2 pool_split

C<pool_split($pool, $job, \$pid, \$worker)>

Starts a reserved job now, and returns twice as fork(2) does. In the host, C<pid> is the child's.
In the child it is 0, and C<worker> takes one pool_worker_reply or pool_worker_fail.

Only the pool's C<rate> can make it wait.

The child is an ordinary one. It keeps the host's signal actions and process group, and exits in
the usual way: the outcome follows its exit status, as a command's does, and has its reply as
the value. It stays a zombie until the outcome is reaped. It may outlive the host, and shutdown does
not wait for it.

=head2 pool_signal

C<pool_signal($pool, $job, $signal, $whole_tree, $delay)>

Sends a signal to the process of a job from pool_fork or pool_split, after C<delay> seconds, if
it runs then. With C<whole_tree>, its descendants get it too.

=head2 pool_version

C<pool_version()>

The release of the library that is loaded, such as "0.1.0". POOL_VERSION is the header's.

=head2 pool_worker_main

C<pool_worker_main($options)>

The entry point of a C<program>: call it from main, once all is loaded. It returns only on an
error, such as when no pool started this process.

=head2 pool_worker_abort

C<pool_worker_abort($message)>

Says why the handler cannot be loaded, and ends this process. Waiting jobs end as errors with
this message. Call it in place of pool_worker_main. It returns only on an error.

=head2 pool_worker_next_call

C<pool_worker_next_call($worker, \$input)>

For a C<worker_loop>: completes the previous call and waits for the next. C<input> is valid
until this is called again. On POOL_CLOSED, return from the loop.

=head2 pool_worker_reply

C<pool_worker_reply($worker, $value, $size)>

Answers the present call with a value. One larger than C<max_value> makes the job an error.

=head2 pool_worker_fail

C<pool_worker_fail($worker, $message, $detail, $size)>

Ends the present call as an error. C<detail>, which may be empty, becomes the outcome's value:
Perl and Raku put the encoded exception there. Before a C<worker_loop>'s first
pool_worker_next_call, it says instead why this worker cannot start; return from the loop then.
In C<teardown>, or after POOL_CLOSED, it gives the host a POOL_EVENT_WARNING.

=head2 pool_worker_progress

C<pool_worker_progress($worker, $value, $size)>

Tells the host how the present call is getting on, as a POOL_EVENT_PROGRESS. It does nothing
if the host does not listen, and waits if the host is far behind.

=head2 pool_worker_ask

C<pool_worker_ask($worker, $question, $size, \$answer)>

Asks the host, as a POOL_EVENT_QUESTION, and waits for its pool_answer. C<answer> is valid until
the next question. POOL_REFUSED is the host's error, or says that it does not listen.

=head2 pool_worker_wait_readable

C<pool_worker_wait_readable($worker, $fd, $timeout)>

For a service: waits until C<fd> is readable, or with -1 just for the time. POOL_CLOSED says
that this worker is to leave: return from the handler. POOL_INTERRUPTED follows a signal.
Workers that share a listening socket all wake, so make it non-blocking.

=head2 pool_worker_slot

C<pool_worker_slot($worker)>

A number from 1 to C<workers> that no other worker of the pool has, from C<setup> to C<teardown>.
Forks are numbered among themselves. In a reload it waits until the worker that had the number
is gone. It returns 0 on an error, and then pool_error() has the message.

=head2 pool_worker_deadline

C<pool_worker_deadline($worker, $seconds)>

Has this worker stopped and replaced, and its call or run ended as POOL_JOB_TIMEOUT, unless this
is called again within C<seconds>. 0 or POOL_FOREVER clears the deadline, and so does the end of
the call. It is cheap enough for each request. A fork and a call in the host are refused.

=head2 pool_worker_on_capture

C<pool_worker_on_capture($worker, \&function, $data)>

For a binding whose language buffers its output: has C<function> called before and after each
call with C<capture>, from within pool_worker_next_call. It should flush both times, and not
buffer in between. In a fork with C<capture> it is called only now, with true. Pool itself sees
to the streams of C.

=head2 pool_worker_is_trusted

C<pool_worker_is_trusted($worker)>

For a binding: false if the present call came from a job server without C<trust_objects>, so
that no objects may be made of its input.

=head2 pool_worker_is_local

C<pool_worker_is_local($worker)>

For a binding: false if the present call came from a job server, so that its reply may be read
by another release or language than the host's.

=head1 RECORDS

=head2 pool_statistics

What a pool does now, and has done so far.

=over

=item workers

Workers that are starting or ready.

=item running

Jobs that run.

=item queued

Jobs that wait for a worker, a retry or their delay.

=item blocked

Jobs that are held, or wait for other jobs.

=item submitted

The rest count from the pool's start.

=item finished

Outcomes, by pool_status.

=item retries

=item workers_started

=item wall_time

Seconds, over all attempts that have ended.

=item cpu_time

=item failed_teardowns

Workers whose teardown failed, crashed or took too long.

=item failed_reloads

Times that the handler could not be loaded afresh, after pool_replace or SIGHUP.

=back

=head2 pool_event

Something that happened. Only Pool allocates one, and later releases add fields at the end.

=over

=item job

The job that it is about, or 0.

=item map

If that job is an item: its map and position. Otherwise 0.

=item index

=item question

What to pass to pool_answer.

=item value

A NUL follows it.

=item kind

One POOL_EVENT_ bit.

=item pid

The worker, or a command's process once that is known. 0 if there was none.

=item status

Of a finished job or a failed attempt.

=item exit_code

Of those or an ended worker, as in pool_outcome.

=item signal

=item origin

=item user_data

As in the options of its job or map. Otherwise NULL.

=item outcome

For POOL_EVENT_RETRY, and for the POOL_EVENT_FINISH of an item that is a command or has
C<capture>, where a result is left to the batch. Otherwise NULL. The event owns it.

=back

=head2 pool_job_options

Options of a job.

=over

=item timeout

How long each attempt may run, from its start. Default: no limit.

=item backoff

The pause before the first retry. It doubles for each later one, up to a minute or its
own length if that is more. Default: 0.05 seconds.

=item stop

Default: the pool's.

=item retries

How many more times the job may run after it failed.

=item retry_on

POOL_RETRY_ bits. Default: all three.

=item no_wait

Return POOL_FULL instead of waiting for room in the queue.

=item name

A name for errors, the trace and C<after>, which no other job or label of the pool has.
Names and labels are any text in UTF-8, and last as long as the pool.

=item labels

Names, ended by NULL, that it shares with other jobs.

=item after

The job runs once this is true, and is skipped once it is false. A term is a name, a label
(its jobs so far) or #ID, and is decided when all of its jobs have ended:
Z<>    x          all of them are ok
Z<>    failed(x)  one ended as error, crashed or timeout
Z<>    ended(x)   always true
Terms combine with C<not>, C<and>, C<or> and parentheses: "compile and (#7 or failed(lint))".
A name that is not one word stands alone, or in parentheses or quotes.

=item cpu_limit

Seconds of CPU time for each attempt. Past it the job gets SIGXCPU, and after one more
second SIGKILL. For a command it is rounded up to whole seconds, and holds for each of its
processes. The subprocesses of a call or a fork are not limited.

=item memory_limit

How many bytes of private memory each attempt may allocate. Past it, allocations fail. It
does not count the main stack, shared or read-only mappings, files in memory, or what the
worker had allocated before. Each subprocess has the limit for itself.

=item expected_items

For a map: how many items it will have, so that the progress bar knows.

=item priority

Of the jobs that are ready, those with a higher priority start first.

=item events

POOL_EVENT_ bits: events of this job to report, beside those that the pool reports for all.

=item hold

Wait for pool_release, so that C<after> can name jobs that come later.

=item delay

Seconds to wait, once C<after> is true, before the job may start.

=item no_default

Names of options, ended by NULL, for which the job does not take the pool's default.

=item filter

For a map: an item whose reply is empty is left out of the batches.

=item journal_tag

For a map with a C<journal>: it uses only the records of maps with the same tag. A program
whose maps have several forms of reply gives each form a tag.

=item capture

What a call or a fork prints is kept in its outcome, as a command's output always is. A map
with it needs an event that takes its items' output: finish, stdout or stderr.

=item journal_skip

For a map with a C<journal>: so many bytes at the start of each input say how to run the
item, and are no part of what the journal knows it by.

=item rate

For a map: at most this many of its items start in a second, retries included.

=item journal

For a map: a file that records each item that ends ok. A later map with the same file takes
those items' results from there, and runs only the others.

=item user_data

Any pointer of the caller's, which the job's events and its outcome carry.

=back

=head2 pool_command

A program to run. No shell is involved, and it inherits no other descriptor than its three
streams.

=over

=item argv

The program and its arguments, ended by NULL. A name without a slash is looked up in the
PATH of the command's environment.

=item env

Changes to the host's present environment, ended by NULL: "NAME=value" sets a variable,
and "NAME" removes it.

=item cwd

The directory to run in. Default: the host's present one.

=item stdin_data

Standard input. Default: empty.

=item stdin_size

=item clear_env

Start from an empty environment.

=item daemon

Processes that the command leaves behind may live on, even past the pool.

=item stdin_fd

POOL_DESCRIPTOR | fd: an open file in place of C<stdin_from>, C<stdout_to> or C<stderr_to>. The
pool keeps a copy until the job has ended, so yours may be closed once pool_run returns.

=item stdout_fd

=item stderr_fd

=item merge_stderr

Standard error goes where standard output does, in the order of writing.

=item paths_from_cwd

Relative paths of streams start from C<cwd> after all.

=item stdin_from

A file for standard input, which is opened for each attempt. A relative path starts from the
host's present directory, not from C<cwd>. "/dev/fd/N" is the host's descriptor N.

=item stdout_to

A file that gets standard output, in place of the outcome. Each attempt starts it afresh.

=item stderr_to

The same for standard error.

=item prefix

Comes before each line of output. Lines of different jobs that have one never mix.

=back

=head2 pool_lines

A text whose lines are the items of a map. Lines come without their ends.

=over

=item path

The file or pipe, which may be compressed with gzip. Batches then have no room. With NULL,
give the text to pool_map_feed, in pieces of any size, whenever a batch has room.

=item encoding

The text's encoding, such as UTF-8 or latin1. Each line is then checked, and comes as text.

=item chunk_size

The handler gets up to this many items at once.

=item cbor

Each item is a CBOR string, or with C<chunk_size> an array of them, as a handler in Perl or
Raku needs. Otherwise it is the line's bytes, and each line of a chunk ends with a newline.

=item prefix

Bytes that come before each item, for the handler.

=back

=head2 pool_batch

One step of a map. Only Pool allocates one, and later releases add fields at the end.

=over

=item count

How many items ended ok, or for pool_run_each how many C<outcomes> there are. It may be 0.

=item values

Their values, end to end.

=item sizes

The size of each value.

=item indexes

The position of each item in the map's input, from 0.

=item failure

NULL, or the outcome of an item that is not ok and comes after those values.
The batch owns it.

=item failure_index

The position of that item.

=item room

How many more items the map wants now.

=item is_fatal

Whether C<failure> is more than a bad item, so that going past it would lose good ones: no
worker can start, the keeper has died, the job servers are lost, or C<fail_fast> has struck.
An item that sets off C<fail_fast> comes before those that were cancelled for it, even in an
ordered map.

=item cause

NULL, or the outcome of the job outside this map for whose failure C<fail_fast> cancelled
the item. The batch owns it.

=item failure_input

The input of the item that is not ok. It is empty if that is over 64 KiB.

=item left_out

How many items C<filter> has left out since the last batch. Such items bring no batch of
their own until all that were fed have finished.

=item outcomes

For pool_run_each: the outcome of each command, ok or not. Otherwise NULL. The batch owns
them. One that comes from the journal has 0 for C<job> and C<pid>. Such a map has empty values,
and a C<failure> only if that is fatal, as a cancelled command is too.

=back

=head2 pool_stop

How a job's whole process tree is stopped, on a timeout or a cancel.

=over

=item signal

Sent first. Default: SIGTERM.

=item final_signal

Sent after the grace. Default: SIGKILL. Any other is followed by a grace and SIGKILL.

=item grace

Default: 1 second.

=back

=head2 pool_options

Options of a pool. Set at most one of C<handler>, C<worker_loop>, C<perl5>, C<raku> and
C<program>. With none, the pool runs only commands.

=over

=item workers

How many jobs run at once. Default: the usable cores, within any CPU quota.

=item handler

Runs each call, in a fork of the host as it is during pool_spawn.

=item worker_loop

As C<handler>, but called once in each worker, to loop over pool_worker_next_call itself.

=item data

Passed to C<handler> or C<worker_loop>.

=item perl5

A Perl handler: source such as "sub { $_[0] * 2 }", or a name such as "My::Module::work".

=item raku

A Raku handler: source such as "-> $n { $n * 2 }", or a name such as "My::Module::work".

=item program

The argv, ended by NULL, of a program that calls pool_worker_main.

=item interpreter

The perl or raku to start. Default: the one on PATH.

=item lib

Directories, ended by NULL, in which that interpreter looks for modules.

=item max_queue

How many accepted jobs may be unfinished. Default: 1,048,576.

=item max_value

The largest input or result, in bytes. Default: 1 GiB.

=item max_output

How many bytes of each output stream of a command are kept. Default: 1 GiB.

=item start_timeout

How long a worker may take to load its handler. Default: 60 seconds.

=item stop

The stop sequence of jobs that have none of their own.

=item keep_fds

Descriptors that workers get under the same numbers, whatever the kind of handler.

=item keep_fds_count

=item close_fds

Forked workers give up the host's descriptors, other than 0, 1, 2 and C<keep_fds>.

=item raw

A C<perl5> or C<raku> handler takes and returns plain bytes instead of CBOR.

=item in_host

For debugging: C<handler> or C<worker_loop> runs in the host, on the thread that submits
or waits. Such a call cannot be timed out or stopped, and its crash is the host's.

=item fail_fast

The first job to fail cancels all others, and also new ones until it is reaped.
With C<ordered_events>, a reap during the job's own event does not count: name the job to
pool_reap once more.

=item interruptible

Waits return POOL_INTERRUPTED after a signal handler ran, instead of going on. Without
C<on_event>, they also do while an event waits for pool_next_event.

=item min_workers

With any of these three set, the pool grows on demand up to C<workers>, and shrinks again.
It keeps at least C<min_workers>, and C<spare_workers> more than have jobs.

=item spare_workers

=item idle_timeout

How long workers must be surplus before they leave. Default: 10 seconds.

=item spawn_interval

The least time between the starts of two workers.

=item max_load

While the one-minute load average is above this, or fewer bytes than C<min_free_memory> are
available on the machine or in the host's cgroup, a job starts only if no other runs.

=item min_free_memory

=item jobs_per_worker

A worker is replaced after this many jobs.

=item max_worker_memory

A worker is replaced after a job, once it has had more than this many bytes resident.

=item setup

With C<handler> or C<worker_loop>: run in each worker before its first job, and when it
leaves in an orderly way. C<setup> can refuse to start with pool_worker_fail.

=item teardown

=item setup_code

The same for C<perl5> and C<raku>, as source or a name.

=item teardown_code

=item on_event

Gets each event, with C<data>, on a thread that is in one of this pool's waits.
It may call the pool. Without it, take events with pool_next_event.

=item trace

A file for a timeline of the jobs, in the Trace Event format. It is whole after shutdown.

=item events

POOL_EVENT_ bits: which events to report.

=item progress_bar

Show progress on standard error, if that is a terminal.

=item gearman

Job servers, each "host" or "host:port", ended by NULL. Calls go to C<queue> there, for any
machine to serve, so give no handler. With C<raw>, stock Gearman workers can serve them.

=item queue

=item job_defaults

What each job has for the options that it leaves at zero, if its kind can have them: see
C<no_default>. Options of one job or map alone, such as C<name>, and C<events> are refused.
A fork takes no C<retries> or C<delay> from here, and a split nothing. The run of a service
takes C<memory_limit>, and a call from its queue also C<timeout> and C<cpu_limit>.

=item command_defaults

The same for commands, without C<argv>. A command's own C<env> applies after this one.

=item rate

At most this many jobs start in a second, retries included.

=item fork

For a host whose runtime must fork in its own way, with C<handler> or C<worker_loop>: makes
every copy of the host, and returns what fork(2) would. It gets C<data>, and runs on the
thread in pool_spawn and in the copies. After -1 there, pool_spawn returns POOL_SYSTEM.

=item ordered_events

Outcomes wait until their jobs' events have been handled: see pool_next_event.

=item elastic

The pool grows and shrinks even if C<min_workers>, C<spare_workers> and C<idle_timeout> are 0.

=back

=head2 pool_bytes

Bytes that Pool owns. C<data> is never NULL.

=over

=item data

=item size

=back

=head2 pool_outcome

The end of one job. Only Pool allocates one, and later releases add fields at the end.
A NUL that C<size> does not count follows the bytes of each field.

=over

=item job

=item status

=item exit_code

The exit code of the command, or of a worker that exited in the call. Otherwise -1.

=item signal

The signal that ended the process, or 0.

=item pid

The worker that ran the call, or the command's process. 0 if the job never began.

=item value

The handler's reply, or the detail that it gave to pool_worker_fail.

=item error

Why the job is not ok, in UTF-8. NULL if it is ok. It begins with the job's name, if it has
one, unless it is the handler's own message.

=item out

The standard output of a command, or of a call with C<capture>.

=item err

Its standard error.

=item attempts

How many times the job began.

=item truncated

Whether C<out> or C<err> was cut at C<max_output>, or Pool stopped a stuck filter that had
outlived the command.

=item core_dumped

=item wall_time

Seconds that the last attempt ran.

=item cpu_time

Its CPU seconds, with those of the subprocesses that it has waited for. For a call these are
good to 0.2 ms, and 0 if its worker died.

=item peak_memory

The most bytes that one process had resident during the job: the worker for a call,
otherwise the largest of the job's processes.

=item user_data

As in the job's options.

=item name

The same. NULL if the job has none.

=back

=head2 pool_service_options

Options of a service.

=over

=item total

How many runs there are in all. Default: no end.

=item backoff

The pause after a run that failed. It doubles with each further failure in a row, up to a
minute. Default: 0.1 seconds.

=item drain_timeout

How long a handler that uses pool_worker_wait_readable has to return before the stop sequence
begins. For any other it begins at once. Default: 10 seconds.

=item pid_file

A file that holds the host's process id, locked, until the pool ends.

=item forward

Signals to the host that are passed on to each worker.

=item forward_count

=item forward_interval

The time between passing a signal to one worker and to the next.

=item handle_signals

Shut down on SIGTERM and SIGINT, and replace the workers on SIGHUP. The host's own actions
for these and for C<forward> come back when the pool ends.

=item raw

With C<gearman>: inputs and results travel as they are, for stock Gearman clients.

=item trust_objects

With C<gearman>: a Perl handler may be given objects from the queue.

=item gearman

Job servers, as in pool_options. The handler then serves the calls of C<queue>, instead of
one long run in each worker, and C<total> counts those.

=item queue

=item is_raku

For a binding: the handler is Raku code, though the pool has no C<raku>.

=back

=head2 pool_worker_options

What a separate program runs as a worker. Set C<handler> or C<worker_loop>.

=over

=item handler

=item worker_loop

=item data

=item fork

For a runtime that must fork in its own way: returns what fork(2) would. After -1, Pool
starts the program afresh for that worker. Default: fork(2).

=item setup

As in pool_options.

=item teardown

=back

=head1 CONSTANTS

=over

=item POOL_ABI_VERSION

The revision of this interface. A binding compares it with pool_abi_version().

=item POOL_OK

=item POOL_TIMED_OUT

The wait ran out of time. Nothing was lost: call again.

=item POOL_EMPTY

There is nothing left to wait for.

=item POOL_INTERRUPTED

The pool is C<interruptible>, and a signal handler ran or an event came. Call again.

=item POOL_FULL

The queue is full, and the job has C<no_wait> set.

=item POOL_CLOSED

The pool was shut down, or this worker is to stop.

=item POOL_INVALID

A bad argument or option.

=item POOL_UNKNOWN

No such job, map or question: it never existed, or the pool is done with it.

=item POOL_TOO_LARGE

The value is larger than C<max_value>.

=item POOL_FORKED

The pool belongs to another process.

=item POOL_SYSTEM

The operating system refused.

=item POOL_INTERNAL

A bug in Pool.

=item POOL_UNFIT

Workers cannot start.

=item POOL_REFUSED

The host answered a question with an error.

=item POOL_UNREAPED

An outcome has to be reaped first.

=item POOL_EVENT_START

An attempt at a job began.

=item POOL_EVENT_FINISH

A job has its outcome, which is still to be reaped. C<value> is its error.

=item POOL_EVENT_WORKER_START

A worker is ready.

=item POOL_EVENT_WORKER_END

A worker that was ready is gone.

=item POOL_EVENT_PROGRESS

C<value> is what a call gave to pool_worker_progress.

=item POOL_EVENT_QUESTION

C<value> is what a call gave to pool_worker_ask. The call waits for pool_answer.

=item POOL_EVENT_STDOUT

C<value> is a line of the standard output of a command, or of a call with C<capture>. It has its
end if there is one: a newline, CRLF, or the carriage return of a line that is redrawn. Lines
that are reported are not kept in the outcome. One longer than 1 MiB comes in pieces.

=item POOL_EVENT_STDERR

The same for its standard error.

=item POOL_EVENT_WARNING

C<value> tells of a failure that is no job's outcome, such as a teardown's. Repeats are counted,
and come ever more rarely. Without this bit, or if it is never taken, it goes to standard error.

=item POOL_EVENT_RETRY

An attempt at a job failed, and the job will run again. C<outcome> is that attempt's.

=item POOL_ORIGIN_WORKER

A worker or the pool itself, and no job.

=item POOL_ORIGIN_JOB

A job whose outcome is reaped.

=item POOL_ORIGIN_ITEM

An item of a map.

=item POOL_ORIGIN_SERVICE

A run of a service, or a call that the service took from its queue.

=item POOL_ANY

In place of a job id: whichever job finishes first.

=item POOL_ALL

In place of a job id: every unfinished job.

=item POOL_FOREVER

In place of a time to wait: no limit.

=item POOL_RETRY_ERROR

A bit of C<retry_on>: run the job again after an error.

=item POOL_RETRY_CRASHED

A bit of C<retry_on>: run the job again after a crash.

=item POOL_RETRY_TIMEOUT

A bit of C<retry_on>: run the job again after a timeout.

=item POOL_DESCRIPTOR

Marks a command's C<stdin_fd>, C<stdout_fd> or C<stderr_fd> as given: POOL_DESCRIPTOR | fd.

=item POOL_JOB_OK

=item POOL_JOB_ERROR

The handler failed, the command exited non-zero, or the job could not start.

=item POOL_JOB_CRASHED

Its process died by a signal, or its worker exited in the middle of the call.

=item POOL_JOB_TIMEOUT

=item POOL_JOB_CANCELLED

=item POOL_JOB_SKIPPED

Its dependencies ruled it out.

=back

=cut
