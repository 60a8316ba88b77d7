// Sends a 64 MB value to a worker and gets it back, in new memory that the caller then frees.

#include "contender.h"
#include <sys/mman.h>
#include <sys/socket.h>

enum { SIZE = 64 << 20, SOCKET_BUFFER = 4 << 20 };

// Huge pages, where the system has them, save most of the page faults.
static char *allocate(void) {
    char *memory = mmap(NULL, SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED)
        err(1, "mmap");
    madvise(memory, SIZE, MADV_HUGEPAGE);
    return memory;
}

// Returns the seconds that the check took, which do not count.
static double check(const char *value, const char *result, size_t size) {
    double start = now();
    if (size != SIZE || memcmp(value, result, SIZE) != 0)
        errx(1, "the value came back changed");
    return now() - start;
}

static void echo(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)data;
    pool_worker_reply(worker, input, size);
}

static double through_pool(pool_t *pool, const char *value) {
    double start = now();
    uint64_t job;
    pool_outcome *outcome;
    must(pool_submit(pool, value, SIZE, NULL, &job));
    must(pool_reap(pool, job, POOL_FOREVER, &outcome));
    start += check(value, outcome->value.data, outcome->value.size);
    pool_outcome_free(outcome);
    return now() - start;
}

static void send_value(int socket, const char *value) {
    for (ssize_t done = 0, sent; done < SIZE; done += sent)
        if ((sent = write(socket, value + done, SIZE - done)) < 0)
            err(1, "write");
}

static bool receive_value(int socket, char *value) {
    for (ssize_t done = 0, got; done < SIZE; done += got)
        if ((got = recv(socket, value + done, SIZE - done, MSG_WAITALL)) <= 0)
            return false;
    return true;
}

// Returns the socket to a worker that keeps one buffer for all its jobs.
static int start_worker(void) {
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM, 0, ends) != 0)
        err(1, "socketpair");
    for (int i = 0; i < 2; i++)
        if (setsockopt(ends[i], SOL_SOCKET, SO_SNDBUF, &(int){SOCKET_BUFFER}, sizeof(int)) != 0)
            err(1, "SO_SNDBUF");
    if (must_fork() == 0) {
        close(ends[0]);
        for (char *value = allocate(); receive_value(ends[1], value);)
            send_value(ends[1], value);
        _exit(0);
    }
    close(ends[1]);
    return ends[0];
}

static double through_socketpair(int socket, const char *value) {
    double start = now();
    send_value(socket, value);
    char *result = allocate();
    if (!receive_value(socket, result))
        errx(1, "the worker is gone");
    start += check(value, result, SIZE);
    munmap(result, SIZE);
    return now() - start;
}

int main(int argc, char **argv) {
    pool_t *pool = NULL;
    int socket = -1;
    if (argc == 3 && strcmp(argv[1], "pool") == 0)
        must(pool_spawn(&(pool_options){.workers = 2, .handler = echo}, &pool));
    else if (argc == 3 && strcmp(argv[1], "socketpair") == 0)
        socket = start_worker();
    else
        errx(2, "usage: large pool|socketpair COUNT");

    char *value = allocate();
    double seconds = 0;
    // Trip 0 warms up. Each trip has other bytes, so that a stale result is a wrong one.
    for (long trip = 0; trip <= atol(argv[2]); trip++) {
        for (size_t i = 0; i < SIZE / sizeof(uint64_t); i++)
            ((uint64_t *)value)[i] = i + trip;
        double took = pool ? through_pool(pool, value) : through_socketpair(socket, value);
        seconds += trip > 0 ? took : 0;
    }
    pool_free(pool);
    printf("%f\n", seconds);
    return 0;
}
