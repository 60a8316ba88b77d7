# This file is generated from src/capi by `make generate`. Do not edit it.
# The constants, structs and functions of pool.h, and the options that Pool's methods take.
# Addresses are plain integers.
unit module Pool::Native::Interface;

use Pool::Rakudo::CFunction;

my constant POOL_ABI_VERSION is export = 1;
my constant POOL_OK is export = 0;
my constant POOL_TIMED_OUT is export = 1;
my constant POOL_EMPTY is export = 2;
my constant POOL_INTERRUPTED is export = 3;
my constant POOL_FULL is export = 4;
my constant POOL_CLOSED is export = 5;
my constant POOL_INVALID is export = 6;
my constant POOL_UNKNOWN is export = 7;
my constant POOL_TOO_LARGE is export = 8;
my constant POOL_FORKED is export = 9;
my constant POOL_SYSTEM is export = 10;
my constant POOL_INTERNAL is export = 11;
my constant POOL_UNFIT is export = 12;
my constant POOL_REFUSED is export = 13;
my constant POOL_UNREAPED is export = 14;
my constant POOL_EVENT_START is export = 1;
my constant POOL_EVENT_FINISH is export = 2;
my constant POOL_EVENT_WORKER_START is export = 4;
my constant POOL_EVENT_WORKER_END is export = 8;
my constant POOL_EVENT_PROGRESS is export = 16;
my constant POOL_EVENT_QUESTION is export = 32;
my constant POOL_EVENT_STDOUT is export = 64;
my constant POOL_EVENT_STDERR is export = 128;
my constant POOL_EVENT_WARNING is export = 256;
my constant POOL_EVENT_RETRY is export = 512;
my constant POOL_ORIGIN_WORKER is export = 0;
my constant POOL_ORIGIN_JOB is export = 1;
my constant POOL_ORIGIN_ITEM is export = 2;
my constant POOL_ORIGIN_SERVICE is export = 3;
my constant POOL_ANY is export = 0;
my constant POOL_ALL is export = -1;
my constant POOL_FOREVER is export = -1.0e0;
my constant POOL_RETRY_ERROR is export = 1;
my constant POOL_RETRY_CRASHED is export = 2;
my constant POOL_RETRY_TIMEOUT is export = 4;
my constant POOL_DESCRIPTOR is export = 1073741824;
my constant POOL_JOB_OK is export = 0;
my constant POOL_JOB_ERROR is export = 1;
my constant POOL_JOB_CRASHED is export = 2;
my constant POOL_JOB_TIMEOUT is export = 3;
my constant POOL_JOB_CANCELLED is export = 4;
my constant POOL_JOB_SKIPPED is export = 5;

# In the order of their numbers, or of their bits.
my constant CODES       is export = <ok timed-out empty interrupted full closed invalid unknown too-large forked system internal unfit refused unreaped>;
my constant STATUSES    is export = <ok error crashed timeout cancelled skipped>;
my constant RETRY-ON    is export = <error crashed timeout>;
my constant EVENT-KINDS is export = <start finish worker-start worker-end progress question stdout stderr warning retry>;

my class pool_statistics is repr('CStruct') is rw is export {
    has int64 $.workers;
    has int64 $.running;
    has int64 $.queued;
    has int64 $.blocked;
    has int64 $.submitted;
    has int64 $.finished_0;
    has int64 $.finished_1;
    has int64 $.finished_2;
    has int64 $.finished_3;
    has int64 $.finished_4;
    has int64 $.finished_5;
    has int64 $.retries;
    has int64 $.workers_started;
    has num64 $.wall_time;
    has num64 $.cpu_time;
    has int64 $!reserved_0;
    has int64 $!reserved_1;
    has int64 $!reserved_2;
    has int64 $!reserved_3;
    has int64 $!reserved_4;
    has int64 $!reserved_5;
    has int64 $!reserved_6;
    has int64 $!reserved_7;
    has int64 $!reserved_8;
    has int64 $!reserved_9;
    has int64 $!reserved_10;
    has int64 $!reserved_11;
    has int64 $!reserved_12;
    has int64 $!reserved_13;
    has int64 $.failed_teardowns;
    has int64 $.failed_reloads;
}

