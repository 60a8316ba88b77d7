// Pool: a process pool for C, Perl 5 and Raku.
// This file is generated from src/capi by `make generate`. Do not edit it.
//
//     static void echo(pool_worker *worker, const void *input, size_t size, void *data) {
//         pool_worker_reply(worker, input, size);
//     }
//
//     pool_t *pool;
//     pool_outcome *outcome;
//     if (pool_spawn(&(pool_options){.handler = echo}, &pool) != POOL_OK)
//         errx(1, "%s", pool_error());
//     pool_submit(pool, "hello", 5, NULL, NULL);
//     while (pool_reap(pool, POOL_ANY, POOL_FOREVER, &outcome) == POOL_OK) {
//         puts(outcome->status == POOL_JOB_OK ? outcome->value.data : outcome->error);
//         pool_outcome_free(outcome);
//     }
//     pool_free(pool);
//
// Rules that hold throughout:
//
// - A call returns POOL_OK or another pool_code, and then pool_error() has the message.
// - Zeroed options, or NULL for them, mean the defaults. Later releases put new fields where
//   `reserved` is now, so zero the whole struct before you fill it in.
// - Times are seconds. A wait of 0 does not block, and POOL_FOREVER has no limit.
// - Pool copies what you pass in before the call returns. What it hands out is yours until you
//   pass it to the matching _free function.
// - Threads may share a pool_t. Only pool_free must come after every other call.
// - A pool belongs to the process that made it. In a forked copy, calls return POOL_FORKED.
//
// Pitfalls:
//
// - A pool keeps each outcome until it is reaped.
// - A `handler` runs in a fork of the calling thread. If other threads hold locks at that moment,
//   use `program`, `perl5` or `raku`, which start afresh.
// - Perl and Raku handlers exchange CBOR, unless `raw` is set.

#ifndef POOL_H
#define POOL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// The release of this header. pool_version() gives the library's.
#define POOL_VERSION "0.1.0"
#define POOL_VERSION_MAJOR 0
#define POOL_VERSION_MINOR 1
#define POOL_VERSION_PATCH 0

// Whether this header is of that release or a later one. It works in #if too.
#define POOL_VERSION_AT_LEAST(major, minor, patch)                                                 \
    (POOL_VERSION_MAJOR != (major)   ? POOL_VERSION_MAJOR > (major)                                \
     : POOL_VERSION_MINOR != (minor) ? POOL_VERSION_MINOR > (minor)                                \
                                     : POOL_VERSION_PATCH >= (patch))

// The revision of this interface. A binding compares it with pool_abi_version().
#define POOL_ABI_VERSION 1

// An attempt at a job began.
#define POOL_EVENT_START 1

// A job has its outcome, which is still to be reaped. `value` is its error.
#define POOL_EVENT_FINISH 2

// A worker is ready.
#define POOL_EVENT_WORKER_START 4

// A worker that was ready is gone.
#define POOL_EVENT_WORKER_END 8

// `value` is what a call gave to pool_worker_progress.
#define POOL_EVENT_PROGRESS 16

// `value` is what a call gave to pool_worker_ask. The call waits for pool_answer.
#define POOL_EVENT_QUESTION 32

// `value` is a line of the standard output of a command, or of a call with `capture`. It has its
// end if there is one: a newline, CRLF, or the carriage return of a line that is redrawn. Lines
// that are reported are not kept in the outcome. One longer than 1 MiB comes in pieces.
#define POOL_EVENT_STDOUT 64

// The same for its standard error.
#define POOL_EVENT_STDERR 128

// `value` tells of a failure that is no job's outcome, such as a teardown's. Repeats are counted,
// and come ever more rarely. Without this bit, or if it is never taken, it goes to standard error.
#define POOL_EVENT_WARNING 256

// An attempt at a job failed, and the job will run again. `outcome` is that attempt's.
#define POOL_EVENT_RETRY 512

// In place of a job id: whichever job finishes first.
#define POOL_ANY 0

// In place of a job id: every unfinished job.
#define POOL_ALL 18446744073709551615ull

// In place of a time to wait: no limit.
#define POOL_FOREVER -1.0

// A bit of `retry_on`: run the job again after an error.
#define POOL_RETRY_ERROR 1

// A bit of `retry_on`: run the job again after a crash.
#define POOL_RETRY_CRASHED 2

// A bit of `retry_on`: run the job again after a timeout.
#define POOL_RETRY_TIMEOUT 4

// Marks a command's `stdin_fd`, `stdout_fd` or `stderr_fd` as given: POOL_DESCRIPTOR | fd.
#define POOL_DESCRIPTOR 1073741824

// What a call returns.
typedef enum pool_code {
  POOL_OK = 0,
  // The wait ran out of time. Nothing was lost: call again.
  POOL_TIMED_OUT = 1,
  // There is nothing left to wait for.
  POOL_EMPTY = 2,
  // The pool is `interruptible`, and a signal handler ran or an event came. Call again.
  POOL_INTERRUPTED = 3,
  // The queue is full, and the job has `no_wait` set.
  POOL_FULL = 4,
  // The pool was shut down, or this worker is to stop.
  POOL_CLOSED = 5,
  // A bad argument or option.
  POOL_INVALID = 6,
  // No such job, map or question: it never existed, or the pool is done with it.
  POOL_UNKNOWN = 7,
  // The value is larger than `max_value`.
  POOL_TOO_LARGE = 8,
  // The pool belongs to another process.
  POOL_FORKED = 9,
  // The operating system refused.
  POOL_SYSTEM = 10,
  // A bug in Pool.
  POOL_INTERNAL = 11,
  // Workers cannot start.
  POOL_UNFIT = 12,
  // The host answered a question with an error.
  POOL_REFUSED = 13,
  // An outcome has to be reaped first.
  POOL_UNREAPED = 14,
} pool_code;

