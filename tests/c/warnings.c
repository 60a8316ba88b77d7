// Failures that are no job's outcome: as events, and on standard error.

#include "events.h"

#include <stdatomic.h>

static void do_nothing(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)worker, (void)input, (void)size, (void)data;
}

static void refuse(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)input, (void)size, (void)data;
    pool_worker_fail(worker, "no port", NULL, 0);
}

// `data` says how.
static void tear_down(pool_worker *worker, void *data) {
    if (strcmp(data, "fail") == 0)
        pool_worker_fail(worker, "no commit", NULL, 0);
    else if (strcmp(data, "exit") == 0)
        exit(3);
    else if (strcmp(data, "crash") == 0)
        raise(SIGKILL);
    else if (strcmp(data, "hang") == 0)
        pause();
}

static pool_options with_teardown(const char *how, uint32_t events) {
    return (pool_options){.workers = 1,
                          .handler = do_nothing,
                          .teardown = tear_down,
                          .data = (void *)how,
                          .events = events};
}

static int real_stderr;

static void capture_stderr(void) {
    int file = memfd_create("stderr", 0);
    need((real_stderr = dup(2)) >= 0 && dup2(file, 2) == 2 && close(file) == 0);
}

static pool_bytes captured(void) {
    const char *text = text_of("/proc/self/fd/2");
    need(dup2(real_stderr, 2) == 2 && close(real_stderr) == 0);
    return (pool_bytes){.data = text, .size = strlen(text)};
}

static bool has_no_event(pool_t *pool) {
    pool_event *event;
    pool_code code = pool_next_event(pool, 0, &event);
    pool_event_free(event);
    return code != POOL_OK;
}

static void fails_at_shutdown(pool_options options, const char *text) {
    pool_t *pool = spawn(options);
    call(pool, "");
    must(pool_shutdown(pool, POOL_FOREVER));
    contains(await_event(pool, POOL_EVENT_WARNING)->value.data, text, text);
    ok(has_no_event(pool), "once");
    is(stats(pool).failed_teardowns, 1, "and counted");
    pool_free(pool);
}

static void teardowns(void) {
    fails_at_shutdown(with_teardown("fail", POOL_EVENT_WARNING), "teardown failed: no commit");
    fails_at_shutdown(with_teardown("exit", POOL_EVENT_WARNING), "exited with code 3");
    fails_at_shutdown(with_teardown("crash", POOL_EVENT_WARNING), "SIGKILL");
    pool_options options = with_teardown("hang", POOL_EVENT_WARNING);
    options.start_timeout = 2;
    fails_at_shutdown(options, "did not leave within the start_timeout of 2 s");
    options = with_teardown("fail", POOL_EVENT_WARNING);
    options.in_host = true;
    fails_at_shutdown(options, "teardown failed: no commit");

    pool_t *pool = spawn(with_teardown("well", POOL_EVENT_WARNING));
    call(pool, "");
    must(pool_shutdown(pool, POOL_FOREVER));
    ok(has_no_event(pool) && stats(pool).failed_teardowns == 0, "one that works is no failure");
    pool_free(pool);
}

static void shrinking(void) {
    pool_options options = with_teardown("fail", POOL_EVENT_WARNING);
    options.workers = 2;
    pool_t *pool = spawn(options);
    must(pool_ready(pool, POOL_FOREVER));
    must(pool_resize(pool, 1));
    is_text(next_event(pool)->value, "teardown failed: no commit", "it comes while the pool runs");
    must(pool_shutdown(pool, POOL_FOREVER));
    contains(next_event(pool)->value.data, "(2 such failures in all)", "a repeat has the count");
    pool_free(pool);
}

static void a_flood_on_standard_error(void) {
    pool_options options = with_teardown("fail", 0);
    options.jobs_per_worker = 1;
    capture_stderr();
    pool_t *pool = spawn(options);
    for (int i = 0; i < 40; i++)
        call(pool, "");
    must(pool_shutdown(pool, POOL_FOREVER));
    const char *log = captured().data;
    int failures = stats(pool).failed_teardowns, lines = 0;
    for (const char *end = log; (end = strchr(end, '\n')); end++)
        lines++;
    char total[64];
    snprintf(total, sizeof total, "no commit (%d such failures in all)\n", failures);
    ok(failures >= 40, "each recycled worker counts");
    ok(strstr(log, "Pool: teardown failed: no commit\n") == log, "the first is said");
    contains(log, total, "and the total");
    ok(lines < 10, "but not each");
    pool_free(pool);
}

static void never_taken(void) {
    const char *line = "Pool: teardown failed: no commit\n";
    capture_stderr();
    pool_t *pool = spawn(with_teardown("fail", POOL_EVENT_WARNING));
    call(pool, "");
    pool_free(pool);
    is_text(captured(), line, "pool_free writes it");

    capture_stderr();
    pid_t host = fork();
    if (host == 0) {
        // LeakSanitizer passes over what a static variable holds.
        static pool_t *volatile kept;
        kept = spawn(with_teardown("fail", POOL_EVENT_WARNING));
        call(kept, "");
        exit(0);
    }
    need(waitpid(host, NULL, 0) == host);
    is_text(captured(), line, "so does exit");
}

static pool_bytes log_of_service(uint32_t events) {
    capture_stderr();
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = refuse, .events = events});
    must(pool_serve(pool, &(pool_service_options){.total = 1}));
    must(pool_join(pool, POOL_FOREVER));
    pool_free(pool);
    return captured();
}

static void failed_runs(void) {
    is_text(log_of_service(0), "Pool: a run of the service failed: no port\n", "they say why");
    is_text(log_of_service(POOL_EVENT_FINISH), "", "unless the host hears of their ends");
}

static void refuse_once(pool_worker *worker, void *setups) {
    if (atomic_fetch_add((_Atomic int *)setups, 1) == 1)
        pool_worker_fail(worker, "too many connections", NULL, 0);
}

static void a_setup_that_fails_in_one_worker(void) {
    pool_t *pool = spawn((pool_options){.workers = 2,
                                        .handler = do_nothing,
                                        .setup = refuse_once,
                                        .data = shared_memory(sizeof(int)),
                                        .events = POOL_EVENT_WARNING});
    is_text(next_event(pool)->value, "a worker failed to start: too many connections", "is heard");
    ended(call(pool, ""), POOL_JOB_OK, "while jobs run in the other");
    pool_free(pool);
}

static void idle_deaths(void) {
    pool_t *pool = spawn(with_teardown("well", POOL_EVENT_WARNING | POOL_EVENT_WORKER_START));
    for (int i = 0; i < 3; i++) {
        const pool_event *event = next_event(pool);
        need(event->kind == POOL_EVENT_WORKER_START && kill(event->pid, SIGKILL) == 0);
    }
    contains(next_event(pool)->value.data, "workers keep dying between jobs", "the third is heard");
    is(stats(pool).failed_teardowns, 0, "and is no teardown");
    refused(pool_submit(pool, "", 0, WITH(.events = POOL_EVENT_WARNING), NULL), POOL_INVALID,
            "for a pool's events", "a job has no warnings");
    pool_free(pool);
}

int main(void) {
    RUN(teardowns);
    RUN(shrinking);
    RUN(a_flood_on_standard_error);
    RUN(never_taken);
    RUN(failed_runs);
    RUN(a_setup_that_fails_in_one_worker);
    RUN(idle_deaths);
    return done_testing();
}
