// A stream of jobs, each sent and answered on its own. The oldest is awaited when the window is full.

#include "contender.h"

enum { IN_FLIGHT = 1000 };

static void through_pool(uint64_t count) {
    pool_t *pool;
    must(pool_spawn(&(pool_options){.workers = workers(), .handler = square}, &pool));
    for (uint64_t sent = 0, n = 1; n <= count; n++) {
        while (sent < count && sent + 1 < n + IN_FLIGHT) {
            sent++;
            must(pool_submit(pool, &sent, sizeof sent, NULL, NULL));
        }
        reap_square(pool, n);
    }
    pool_free(pool);
}

typedef struct {
    int jobs, results;
} pipes;

static pipes start_worker(void) {
    int down[2], up[2];
    if (pipe(down) != 0 || pipe(up) != 0)
        err(1, "pipe");
    if (must_fork() == 0) {
        close(down[1]);
        for (uint64_t n; read(down[0], &n, sizeof n) == sizeof n;)
            if (write(up[1], &(uint64_t){n * n}, sizeof n) != sizeof n)
                _exit(1);
        _exit(0);
    }
    close(down[0]);
    close(up[1]);
    return (pipes){.jobs = down[1], .results = up[0]};
}

// Jobs go to the workers in turn, so the host knows where each result comes and need not poll.
static void through_pipes(uint64_t count) {
    uint64_t size = workers();
    pipes children[size];
    for (uint64_t i = 0; i < size; i++)
        children[i] = start_worker();
    for (uint64_t sent = 0, n = 1, result; n <= count; n++) {
        while (sent < count && sent + 1 < n + IN_FLIGHT) {
            sent++;
            if (write(children[sent % size].jobs, &sent, sizeof sent) != sizeof sent)
                err(1, "write");
        }
        if (read(children[n % size].results, &result, sizeof n) != sizeof n || result != n * n)
            errx(1, "wrong result for %" PRIu64, n);
    }
    for (uint64_t i = 0; i < size; i++)
        close(children[i].jobs);
    wait_for_children();
}

int main(int argc, char **argv) {
    double start = now();
    if (argc == 3 && strcmp(argv[1], "pool") == 0)
        through_pool(atol(argv[2]));
    else if (argc == 3 && strcmp(argv[1], "pipes") == 0)
        through_pipes(atol(argv[2]));
    else
        errx(2, "usage: stream pool|pipes COUNT");
    printf("%f\n", now() - start);
    return 0;
}
