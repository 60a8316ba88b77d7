// What the benchmark's C programs share: the clock, and calls that must succeed.

#ifndef CONTENDER_H
#define CONTENDER_H

#include <err.h>
#include <pool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

static inline double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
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
