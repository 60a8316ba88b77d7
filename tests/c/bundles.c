// A map of quick items travels in bundles. What goes wrong in one still belongs to one item.

#include "check.h"

#include <stdatomic.h>

enum { ITEMS = 200000, SLOW = 150000, LONGEST = 300000 };

typedef enum { NOTHING, FAIL, CRASH, HANG, WAIT, GROW } mishap;

typedef struct {
    mishap what;
    bool is_once; // it happens only in an item's first attempt
    bool is_unordered;
    pool_job_options options;
    uint64_t cancel_at; // how many items to feed before all jobs are cancelled once
} scenario;

static struct {
    atomic_uchar runs[ITEMS];
    double failed_at[ITEMS];
    atomic_long hasty_retries, own_signals;
} *shared;
static named_pipe gate;
static scenario now;
static char *filling;

static double clock_time(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

static bool is_unlucky(uint64_t item) {
    if (now.what == HANG)
        return item == SLOW || item == SLOW + 1;
    return (now.what == FAIL || now.what == CRASH) && item % 19973 >= 19971;
}

// Sizes on both sides of each limit, and enough bytes to fill the worker's mailbox many times.
static size_t size_of(uint64_t item) {
    static const size_t sizes[] = {254, 255, 256, 16384, 16385, LONGEST};
    if (now.what != GROW)
        return sizeof item;
    return item % 5003 < COUNT(sizes) ? sizes[item % 5003] : item % 3 * (item % 101);
}

static const char *value_of(uint64_t item) {
    return filling + item;
}

static void note_signal(int signal) {
    (void)signal;
    shared->own_signals++;
}

static void handle(pool_worker *worker, const void *input, size_t size, void *data) {
    uint64_t item;
    (void)data;
    memcpy(&item, input, size);
    bool is_retry = shared->runs[item]++ > 0;
    if (is_retry && clock_time() < shared->failed_at[item] + now.options.backoff)
        shared->hasty_retries++;
    if (is_unlucky(item) && !(is_retry && now.is_once)) {
        shared->failed_at[item] = clock_time();
        if (now.what == FAIL) {
            pool_worker_fail(worker, "unlucky", NULL, 0);
            return;
        }
        // An answer counts only once the handler has returned.
        pool_worker_reply(worker, value_of(item), size_of(item));
        if (now.what == CRASH)
            _exit(9);
        signal(SIGUSR1, note_signal);
        pause();
        return;
    }
    // The slow item can end only after the one behind it has run, on the other worker.
    if (now.what == WAIT && item == SLOW)
        need(read(gate.reader, &(char){0}, 1) == 1);
    if (now.what == WAIT && item == SLOW + 1)
        need(write(gate.writer, "", 1) == 1);
    pool_worker_reply(worker, value_of(item), size_of(item));
}

static unsigned due_runs(uint64_t item) {
    return !is_unlucky(item) ? 1 : now.is_once ? 2 : now.options.retries + 1;
}

static bool is_due_failure(uint64_t item, const pool_outcome *failure) {
    static const pool_status statuses[] = {
        [FAIL] = POOL_JOB_ERROR, [CRASH] = POOL_JOB_CRASHED, [HANG] = POOL_JOB_TIMEOUT};
    if (failure->status == POOL_JOB_CANCELLED)
        return now.cancel_at && shared->runs[item] <= 1;
    return is_unlucky(item) && !now.is_once && failure->status == statuses[now.what] &&
           failure->attempts == due_runs(item) && shared->runs[item] == due_runs(item);
}

static void map_all(const char *name, scenario chosen) {
    static uint64_t inputs[ITEMS];
    static size_t sizes[ITEMS];
    static unsigned char seen[ITEMS];
    topic = name, now = chosen;
    memset(shared, 0, sizeof *shared);
    for (uint64_t item = 0; item < ITEMS; item++)
        inputs[item] = item, sizes[item] = sizeof item, seen[item] = 0;

    pool_t *pool = spawn((pool_options){.workers = 2, .handler = handle});
    uint64_t map, fed = 0, handed = 0, cancelled = 0, retries = 0;
    long wrong = 0;
    must(pool_map_open(pool, &now.options, !now.is_unordered, &map));
    for (pool_batch *batch; pool_map_next(pool, map, POOL_FOREVER, &batch) == POOL_OK;) {
        const char *value = batch->values.data;
        for (size_t i = 0; i < batch->count; value += batch->sizes[i++], handed++) {
            uint64_t item = batch->indexes[i];
            seen[item]++;
            wrong += !same_bytes((pool_bytes){value, batch->sizes[i]}, value_of(item), size_of(item));
            wrong += (!now.is_unordered && item != handed) || shared->runs[item] != due_runs(item);
            wrong += is_unlucky(item) && !now.is_once;
        }
        if (batch->failure) {
            uint64_t item = batch->failure_index;
            seen[item]++;
            wrong += (!now.is_unordered && item != handed) || !is_due_failure(item, batch->failure);
            handed++;
            cancelled += batch->failure->status == POOL_JOB_CANCELLED;
        }
        size_t count = batch->room < ITEMS - fed ? batch->room : ITEMS - fed;
        if (count > 0)
            must(pool_map_feed(pool, map, inputs + fed, sizes, count, fed + count == ITEMS));
        if (fed < now.cancel_at && fed + count >= now.cancel_at)
            must(pool_cancel(pool, POOL_ALL));
        fed += count;
        pool_batch_free(batch);
    }
    for (uint64_t item = 0; item < ITEMS; item++)
        wrong += seen[item] != 1, retries += due_runs(item) - 1;
    is(wrong, 0, "each item ran as often as it should, and has its own outcome");
    if (retries > 0)
        is(shared->hasty_retries, 0, "each retry came after its pause");
    pool_statistics stats;
    must(pool_stats(pool, &stats));
    ok(stats.submitted == ITEMS && stats.finished[POOL_JOB_CANCELLED] == cancelled &&
           stats.retries == retries && stats.queued + stats.running == 0,
       "the statistics count items");
    pool_free(pool);
}

int main(void) {
    shared = shared_memory(sizeof *shared);
    filling = noise(ITEMS + LONGEST);
    gate = open_pipe();
    for (int is_unordered = 0; is_unordered < 2; is_unordered++) {
        map_all("plain", (scenario){NOTHING, .is_unordered = is_unordered});
        map_all("failures", (scenario){FAIL, .is_unordered = is_unordered});
        map_all("crashes", (scenario){CRASH, .is_unordered = is_unordered});
        map_all("a slow item", (scenario){WAIT, .is_unordered = is_unordered});
    }
    map_all("cancel", (scenario){NOTHING, .cancel_at = ITEMS / 2});
    map_all("results of all sizes", (scenario){GROW, .options.timeout = 30});

    pool_job_options retried = {.retries = 2, .backoff = 0.01, .timeout = 30};
    map_all("retries that fail", (scenario){FAIL, .options = retried});
    map_all("retries that crash", (scenario){CRASH, .options = retried});
    map_all("retries that succeed", (scenario){CRASH, .is_once = true, .options = retried});

    // The item's handler of the signal lets it return, which is too late.
    pool_job_options timed = {.timeout = 1, .stop.signal = SIGUSR1};
    map_all("timeouts", (scenario){HANG, .options = timed});
    is(shared->own_signals, 2, "the map's own stop sequence is used");
    free(filling);
    return done_testing();
}