// How a job ended.
typedef enum pool_status {
  POOL_JOB_OK = 0,
  // The handler failed, the command exited non-zero, or the job could not start.
  POOL_JOB_ERROR = 1,
  // Its process died by a signal, or its worker exited in the middle of the call.
  POOL_JOB_CRASHED = 2,
  POOL_JOB_TIMEOUT = 3,
  POOL_JOB_CANCELLED = 4,
  // Its dependencies ruled it out.
  POOL_JOB_SKIPPED = 5,
} pool_status;

// What an event is about.
typedef enum pool_origin {
  // A worker or the pool itself, and no job.
  POOL_ORIGIN_WORKER = 0,
  // A job whose outcome is reaped.
  POOL_ORIGIN_JOB = 1,
  // An item of a map.
  POOL_ORIGIN_ITEM = 2,
  // A run of a service, or a call that the service took from its queue.
  POOL_ORIGIN_SERVICE = 3,
} pool_origin;

// A pool.
typedef struct pool_t pool_t;

// A worker, as its own handler sees it. Pool owns it. Use it from one thread at a time.
typedef struct pool_worker pool_worker;

// Runs one call. `input` is valid until it returns, and a NUL follows it. It answers with
// pool_worker_reply or pool_worker_fail; with neither, the job is ok and its value is empty.
// A C++ exception that leaves it, or a pool_routine, counts as pool_worker_fail with its what().
typedef void (*pool_handler)(struct pool_worker *worker, const void *input, size_t size, void *data);

// Code that runs in a worker.
typedef void (*pool_routine)(struct pool_worker *worker, void *data);

// How a job's whole process tree is stopped, on a timeout or a cancel.
typedef struct pool_stop {
  // Sent first. Default: SIGTERM.
  int signal;
  // Sent after the grace. Default: SIGKILL. Any other is followed by a grace and SIGKILL.
  int final_signal;
  // Default: 1 second.
  double grace;
} pool_stop;

// Bytes that Pool owns. `data` is never NULL.
typedef struct pool_bytes {
  const char *data;
  size_t size;
} pool_bytes;

// The end of one job. Only Pool allocates one, and later releases add fields at the end.
// A NUL that `size` does not count follows the bytes of each field.
typedef struct pool_outcome {
  uint64_t job;
  enum pool_status status;
  // The exit code of the command, or of a worker that exited in the call. Otherwise -1.
  int exit_code;
  // The signal that ended the process, or 0.
  int signal;
  // The worker that ran the call, or the command's process. 0 if the job never began.
  int pid;
  // The handler's reply, or the detail that it gave to pool_worker_fail.
  struct pool_bytes value;
  // Why the job is not ok, in UTF-8. NULL if it is ok. It begins with the job's name, if it has
  // one, unless it is the handler's own message.
  const char *error;
  // The standard output of a command, or of a call with `capture`.
  struct pool_bytes out;
  // Its standard error.
  struct pool_bytes err;
  // How many times the job began.
  uint32_t attempts;
  // Whether `out` or `err` was cut at `max_output`, or Pool stopped a stuck filter that had
  // outlived the command.
  bool truncated;
  bool core_dumped;
  // Seconds that the last attempt ran.
  double wall_time;
  // Its CPU seconds, with those of the subprocesses that it has waited for. For a call these are
  // good to 0.2 ms, and 0 if its worker died.
  double cpu_time;
  // The most bytes that one process had resident during the job: the worker for a call,
  // otherwise the largest of the job's processes.
  uint64_t peak_memory;
  // As in the job's options.
  void *user_data;
  // The same. NULL if the job has none.
  const char *name;
} pool_outcome;

// Something that happened. Only Pool allocates one, and later releases add fields at the end.
typedef struct pool_event {
  // The job that it is about, or 0.
  uint64_t job;
  // If that job is an item: its map and position. Otherwise 0.
  uint64_t map;
  uint64_t index;
  // What to pass to pool_answer.
  uint64_t question;
  // A NUL follows it.
  struct pool_bytes value;
  // One POOL_EVENT_ bit.
  uint32_t kind;
  // The worker, or a command's process once that is known. 0 if there was none.
  int pid;
  // Of a finished job or a failed attempt.
  enum pool_status status;
  // Of those or an ended worker, as in pool_outcome.
  int exit_code;
  int signal;
  enum pool_origin origin;
  // As in the options of its job or map. Otherwise NULL.
  void *user_data;
  // For POOL_EVENT_RETRY, and for the POOL_EVENT_FINISH of an item that is a command or has
  // `capture`, where a result is left to the batch. Otherwise NULL. The event owns it.
  const struct pool_outcome *outcome;
} pool_event;

