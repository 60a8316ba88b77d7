// Jobs that each use a set amount of CPU time, and then square their number.
// The two halves of the jobs hold the same work, so two processes can split it perfectly.

#include "contender.h"

enum { LONG_EVERY = 500 };

static bool is_mixed;
static uint64_t half;

static double duration(uint64_t n) {
    if (!is_mixed)
        return 0.001;
    return (n - 1) % half % LONG_EVERY == 0 ? 0.1 : 0.0001;
}

static uint64_t work(uint64_t n) {
    double end = read_clock(CLOCK_THREAD_CPUTIME_ID) + duration(n);
    while (read_clock(CLOCK_THREAD_CPUTIME_ID) < end)
        for (volatile int step = 0; step < 1000; step++)
            continue;
    return n * n;
}

static void handle(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)size, (void)data;
    uint64_t n;
    memcpy(&n, input, sizeof n);
    pool_worker_reply(worker, &(uint64_t){work(n)}, sizeof n);
}

static void through_pool(void) {
    pool_t *pool;
    must(pool_spawn(&(pool_options){.workers = 2, .handler = handle}, &pool));
    for (uint64_t n = 1; n <= 2 * half; n++)
        must(pool_submit(pool, &n, sizeof n, NULL, NULL));
    for (uint64_t n = 1; n <= 2 * half; n++)
        reap_square(pool, POOL_ANY);
    pool_free(pool);
}

// Nothing is sent either way: each process knows its jobs, and checks its own results.
static void through_processes(void) {
    for (uint64_t first = 1; first <= 2 * half; first += half) {
        if (must_fork() != 0)
            continue;
        for (uint64_t n = first; n < first + half; n++)
            if (work(n) != n * n)
                _exit(1);
        _exit(0);
    }
    wait_for_children();
}

int main(int argc, char **argv) {
    if (argc != 4 || (strcmp(argv[1], "even") != 0 && strcmp(argv[1], "mixed") != 0) ||
        (strcmp(argv[2], "pool") != 0 && strcmp(argv[2], "processes") != 0))
        errx(2, "usage: cpu_bound even|mixed pool|processes COUNT");
    is_mixed = strcmp(argv[1], "mixed") == 0;
    half = (atol(argv[3]) + 1) / 2;

    double start = now();
    if (strcmp(argv[2], "pool") == 0)
        through_pool();
    else
        through_processes();
    printf("%f\n", now() - start);
    return 0;
}
