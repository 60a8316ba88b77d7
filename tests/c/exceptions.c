// C++ exceptions that leave a handler or another routine. throwers.cc throws them.

#include "events.h"

void throw_by_name(pool_worker *worker, const void *input, size_t size, void *data);
void throw_in_routine(pool_worker *worker, void *data);
void throw_in_callback(const pool_t *pool, const pool_event *event, void *data);

static void fails_with(const pool_outcome *outcome, const char *text) {
    ended(outcome, POOL_JOB_ERROR, "it is an error");
    contains(outcome->error, text, text);
}

static void throw_each_kind(pool_options options) {
    pool_t *pool = spawn(options);
    fails_with(call(pool, "disk is full"), "disk is full");
    fails_with(call(pool, "second"), "from a second base");
    fails_with(call(pool, "virtual"), "from a virtual base");
    fails_with(call(pool, "again"), "thrown again");
    fails_with(call(pool, "stream"), "iostream error");
    fails_with(call(pool, "literal"), "a literal");
    fails_with(call(pool, "string"), "a string");
    fails_with(call(pool, "number"), "a C++ exception without a text");
    is_text(call(pool, "count")->value, "9 0",
            "the worker lives, eight locals and an exception are destroyed, and none is uncaught");
    pool_free(pool);
}

static void in_a_worker(void) {
    throw_each_kind((pool_options){.workers = 1, .handler = throw_by_name});
}

static void in_the_host(void) {
    throw_each_kind((pool_options){.in_host = true, .handler = throw_by_name});
}

static void in_setup_and_a_fork(void) {
    pool_t *pool = spawn((pool_options){.handler = throw_by_name, .setup = throw_in_routine});
    fails_with(call(pool, "count"), "the routine threw");
    uint64_t job;
    must(pool_fork(pool, throw_in_routine, NULL, NULL, &job));
    fails_with(reap(pool, job), "the routine threw");
    pool_free(pool);
}

static void in_teardown(void) {
    pool_t *pool = spawn((pool_options){.workers = 1,
                                        .handler = throw_by_name,
                                        .teardown = throw_in_routine,
                                        .events = POOL_EVENT_WARNING});
    call(pool, "count");
    must(pool_shutdown(pool, POOL_FOREVER));
    is_text(next_event(pool)->value, "teardown failed: the routine threw", "it is a warning");
    pool_free(pool);
}

static void ask(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)data;
    if (pool_worker_ask(worker, input, size, &(pool_bytes){0}) != POOL_OK)
        pool_worker_fail(worker, pool_error(), NULL, 0);
}

static void in_on_event(void) {
    pool_t *pool = spawn((pool_options){
        .workers = 1, .handler = ask, .events = POOL_EVENT_QUESTION, .on_event = throw_in_callback});
    fails_with(call(pool, "why"), "the callback threw");
    pool_free(pool);
}

int main(void) {
    RUN(in_a_worker);
    RUN(in_setup_and_a_fork);
    RUN(in_teardown);
    RUN(in_on_event);
    RUN(in_the_host);
    return done_testing();
}