// Handles an event, which is valid until it returns. The text of a C++ exception that leaves it
// goes to the call that asked, or else to standard error.
typedef void (*pool_event_handler)(const struct pool_t *pool,
                                   const struct pool_event *event,
                                   void *data);

// Options of a job.
typedef struct pool_job_options {
  // How long each attempt may run, from its start. Default: no limit.
  double timeout;
  // The pause before the first retry. It doubles for each later one, up to a minute or its
  // own length if that is more. Default: 0.05 seconds.
  double backoff;
  // Default: the pool's.
  struct pool_stop stop;
  // How many more times the job may run after it failed.
  uint32_t retries;
  // POOL_RETRY_ bits. Default: all three.
  uint32_t retry_on;
  // Return POOL_FULL instead of waiting for room in the queue.
  bool no_wait;
  // A name for errors, the trace and `after`, which no other job or label of the pool has.
  // Names and labels are any text in UTF-8, and last as long as the pool.
  const char *name;
  // Names, ended by NULL, that it shares with other jobs.
  const char *const *labels;
  // The job runs once this is true, and is skipped once it is false. A term is a name, a label
  // (its jobs so far) or #ID, and is decided when all of its jobs have ended:
  //     x          all of them are ok
  //     failed(x)  one ended as error, crashed or timeout
  //     ended(x)   always true
  // Terms combine with `not`, `and`, `or` and parentheses: "compile and (#7 or failed(lint))".
  // A name that is not one word stands alone, or in parentheses or quotes.
  const char *after;
  // Seconds of CPU time for each attempt. Past it the job gets SIGXCPU, and after one more
  // second SIGKILL. For a command it is rounded up to whole seconds, and holds for each of its
  // processes. The subprocesses of a call or a fork are not limited.
  double cpu_limit;
  // How many bytes of private memory each attempt may allocate. Past it, allocations fail. It
  // does not count the main stack, shared or read-only mappings, files in memory, or what the
  // worker had allocated before. Each subprocess has the limit for itself.
  uint64_t memory_limit;
  // For a map: how many items it will have, so that the progress bar knows.
  uint64_t expected_items;
  // Of the jobs that are ready, those with a higher priority start first.
  int32_t priority;
  // POOL_EVENT_ bits: events of this job to report, beside those that the pool reports for all.
  uint32_t events;
  // Wait for pool_release, so that `after` can name jobs that come later.
  bool hold;
  // Seconds to wait, once `after` is true, before the job may start.
  double delay;
  uint64_t reserved[2];
  // Names of options, ended by NULL, for which the job does not take the pool's default.
  const char *const *no_default;
  // For a map: an item whose reply is empty is left out of the batches.
  bool filter;
  // For a map with a `journal`: it uses only the records of maps with the same tag. A program
  // whose maps have several forms of reply gives each form a tag.
  uint8_t journal_tag;
  uint8_t reserved_flags[1];
  // What a call or a fork prints is kept in its outcome, as a command's output always is. A map
  // with it needs an event that takes its items' output: finish, stdout or stderr.
  bool capture;
  // For a map with a `journal`: so many bytes at the start of each input say how to run the
  // item, and are no part of what the journal knows it by.
  uint32_t journal_skip;
  // For a map: at most this many of its items start in a second, retries included.
  double rate;
  // For a map: a file that records each item that ends ok. A later map with the same file takes
  // those items' results from there, and runs only the others.
  const char *journal;
  // Any pointer of the caller's, which the job's events and its outcome carry.
  void *user_data;
} pool_job_options;

// A program to run. No shell is involved, and it inherits no other descriptor than its three
// streams.
typedef struct pool_command {
  // The program and its arguments, ended by NULL. A name without a slash is looked up in the
  // PATH of the command's environment.
  const char *const *argv;
  // Changes to the host's present environment, ended by NULL: "NAME=value" sets a variable,
  // and "NAME" removes it.
  const char *const *env;
  // The directory to run in. Default: the host's present one.
  const char *cwd;
  // Standard input. Default: empty.
  const void *stdin_data;
  size_t stdin_size;
  // Start from an empty environment.
  bool clear_env;
  // Processes that the command leaves behind may live on, even past the pool.
  bool daemon;
  uint64_t reserved[2];
  // POOL_DESCRIPTOR | fd: an open file in place of `stdin_from`, `stdout_to` or `stderr_to`. The
  // pool keeps a copy until the job has ended, so yours may be closed once pool_run returns.
  int stdin_fd;
  int stdout_fd;
  int stderr_fd;
  // Standard error goes where standard output does, in the order of writing.
  bool merge_stderr;
  // Relative paths of streams start from `cwd` after all.
  bool paths_from_cwd;
  uint8_t reserved_flags[2];
  // A file for standard input, which is opened for each attempt. A relative path starts from the
  // host's present directory, not from `cwd`. "/dev/fd/N" is the host's descriptor N.
  const char *stdin_from;
  // A file that gets standard output, in place of the outcome. Each attempt starts it afresh.
  const char *stdout_to;
  // The same for standard error.
  const char *stderr_to;
  // Comes before each line of output. Lines of different jobs that have one never mix.
  const char *prefix;
} pool_command;

// A runtime's own way to fork. It returns what fork(2) would.
typedef int (*pool_fork_function)(void *data);