my class pool_event is repr('CStruct') is export {
    has int64 $.job;
    has int64 $.map;
    has int64 $.index;
    has int64 $.question;
    has int64 $.value;
    has int64 $.value_size;
    has int32 $.kind;
    has int32 $.pid;
    has int32 $.status;
    has int32 $.exit_code;
    has int32 $.signal;
    has int32 $.origin;
    has int64 $.user_data;
    has int64 $.outcome;
}

my class pool_job_options is repr('CStruct') is rw is export {
    has num64 $.timeout;
    has num64 $.backoff;
    has int32 $.stop_signal;
    has int32 $.stop_final_signal;
    has num64 $.stop_grace;
    has int32 $.retries;
    has int32 $.retry_on;
    has int8 $.no_wait;
    has int64 $.name;
    has int64 $.labels;
    has int64 $.after;
    has num64 $.cpu_limit;
    has int64 $.memory_limit;
    has int64 $.expected_items;
    has int32 $.priority;
    has int32 $.events;
    has int8 $.hold;
    has num64 $.delay;
    has int64 $!reserved_0;
    has int64 $!reserved_1;
    has int64 $.no_default;
    has int8 $.filter;
    has int8 $.journal_tag;
    has int8 $!reserved_flags_0;
    has int8 $.capture;
    has int32 $.journal_skip;
    has num64 $.rate;
    has int64 $.journal;
    has int64 $.user_data;
}

my class pool_command is repr('CStruct') is rw is export {
    has int64 $.argv;
    has int64 $.env;
    has int64 $.cwd;
    has int64 $.stdin_data;
    has int64 $.stdin_size;
    has int8 $.clear_env;
    has int8 $.daemon;
    has int64 $!reserved_0;
    has int64 $!reserved_1;
    has int32 $.stdin_fd;
    has int32 $.stdout_fd;
    has int32 $.stderr_fd;
    has int8 $.merge_stderr;
    has int8 $.paths_from_cwd;
    has int8 $!reserved_flags_0;
    has int8 $!reserved_flags_1;
    has int64 $.stdin_from;
    has int64 $.stdout_to;
    has int64 $.stderr_to;
    has int64 $.prefix;
}

my class pool_lines is repr('CStruct') is rw is export {
    has int64 $.path;
    has int64 $.encoding;
    has int64 $.chunk_size;
    has int8 $.cbor;
    has int64 $!reserved_0;
    has int64 $!reserved_1;
    has int64 $!reserved_2;
    has int64 $!reserved_3;
    has int64 $.prefix;
    has int64 $.prefix_size;
}

my class pool_batch is repr('CStruct') is export {
    has int64 $.count;
    has int64 $.values;
    has int64 $.values_size;
    has int64 $.sizes;
    has int64 $.indexes;
    has int64 $.failure;
    has int64 $.failure_index;
    has int64 $.room;
    has int8 $.is_fatal;
    has int64 $.cause;
    has int64 $.failure_input;
    has int64 $.failure_input_size;
    has int64 $.left_out;
    has int64 $.outcomes;
}

my class pool_stop is repr('CStruct') is export {
    has int32 $.signal;
    has int32 $.final_signal;
    has num64 $.grace;
}

my class pool_options is repr('CStruct') is rw is export {
    has int64 $.workers;
    has int64 $.handler;
    has int64 $.worker_loop;
    has int64 $.data;
    has int64 $.perl5;
    has int64 $.raku;
    has int64 $.program;
    has int64 $.interpreter;
    has int64 $.lib;
    has int64 $.max_queue;
    has int64 $.max_value;
    has int64 $.max_output;
    has num64 $.start_timeout;
    has int32 $.stop_signal;
    has int32 $.stop_final_signal;
    has num64 $.stop_grace;
    has int64 $.keep_fds;
    has int64 $.keep_fds_count;
    has int8 $.close_fds;
    has int8 $.raw;
    has int8 $.in_host;
    has int8 $.fail_fast;
    has int8 $.interruptible;
    has int64 $.min_workers;
    has int64 $.spare_workers;
    has num64 $.idle_timeout;
    has num64 $.spawn_interval;
    has num64 $.max_load;
    has int64 $.min_free_memory;
    has int64 $.jobs_per_worker;
    has int64 $.max_worker_memory;
    has int64 $.setup;
    has int64 $.teardown;
    has int64 $.setup_code;
    has int64 $.teardown_code;
    has int64 $.on_event;
    has int64 $.trace;
    has int32 $.events;
    has int8 $.progress_bar;
    has int64 $.gearman;
    has int64 $.queue;
    has int64 $!reserved_0;
    has int64 $!reserved_1;
    has int64 $!reserved_2;
    has int64 $!reserved_3;
    has int64 $!reserved_4;
    has int64 $!reserved_5;
    has int64 $!reserved_6;
    has int64 $!reserved_7;
    has int64 $!reserved_8;
    has int64 $!reserved_9;
    has int64 $.job_defaults;
    has int64 $.command_defaults;
    has num64 $.rate;
    has int64 $.fork;
    has int8 $.ordered_events;
    has int8 $.elastic;
    has int8 $!reserved_flags_0;
    has int8 $!reserved_flags_1;
    has int8 $!reserved_flags_2;
    has int8 $!reserved_flags_3;
    has int8 $!reserved_flags_4;
    has int8 $!reserved_flags_5;
}

