// Submitting and waiting: polls, the descriptor, the bounded queue, retries and threads.

#include "handlers.h"
#include <pthread.h>

static void polling(void) {
    pool_t *pool = spawn((pool_options){.workers = 2, .handler = obey});
    named_pipe gate = open_pipe();
    is(pool_poll(pool, POOL_ANY, POOL_FOREVER), POOL_EMPTY, "a new pool has nothing to wait for");

    uint64_t slow = submit_held(pool, &gate);
    is(slow, 1, "ids start at 1");
    is(pool_poll(pool, slow, 0), POOL_TIMED_OUT, "a wait of 0 does not block");
    is(pool_poll(pool, POOL_ANY, 0.01), POOL_TIMED_OUT, "a short wait runs out");

    for (int i = 0; i < 100; i++)
        submit(pool, "quick", NULL);
    int quick = 0;
    for (int i = 0; i < 100; i++)
        quick += same_bytes(reap(pool, POOL_ANY)->value, "quick", 5);
    is(quick, 100, "no job waits behind a slow one");

    release(&gate);
    is(pool_poll(pool, slow, POOL_FOREVER), POOL_OK, "a poll sees the outcome");
    is(reap(pool, POOL_ANY)->job, slow, "and leaves it to be reaped");
    is(pool_poll(pool, slow, 0), POOL_UNKNOWN, "a reaped job is unknown");
    pool_free(pool);
    close_pipe(&gate);
}

static void descriptor(void) {
    pool_t *pool = spawn((pool_options){.workers = 2, .handler = obey});
    named_pipe gate = open_pipe();
    int fd;
    must(pool_fd(pool, &fd));
    uint64_t held = submit_held(pool, &gate);
    ok(!readable(fd, 0), "not readable while the job runs");
    release(&gate);
    ok(readable(fd, -1), "readable once it ends");
    ok(readable(fd, 0), "and still so");
    reap(pool, held);
    ok(!readable(fd, 0), "until it is reaped");

    enum { JOBS = 2000 };
    int reaped = 0;
    submit(pool, "first", NULL);
    for (pool_outcome *outcome; reaped < JOBS && readable(fd, -1); pool_outcome_free(outcome)) {
        if (pool_reap(pool, POOL_ANY, 0, &outcome) != POOL_OK)
            break;
        if (++reaped < JOBS)
            submit(pool, "next", NULL);
    }
    is(reaped, JOBS, "an event loop misses no outcome and never wakes in vain");
    pool_free(pool);
    close_pipe(&gate);
}

static void bounded_queue(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = obey, .max_queue = 2});
    named_pipe began = open_pipe();
    pool_job_options no_wait = {.no_wait = true};
    uint64_t hung = submit_hang(pool, &began, NULL);
    submit(pool, "second", &no_wait);
    is(pool_submit(pool, "third", 5, &no_wait, NULL), POOL_FULL, "no_wait reports a full queue");
    must(pool_cancel(pool, hung));
    reap(pool, hung);
    is(pool_submit(pool, "third", 5, &no_wait, NULL), POOL_OK, "an outcome makes room");
    pool_free(pool);

    pool = spawn((pool_options){.workers = 1, .handler = obey, .max_queue = 1});
    hung = submit_hang(pool, &began, &(pool_job_options){.timeout = 0.1});
    uint64_t blocked = submit(pool, "blocked", NULL);
    is(pool_poll(pool, hung, 0), POOL_OK, "otherwise a submit waits until a job has ended");
    is_text(reap(pool, blocked)->value, "blocked", "and is then accepted");
    pool_free(pool);
    close_pipe(&began);
}

static void busy_host(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = obey});
    named_pipe first = open_pipe(), second = open_pipe();
    uint64_t slow = submit_hang(pool, &first, &(pool_job_options){.timeout = 0.05});
    uint64_t next = submit_hang(pool, &second, NULL);
    uint64_t last = submit(pool, "last", NULL);
    ok(readable(second.reader, -1),
       "a timeout fires and the next job starts, with no call from the host");
    must(pool_cancel(pool, POOL_ALL));
    ended(reap(pool, slow), POOL_JOB_TIMEOUT, "cancelling all spares what has ended");
    ended(reap(pool, next), POOL_JOB_CANCELLED, "and takes what runs");
    ended(reap(pool, last), POOL_JOB_CANCELLED, "and what waits");
    pool_free(pool);
    close_pipe(&first);
    close_pipe(&second);
}

static void retries(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = obey});
    pool_job_options options = {.retries = 2, .backoff = 0.001};
    const pool_outcome *outcome = reap(pool, submit(pool, "!again", &options));
    is(outcome->attempts, 3, "an error is retried");
    is_text(outcome->value, "detail", "and its detail is the value");
    options.retry_on = POOL_RETRY_CRASHED;
    is(reap(pool, submit(pool, "!again", &options))->attempts, 1, "unless retry_on leaves it out");
    is(reap(pool, submit(pool, "x", &options))->attempts, 3, "a crash is retried");
    pool_free(pool);
}

enum { THREADS = 16, CALLS_EACH = 500 };

// Returns how many of its calls got their own answer.
static void *call_many(void *pool) {
    uintptr_t right = 0;
    for (int i = 0; i < CALLS_EACH; i++) {
        char text[32];
        snprintf(text, sizeof text, "%d/%d", gettid(), i);
        right += same_bytes(call(pool, text)->value, text, strlen(text));
    }
    return (void *)right;
}

static void *make_pool(void *unused) {
    (void)unused;
    pool_t *pool = spawn((pool_options){.workers = 2, .handler = obey, .max_queue = THREADS / 2});
    call(pool, "ready");
    return pool;
}

static void threads(void) {
    pthread_t callers[THREADS], maker;
    void *pool;
    need(pthread_create(&maker, NULL, make_pool, NULL) == 0);
    need(pthread_join(maker, &pool) == 0);
    is_text(call(pool, "alive")->value, "alive", "a pool outlives the thread that made it");

    for (int i = 0; i < THREADS; i++)
        need(pthread_create(&callers[i], NULL, call_many, pool) == 0);
    uintptr_t right = 0;
    for (int i = 0; i < THREADS; i++) {
        void *count;
        need(pthread_join(callers[i], &count) == 0);
        right += (uintptr_t)count;
    }
    is(right, THREADS * CALLS_EACH, "threads that share it each get their own answers");
    pool_free(pool);
}

int main(void) {
    RUN(polling);
    RUN(descriptor);
    RUN(bounded_queue);
    RUN(busy_host);
    RUN(retries);
    RUN(threads);
    return done_testing();
}