// Options of a pool. Set at most one of `handler`, `worker_loop`, `perl5`, `raku` and
// `program`. With none, the pool runs only commands.
typedef struct pool_options {
  // How many jobs run at once. Default: the usable cores, within any CPU quota.
  uint64_t workers;
  // Runs each call, in a fork of the host as it is during pool_spawn.
  pool_handler handler;
  // As `handler`, but called once in each worker, to loop over pool_worker_next_call itself.
  pool_routine worker_loop;
  // Passed to `handler` or `worker_loop`.
  void *data;
  // A Perl handler: source such as "sub { $_[0] * 2 }", or a name such as "My::Module::work".
  const char *perl5;
  // A Raku handler: source such as "-> $n { $n * 2 }", or a name such as "My::Module::work".
  const char *raku;
  // The argv, ended by NULL, of a program that calls pool_worker_main.
  const char *const *program;
  // The perl or raku to start. Default: the one on PATH.
  const char *interpreter;
  // Directories, ended by NULL, in which that interpreter looks for modules.
  const char *const *lib;
  // How many accepted jobs may be unfinished. Default: 1,048,576.
  uint64_t max_queue;
  // The largest input or result, in bytes. Default: 1 GiB.
  uint64_t max_value;
  // How many bytes of each output stream of a command are kept. Default: 1 GiB.
  uint64_t max_output;
  // How long a worker may take to load its handler. Default: 60 seconds.
  double start_timeout;
  // The stop sequence of jobs that have none of their own.
  struct pool_stop stop;
  // Descriptors that workers get under the same numbers, whatever the kind of handler.
  const int *keep_fds;
  size_t keep_fds_count;
  // Forked workers give up the host's descriptors, other than 0, 1, 2 and `keep_fds`.
  bool close_fds;
  // A `perl5` or `raku` handler takes and returns plain bytes instead of CBOR.
  bool raw;
  // For debugging: `handler` or `worker_loop` runs in the host, on the thread that submits
  // or waits. Such a call cannot be timed out or stopped, and its crash is the host's.
  bool in_host;
  // The first job to fail cancels all others, and also new ones until it is reaped.
  // With `ordered_events`, a reap during the job's own event does not count: name the job to
  // pool_reap once more.
  bool fail_fast;
  // Waits return POOL_INTERRUPTED after a signal handler ran, instead of going on. Without
  // `on_event`, they also do while an event waits for pool_next_event.
  bool interruptible;
  // With any of these three set, the pool grows on demand up to `workers`, and shrinks again.
  // It keeps at least `min_workers`, and `spare_workers` more than have jobs.
  uint64_t min_workers;
  uint64_t spare_workers;
  // How long workers must be surplus before they leave. Default: 10 seconds.
  double idle_timeout;
  // The least time between the starts of two workers.
  double spawn_interval;
  // While the one-minute load average is above this, or fewer bytes than `min_free_memory` are
  // available on the machine or in the host's cgroup, a job starts only if no other runs.
  double max_load;
  uint64_t min_free_memory;
  // A worker is replaced after this many jobs.
  uint64_t jobs_per_worker;
  // A worker is replaced after a job, once it has had more than this many bytes resident.
  uint64_t max_worker_memory;
  // With `handler` or `worker_loop`: run in each worker before its first job, and when it
  // leaves in an orderly way. `setup` can refuse to start with pool_worker_fail.
  pool_routine setup;
  pool_routine teardown;
  // The same for `perl5` and `raku`, as source or a name.
  const char *setup_code;
  const char *teardown_code;
  // Gets each event, with `data`, on a thread that is in one of this pool's waits.
  // It may call the pool. Without it, take events with pool_next_event.
  pool_event_handler on_event;
  // A file for a timeline of the jobs, in the Trace Event format. It is whole after shutdown.
  const char *trace;
  // POOL_EVENT_ bits: which events to report.
  uint32_t events;
  // Show progress on standard error, if that is a terminal.
  bool progress_bar;
  // Job servers, each "host" or "host:port", ended by NULL. Calls go to `queue` there, for any
  // machine to serve, so give no handler. With `raw`, stock Gearman workers can serve them.
  const char *const *gearman;
  const char *queue;
  uint64_t reserved[10];
  // What each job has for the options that it leaves at zero, if its kind can have them: see
  // `no_default`. Options of one job or map alone, such as `name`, and `events` are refused.
  // A fork takes no `retries` or `delay` from here, and a split nothing. The run of a service
  // takes `memory_limit`, and a call from its queue also `timeout` and `cpu_limit`.
  const struct pool_job_options *job_defaults;
  // The same for commands, without `argv`. A command's own `env` applies after this one.
  const struct pool_command *command_defaults;
  // At most this many jobs start in a second, retries included.
  double rate;
  // For a host whose runtime must fork in its own way, with `handler` or `worker_loop`: makes
  // every copy of the host, and returns what fork(2) would. It gets `data`, and runs on the
  // thread in pool_spawn and in the copies. After -1 there, pool_spawn returns POOL_SYSTEM.
  pool_fork_function fork;
  // Outcomes wait until their jobs' events have been handled: see pool_next_event.
  bool ordered_events;
  // The pool grows and shrinks even if `min_workers`, `spare_workers` and `idle_timeout` are 0.
  bool elastic;
  uint8_t reserved_flags[6];
} pool_options;

