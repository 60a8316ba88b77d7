// Runs `/bin/true N` for each N, two at a time.

#include "contender.h"
#include <spawn.h>
#include <sys/mman.h>

static char number[24];
static char *const ARGV[] = {"/bin/true", number, NULL};

static void through_pool(long count) {
    pool_t *pool;
    must(pool_spawn(&(pool_options){.workers = 2}, &pool));
    for (long n = 1; n <= count; n++) {
        sprintf(number, "%ld", n);
        must(pool_run(pool, &(pool_command){.argv = (const char *const *)ARGV}, NULL, NULL));
    }
    for (long n = 1; n <= count; n++) {
        pool_outcome *outcome;
        must(pool_reap(pool, POOL_ANY, POOL_FOREVER, &outcome));
        if (outcome->status != POOL_JOB_OK)
            errx(1, "%s", outcome->error);
        pool_outcome_free(outcome);
    }
    pool_free(pool);
}

// The least that can be done: no output is captured, and no process is contained.
static void through_posix_spawn(long count) {
    for (long started = 0, ended = 0; ended < count; ended++) {
        while (started < count && started - ended < 2) {
            sprintf(number, "%ld", ++started);
            int error = posix_spawn(NULL, ARGV[0], NULL, NULL, ARGV, environ);
            if (error)
                errx(1, "posix_spawn: %s", strerror(error));
        }
        int status;
        if (wait(&status) < 0 || status != 0)
            errx(1, "a command failed");
    }
}

// Makes this a host with 2 GB resident, in small pages as a heap has them.
static void grow(void) {
    size_t size = (size_t)2 << 30;
    char *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED)
        err(1, "mmap");
    madvise(memory, size, MADV_NOHUGEPAGE);
    memset(memory, 1, size);
}

int main(int argc, char **argv) {
    bool is_large = argc == 3 && strcmp(argv[1], "large_host") == 0;
    if (is_large)
        grow();
    double start = now();
    if (is_large || (argc == 3 && strcmp(argv[1], "pool") == 0))
        through_pool(atol(argv[2]));
    else if (argc == 3 && strcmp(argv[1], "posix_spawn") == 0)
        through_posix_spawn(atol(argv[2]));
    else
        errx(2, "usage: commands pool|large_host|posix_spawn COUNT");
    printf("%f\n", now() - start);
    return 0;
}
