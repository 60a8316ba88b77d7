// Counts the wake-ups of a pool's thread and processes in two idle seconds after some work.

#include "../tests/c/census.h"
#include "contender.h"

int main(int argc, char **argv) {
    if (argc != 2)
        errx(2, "usage: idle COUNT");
    adopt_orphans();
    pool_t *pool;
    must(pool_spawn(&(pool_options){.workers = 2, .handler = square}, &pool));
    for (long n = atol(argv[1]); n > 0; n--)
        call_square(pool, n);
    if (take_census().processes < 2)
        errx(1, "cannot see the pool's processes");

    usleep(250 * 1000); // for the workers to stop spinning and fall asleep
    printf("%ld\n", wakeups_during(2));
    pool_free(pool);
    return 0;
}
