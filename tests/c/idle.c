// An idle pool makes no wake-up, in its thread or in any of its processes.

#include "census.h"
#include "handlers.h"

static void stay(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)input, (void)size, (void)data;
    while (pool_worker_wait_readable(worker, -1, POOL_FOREVER) != POOL_CLOSED)
        continue;
}

// A pool that has worked with every option on that needs a clock. Its bar is on a terminal.
static pool_t *with_everything(void) {
    int master = posix_openpt(O_RDWR | O_NOCTTY);
    need(master >= 0 && unlockpt(master) == 0);
    need(dup2(open(ptsname(master), O_RDWR | O_NOCTTY), STDERR_FILENO) >= 0);
    pool_t *pool = spawn((pool_options){.workers = 3,
                                        .handler = obey,
                                        .min_workers = 1,
                                        .spare_workers = 1,
                                        .idle_timeout = 0.05,
                                        .spawn_interval = 0.01,
                                        .max_load = 1e6,
                                        .rate = 500,
                                        .min_free_memory = 1,
                                        .jobs_per_worker = 5,
                                        .max_worker_memory = 1 << 30,
                                        .events = 255,
                                        .trace = "/dev/null",
                                        .progress_bar = true});
    for (int i = 0; i < 12; i++)
        submit(pool, "work", &(pool_job_options){.cpu_limit = 50, .hold = true});
    need(readable(master, -1));
    must(pool_release(pool));
    for (int i = 0; i < 12; i++)
        reap(pool, POOL_ANY);
    return pool;
}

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

    int real_stderr = dup(STDERR_FILENO);
    pool_t *elaborate = with_everything();
    int terminal = dup(STDERR_FILENO);
    need(dup2(real_stderr, STDERR_FILENO) >= 0);
    pool_t *service = spawn((pool_options){.workers = 2, .handler = stay});
    must(pool_serve(service, &(pool_service_options){.handle_signals = true}));

    // Workers may still be starting, so some windows are noisy. A periodic wake-up spoils them all.
    long wakeups = wakeups_during(2);
    for (int tries = 1; wakeups > 0 && tries < 10; tries++)
        wakeups = wakeups_during(2);
    is(wakeups, 0, "then two seconds pass without one");

    for (size_t i = 0; i < WORKER_KINDS; i++) {
        is_text(call(pools[i], "again")->value, "again", "wakes for the next call");
        pool_free(pools[i]);
    }
    need(dup2(terminal, STDERR_FILENO) >= 0);
    const pool_outcome *outcome = call(elaborate, "again");
    pool_free(elaborate);
    need(dup2(real_stderr, STDERR_FILENO) >= 0);
    is_text(outcome->value, "again", "as does one with every option");
    pool_free(service);
    return done_testing();
}