my class pool_bytes is repr('CStruct') is export {
    has int64 $.data;
    has int64 $.size;
}

my class pool_outcome is repr('CStruct') is export {
    has int64 $.job;
    has int32 $.status;
    has int32 $.exit_code;
    has int32 $.signal;
    has int32 $.pid;
    has int64 $.value;
    has int64 $.value_size;
    has int64 $.error;
    has int64 $.out;
    has int64 $.out_size;
    has int64 $.err;
    has int64 $.err_size;
    has int32 $.attempts;
    has int8 $.truncated;
    has int8 $.core_dumped;
    has num64 $.wall_time;
    has num64 $.cpu_time;
    has int64 $.peak_memory;
    has int64 $.user_data;
    has int64 $.name;
}

my class pool_service_options is repr('CStruct') is rw is export {
    has int64 $.total;
    has num64 $.backoff;
    has num64 $.drain_timeout;
    has int64 $.pid_file;
    has int64 $.forward;
    has int64 $.forward_count;
    has num64 $.forward_interval;
    has int8 $.handle_signals;
    has int8 $.raw;
    has int8 $.trust_objects;
    has int64 $.gearman;
    has int64 $.queue;
    has int64 $!reserved_0;
    has int64 $!reserved_1;
    has int64 $!reserved_2;
    has int64 $!reserved_3;
    has int64 $!reserved_4;
    has int64 $!reserved_5;
    has int64 $!reserved_6;
    has int64 $!reserved_7;
    has int64 $!reserved_8;
    has int64 $!reserved_9;
    has int64 $!reserved_10;
    has int64 $!reserved_11;
    has int64 $!reserved_12;
    has int8 $.is_raku;
    has int8 $!reserved_flags_0;
    has int8 $!reserved_flags_1;
    has int8 $!reserved_flags_2;
    has int8 $!reserved_flags_3;
    has int8 $!reserved_flags_4;
    has int8 $!reserved_flags_5;
    has int8 $!reserved_flags_6;
}

my class pool_worker_options is repr('CStruct') is rw is export {
    has int64 $.handler;
    has int64 $.worker_loop;
    has int64 $.data;
    has int64 $.fork;
    has int64 $.setup;
    has int64 $.teardown;
    has int64 $!reserved_0;
    has int64 $!reserved_1;
    has int64 $!reserved_2;
    has int64 $!reserved_3;
    has int64 $!reserved_4;
    has int64 $!reserved_5;
}

#| For code that reads a pool_outcome without a struct.
my constant OUTCOME-OFFSETS is export = Map.new('job', 0, 'status', 8, 'exit_code', 12, 'signal', 16, 'pid', 20, 'value', 24, 'error', 40, 'out', 48, 'err', 64, 'attempts', 80, 'truncated', 84, 'core_dumped', 85, 'wall_time', 88, 'cpu_time', 96, 'peak_memory', 104, 'user_data', 112, 'name', 120);

my Str $library;

#| The path of libpool.so, which must be set before the first call.
sub library(--> Str) is rw is export { $library }

sub function(Str:D $name, Signature:D $signature --> Callable:D) { c-function($name, $signature, &library) }

