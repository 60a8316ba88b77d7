// A pool grows, shrinks and holds work back as its options say.

#include "events.h"

enum { WORKERS = POOL_EVENT_WORKER_START | POOL_EVENT_WORKER_END };

static void elastic(void) {
    pool_t *pool = spawn((pool_options){
        .workers = 3, .min_workers = 1, .idle_timeout = 0.05, .handler = obey, .events = WORKERS});
    must(pool_ready(pool, POOL_FOREVER));
    is(stats(pool).workers, 1, "starts at its minimum");
    named_pipe gate = open_pipe();
    for (int i = 0; i < 4; i++)
        submit_held(pool, &gate);
    for (int i = 0; i < 3; i++)
        await_event(pool, POOL_EVENT_WORKER_START);
    is(stats(pool).workers, 3, "grows to its maximum");
    for (int i = 0; i < 4; i++)
        release(&gate);
    for (int i = 0; i < 2; i++)
        await_event(pool, POOL_EVENT_WORKER_END);
    is(stats(pool).workers, 1, "shrinks again");
    pool_free(pool);

    pool = spawn(
        (pool_options){.workers = 2, .idle_timeout = 0.02, .handler = obey, .events = WORKERS});
    pid_t pid = call(pool, "one")->pid;
    while (await_event(pool, POOL_EVENT_WORKER_END)->pid != pid)
        continue;
    is_text(call(pool, "two")->value, "two", "comes back from no workers");
    pool_free(pool);

    pool = spawn((pool_options){.workers = 2, .elastic = true, .handler = obey});
    must(pool_ready(pool, POOL_FOREVER));
    is(stats(pool).workers, 0, "`elastic` alone starts with no workers");
    is_text(call(pool, "one")->value, "one", "  and grows for a job");
    pool_free(pool);

    pool = spawn(
        (pool_options){.workers = 4, .spare_workers = 1, .handler = obey, .events = WORKERS});
    await_event(pool, POOL_EVENT_WORKER_START);
    submit_held(pool, &gate);
    await_event(pool, POOL_EVENT_WORKER_START);
    is(stats(pool).workers, 2, "keeps a spare beside a busy one");
    release(&gate);
    pool_free(pool);
}

static void resize(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = obey, .events = WORKERS});
    must(pool_resize(pool, 3));
    must(pool_ready(pool, POOL_FOREVER));
    ok(runs_at_once(pool, 3), "up");
    named_pipe gate = open_pipe();
    for (int i = 0; i < 3; i++)
        submit_order(pool, '<', &gate, WITH(.events = POOL_EVENT_START));
    for (int i = 0; i < 3; i++)
        await_event(pool, POOL_EVENT_START);
    must(pool_resize(pool, 1));
    for (int i = 0; i < 3; i++)
        release(&gate);
    for (int i = 0; i < 3; i++)
        ended(reap(pool, POOL_ANY), POOL_JOB_OK, "down lets a running job finish");
    for (int i = 0; i < 2; i++)
        await_event(pool, POOL_EVENT_WORKER_END);
    is(stats(pool).workers, 1, "then the surplus is gone");
    pool_free(pool);
}

static void spawn_interval(void) {
    double since = seconds_now();
    pool_t *pool = spawn((pool_options){.workers = 3, .handler = obey, .spawn_interval = 0.1});
    must(pool_ready(pool, POOL_FOREVER));
    is(stats(pool).workers, 3, "all workers come");
    ok(seconds_now() - since >= 0.2, "but spaced out");
    pool_free(pool);
}

static void one_at_a_time(pool_options options, const char *name) {
    options.workers = 2, options.handler = obey;
    pool_t *pool = spawn(options);
    named_pipe began = open_pipe();
    uint64_t first = submit_hang(pool, &began, NULL), second = submit(pool, "second", NULL);
    read_pid(&began);
    is(pool_poll(pool, second, 0.2), POOL_TIMED_OUT, name);
    must(pool_cancel(pool, first));
    ended(reap(pool, second), POOL_JOB_OK, "until no other runs");
    pool_free(pool);
}

static void wait_at(pool_worker *worker, void *gate) {
    (void)worker;
    char byte;
    need(read(((named_pipe *)gate)->reader, &byte, 1) == 1);
}

static void forks_under_pressure(void) {
    pool_t *pool =
        spawn((pool_options){.workers = 3, .handler = obey, .min_free_memory = 1ull << 60});
    must(pool_ready(pool, POOL_FOREVER));
    named_pipe gate = open_pipe();
    const pool_job_options at_once = {.no_wait = true};
    uint64_t first, second;
    is(pool_fork(pool, wait_at, &gate, &at_once, &first), POOL_OK, "one fork may always run");
    is(pool_fork(pool, wait_at, &gate, &at_once, &second), POOL_FULL, "a second one may not");
    uint64_t call = submit(pool, "call", NULL);
    is(pool_poll(pool, call, 0.1), POOL_TIMED_OUT, "nor may a call");
    must(pool_cancel(pool, first));
    ended(reap(pool, call), POOL_JOB_OK, "until the fork has ended");
    call = submit_held(pool, &gate);
    is(pool_fork(pool, wait_at, &gate, &at_once, &second), POOL_FULL, "a fork waits for a call");
    must(pool_cancel(pool, call));
    is(pool_fork(pool, wait_at, &gate, NULL, &second), POOL_OK, "and starts after it");
    must(pool_cancel(pool, second));
    pool_free(pool);
}

static void pressure(void) {
    one_at_a_time((pool_options){.min_free_memory = 1ull << 60}, "low memory holds a job back");
    // An idle machine's average is 0 until this process has spun through one of its updates.
    for (double load = 0; load < 0.01;)
        need(getloadavg(&load, 1) == 1);
    one_at_a_time((pool_options){.max_load = 1e-6}, "so does a high load");
    pool_t *pool =
        spawn((pool_options){.workers = 2, .handler = obey, .max_load = 1e6, .min_free_memory = 1});
    ok(runs_at_once(pool, 2), "limits that are met hold nothing back");
    pool_free(pool);
}

int main(void) {
    RUN(elastic);
    RUN(resize);
    RUN(spawn_interval);
    RUN(pressure);
    RUN(forks_under_pressure);
    return done_testing();
}
