// A rate spaces the starts of jobs, on every path.

#include "events.h"

enum { RATE = 50, JOBS = 4 };

// When the present check began, and when the last job under it began its work.
static double began, *latest;

static void note_time(pool_worker *worker, void *data) {
    (void)worker, (void)data;
    *latest = seconds_now();
}

static void timed(pool_worker *worker, const void *input, size_t size, void *data) {
    note_time(worker, data);
    obey(worker, input, size, data);
}

static pool_t *rated(pool_options options) {
    options.rate = RATE;
    pool_t *pool = spawn(options);
    must(pool_ready(pool, POOL_FOREVER));
    began = seconds_now();
    return pool;
}

static void was_spaced(const char *name) {
    if (!ok(*latest - began >= (JOBS - 1.0) / RATE, name))
        fprintf(stderr, "#   the last job began after %g s\n", *latest - began);
}

static int reap_ok(pool_t *pool, int jobs) {
    int count = 0;
    while (jobs--)
        count += reap(pool, POOL_ANY)->status == POOL_JOB_OK;
    return count;
}

static void submit_all(pool_t *pool, const pool_job_options *options) {
    for (int i = 0; i < JOBS; i++)
        submit(pool, "work", options);
}

static void calls(void) {
    pool_t *pool = rated((pool_options){.workers = JOBS, .handler = timed});
    submit_all(pool, WITH(.no_wait = true));
    must(pool_shutdown(pool, POOL_FOREVER));
    is(reap_ok(pool, JOBS), JOBS, "no_wait queues them, and shutdown waits for them");
    was_spaced("in workers");
    pool_free(pool);

    pool = rated((pool_options){.in_host = true, .handler = timed});
    submit_all(pool, NULL);
    need(reap_ok(pool, JOBS) == JOBS);
    was_spaced("in the host");
    pool_free(pool);

    pool = rated((pool_options){.workers = 2, .elastic = true, .handler = timed});
    const pool_job_options *retried = WITH(.retries = JOBS - 1, .backoff = 1e-6);
    is(reap(pool, submit(pool, "!no", retried))->attempts, JOBS, "a job is retried");
    was_spaced("  at the rate");
    pool_free(pool);
}

static void commands(void) {
    pool_t *pool = rated((pool_options){.workers = 2});
    for (int i = 0; i < JOBS; i++)
        start(pool, (pool_command){.argv = LIST("true")}, NULL);
    need(reap_ok(pool, JOBS) == JOBS);
    *latest = seconds_now();
    was_spaced("in workers");
    pool_free(pool);
}

static void forks_and_splits(void) {
    pool_t *pool = rated((pool_options){.workers = JOBS});
    uint64_t job;
    for (int i = 0; i < JOBS; i++) {
        must(pool_fork(pool, note_time, NULL, NULL, &job));
        reap(pool, job);
    }
    was_spaced("forks");
    for (int asks = 0; asks < 2; asks++) {
        began = seconds_now();
        for (int i = 0; i < JOBS; i++) {
            int pid;
            pool_worker *worker;
            must(pool_reserve(pool, NULL, &job));
            if (asks)
                must(pool_next_split(pool, POOL_FOREVER, &job));
            *latest = seconds_now();
            must(pool_split(pool, job, &pid, &worker));
            if (pid == 0) {
                if (!asks)
                    note_time(worker, NULL);
                _exit(0);
            }
            reap(pool, job);
        }
        was_spaced(asks ? "pool_next_split" : "pool_split without it");
    }
    pool_free(pool);
}

static void service(void) {
    pool_t *pool = rated((pool_options){.workers = JOBS, .handler = timed});
    must(pool_serve(pool, &(pool_service_options){.total = JOBS}));
    must(pool_join(pool, POOL_FOREVER));
    was_spaced("its runs");
    pool_free(pool);
}

static uint64_t open_fed_map(pool_t *pool, double rate) {
    uint64_t map;
    must(pool_map_open(pool, WITH(.rate = rate), true, &map));
    must(pool_map_feed(pool, map, "abcd", (size_t[JOBS]){1, 1, 1, 1}, JOBS, true));
    return map;
}

