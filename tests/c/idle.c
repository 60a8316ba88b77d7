// An idle pool makes no wake-up, in its thread or in any of its processes.

#include "census.h"
#include "handlers.h"

int main(int argc, char **argv) {
    serve_if_asked(argc, argv);
    adopt_orphans();
    topic = "a pool of each kind";

    pool_t *pools[WORKER_KINDS];
    for (size_t i = 0; i < WORKER_KINDS; i++)
        pools[i] = spawn(kind_of_worker(i, 2).options);
    long switches = take_census().switches;
    for (size_t i = 0; i < WORKER_KINDS; i++) {
        is_text(reap(pools[i], submit(pools[i], "work", &(pool_job_options){.timeout = 50}))->value,
                "work", "runs a call");
        ended(run(pools[i], (pool_command){.argv = LIST("true")}), POOL_JOB_OK, "and a command");
    }
    ok(take_census().switches > switches, "that work shows as context switches");

    // Workers may still be starting, so some windows are noisy. A periodic wake-up spoils them all.
    long wakeups = wakeups_during(2);
    for (int tries = 1; wakeups > 0 && tries < 10; tries++)
        wakeups = wakeups_during(2);
    is(wakeups, 0, "then two seconds pass without one");

    for (size_t i = 0; i < WORKER_KINDS; i++) {
        is_text(call(pools[i], "again")->value, "again", "wakes for the next call");
        pool_free(pools[i]);
    }
    return done_testing();
}
