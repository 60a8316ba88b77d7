// The record of pool.h, as a 64-bit program sees it. A name that goes away keeps this file from
// compiling, and a changed value, type or offset fails a check. An addition does neither.

#include "check.h"

#define SAME_TYPE __builtin_types_compatible_p

#define CONSTANT(name, value) ok(name == value, #name)
#define SIZE(type, size) is(sizeof(type), size, "size of " #type)
#define TYPE(name, type) ok(SAME_TYPE(name, type), #name)

#define FIELD(owner, offset, name, type)                                                           \
    ok(offsetof(owner, name) == offset && SAME_TYPE(__typeof__(((owner *)0)->name), type),         \
       #owner "." #name)

// Storing its address makes the linker look for it in the library.
#define FUNCTION(result, name, ...)                                                                \
    ok((address = name) && SAME_TYPE(__typeof__(name), result(__VA_ARGS__)), #name)

static void *volatile address;

static void constants(void) {
    CONSTANT(POOL_EVENT_START, 1);
    CONSTANT(POOL_EVENT_FINISH, 2);
    CONSTANT(POOL_EVENT_WORKER_START, 4);
    CONSTANT(POOL_EVENT_WORKER_END, 8);
    CONSTANT(POOL_EVENT_PROGRESS, 16);
    CONSTANT(POOL_EVENT_QUESTION, 32);
    CONSTANT(POOL_EVENT_STDOUT, 64);
    CONSTANT(POOL_EVENT_STDERR, 128);
    CONSTANT(POOL_EVENT_WARNING, 256);
    CONSTANT(POOL_EVENT_RETRY, 512);
    CONSTANT(POOL_ANY, 0);
    CONSTANT(POOL_ALL, UINT64_MAX);
    CONSTANT(POOL_FOREVER, -1.0);
    CONSTANT(POOL_RETRY_ERROR, 1);
    CONSTANT(POOL_RETRY_CRASHED, 2);
    CONSTANT(POOL_RETRY_TIMEOUT, 4);
    CONSTANT(POOL_DESCRIPTOR, 1 << 30);
    CONSTANT(POOL_OK, 0);
    CONSTANT(POOL_TIMED_OUT, 1);
    CONSTANT(POOL_EMPTY, 2);
    CONSTANT(POOL_INTERRUPTED, 3);
    CONSTANT(POOL_FULL, 4);
    CONSTANT(POOL_CLOSED, 5);
    CONSTANT(POOL_INVALID, 6);
    CONSTANT(POOL_UNKNOWN, 7);
    CONSTANT(POOL_TOO_LARGE, 8);
    CONSTANT(POOL_FORKED, 9);
    CONSTANT(POOL_SYSTEM, 10);
    CONSTANT(POOL_INTERNAL, 11);
    CONSTANT(POOL_UNFIT, 12);
    CONSTANT(POOL_REFUSED, 13);
    CONSTANT(POOL_UNREAPED, 14);
    CONSTANT(POOL_JOB_OK, 0);
    CONSTANT(POOL_JOB_ERROR, 1);
    CONSTANT(POOL_JOB_CRASHED, 2);
    CONSTANT(POOL_JOB_TIMEOUT, 3);
    CONSTANT(POOL_JOB_CANCELLED, 4);
    CONSTANT(POOL_JOB_SKIPPED, 5);
}

static void types(void) {
    SIZE(pool_code, 4);
    SIZE(pool_status, 4);
    TYPE(pool_handler, void (*)(pool_worker *, const void *, size_t, void *));
    TYPE(pool_routine, void (*)(pool_worker *, void *));
    TYPE(pool_event_handler, void (*)(const pool_t *, const pool_event *, void *));
}

// These keep their size: a new field takes the place of `reserved` space.
static void fixed_structs(void) {
    SIZE(pool_statistics, 248);
    FIELD(pool_statistics, 0, workers, uint64_t);
    FIELD(pool_statistics, 8, running, uint64_t);
    FIELD(pool_statistics, 16, queued, uint64_t);
    FIELD(pool_statistics, 24, blocked, uint64_t);
    FIELD(pool_statistics, 32, submitted, uint64_t);
    FIELD(pool_statistics, 40, finished, uint64_t[6]);
    FIELD(pool_statistics, 88, retries, uint64_t);
    FIELD(pool_statistics, 96, workers_started, uint64_t);
    FIELD(pool_statistics, 104, wall_time, double);
    FIELD(pool_statistics, 112, cpu_time, double);
    FIELD(pool_statistics, 232, failed_teardowns, uint64_t);
    FIELD(pool_statistics, 240, failed_reloads, uint64_t);

    SIZE(pool_bytes, 16);
    FIELD(pool_bytes, 0, data, const char *);
    FIELD(pool_bytes, 8, size, size_t);

    SIZE(pool_stop, 16);
    FIELD(pool_stop, 0, signal, int);
    FIELD(pool_stop, 4, final_signal, int);
    FIELD(pool_stop, 8, grace, double);

    SIZE(pool_options, 400);
    FIELD(pool_options, 0, workers, uint64_t);
    FIELD(pool_options, 8, handler, pool_handler);
    FIELD(pool_options, 16, worker_loop, pool_routine);
    FIELD(pool_options, 24, data, void *);
    FIELD(pool_options, 32, perl5, const char *);
    FIELD(pool_options, 40, raku, const char *);
    FIELD(pool_options, 48, program, const char *const *);
    FIELD(pool_options, 56, interpreter, const char *);
    FIELD(pool_options, 64, lib, const char *const *);
    FIELD(pool_options, 72, max_queue, uint64_t);
    FIELD(pool_options, 80, max_value, uint64_t);
    FIELD(pool_options, 88, max_output, uint64_t);
    FIELD(pool_options, 96, start_timeout, double);
    FIELD(pool_options, 104, stop, pool_stop);
    FIELD(pool_options, 120, keep_fds, const int *);
    FIELD(pool_options, 128, keep_fds_count, size_t);
    FIELD(pool_options, 136, close_fds, bool);
    FIELD(pool_options, 137, raw, bool);
    FIELD(pool_options, 138, in_host, bool);
    FIELD(pool_options, 139, fail_fast, bool);
    FIELD(pool_options, 140, interruptible, bool);
    FIELD(pool_options, 144, min_workers, uint64_t);
    FIELD(pool_options, 152, spare_workers, uint64_t);
    FIELD(pool_options, 160, idle_timeout, double);
    FIELD(pool_options, 168, spawn_interval, double);
    FIELD(pool_options, 176, max_load, double);
    FIELD(pool_options, 184, min_free_memory, uint64_t);
    FIELD(pool_options, 192, jobs_per_worker, uint64_t);
    FIELD(pool_options, 200, max_worker_memory, uint64_t);
    FIELD(pool_options, 208, setup, pool_routine);
    FIELD(pool_options, 216, teardown, pool_routine);
    FIELD(pool_options, 224, setup_code, const char *);
    FIELD(pool_options, 232, teardown_code, const char *);
    FIELD(pool_options, 240, on_event, pool_event_handler);
    FIELD(pool_options, 248, trace, const char *);
    FIELD(pool_options, 256, events, uint32_t);
    FIELD(pool_options, 260, progress_bar, bool);
    FIELD(pool_options, 264, gearman, const char *const *);
    FIELD(pool_options, 272, queue, const char *);
    FIELD(pool_options, 360, job_defaults, const pool_job_options *);
    FIELD(pool_options, 368, command_defaults, const pool_command *);
    FIELD(pool_options, 376, rate, double);
    FIELD(pool_options, 384, fork, int (*)(void *));
    FIELD(pool_options, 392, ordered_events, bool);
    FIELD(pool_options, 393, elastic, bool);

    SIZE(pool_job_options, 176);
    FIELD(pool_job_options, 0, timeout, double);
    FIELD(pool_job_options, 8, backoff, double);
    FIELD(pool_job_options, 16, stop, pool_stop);
    FIELD(pool_job_options, 32, retries, uint32_t);
    FIELD(pool_job_options, 36, retry_on, uint32_t);
    FIELD(pool_job_options, 40, no_wait, bool);
    FIELD(pool_job_options, 48, name, const char *);
    FIELD(pool_job_options, 56, labels, const char *const *);
    FIELD(pool_job_options, 64, after, const char *);
    FIELD(pool_job_options, 72, cpu_limit, double);
    FIELD(pool_job_options, 80, memory_limit, uint64_t);
    FIELD(pool_job_options, 88, expected_items, uint64_t);
    FIELD(pool_job_options, 96, priority, int32_t);
    FIELD(pool_job_options, 100, events, uint32_t);
    FIELD(pool_job_options, 104, hold, bool);
    FIELD(pool_job_options, 112, delay, double);
    FIELD(pool_job_options, 136, no_default, const char *const *);
    FIELD(pool_job_options, 144, filter, bool);
    FIELD(pool_job_options, 145, journal_tag, uint8_t);
    FIELD(pool_job_options, 147, capture, bool);
    FIELD(pool_job_options, 148, journal_skip, uint32_t);
    FIELD(pool_job_options, 152, rate, double);
    FIELD(pool_job_options, 160, journal, const char *);
    FIELD(pool_job_options, 168, user_data, void *);

    SIZE(pool_lines, 80);
    FIELD(pool_lines, 0, path, const char *);
    FIELD(pool_lines, 8, encoding, const char *);
    FIELD(pool_lines, 16, chunk_size, uint64_t);
    FIELD(pool_lines, 24, cbor, bool);
    FIELD(pool_lines, 64, prefix, pool_bytes);

    SIZE(pool_command, 112);
    FIELD(pool_command, 0, argv, const char *const *);
    FIELD(pool_command, 8, env, const char *const *);
    FIELD(pool_command, 16, cwd, const char *);
    FIELD(pool_command, 24, stdin_data, const void *);
    FIELD(pool_command, 32, stdin_size, size_t);
    FIELD(pool_command, 40, clear_env, bool);
    FIELD(pool_command, 41, daemon, bool);
    FIELD(pool_command, 64, stdin_fd, int);
    FIELD(pool_command, 68, stdout_fd, int);
    FIELD(pool_command, 72, stderr_fd, int);
    FIELD(pool_command, 76, merge_stderr, bool);
    FIELD(pool_command, 77, paths_from_cwd, bool);
    FIELD(pool_command, 80, stdin_from, const char *);
    FIELD(pool_command, 88, stdout_to, const char *);
    FIELD(pool_command, 96, stderr_to, const char *);
    FIELD(pool_command, 104, prefix, const char *);

    SIZE(pool_service_options, 192);
    FIELD(pool_service_options, 0, total, uint64_t);
    FIELD(pool_service_options, 8, backoff, double);
    FIELD(pool_service_options, 16, drain_timeout, double);
    FIELD(pool_service_options, 24, pid_file, const char *);
    FIELD(pool_service_options, 32, forward, const int *);
    FIELD(pool_service_options, 40, forward_count, size_t);
    FIELD(pool_service_options, 48, forward_interval, double);
    FIELD(pool_service_options, 56, handle_signals, bool);
    FIELD(pool_service_options, 57, raw, bool);
    FIELD(pool_service_options, 58, trust_objects, bool);
    FIELD(pool_service_options, 64, gearman, const char *const *);
    FIELD(pool_service_options, 72, queue, const char *);

    SIZE(pool_worker_options, 96);
    FIELD(pool_worker_options, 0, handler, pool_handler);
    FIELD(pool_worker_options, 8, worker_loop, pool_routine);
    FIELD(pool_worker_options, 16, data, void *);
    FIELD(pool_worker_options, 24, fork, int (*)(void *));
    FIELD(pool_worker_options, 32, setup, pool_routine);
    FIELD(pool_worker_options, 40, teardown, pool_routine);
}

// Only Pool allocates these, so they may grow at the end.
static void growing_structs(void) {
    FIELD(pool_event, 0, job, uint64_t);
    FIELD(pool_event, 8, map, uint64_t);
    FIELD(pool_event, 16, index, uint64_t);
    FIELD(pool_event, 24, question, uint64_t);
    FIELD(pool_event, 32, value, pool_bytes);
    FIELD(pool_event, 48, kind, uint32_t);
    FIELD(pool_event, 52, pid, int);
    FIELD(pool_event, 56, status, pool_status);
    FIELD(pool_event, 60, exit_code, int);
    FIELD(pool_event, 64, signal, int);
    FIELD(pool_event, 72, user_data, void *);
    FIELD(pool_event, 80, outcome, const pool_outcome *);

    FIELD(pool_outcome, 0, job, uint64_t);
    FIELD(pool_outcome, 8, status, pool_status);
    FIELD(pool_outcome, 12, exit_code, int);
    FIELD(pool_outcome, 16, signal, int);
    FIELD(pool_outcome, 20, pid, int);
    FIELD(pool_outcome, 24, value, pool_bytes);
    FIELD(pool_outcome, 40, error, const char *);
    FIELD(pool_outcome, 48, out, pool_bytes);
    FIELD(pool_outcome, 64, err, pool_bytes);
    FIELD(pool_outcome, 80, attempts, uint32_t);
    FIELD(pool_outcome, 84, truncated, bool);
    FIELD(pool_outcome, 85, core_dumped, bool);
    FIELD(pool_outcome, 88, wall_time, double);
    FIELD(pool_outcome, 96, cpu_time, double);
    FIELD(pool_outcome, 104, peak_memory, uint64_t);
    FIELD(pool_outcome, 112, user_data, void *);
    FIELD(pool_outcome, 120, name, const char *);

    FIELD(pool_batch, 0, count, size_t);
    FIELD(pool_batch, 8, values, pool_bytes);
    FIELD(pool_batch, 24, sizes, const size_t *);
    FIELD(pool_batch, 32, indexes, const uint64_t *);
    FIELD(pool_batch, 40, failure, const pool_outcome *);
    FIELD(pool_batch, 48, failure_index, uint64_t);
    FIELD(pool_batch, 56, room, size_t);
    FIELD(pool_batch, 64, is_fatal, bool);
    FIELD(pool_batch, 72, cause, const pool_outcome *);
    FIELD(pool_batch, 80, failure_input, pool_bytes);
    FIELD(pool_batch, 96, left_out, size_t);
    FIELD(pool_batch, 104, outcomes, const pool_outcome *const *);
}

static void functions(void) {
    FUNCTION(const char *, pool_error, void);
    FUNCTION(uint32_t, pool_abi_version, void);
    FUNCTION(const char *, pool_version, void);
    FUNCTION(const char *, pool_status_name, int);
    FUNCTION(pool_code, pool_resize, const pool_t *, uint64_t);
    FUNCTION(pool_code, pool_replace, const pool_t *);
    FUNCTION(pool_code, pool_set_handler, const pool_t *, const pool_options *);
    FUNCTION(pool_code, pool_ready, const pool_t *, double);
    FUNCTION(pool_code, pool_stats, const pool_t *, pool_statistics *);
    FUNCTION(pool_code, pool_graph, const pool_t *, char **);
    FUNCTION(void, pool_text_free, char *);
    FUNCTION(pool_code, pool_await_events, const pool_t *, double);
    FUNCTION(pool_code, pool_next_event, const pool_t *, double, pool_event **);
    FUNCTION(void, pool_event_free, pool_event *);
    FUNCTION(pool_code, pool_answer, const pool_t *, uint64_t, const void *, size_t, const char *);
    FUNCTION(pool_code, pool_spawn, const pool_options *, pool_t **);
    FUNCTION(pool_code, pool_submit, const pool_t *, const void *, size_t,
             const pool_job_options *, uint64_t *);
    FUNCTION(pool_code, pool_run, const pool_t *, const pool_command *, const pool_job_options *,
             uint64_t *);
    FUNCTION(pool_code, pool_fork, const pool_t *, pool_routine, void *, const pool_job_options *,
             uint64_t *);
    FUNCTION(pool_code, pool_release, const pool_t *);
    FUNCTION(pool_code, pool_reject, const pool_t *, uint64_t, const char *,
             const pool_job_options *, uint64_t *);
    FUNCTION(pool_code, pool_poll, const pool_t *, uint64_t, double);
    FUNCTION(pool_code, pool_reap, const pool_t *, uint64_t, double, pool_outcome **);
    FUNCTION(pool_code, pool_cancel, const pool_t *, uint64_t);
    FUNCTION(pool_code, pool_fd, const pool_t *, int *);
    FUNCTION(pool_code, pool_shutdown, const pool_t *, double);
    FUNCTION(void, pool_free, pool_t *);
    FUNCTION(pool_code, pool_map_open, const pool_t *, const pool_job_options *, bool, uint64_t *);
    FUNCTION(pool_code, pool_map_feed, const pool_t *, uint64_t, const void *, const size_t *,
             size_t, bool);
    FUNCTION(pool_code, pool_map_next, const pool_t *, uint64_t, double, pool_batch **);
    FUNCTION(pool_code, pool_map_lines, const pool_t *, uint64_t, const pool_lines *);
    FUNCTION(pool_code, pool_map_pause, const pool_t *, uint64_t, bool);
    FUNCTION(pool_code, pool_map_close, const pool_t *, uint64_t);
    FUNCTION(pool_code, pool_run_each, const pool_t *, const pool_command *, size_t,
             const pool_job_options *, bool, uint64_t *);
    FUNCTION(void, pool_batch_free, pool_batch *);
    FUNCTION(void, pool_outcome_free, pool_outcome *);
    FUNCTION(pool_code, pool_serve, const pool_t *, const pool_service_options *);
    FUNCTION(pool_code, pool_join, const pool_t *, double);
    FUNCTION(pool_code, pool_reserve, const pool_t *, const pool_job_options *, uint64_t *);
    FUNCTION(pool_code, pool_next_split, const pool_t *, double, uint64_t *);
    FUNCTION(pool_code, pool_split, const pool_t *, uint64_t, int *, pool_worker **);
    FUNCTION(pool_code, pool_signal, const pool_t *, uint64_t, int, bool, double);
    FUNCTION(pool_code, pool_worker_main, const pool_worker_options *);
    FUNCTION(pool_code, pool_worker_abort, const char *);
    FUNCTION(pool_code, pool_worker_next_call, pool_worker *, pool_bytes *);
    FUNCTION(pool_code, pool_worker_reply, pool_worker *, const void *, size_t);
    FUNCTION(pool_code, pool_worker_fail, pool_worker *, const char *, const void *, size_t);
    FUNCTION(pool_code, pool_worker_progress, pool_worker *, const void *, size_t);
    FUNCTION(pool_code, pool_worker_ask, pool_worker *, const void *, size_t, pool_bytes *);
    FUNCTION(pool_code, pool_worker_wait_readable, pool_worker *, int, double);
    FUNCTION(uint32_t, pool_worker_slot, pool_worker *);
    FUNCTION(pool_code, pool_worker_deadline, pool_worker *, double);
    FUNCTION(pool_code, pool_worker_on_capture, pool_worker *, pool_capture_function, void *);
    FUNCTION(bool, pool_worker_is_local, pool_worker *);
    FUNCTION(bool, pool_worker_is_trusted, pool_worker *);
}

#if !POOL_VERSION_AT_LEAST(0, 0, 99) || POOL_VERSION_AT_LEAST(999, 0, 0)
#error "POOL_VERSION_AT_LEAST is wrong in #if"
#endif

static void version(void) {
    enum { MAJOR = POOL_VERSION_MAJOR, MINOR = POOL_VERSION_MINOR, PATCH = POOL_VERSION_PATCH };
    char text[32];
    snprintf(text, sizeof text, "%d.%d.%d", MAJOR, MINOR, PATCH);
    contains(POOL_VERSION, text, "the text has the three numbers");
    ok(strcmp(pool_version(), POOL_VERSION) == 0, "and is the library's");
    ok(POOL_VERSION_AT_LEAST(MAJOR, MINOR, PATCH), "it is at least itself");
    ok(!POOL_VERSION_AT_LEAST(MAJOR, MINOR, PATCH + 1) && !POOL_VERSION_AT_LEAST(MAJOR, MINOR + 1, 0),
       "and no later one");
}

static void status_names(void) {
    char names[80] = "";
    for (int status = -1; status <= POOL_JOB_SKIPPED + 1; status++)
        strcat(strcat(names, pool_status_name(status)), " ");
    contains(names, "unknown ok error crashed timeout cancelled skipped unknown ", "are the manual's");
}

int main(void) {
    RUN(constants);
    RUN(types);
    RUN(fixed_structs);
    RUN(growing_structs);
    RUN(functions);
    RUN(version);
    RUN(status_names);
    is(pool_abi_version(), POOL_ABI_VERSION, "the library is that of this header");
    return done_testing();
}