// What a pool does now, and has done so far.
typedef struct pool_statistics {
  // Workers that are starting or ready.
  uint64_t workers;
  // Jobs that run.
  uint64_t running;
  // Jobs that wait for a worker, a retry or their delay.
  uint64_t queued;
  // Jobs that are held, or wait for other jobs.
  uint64_t blocked;
  // The rest count from the pool's start.
  uint64_t submitted;
  // Outcomes, by pool_status.
  uint64_t finished[6];
  uint64_t retries;
  uint64_t workers_started;
  // Seconds, over all attempts that have ended.
  double wall_time;
  double cpu_time;
  uint64_t reserved[14];
  // Workers whose teardown failed, crashed or took too long.
  uint64_t failed_teardowns;
  // Times that the handler could not be loaded afresh, after pool_replace or SIGHUP.
  uint64_t failed_reloads;
} pool_statistics;

// A text whose lines are the items of a map. Lines come without their ends.
typedef struct pool_lines {
  // The file or pipe, which may be compressed with gzip. Batches then have no room. With NULL,
  // give the text to pool_map_feed, in pieces of any size, whenever a batch has room.
  const char *path;
  // The text's encoding, such as UTF-8 or latin1. Each line is then checked, and comes as text.
  const char *encoding;
  // The handler gets up to this many items at once.
  uint64_t chunk_size;
  // Each item is a CBOR string, or with `chunk_size` an array of them, as a handler in Perl or
  // Raku needs. Otherwise it is the line's bytes, and each line of a chunk ends with a newline.
  bool cbor;
  uint64_t reserved[4];
  // Bytes that come before each item, for the handler.
  struct pool_bytes prefix;
} pool_lines;

// One step of a map. Only Pool allocates one, and later releases add fields at the end.
typedef struct pool_batch {
  // How many items ended ok, or for pool_run_each how many `outcomes` there are. It may be 0.
  size_t count;
  // Their values, end to end.
  struct pool_bytes values;
  // The size of each value.
  const size_t *sizes;
  // The position of each item in the map's input, from 0.
  const uint64_t *indexes;
  // NULL, or the outcome of an item that is not ok and comes after those values.
  // The batch owns it.
  const struct pool_outcome *failure;
  // The position of that item.
  uint64_t failure_index;
  // How many more items the map wants now.
  size_t room;
  // Whether `failure` is more than a bad item, so that going past it would lose good ones: no
  // worker can start, the keeper has died, the job servers are lost, or `fail_fast` has struck.
  // An item that sets off `fail_fast` comes before those that were cancelled for it, even in an
  // ordered map.
  bool is_fatal;
  // NULL, or the outcome of the job outside this map for whose failure `fail_fast` cancelled
  // the item. The batch owns it.
  const struct pool_outcome *cause;
  // The input of the item that is not ok. It is empty if that is over 64 KiB.
  struct pool_bytes failure_input;
  // How many items `filter` has left out since the last batch. Such items bring no batch of
  // their own until all that were fed have finished.
  size_t left_out;
  // For pool_run_each: the outcome of each command, ok or not. Otherwise NULL. The batch owns
  // them. One that comes from the journal has 0 for `job` and `pid`. Such a map has empty values,
  // and a `failure` only if that is fatal, as a cancelled command is too.
  const struct pool_outcome *const *outcomes;
} pool_batch;

// Options of a service.
typedef struct pool_service_options {
  // How many runs there are in all. Default: no end.
  uint64_t total;
  // The pause after a run that failed. It doubles with each further failure in a row, up to a
  // minute. Default: 0.1 seconds.
  double backoff;
  // How long a handler that uses pool_worker_wait_readable has to return before the stop sequence
  // begins. For any other it begins at once. Default: 10 seconds.
  double drain_timeout;
  // A file that holds the host's process id, locked, until the pool ends.
  const char *pid_file;
  // Signals to the host that are passed on to each worker.
  const int *forward;
  size_t forward_count;
  // The time between passing a signal to one worker and to the next.
  double forward_interval;
  // Shut down on SIGTERM and SIGINT, and replace the workers on SIGHUP. The host's own actions
  // for these and for `forward` come back when the pool ends.
  bool handle_signals;
  // With `gearman`: inputs and results travel as they are, for stock Gearman clients.
  bool raw;
  // With `gearman`: a Perl handler may be given objects from the queue.
  bool trust_objects;
  // Job servers, as in pool_options. The handler then serves the calls of `queue`, instead of
  // one long run in each worker, and `total` counts those.
  const char *const *gearman;
  const char *queue;
  uint64_t reserved[13];
  // For a binding: the handler is Raku code, though the pool has no `raku`.
  bool is_raku;
  uint8_t reserved_flags[7];
} pool_service_options;

// What a separate program runs as a worker. Set `handler` or `worker_loop`.
typedef struct pool_worker_options {
  pool_handler handler;
  pool_routine worker_loop;
  void *data;
  // For a runtime that must fork in its own way: returns what fork(2) would. After -1, Pool
  // starts the program afresh for that worker. Default: fork(2).
  pool_fork_function fork;
  // As in pool_options.
  pool_routine setup;
  pool_routine teardown;
  uint64_t reserved[6];
} pool_worker_options;

// Hears that a call's output is about to be captured, or with false that this is about to end.
typedef void (*pool_capture_function)(bool begins, void *data);

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// The message for this thread's last call that did not return POOL_OK, in UTF-8.
// Pool owns it, and it is valid until this thread's next call.
const char *pool_error(void);

