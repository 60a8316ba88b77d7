// A large input goes from the caller's buffer to a free worker. The caller may reuse the buffer as
// soon as pool_submit returns, whatever became of that worker.

#include "processes.h"

enum { SIZE = 8 << 20 };

static char *expected;

static uint64_t submit_and_wipe(pool_t *pool, const pool_job_options *options) {
    static char buffer[SIZE];
    uint64_t job;
    must(pool_submit(pool, memcpy(buffer, expected, SIZE), SIZE, options, &job));
    memset(buffer, 'x', SIZE);
    return job;
}

static void comes_back(pool_t *pool, uint64_t job, const char *name) {
    const pool_outcome *outcome = reap(pool, job);
    ok(same_bytes(outcome->value, expected, SIZE) && outcome->attempts == 1, name);
}

static void with_one_worker(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = obey});
    pid_t worker = call(pool, "up")->pid;
    comes_back(pool, submit_and_wipe(pool, NULL), "to a free worker");

    named_pipe gate = open_pipe();
    submit_held(pool, &gate);
    uint64_t job = submit_and_wipe(pool, NULL);
    release(&gate);
    comes_back(pool, job, "behind another job");

    // The keeper would continue a stopped worker.
    pid_t keeper = parent_of(parent_of(worker));
    need(kill(keeper, SIGSTOP) == 0 && kill(worker, SIGSTOP) == 0);
    job = submit_and_wipe(pool, NULL);
    need(kill(worker, SIGKILL) == 0 && kill(keeper, SIGCONT) == 0);
    comes_back(pool, job, "to a worker that seems free, and dies");

    call(pool, "up");
    job = submit_and_wipe(pool, &(pool_job_options){.timeout = 1000});
    comes_back(pool, job, "with a timeout");
    close_pipe(&gate);
    pool_free(pool);
}

static void fail_once(pool_worker *worker, const void *input, size_t size, void *has_failed) {
    if (*(bool *)has_failed)
        pool_worker_reply(worker, input, size);
    else
        pool_worker_fail(worker, "once", NULL, 0);
    *(bool *)has_failed = true;
}

static void with_a_retry(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = fail_once, .data = &(bool){0}});
    must(pool_ready(pool, POOL_FOREVER));
    const pool_outcome *outcome =
        reap(pool, submit_and_wipe(pool, &(pool_job_options){.retries = 1}));
    ok(same_bytes(outcome->value, expected, SIZE) && outcome->attempts == 2, "it has the input too");
    pool_free(pool);
}

static void *trips(void *pool) {
    intptr_t right = 0;
    char *own = malloc(SIZE);
    for (int trip = 0; trip < 5; trip++) {
        uint64_t job;
        must(pool_submit(pool, memcpy(own, expected, SIZE), SIZE, NULL, &job));
        memset(own, 'x', SIZE);
        right += same_bytes(reap(pool, job)->value, expected, SIZE);
    }
    free(own);
    return (void *)right;
}

static void from_threads(void) {
    pool_t *pool = spawn((pool_options){.workers = 2, .handler = obey});
    pthread_t threads[3];
    for (size_t i = 0; i < COUNT(threads); i++)
        need(pthread_create(&threads[i], NULL, trips, pool) == 0);
    for (size_t i = 0; i < COUNT(threads); i++) {
        void *right;
        pthread_join(threads[i], &right);
        is((intptr_t)right, 5, "each value comes back whole");
    }
    pool_free(pool);
}

int main(void) {
    expected = noise(SIZE);
    expected[0] = 'a';
    RUN(with_one_worker);
    RUN(with_a_retry);
    RUN(from_threads);
    free(expected);
    return done_testing();
}