our &pool_error is export = function 'pool_error', :( --> int64);
our &pool_abi_version is export = function 'pool_abi_version', :( --> int32);
our &pool_resize is export = function 'pool_resize', :(int64, int64 --> int32);
our &pool_replace is export = function 'pool_replace', :(int64 --> int32);
our &pool_set_handler is export = function 'pool_set_handler', :(int64, pool_options --> int32);
our &pool_ready is export = function 'pool_ready', :(int64, num64 --> int32);
our &pool_stats is export = function 'pool_stats', :(int64, pool_statistics --> int32);
our &pool_graph is export = function 'pool_graph', :(int64, Blob --> int32);
our &pool_text_free is export = function 'pool_text_free', :(int64);
our &pool_run_each is export = function 'pool_run_each', :(int64, pool_command, int64, pool_job_options, int8, Blob --> int32);
our &pool_next_event is export = function 'pool_next_event', :(int64, num64, Blob --> int32);
our &pool_await_events is export = function 'pool_await_events', :(int64, num64 --> int32);
our &pool_event_free is export = function 'pool_event_free', :(int64);
our &pool_answer is export = function 'pool_answer', :(int64, int64, Blob, int64, Blob --> int32);
our &pool_spawn is export = function 'pool_spawn', :(pool_options, Blob --> int32);
our &pool_submit is export = function 'pool_submit', :(int64, Blob, int64, pool_job_options, Blob --> int32);
our &pool_run is export = function 'pool_run', :(int64, pool_command, pool_job_options, Blob --> int32);
our &pool_fork is export = function 'pool_fork', :(int64, int64, int64, pool_job_options, Blob --> int32);
our &pool_release is export = function 'pool_release', :(int64 --> int32);
our &pool_reject is export = function 'pool_reject', :(int64, int64, Blob, pool_job_options, Blob --> int32);
our &pool_poll is export = function 'pool_poll', :(int64, int64, num64 --> int32);
our &pool_reap is export = function 'pool_reap', :(int64, int64, num64, Blob --> int32);
our &pool_cancel is export = function 'pool_cancel', :(int64, int64 --> int32);
our &pool_fd is export = function 'pool_fd', :(int64, Blob --> int32);
our &pool_shutdown is export = function 'pool_shutdown', :(int64, num64 --> int32);
our &pool_free is export = function 'pool_free', :(int64);
our &pool_map_lines is export = function 'pool_map_lines', :(int64, int64, pool_lines --> int32);
our &pool_map_open is export = function 'pool_map_open', :(int64, pool_job_options, int8, Blob --> int32);
our &pool_map_feed is export = function 'pool_map_feed', :(int64, int64, Blob, Blob, int64, int8 --> int32);
our &pool_map_next is export = function 'pool_map_next', :(int64, int64, num64, Blob --> int32);
our &pool_map_pause is export = function 'pool_map_pause', :(int64, int64, int8 --> int32);
our &pool_map_close is export = function 'pool_map_close', :(int64, int64 --> int32);
our &pool_batch_free is export = function 'pool_batch_free', :(int64);
our &pool_status_name is export = function 'pool_status_name', :(int32 --> int64);
our &pool_outcome_free is export = function 'pool_outcome_free', :(int64);
our &pool_serve is export = function 'pool_serve', :(int64, pool_service_options --> int32);
our &pool_join is export = function 'pool_join', :(int64, num64 --> int32);
our &pool_reserve is export = function 'pool_reserve', :(int64, pool_job_options, Blob --> int32);
our &pool_next_split is export = function 'pool_next_split', :(int64, num64, Blob --> int32);
our &pool_split is export = function 'pool_split', :(int64, int64, Blob, Blob --> int32);
our &pool_signal is export = function 'pool_signal', :(int64, int64, int32, int8, num64 --> int32);
our &pool_version is export = function 'pool_version', :( --> int64);
our &pool_worker_main is export = function 'pool_worker_main', :(pool_worker_options --> int32);
our &pool_worker_abort is export = function 'pool_worker_abort', :(Blob --> int32);
our &pool_worker_next_call is export = function 'pool_worker_next_call', :(int64, Blob --> int32);
our &pool_worker_reply is export = function 'pool_worker_reply', :(int64, Blob, int64 --> int32);
our &pool_worker_fail is export = function 'pool_worker_fail', :(int64, Blob, Blob, int64 --> int32);
our &pool_worker_progress is export = function 'pool_worker_progress', :(int64, Blob, int64 --> int32);
our &pool_worker_ask is export = function 'pool_worker_ask', :(int64, Blob, int64, Blob --> int32);
our &pool_worker_wait_readable is export = function 'pool_worker_wait_readable', :(int64, int32, num64 --> int32);
our &pool_worker_slot is export = function 'pool_worker_slot', :(int64 --> int32);
our &pool_worker_deadline is export = function 'pool_worker_deadline', :(int64, num64 --> int32);
our &pool_worker_on_capture is export = function 'pool_worker_on_capture', :(int64, int64, int64 --> int32);
our &pool_worker_is_trusted is export = function 'pool_worker_is_trusted', :(int64 --> int8);
our &pool_worker_is_local is export = function 'pool_worker_is_local', :(int64 --> int8);