// The POOL_ABI_VERSION that the library was built with.
uint32_t pool_abi_version(void);

// Changes `workers`. Surplus workers finish their jobs first.
enum pool_code pool_resize(const struct pool_t *pool, uint64_t workers);

// Begins to replace all workers, one at a time and losing no job: each leaves once its successor
// is ready. `perl5`, `raku` and `program` are loaded afresh. If that fails, the old workers stay.
enum pool_code pool_replace(const struct pool_t *pool);

// Gives a handler to a pool that has none. Of `options` it reads only `perl5`, `raku` or `program`,
// and `interpreter`, `lib`, `raw`, `setup_code` and `teardown_code`. The workers that there are
// finish their commands and leave, and new ones start as jobs need them.
enum pool_code pool_set_handler(const struct pool_t *pool, const struct pool_options *options);

// Waits until the workers are up, after pool_spawn, pool_resize or pool_replace.
// It returns POOL_UNFIT, with the reason, if they cannot start.
enum pool_code pool_ready(const struct pool_t *pool, double timeout);

// Fills in the pool's statistics.
enum pool_code pool_stats(const struct pool_t *pool, struct pool_statistics *statistics);

// Describes the jobs that are not reaped yet, with their states and dependencies, in Graphviz's
// DOT language. Free the text with pool_text_free.
enum pool_code pool_graph(const struct pool_t *pool, char **text);

// Frees the text of pool_graph. NULL is allowed.
void pool_text_free(char *text);

// Starts a map that runs `command` for each item. Use it as one from pool_map_open: its items are
// strings without their NUL, or lines without `cbor`, `chunk_size` and `prefix`. Its batches have
// `outcomes`, of failed commands too, and an outcome's error names its item. The pool needs no
// handler. The commands get the environment and the directory that the host has during this call.
//
// `{}` stands for the item in each argument, in `cwd`, in the paths of the streams and in
// `prefix`. Unless an argument, `cwd` or `stdin_from` has it, the item is one more argument.
//
// With a `chunk_size` above 1, a command gets up to that many items, and fewer if they would pass
// 1 MiB. Only an argument can have `{}` then, and is repeated for each item. Feed single items all
// the same: `room` and `expected_items` count items, and `indexes` count commands.
enum pool_code pool_run_each(const struct pool_t *pool,
                             const struct pool_command *command,
                             size_t chunk_size,
                             const struct pool_job_options *options,
                             bool ordered,
                             uint64_t *map);

// Waits for the next event, for a pool without `on_event`. Free it with pool_event_free.
// It returns POOL_EMPTY once the pool has ended and every event has been taken.
//
// With `ordered_events`, the thread is "in a callback" from now until the event is freed:
// - A job's outcome is kept back until all its events have been freed, and a map's results until
//   the POOL_EVENT_FINISH and POOL_EVENT_RETRY of its items have. A wait for POOL_ANY passes over
//   such a job.
// - A thread in a callback waits only until a job's events have been taken. So the callback for
//   POOL_EVENT_FINISH can reap its job at once, before any thread outside a callback. For a map,
//   it also waits for the callbacks that began after its own.
// - Without `interruptible`, a reap for POOL_ANY does not end `fail_fast`, as it may be for another
//   thread. Reaping the failed job again by its id does, and returns POOL_UNKNOWN.
// - With `interruptible` too, a thread in a callback gets only the events of jobs that have a
//   question, and of what it tried to reap. Only those interrupt its waits. pool_worker_ask, for
//   a call in the host, returns POOL_INTERRUPTED as well: handle the events, and ask again.
enum pool_code pool_next_event(const struct pool_t *pool,
                               double timeout,
                               struct pool_event **event);

// Waits until other threads have taken the present events of the jobs that have finished. With
// `ordered_events`, a thread that is in no callback also waits until they have been freed.
enum pool_code pool_await_events(const struct pool_t *pool, double timeout);

// Frees an event from pool_next_event. NULL is allowed.
void pool_event_free(struct pool_event *event);

// Answers a question, at once or later: with a value, or with an `error` if that is not NULL.
// It returns POOL_UNKNOWN if the call has ended meanwhile.
enum pool_code pool_answer(const struct pool_t *pool,
                           uint64_t question,
                           const void *value,
                           size_t size,
                           const char *error);

// Makes a pool. Its workers start in the background: if the handler cannot be loaded, jobs end
// as errors that give the reason.
enum pool_code pool_spawn(const struct pool_options *options, struct pool_t **pool);

// Accepts a call, and waits first if the queue is full. `job` may be NULL. Ids count up from 1.
enum pool_code pool_submit(const struct pool_t *pool,
                           const void *input,
                           size_t size,
                           const struct pool_job_options *options,
                           uint64_t *job);

// Accepts a command, as pool_submit does a call.
enum pool_code pool_run(const struct pool_t *pool,
                        const struct pool_command *command,
                        const struct pool_job_options *options,
                        uint64_t *job);

