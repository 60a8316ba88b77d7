# The structs of pool.h as NativeCall sees them. Addresses are plain integers.
unit module Pool::Native::Structs;

my constant POOL_ORIGIN_WORKER is export = 0;
my constant POOL_ORIGIN_JOB is export = 1;
my constant POOL_ORIGIN_ITEM is export = 2;
my constant POOL_ORIGIN_SERVICE is export = 3;

# Adds a struct's `reserved` words one by one: MoarVM's collector passes an inlined CArray to free().
sub reserve(Mu:U $struct, Int:D $words --> Nil) {
    $struct.^add_attribute(Attribute.new(:name("\$!reserved$_"), :type(int64), :package($struct))) for ^$words;
}

my class pool_options is repr('CStruct') is rw is export {
    has uint64 $.workers;
    has int64  $.handler;
    has int64  $.worker_loop;
    has int64  $.data;
    has int64  $.perl5;
    has int64  $.raku_source;
    has int64  $.program;
    has int64  $.interpreter;
    has int64  $.lib;
    has uint64 $.max_queue;
    has uint64 $.max_value;
    has uint64 $.max_output;
    has num64  $.start_timeout;
    has int32  $.signal;
    has int32  $.final_signal;
    has num64  $.grace;
    has int64  $.keep_fds;
    has int64  $.keep_fds_count;
    has int8   $.close_fds;
    has int8   $.raw;
    has int8   $.in_host;
    has int8   $.fail_fast;
    has int8   $.interruptible;
    has uint64 $.min_workers;
    has uint64 $.spare_workers;
    has num64  $.idle_timeout;
    has num64  $.spawn_interval;
    has num64  $.max_load;
    has uint64 $.min_free_memory;
    has uint64 $.jobs_per_worker;
    has uint64 $.max_worker_memory;
    has int64  $.setup;
    has int64  $.teardown;
    has int64  $.setup_code;
    has int64  $.teardown_code;
    has int64  $.on_event;
    has int64  $.trace;
    has uint32 $.events;
    has int8   $.progress_bar;
    has int64  $.gearman;
    has int64  $.queue;
    has int8   $.ordered_events;
    BEGIN reserve($?CLASS, 14);
}

my class pool_job_options is repr('CStruct') is rw is export {
    has num64  $.timeout;
    has num64  $.backoff;
    has int32  $.signal;
    has int32  $.final_signal;
    has num64  $.grace;
    has uint32 $.retries;
    has uint32 $.retry_on;
    has int8   $.no_wait;
    has int64  $.name;
    has int64  $.labels;
    has int64  $.after;
    has num64  $.cpu_limit;
    has uint64 $.memory_limit;
    has uint64 $.expected_items;
    has int32  $.priority;
    has uint32 $.events;
    has int8   $.hold;
    has num64  $.delay;
    has int64  $.user_data;
    BEGIN reserve($?CLASS, 6);
}

my class pool_service_options is repr('CStruct') is rw is export {
    has uint64 $.total;
    has num64  $.backoff;
    has num64  $.drain_timeout;
    has int64  $.pid_file;
    has int64  $.forward;
    has int64  $.forward_count;
    has num64  $.forward_interval;
    has int8   $.handle_signals;
    has int8   $.raw;
    has int8   $.trust_objects;
    has int64  $.gearman;
    has int64  $.queue;
    BEGIN reserve($?CLASS, 14);
}

my class pool_command is repr('CStruct') is rw is export {
    has int64 $.argv;
    has int64 $.env;
    has int64 $.cwd;
    has int64 $.stdin_data;
    has int64 $.stdin_size;
    has int8  $.clear_env;
    has int8  $.daemon;
    BEGIN reserve($?CLASS, 8);
}

my class pool_worker_options is repr('CStruct') is rw is export {
    has int64 $.handler;
    has int64 $.worker_loop;
    has int64 $.data;
    has int64 $.fork;
    has int64 $.setup;
    has int64 $.teardown;
    BEGIN reserve($?CLASS, 6);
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
    has int8  $.truncated;
    has int8  $.core_dumped;
    has num64 $.wall_time;
    has num64 $.cpu_time;
    has int64 $.peak_memory;
    has int64 $.user_data;
}

my class pool_event is repr('CStruct') is export {
    has int64 $.job;
    has int64 $.map_id;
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
}

my class pool_batch is repr('CStruct') is export {
    has int64 $.count;
    has int64 $.values_data;
    has int64 $.values_size;
    has int64 $.sizes;
    has int64 $.indexes;
    has int64 $.failure;
    has int64 $.failure_index;
    has int64 $.room;
}
