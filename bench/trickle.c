// Prints the percentage of a core that a host and its pool use for 100 trivial jobs a second.

#include "../tests/c/census.h"
#include "contender.h"

enum { PAUSE_NS = 10 * 1000 * 1000, MOST_CLOCKS = 16 };

static clockid_t clocks[MOST_CLOCKS];
static size_t clock_count;

// Finds the CPU clocks of this process and of all its descendants.
static void find_clocks(void) {
    glob_t paths;
    if (glob("/proc/[0-9]*", GLOB_NOSORT, NULL, &paths) != 0)
        errx(1, "cannot list the processes in /proc");
    for (size_t i = 0; i < paths.gl_pathc; i++) {
        pid_t pid = atoi(strrchr(paths.gl_pathv[i], '/') + 1);
        if (pid != getpid() && !is_descendant(read_status(pid)))
            continue;
        if (clock_count == MOST_CLOCKS || clock_getcpuclockid(pid, &clocks[clock_count++]) != 0)
            errx(1, "cannot watch process %d", pid);
    }
    globfree(&paths);
    if (clock_count < 3)
        errx(1, "cannot see the pool's processes");
}

static double cpu_seconds(void) {
    double total = 0;
    for (size_t i = 0; i < clock_count; i++)
        total += read_clock(clocks[i]);
    return total;
}

int main(int argc, char **argv) {
    if (argc != 2)
        errx(2, "usage: trickle COUNT");
    adopt_orphans();
    pool_t *pool;
    must(pool_spawn(&(pool_options){.workers = 2, .handler = square}, &pool));
    must(pool_ready(pool, POOL_FOREVER));
    call_square(pool, 0);
    find_clocks();

    struct timespec due;
    clock_gettime(CLOCK_MONOTONIC, &due);
    double start = now(), used = cpu_seconds();
    for (long n = atol(argv[1]); n > 0; n--) {
        due.tv_sec += (due.tv_nsec + PAUSE_NS) / 1000000000;
        due.tv_nsec = (due.tv_nsec + PAUSE_NS) % 1000000000;
        clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &due, NULL);
        call_square(pool, n);
    }
    printf("%f\n", 100 * (cpu_seconds() - used) / (now() - start));
    pool_free(pool);
    return 0;
}