// Runs `code` in a fresh fork of the host as it is now, as one job. It waits first while
// `workers` such jobs run, and for `rate`. `code` answers with pool_worker_reply or
// pool_worker_fail.
// The fork is the host's child, and Pool reaps it. It takes no `retries`, `after`, `hold` or
// `delay`, and it cannot talk back: its progress is dropped, and its questions are refused.
enum pool_code pool_fork(const struct pool_t *pool,
                         pool_routine code,
                         void *data,
                         const struct pool_job_options *options,
                         uint64_t *job);

// Lets the jobs go that were accepted with `hold`. If they name an unknown job or form a cycle,
// it returns POOL_INVALID with the names, and all of them are skipped. Shutdown releases too.
enum pool_code pool_release(const struct pool_t *pool);

// Accepts a job that ends at once as an error with this message. A binding uses it for a value
// that it cannot encode. `map` is 0, or the map whose next item this job is.
enum pool_code pool_reject(const struct pool_t *pool,
                           uint64_t map,
                           const char *message,
                           const struct pool_job_options *options,
                           uint64_t *job);

// Waits until `job`, or with POOL_ANY some job, has an outcome, and leaves it to be reaped.
// With POOL_ANY it returns POOL_EMPTY once every job has been reaped.
enum pool_code pool_poll(const struct pool_t *pool, uint64_t job, double timeout);

// Waits as pool_poll does, and takes the outcome: free it with pool_outcome_free.
// Each outcome is handed out once, and the job's id is unknown from then on.
enum pool_code pool_reap(const struct pool_t *pool,
                         uint64_t job,
                         double timeout,
                         struct pool_outcome **outcome);

// Cancels `job`, or with POOL_ALL every job, without waiting. A job that runs is stopped, and
// has its outcome once its processes are gone. A job that has finished keeps its outcome.
enum pool_code pool_cancel(const struct pool_t *pool, uint64_t job);

// Gives a descriptor that is readable while an outcome waits to be reaped with POOL_ANY, or an
// event to be handled. The pool owns it: watch it, but do not read or close it.
enum pool_code pool_fd(const struct pool_t *pool, int *fd);

// Refuses new jobs, and waits until the accepted ones have finished and every process is gone.
// Outcomes can still be reaped afterwards. It may be called again, as after POOL_TIMED_OUT.
enum pool_code pool_shutdown(const struct pool_t *pool, double timeout);

// Shuts the pool down, however long that takes, and frees it. NULL is allowed.
// In a forked copy of the host it leaves the pool running.
//
// If the program exits without it, a pool that has no unfinished job gets 5 s for its workers to
// leave in order. Any other is killed, as all are when a signal handler calls exit.
void pool_free(struct pool_t *pool);

// Gives a new map its items: the lines of a text. Then call pool_map_next until it is empty.
// An item's index is its line number less one, or with `chunk_size` the position of its chunk.
//
// If the text cannot be read to its end, pool_map_next gives the results of the lines before that
// place, and then returns POOL_SYSTEM, POOL_INVALID or POOL_TOO_LARGE once.
enum pool_code pool_map_lines(const struct pool_t *pool,
                              uint64_t map,
                              const struct pool_lines *lines);

// Starts a map. Each item is a job of its own with these options, but its outcome comes from
// pool_map_next and not from pool_reap: in the order of the input, or as items finish.
//
// Call pool_map_next in a loop. Use each batch's results, then feed up to `room` items.
// That keeps the workers busy and memory bounded, even if the input never ends.
// If the source of the items may block, feed each item as you get it. Pool measures the pace of
// feeding, and gives a slow source little room, and that only after the results that are due.
enum pool_code pool_map_open(const struct pool_t *pool,
                             const struct pool_job_options *options,
                             bool ordered,
                             uint64_t *map);

// Adds `count` items, which lie end to end in `inputs`. `last` says that no more follow.
// It does not wait. An item larger than `max_value` ends as an error.
enum pool_code pool_map_feed(const struct pool_t *pool,
                             uint64_t map,
                             const void *inputs,
                             const size_t *sizes,
                             size_t count,
                             bool last);

// Waits until the map has results or room. Free the batch with pool_batch_free.
// It returns POOL_EMPTY once the last item's result has been handed out.
enum pool_code pool_map_next(const struct pool_t *pool,
                             uint64_t map,
                             double timeout,
                             struct pool_batch **batch);

// Says whether the map's source has run dry for now. While it has, pool_map_next waits for
// results only. Any thread may end the pause, which wakes that wait if the map has room.
enum pool_code pool_map_pause(const struct pool_t *pool, uint64_t map, bool paused);

// Ends a map, finished or not: cancels its unfinished items and drops its results.
enum pool_code pool_map_close(const struct pool_t *pool, uint64_t map);

// Frees a batch and all that it points to. NULL is allowed.
void pool_batch_free(struct pool_batch *batch);

// The word for a pool_status: "ok", "error", "crashed", "timeout", "cancelled" or "skipped", and
// for any other number "unknown". Do not free it.
const char *pool_status_name(int status);

// Frees an outcome and all that it points to. NULL is allowed.
void pool_outcome_free(struct pool_outcome *outcome);

// Has every worker run the handler, with an empty input, for as long as that takes. A worker
// whose run ends is replaced. This returns at once: see pool_join. A run is a job whose outcome
// shows only as a POOL_EVENT_FINISH. pool_shutdown ends the service.
enum pool_code pool_serve(const struct pool_t *pool, const struct pool_service_options *options);

