// What the benchmark's C programs share: the clock, the number of workers, and calls that must succeed.

#ifndef CONTENDER_H
#define CONTENDER_H

#include <err.h>
#include <inttypes.h>
#include <pool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

static inline double read_clock(clockid_t clock) {
    struct timespec time;
    if (clock_gettime(clock, &time) != 0)
        err(1, "clock_gettime");
    return time.tv_sec + time.tv_nsec / 1e9;
}

static inline double now(void) {
    return read_clock(CLOCK_MONOTONIC);
}

static inline uint64_t workers(void) {
    const char *number = getenv("BENCH_WORKERS");
    return number ? atol(number) : 2;
}

static inline pid_t must_fork(void) {
    pid_t child = fork();
    if (child < 0)
        err(1, "fork");
    return child;
}

static inline void wait_for_children(void) {
    for (int status; wait(&status) > 0;)
        if (status != 0)
            errx(1, "a worker failed");
}

static inline void must(pool_code code) {
    if (code != POOL_OK)
        errx(1, "%s", pool_error());
}

static inline void square(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)size, (void)data;
    uint64_t n;
    memcpy(&n, input, sizeof n);
    n *= n;
    pool_worker_reply(worker, &n, sizeof n);
}

// Reaps a job, or POOL_ANY, whose value must be the square of its id.
static inline void reap_square(pool_t *pool, uint64_t job) {
    pool_outcome *outcome;
    must(pool_reap(pool, job, POOL_FOREVER, &outcome));
    uint64_t expected = outcome->job * outcome->job;
    if (outcome->value.size != sizeof expected ||
        memcmp(outcome->value.data, &expected, sizeof expected) != 0)
        errx(1, "wrong result for job %" PRIu64, outcome->job);
    pool_outcome_free(outcome);
}

// One round trip through a pool whose handler is `square`.
static inline void call_square(pool_t *pool, uint64_t n) {
    uint64_t job, expected = n * n;
    pool_outcome *outcome;
    must(pool_submit(pool, &n, sizeof n, NULL, &job));
    must(pool_reap(pool, job, POOL_FOREVER, &outcome));
    if (outcome->value.size != sizeof n || memcmp(outcome->value.data, &expected, sizeof n) != 0)
        errx(1, "wrong result for %llu", (unsigned long long)n);
    pool_outcome_free(outcome);
}

#endif
