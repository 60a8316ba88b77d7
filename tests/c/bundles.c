// A map of quick items travels in bundles. What goes wrong in one still belongs to one item.

#include "check.h"

#include <stdatomic.h>
#include <sys/mman.h>

enum { ITEMS = 300000, SLOW = 150000 };

typedef enum { NOTHING, FAIL, CRASH, WAIT } mishap;

static atomic_uchar *runs;
static named_pipe gate;

static bool is_unlucky(uint64_t item) {
    return item % 9973 == 9972 || item % 9973 == 9971;
}

static void handle(pool_worker *worker, const void *input, size_t size, void *data) {
    mishap what = *(mishap *)data;
    uint64_t item;
    memcpy(&item, input, sizeof item);
    runs[item]++;
    if (what == CRASH && is_unlucky(item))
        _exit(9);
    // The slow item can end only after the one behind it has run, on the other worker.
    if (what == WAIT && item == SLOW)
        need(read(gate.reader, &(char){0}, 1) == 1);
    if (what == WAIT && item == SLOW + 1)
        need(write(gate.writer, "", 1) == 1);
    if (what == FAIL && is_unlucky(item))
        pool_worker_fail(worker, "unlucky", NULL, 0);
    else
        pool_worker_reply(worker, input, size);
}

// `cancel_at` is how many items to feed before all jobs are cancelled once.
static void map_all(mishap what, bool ordered, uint64_t cancel_at) {
    static uint64_t inputs[ITEMS];
    static size_t sizes[ITEMS];
    static unsigned char seen[ITEMS];
    for (uint64_t item = 0; item < ITEMS; item++)
        inputs[item] = item, sizes[item] = sizeof item, seen[item] = 0, runs[item] = 0;

    pool_t *pool = spawn((pool_options){.workers = 2, .handler = handle, .data = &what});
    uint64_t map, fed = 0, handed = 0;
    long wrong = 0, cancelled = 0;
    must(pool_map_open(pool, NULL, ordered, &map));
    for (pool_batch *batch; pool_map_next(pool, map, POOL_FOREVER, &batch) == POOL_OK;) {
        for (size_t i = 0; i < batch->count; i++, handed++) {
            uint64_t item = batch->indexes[i];
            seen[item]++;
            wrong += memcmp(batch->values.data + i * sizeof item, &item, sizeof item) != 0;
            wrong += (ordered && item != handed) || runs[item] != 1;
            wrong += (what == FAIL || what == CRASH) && is_unlucky(item);
        }
        if (batch->failure) {
            uint64_t item = batch->failure_index;
            pool_status status = batch->failure->status;
            seen[item]++;
            wrong += (ordered && item != handed) || runs[item] > 1;
            handed++;
            if (status == POOL_JOB_CANCELLED)
                cancelled++;
            else
                wrong += !is_unlucky(item) || status != (what == FAIL ? POOL_JOB_ERROR : POOL_JOB_CRASHED);
        }
        size_t count = batch->room < ITEMS - fed ? batch->room : ITEMS - fed;
        if (count > 0)
            must(pool_map_feed(pool, map, inputs + fed, sizes, count, fed + count == ITEMS));
        if (fed < cancel_at && fed + count >= cancel_at)
            must(pool_cancel(pool, POOL_ALL));
        fed += count;
        pool_batch_free(batch);
    }
    for (uint64_t item = 0; item < ITEMS; item++)
        wrong += seen[item] != 1;
    is(wrong + (cancel_at ? 0 : cancelled), 0, "each item ran once, and has its own outcome");
    pool_statistics stats;
    must(pool_stats(pool, &stats));
    ok(stats.submitted == ITEMS && stats.finished[POOL_JOB_CANCELLED] == (uint64_t)cancelled &&
           stats.queued + stats.running == 0,
       "the statistics count items");
    pool_free(pool);
}

int main(void) {
    runs = mmap(NULL, ITEMS, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    need(runs != MAP_FAILED);
    gate = open_pipe();
    const char *names[] = {"plain", "failures", "crashes", "a slow item"};
    for (mishap what = NOTHING; what <= WAIT; what++) {
        topic = names[what];
        map_all(what, true, 0);
        map_all(what, false, 0);
    }
    topic = "cancel";
    map_all(NOTHING, true, ITEMS / 2);
    return done_testing();
}
