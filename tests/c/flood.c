// A flood of events starves no wait, and a job is not blamed for the time that it waits on the host.

#include "events.h"

static uint64_t events_seen;

static void count(const pool_t *pool, const pool_event *event, void *data) {
    (void)pool, (void)event, (void)data;
    events_seen++;
    sched_yield();
}

static void waits_end(void) {
    pool_t *pool =
        spawn((pool_options){.workers = 2, .handler = obey, .max_queue = 2, .on_event = count});
    uint64_t flood =
        start(pool, (pool_command){.argv = LIST("yes")}, WITH(.events = POOL_EVENT_STDOUT));
    while (!events_seen)
        pool_poll(pool, flood, 0.01);
    is(pool_poll(pool, flood, 0.01), POOL_TIMED_OUT, "a timed wait");
    is_text(call(pool, "a")->value, "a", "a wait for one job");
    uint64_t first = submit(pool, "b", NULL);
    submit(pool, "c", NULL);
    is(reap(pool, POOL_ANY)->job, first, "for room, and for any job");
    is(pool_ready(pool, POOL_FOREVER), POOL_OK, "for the workers");
    is(pool_shutdown(pool, 0.01), POOL_TIMED_OUT, "for the end");
    must(pool_cancel(pool, flood));
    ended(reap(pool, flood), POOL_JOB_CANCELLED, "for the flood itself");
    uint64_t before = events_seen;
    pool_free(pool);
    is(events_seen, before, "whose lines all came first");
}

static void ask(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)data;
    must(pool_worker_ask(worker, input, size, &(pool_bytes){0}));
    if (size)
        pause();
}

static void no_blame(void) {
    pool_t *pool = spawn((pool_options){.workers = 4, .handler = ask,
                                        .events = POOL_EVENT_STDOUT | POOL_EVENT_QUESTION});
    pool_command zeros = {.argv = LIST("head", "-c", "20000000", "/dev/zero")};
    uint64_t writer = start(pool, zeros, WITH(.timeout = 2));
    uint64_t asker = submit(pool, "", WITH(.timeout = 2));
    uint64_t hanger = submit(pool, "hang", WITH(.timeout = 0.5));
    while (stats(pool).running < 3)
        sched_yield();
    uint64_t clock = start(pool, (pool_command){.argv = LIST("sleep", "100")}, WITH(.timeout = 2));
    ended(reap(pool, clock), POOL_JOB_TIMEOUT, "the host reads nothing for that long");
    ended(run(pool, (pool_command){.argv = LIST("echo")}), POOL_JOB_OK, "another job can write");
    for (size_t bytes = 0, answers = 0; bytes < 20000001 || answers < 2;) {
        const pool_event *event = next_event(pool);
        if (event->kind == POOL_EVENT_STDOUT) {
            bytes += event->value.size;
        } else {
            must(pool_answer(pool, event->question, "", 0, NULL));
            answers++;
        }
    }
    ended(reap(pool, writer), POOL_JOB_OK, "a paused writer does not time out");
    ended(reap(pool, asker), POOL_JOB_OK, "nor does a call that waits for its answer");
    ended(reap(pool, hanger), POOL_JOB_TIMEOUT, "but its clock goes on afterwards");
    pool_free(pool);
}

enum { DUE = 2000 };
static int depth, deepest, answered;

static void wait_inside(const pool_t *pool, const pool_event *event, void *data) {
    (void)event, (void)data;
    deepest = ++depth > deepest ? depth : deepest;
    answered += call((pool_t *)pool, "a")->status == POOL_JOB_OK;
    depth--;
}

static void waits_in_callbacks(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = obey, .on_event = wait_inside});
    for (int i = 0; i < DUE; i++)
        submit(pool, "", WITH(.hold = true, .events = POOL_EVENT_FINISH));
    must(pool_cancel(pool, POOL_ALL));
    call(pool, "last");
    is(answered, DUE, "each callback gets its result");
    ok(deepest <= 16, "and they do not all run inside each other");
    pool_free(pool);
}

int main(void) {
    RUN(waits_end);
    RUN(no_blame);
    RUN(waits_in_callbacks);
    return done_testing();
}