static size_t take_batch(pool_t *pool, uint64_t map) {
    pool_batch *batch;
    must(pool_map_next(pool, map, POOL_FOREVER, &batch));
    size_t count = batch->count;
    pool_batch_free(batch);
    return count;
}

static void maps(void) {
    pool_t *pool = rated((pool_options){.workers = 2, .handler = timed});
    uint64_t map = open_fed_map(pool, 0);
    for (size_t taken = 0; taken < JOBS;)
        taken += take_batch(pool, map);
    was_spaced("at the pool's rate");
    pool_free(pool);

    pool = spawn((pool_options){.workers = 2, .handler = timed});
    began = seconds_now();
    map = open_fed_map(pool, RATE);
    // The host makes no call, so the pool has to hear of each start by itself.
    while (*latest - began < (JOBS - 1.0) / RATE)
        usleep(2000);
    must(pool_shutdown(pool, POOL_FOREVER));
    is(take_batch(pool, map), JOBS, "at their own, while the host is busy");
    pool_free(pool);

    pool = spawn((pool_options){.workers = 1, .handler = obey});
    map = open_fed_map(pool, 1e-6);
    is(take_batch(pool, map), 1, "the first item starts at once");
    is_text(call(pool, "other")->value, "other", "the others hold up no job");
    is(stats(pool).queued, JOBS - 1, "  and count as queued");
    must(pool_map_close(pool, map));
    pool_free(pool);
}

static void a_long_wait(void) {
    pool_t *pool = spawn((pool_options){.workers = 2, .handler = obey, .rate = 1e-6});
    call(pool, "first");
    uint64_t job = submit(pool, "second", WITH(.timeout = 1e-3)), unused;
    is(pool_poll(pool, job, 0.05), POOL_TIMED_OUT, "is no part of a timeout");
    refused(pool_fork(pool, note_time, NULL, WITH(.no_wait = true), &unused), POOL_FULL, "rate",
            "refuses a fork with no_wait");
    must(pool_cancel(pool, job));
    const pool_outcome *outcome = reap(pool, job);
    ok(outcome->status == POOL_JOB_CANCELLED && outcome->attempts == 0, "can be cancelled");
    pool_free(pool);
}

static void odd_values(void) {
    pool_t *pool = spawn((pool_options){.handler = obey, .rate = __builtin_inf()}), *none;
    submit_all(pool, NULL);
    is(reap_ok(pool, JOBS), JOBS, "an infinite rate holds nothing back");
    uint64_t id;
    const double rates[] = {-1, __builtin_nan(""), -__builtin_inf(), 1e-300};
    for (size_t i = 0; i < COUNT(rates); i++) {
        refused(pool_spawn(&(pool_options){.rate = rates[i]}, &none), POOL_INVALID, "rate must be",
                "a pool refuses nonsense");
        refused(pool_map_open(pool, WITH(.rate = rates[i]), true, &id), POOL_INVALID,
                "rate must be", "and so does a map");
    }
    const pool_job_options of_maps[] = {{.rate = 1}, {.filter = true}, {.journal = "journal"}};
    for (size_t i = 0; i < COUNT(of_maps); i++) {
        const pool_job_options *options = &of_maps[i];
        refused(pool_submit(pool, "", 0, options, &id), POOL_INVALID, "a map",
                "a call refuses a map's option");
        refused(pool_run(pool, &(pool_command){.argv = LIST("true")}, options, &id), POOL_INVALID,
                "a map", "  as do a command");
        refused(pool_fork(pool, note_time, NULL, options, &id), POOL_INVALID, "a map", "  a fork");
        refused(pool_reserve(pool, options, &id), POOL_INVALID, "a map", "  and a split");
    }
    pool_free(pool);
}

int main(void) {
    latest = shared_memory(sizeof *latest);
    RUN(calls);
    RUN(commands);
    RUN(forks_and_splits);
    RUN(service);
    RUN(maps);
    RUN(a_long_wait);
    RUN(odd_values);
    return done_testing();
}
