// One job at a time, each awaited before the next, on workers that have already started.

#include "contender.h"
#include <sys/socket.h>

static double through_pool(uint64_t count) {
    pool_t *pool;
    must(pool_spawn(&(pool_options){.workers = workers(), .handler = square}, &pool));
    must(pool_ready(pool, POOL_FOREVER));
    call_square(pool, 0);
    double start = now();
    for (uint64_t n = 1; n <= count; n++)
        call_square(pool, n);
    double seconds = now() - start;
    pool_free(pool);
    return seconds;
}

static void exchange(int socket, uint64_t n) {
    uint64_t answer;
    if (write(socket, &n, sizeof n) != sizeof n || read(socket, &answer, sizeof n) != sizeof n ||
        answer != n * n)
        errx(1, "wrong result for %llu", (unsigned long long)n);
}

static double through_socketpair(uint64_t count) {
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM, 0, ends) != 0)
        err(1, "socketpair");
    if (must_fork() == 0) {
        close(ends[0]);
        for (uint64_t n; read(ends[1], &n, sizeof n) == sizeof n;)
            if (write(ends[1], &(uint64_t){n * n}, sizeof n) != sizeof n)
                _exit(1);
        _exit(0);
    }
    close(ends[1]);
    exchange(ends[0], 0);
    double start = now();
    for (uint64_t n = 1; n <= count; n++)
        exchange(ends[0], n);
    double seconds = now() - start;
    close(ends[0]);
    wait_for_children();
    return seconds;
}

int main(int argc, char **argv) {
    if (argc == 3 && strcmp(argv[1], "pool") == 0)
        printf("%f\n", through_pool(atol(argv[2])));
    else if (argc == 3 && strcmp(argv[1], "socketpair") == 0)
        printf("%f\n", through_socketpair(atol(argv[2])));
    else
        errx(2, "usage: round_trip pool|socketpair COUNT");
    return 0;
}