my constant OPTIONS is export(:options) = (
    {name => 'timeout', kind => 'number', wanted => 'seconds, more than 0', least => 0, struct => 'pool_job_options', field => 'timeout', has_default => 1,
        methods => {new => 'takes', submit => 'takes', run => 'takes', map => 'takes', fork => 'takes', run-each => 'takes'}},
    {name => 'backoff', kind => 'number', wanted => 'seconds, 0 or more', least => 0, zero => 1e-9, struct => 'pool_job_options', field => 'backoff', has_default => 1,
        methods => {new => 'takes', submit => 'takes', run => 'takes', map => 'takes', fork => 'takes', run-each => 'takes'}},
    {name => 'stop', kind => 'stop', struct => 'pool_job_options', field => 'stop',
        methods => {submit => 'takes', run => 'takes', map => 'takes', fork => 'takes', run-each => 'takes'}},
    {name => 'retries', kind => 'number', wanted => 'a whole number from 0 to 4294967295', least => 0, most => 4294967295, zero => 0, struct => 'pool_job_options', field => 'retries', has_default => 1,
        methods => {new => 'takes', submit => 'takes', run => 'takes', map => 'takes', fork => 'refuses', run-each => 'takes'}},
    {name => 'retry-on', kind => 'failures', struct => 'pool_job_options', field => 'retry_on', has_default => 1,
        methods => {new => 'takes', submit => 'takes', run => 'takes', map => 'takes', fork => 'takes', run-each => 'takes'}},
    {name => 'no-wait', kind => 'flag', struct => 'pool_job_options', field => 'no_wait', has_default => 1,
        methods => {new => 'takes', submit => 'takes', run => 'takes', map => 'ignores', fork => 'takes', run-each => 'refuses'}},
    {name => 'name', kind => 'word', struct => 'pool_job_options', field => 'name',
        methods => {submit => 'takes', run => 'takes', map => 'refuses', fork => 'takes', run-each => 'refuses'}},
    {name => 'labels', kind => 'words', struct => 'pool_job_options', field => 'labels',
        methods => {submit => 'takes', run => 'takes', map => 'refuses', fork => 'takes', run-each => 'refuses'}},
    {name => 'after', kind => 'after', struct => 'pool_job_options', field => 'after',
        methods => {submit => 'takes', run => 'takes', map => 'refuses', fork => 'refuses', run-each => 'refuses'}},
    {name => 'cpu-limit', kind => 'number', wanted => 'seconds, more than 0', least => 0, struct => 'pool_job_options', field => 'cpu_limit', has_default => 1,
        methods => {new => 'takes', submit => 'takes', run => 'takes', map => 'takes', fork => 'takes', run-each => 'takes'}},
    {name => 'memory-limit', kind => 'number', wanted => 'a whole number above 0', least => 0, most => 18446744073709551615, struct => 'pool_job_options', field => 'memory_limit', has_default => 1,
        methods => {new => 'takes', submit => 'takes', run => 'takes', map => 'takes', fork => 'takes', run-each => 'takes'}},
    {name => 'expected-items', kind => 'number', wanted => 'a whole number, 0 or more', least => 0, most => 18446744073709551615, zero => 0, struct => 'pool_job_options', field => 'expected_items',
        methods => {map => 'takes', run-each => 'takes'}},
    {name => 'priority', kind => 'number', wanted => 'a whole number from -2147483648 to 2147483647', least => -2147483648, most => 2147483647, zero => 0, struct => 'pool_job_options', field => 'priority', has_default => 1,
        methods => {new => 'takes', submit => 'takes', run => 'takes', map => 'takes', fork => 'takes', run-each => 'takes'}},
    {name => 'hold', kind => 'flag', struct => 'pool_job_options', field => 'hold',
        methods => {submit => 'takes', run => 'takes', map => 'refuses', fork => 'refuses', run-each => 'refuses'}},
    {name => 'delay', kind => 'number', wanted => 'seconds, 0 or more', least => 0, zero => 0, struct => 'pool_job_options', field => 'delay', has_default => 1,
        methods => {new => 'takes', submit => 'takes', run => 'takes', map => 'takes', fork => 'refuses', run-each => 'takes'}},
    {name => 'no-default', kind => 'words', struct => 'pool_job_options', field => 'no_default',
        methods => {submit => 'takes', run => 'takes', map => 'takes', fork => 'takes', run-each => 'takes'}},
    {name => 'capture', kind => 'flag', struct => 'pool_job_options', field => 'capture', has_default => 1,
        methods => {new => 'takes', submit => 'takes', run => 'takes', map => 'takes', fork => 'takes', run-each => 'takes'}},
    {name => 'rate', kind => 'number', wanted => 'a number above 0', least => 0, struct => 'pool_job_options', field => 'rate',
        methods => {map => 'takes', run-each => 'takes'}},
    {name => 'journal', kind => 'path', struct => 'pool_job_options', field => 'journal',
        methods => {map => 'takes', run-each => 'takes'}},
    {name => 'ordered', kind => 'flag',
        methods => {map => 'takes', run-each => 'takes'}},
    {name => 'indexed', kind => 'flag',
        methods => {map => 'takes', run-each => 'takes'}},
    {name => 'on-error', kind => 'own',
        methods => {map => 'takes', run-each => 'takes'}},
    {name => 'tag', kind => 'own',
        methods => {submit => 'takes', run => 'takes', fork => 'takes', run-each => 'refuses'}},
    {name => 'env', kind => 'own', struct => 'pool_command', field => 'env', has_default => 1,
        methods => {new => 'takes', run => 'takes', run-each => 'takes'}},
    {name => 'cwd', kind => 'path', struct => 'pool_command', field => 'cwd', has_default => 1,
        methods => {new => 'takes', run => 'takes', run-each => 'takes'}},
    {name => 'stdin', kind => 'bytes', struct => 'pool_command', field => 'stdin_data', count => 'stdin_size', has_default => 1,
        methods => {new => 'takes', run => 'takes', run-each => 'takes'}},
    {name => 'clear-env', kind => 'flag', struct => 'pool_command', field => 'clear_env', has_default => 1,
        methods => {new => 'takes', run => 'takes', run-each => 'takes'}},
    {name => 'daemon', kind => 'flag', struct => 'pool_command', field => 'daemon', has_default => 1,
        methods => {new => 'takes', run => 'takes', run-each => 'takes'}},
    {name => 'merge-stderr', kind => 'flag', struct => 'pool_command', field => 'merge_stderr', has_default => 1,
        methods => {new => 'takes', run => 'takes', run-each => 'takes'}},
    {name => 'stdin-from', kind => 'stream', struct => 'pool_command', field => 'stdin_from', has_default => 1,
        methods => {new => 'takes', run => 'takes', run-each => 'takes'}},
    {name => 'stdout-to', kind => 'stream', struct => 'pool_command', field => 'stdout_to', has_default => 1,
        methods => {new => 'takes', run => 'takes', run-each => 'takes'}},
    {name => 'stderr-to', kind => 'stream', struct => 'pool_command', field => 'stderr_to', has_default => 1,
        methods => {new => 'takes', run => 'takes', run-each => 'takes'}},
    {name => 'prefix', kind => 'own', struct => 'pool_command', field => 'prefix', has_default => 1,
        methods => {new => 'takes', run => 'takes', run-each => 'takes'}},
    {name => 'bin', kind => 'flag', has_default => 1,
        methods => {new => 'takes', run => 'takes', run-each => 'takes'}},
    {name => 'encoding', kind => 'word', struct => 'pool_lines', field => 'encoding',
        methods => {lines => 'takes'}},
    {name => 'chunk-size', kind => 'number', wanted => 'a whole number above 0', least => 0, most => 18446744073709551615, struct => 'pool_lines', field => 'chunk_size',
        methods => {map => 'takes', run-each => 'takes'}},
    {name => 'workers', kind => 'number', wanted => 'a whole number, 0 or more', least => 0, most => 18446744073709551615, zero => 0, struct => 'pool_options', field => 'workers',
        methods => {new => 'takes'}},
    {name => 'handler', kind => 'code', struct => 'pool_options', field => 'handler',
        methods => {new => 'takes'}},
    {name => 'perl5', kind => 'code', struct => 'pool_options', field => 'perl5',
        methods => {new => 'takes'}},
    {name => 'raku', kind => 'code', struct => 'pool_options', field => 'raku',
        methods => {new => 'takes'}},
    {name => 'program', kind => 'argv', struct => 'pool_options', field => 'program',
        methods => {new => 'takes'}},
    {name => 'interpreter', kind => 'program', struct => 'pool_options', field => 'interpreter',
        methods => {new => 'takes'}},
    {name => 'lib', kind => 'paths', struct => 'pool_options', field => 'lib',
        methods => {new => 'takes'}},
    {name => 'max-queue', kind => 'number', wanted => 'a whole number above 0', least => 0, most => 18446744073709551615, struct => 'pool_options', field => 'max_queue',
        methods => {new => 'takes'}},
    {name => 'max-value', kind => 'number', wanted => 'a whole number above 0', least => 0, most => 18446744073709551615, struct => 'pool_options', field => 'max_value',
        methods => {new => 'takes'}},
    {name => 'max-output', kind => 'number', wanted => 'a whole number above 0', least => 0, most => 18446744073709551615, struct => 'pool_options', field => 'max_output',
        methods => {new => 'takes'}},
    {name => 'start-timeout', kind => 'number', wanted => 'seconds, more than 0', least => 0, struct => 'pool_options', field => 'start_timeout',
        methods => {new => 'takes'}},
    {name => 'stop', kind => 'stop', struct => 'pool_options', field => 'stop',
        methods => {new => 'takes'}},
    {name => 'keep-fds', kind => 'descriptors', struct => 'pool_options', field => 'keep_fds', implies => 'close_fds', count => 'keep_fds_count',
        methods => {new => 'takes'}},
    {name => 'raw', kind => 'flag', struct => 'pool_options', field => 'raw',
        methods => {new => 'takes'}},
    {name => 'fail-fast', kind => 'flag', struct => 'pool_options', field => 'fail_fast',
        methods => {new => 'takes'}},
    {name => 'min-workers', kind => 'number', wanted => 'a whole number, 0 or more', least => 0, most => 18446744073709551615, zero => 0, struct => 'pool_options', field => 'min_workers', implies => 'elastic',
        methods => {new => 'takes'}},
    {name => 'spare-workers', kind => 'number', wanted => 'a whole number, 0 or more', least => 0, most => 18446744073709551615, zero => 0, struct => 'pool_options', field => 'spare_workers', implies => 'elastic',
        methods => {new => 'takes'}},
    {name => 'idle-timeout', kind => 'number', wanted => 'seconds, 0 or more', least => 0, zero => 1e-9, struct => 'pool_options', field => 'idle_timeout',
        methods => {new => 'takes'}},
    {name => 'spawn-interval', kind => 'number', wanted => 'seconds, 0 or more', least => 0, zero => 0, struct => 'pool_options', field => 'spawn_interval',
        methods => {new => 'takes'}},
    {name => 'max-load', kind => 'number', wanted => 'a number above 0', least => 0, struct => 'pool_options', field => 'max_load',
        methods => {new => 'takes'}},
    {name => 'min-free-memory', kind => 'number', wanted => 'a whole number above 0', least => 0, most => 18446744073709551615, struct => 'pool_options', field => 'min_free_memory',
        methods => {new => 'takes'}},
    {name => 'jobs-per-worker', kind => 'number', wanted => 'a whole number above 0', least => 0, most => 18446744073709551615, struct => 'pool_options', field => 'jobs_per_worker',
        methods => {new => 'takes'}},
    {name => 'max-worker-memory', kind => 'number', wanted => 'a whole number above 0', least => 0, most => 18446744073709551615, struct => 'pool_options', field => 'max_worker_memory',
        methods => {new => 'takes'}},
    {name => 'setup', kind => 'code', struct => 'pool_options', field => 'setup',
        methods => {new => 'takes'}},
    {name => 'teardown', kind => 'code', struct => 'pool_options', field => 'teardown',
        methods => {new => 'takes'}},
    {name => 'trace', kind => 'path', struct => 'pool_options', field => 'trace',
        methods => {new => 'takes'}},
    {name => 'events', kind => 'own', struct => 'pool_options', field => 'events',
        methods => {new => 'takes'}},
    {name => 'progress-bar', kind => 'flag', struct => 'pool_options', field => 'progress_bar',
        methods => {new => 'takes'}},
    {name => 'gearman', kind => 'words', struct => 'pool_options', field => 'gearman',
        methods => {new => 'takes'}},
    {name => 'queue', kind => 'word', struct => 'pool_options', field => 'queue',
        methods => {new => 'takes'}},
    {name => 'rate', kind => 'number', wanted => 'a number above 0', least => 0, struct => 'pool_options', field => 'rate',
        methods => {new => 'takes'}},
    {name => 'trust-objects', kind => 'flag',
        methods => {new => 'takes'}},
    {name => 'total', kind => 'number', wanted => 'a whole number above 0', least => 0, most => 18446744073709551615, struct => 'pool_service_options', field => 'total',
        methods => {serve => 'takes'}},
    {name => 'backoff', kind => 'number', wanted => 'seconds, 0 or more', least => 0, zero => 1e-9, struct => 'pool_service_options', field => 'backoff',
        methods => {serve => 'takes'}},
    {name => 'drain-timeout', kind => 'number', wanted => 'seconds, 0 or more', least => 0, zero => 1e-9, struct => 'pool_service_options', field => 'drain_timeout',
        methods => {serve => 'takes'}},
    {name => 'pid-file', kind => 'path', struct => 'pool_service_options', field => 'pid_file',
        methods => {serve => 'takes'}},
    {name => 'forward', kind => 'signals', struct => 'pool_service_options', field => 'forward', count => 'forward_count',
        methods => {serve => 'takes'}},
    {name => 'forward-interval', kind => 'number', wanted => 'seconds, 0 or more', least => 0, zero => 0, struct => 'pool_service_options', field => 'forward_interval',
        methods => {serve => 'takes'}},
    {name => 'handle-signals', kind => 'flag', struct => 'pool_service_options', field => 'handle_signals',
        methods => {serve => 'takes'}},
    {name => 'trust-objects', kind => 'flag', struct => 'pool_service_options', field => 'trust_objects',
        methods => {serve => 'takes'}},
    {name => 'gearman', kind => 'words', struct => 'pool_service_options', field => 'gearman',
        methods => {serve => 'takes'}},
    {name => 'queue', kind => 'word', struct => 'pool_service_options', field => 'queue',
        methods => {serve => 'takes'}},
    {name => 'on-start', kind => 'callback', bit => 1,
        methods => {new => 'takes', submit => 'takes', run => 'takes', map => 'takes', fork => 'takes', run-each => 'takes'}},
    {name => 'on-finish', kind => 'callback', bit => 2,
        methods => {new => 'takes', submit => 'takes', run => 'takes', map => 'takes', fork => 'takes', run-each => 'takes'}},
    {name => 'on-worker-start', kind => 'callback', bit => 4,
        methods => {new => 'takes'}},
    {name => 'on-worker-end', kind => 'callback', bit => 8,
        methods => {new => 'takes'}},
    {name => 'on-progress', kind => 'callback', bit => 16,
        methods => {new => 'takes', submit => 'takes', run => 'takes', map => 'takes', run-each => 'refuses'}},
    {name => 'on-question', kind => 'callback', bit => 32,
        methods => {new => 'takes', submit => 'takes', run => 'takes', map => 'takes', run-each => 'refuses'}},
    {name => 'on-stdout', kind => 'callback', bit => 64,
        methods => {new => 'takes', submit => 'takes', run => 'takes', map => 'takes', fork => 'takes', run-each => 'takes'}},
    {name => 'on-stderr', kind => 'callback', bit => 128,
        methods => {new => 'takes', submit => 'takes', run => 'takes', map => 'takes', fork => 'takes', run-each => 'takes'}},
    {name => 'on-warning', kind => 'callback', bit => 256,
        methods => {new => 'takes'}},
    {name => 'on-retry', kind => 'callback', bit => 512,
        methods => {new => 'takes', submit => 'takes', run => 'takes', map => 'takes', run-each => 'takes'}},
);