// Waits until the pool has ended: by a service's `total`, by a signal, or by pool_shutdown in
// another thread. It returns POOL_UNFIT if a service ended because no worker could start.
enum pool_code pool_join(const struct pool_t *pool, double timeout);

// Accepts a job that the host will start with pool_split. `after`, `delay`, `priority`, `rate`
// and `workers` decide when pool_next_split offers it. It takes no retries.
enum pool_code pool_reserve(const struct pool_t *pool,
                            const struct pool_job_options *options,
                            uint64_t *job);

// Waits until a reserved job may start. It returns POOL_UNREAPED as soon as an outcome waits, and
// POOL_EMPTY if the pool has no job at all.
enum pool_code pool_next_split(const struct pool_t *pool, double timeout, uint64_t *job);

// Starts a reserved job now, and returns twice as fork(2) does. In the host, `pid` is the child's.
// In the child it is 0, and `worker` takes one pool_worker_reply or pool_worker_fail.
//
// Only the pool's `rate` can make it wait.
//
// The child is an ordinary one. It keeps the host's signal actions and process group, and exits in
// the usual way: the outcome follows its exit status, as a command's does, and has its reply as
// the value. It stays a zombie until the outcome is reaped. It may outlive the host, and shutdown does
// not wait for it.
enum pool_code pool_split(const struct pool_t *pool,
                          uint64_t job,
                          int *pid,
                          struct pool_worker **worker);

// Sends a signal to the process of a job from pool_fork or pool_split, after `delay` seconds, if
// it runs then. With `whole_tree`, its descendants get it too.
enum pool_code pool_signal(const struct pool_t *pool,
                           uint64_t job,
                           int signal,
                           bool whole_tree,
                           double delay);

// The release of the library that is loaded, such as "0.1.0". POOL_VERSION is the header's.
const char *pool_version(void);

// The entry point of a `program`: call it from main, once all is loaded. It returns only on an
// error, such as when no pool started this process.
enum pool_code pool_worker_main(const struct pool_worker_options *options);

// Says why the handler cannot be loaded, and ends this process. Waiting jobs end as errors with
// this message. Call it in place of pool_worker_main. It returns only on an error.
enum pool_code pool_worker_abort(const char *message);

// For a `worker_loop`: completes the previous call and waits for the next. `input` is valid
// until this is called again. On POOL_CLOSED, return from the loop.
enum pool_code pool_worker_next_call(struct pool_worker *worker, struct pool_bytes *input);

// Answers the present call with a value. One larger than `max_value` makes the job an error.
enum pool_code pool_worker_reply(struct pool_worker *worker, const void *value, size_t size);

// Ends the present call as an error. `detail`, which may be empty, becomes the outcome's value:
// Perl and Raku put the encoded exception there. Before a `worker_loop`'s first
// pool_worker_next_call, it says instead why this worker cannot start; return from the loop then.
// In `teardown`, or after POOL_CLOSED, it gives the host a POOL_EVENT_WARNING.
enum pool_code pool_worker_fail(struct pool_worker *worker,
                                const char *message,
                                const void *detail,
                                size_t size);

// Tells the host how the present call is getting on, as a POOL_EVENT_PROGRESS. It does nothing
// if the host does not listen, and waits if the host is far behind.
enum pool_code pool_worker_progress(struct pool_worker *worker, const void *value, size_t size);

// Asks the host, as a POOL_EVENT_QUESTION, and waits for its pool_answer. `answer` is valid until
// the next question. POOL_REFUSED is the host's error, or says that it does not listen.
enum pool_code pool_worker_ask(struct pool_worker *worker,
                               const void *question,
                               size_t size,
                               struct pool_bytes *answer);

// For a service: waits until `fd` is readable, or with -1 just for the time. POOL_CLOSED says
// that this worker is to leave: return from the handler. POOL_INTERRUPTED follows a signal.
// Workers that share a listening socket all wake, so make it non-blocking.
enum pool_code pool_worker_wait_readable(struct pool_worker *worker, int fd, double timeout);

// A number from 1 to `workers` that no other worker of the pool has, from `setup` to `teardown`.
// Forks are numbered among themselves. In a reload it waits until the worker that had the number
// is gone. It returns 0 on an error, and then pool_error() has the message.
uint32_t pool_worker_slot(struct pool_worker *worker);

// Has this worker stopped and replaced, and its call or run ended as POOL_JOB_TIMEOUT, unless this
// is called again within `seconds`. 0 or POOL_FOREVER clears the deadline, and so does the end of
// the call. It is cheap enough for each request. A fork and a call in the host are refused.
enum pool_code pool_worker_deadline(struct pool_worker *worker, double seconds);

// For a binding whose language buffers its output: has `function` called before and after each
// call with `capture`, from within pool_worker_next_call. It should flush both times, and not
// buffer in between. In a fork with `capture` it is called only now, with true. Pool itself sees
// to the streams of C.
enum pool_code pool_worker_on_capture(struct pool_worker *worker,
                                      pool_capture_function function,
                                      void *data);

// For a binding: false if the present call came from a job server without `trust_objects`, so
// that no objects may be made of its input.
bool pool_worker_is_trusted(struct pool_worker *worker);

// For a binding: false if the present call came from a job server, so that its reply may be read
// by another release or language than the host's.
bool pool_worker_is_local(struct pool_worker *worker);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* POOL_H */
