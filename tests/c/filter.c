// A map leaves out what its filter drops, and hands out the input of an item that fails.

#include "events.h"

enum { ITEMS = 20000, LONGEST = 1 << 16 };

static pool_t *pool;

// Only a number that ends in 777 passes. It does as `obey` with what is no number, or hangs at `h`.
static void sift(pool_worker *worker, const void *input, size_t size, void *data) {
    const char *text = input;
    if (text[0] == 'h')
        pause();
    if (text[0] > '9' || text[0] < '0' || atoi(text) % 1000 == 777)
        obey(worker, input, size, data);
}

// Near the end, where items travel in bundles, two have this order in front of their number.
static size_t write_item(char *to, uint64_t index, const char *order) {
    return sprintf(to, "%s%d", index > ITEMS - 2000 && index % 1000 == 500 ? order : "", (int)index);
}

static uint64_t feed(uint64_t map, uint64_t fed, size_t room, const char *order) {
    static char inputs[ITEMS * 8];
    static size_t sizes[ITEMS];
    size_t count = 0;
    for (char *end = inputs; count < room && fed + count < ITEMS; count++)
        end += sizes[count] = write_item(end, fed + count, order);
    must(pool_map_feed(pool, map, inputs, sizes, count, fed + count == ITEMS));
    return fed + count;
}

static void sift_all(const char *order, pool_job_options options, bool ordered) {
    uint64_t map, fed = 0, passed = 0, right = 0, failed = 0, left_out = 0;
    options.filter = true;
    must(pool_map_open(pool, &options, ordered, &map));
    for (pool_batch *batch; pool_map_next(pool, map, POOL_FOREVER, &batch) == POOL_OK;) {
        char item[24];
        const char *value = batch->values.data;
        for (size_t i = 0; i < batch->count; value += batch->sizes[i++], passed++)
            right += same_bytes((pool_bytes){value, batch->sizes[i]}, item,
                                write_item(item, batch->indexes[i], order));
        if (batch->failure)
            failed += same_bytes(batch->failure_input, item,
                                 write_item(item, batch->failure_index, order));
        left_out += batch->left_out;
        fed = feed(map, fed, batch->room, order);
        pool_batch_free(batch);
    }
    ok(passed == ITEMS / 1000 && right == passed, "the items that pass come with their indexes");
    is(failed, 2, "each failure has its input");
    is(passed + failed + left_out, ITEMS, "the rest is counted");
    must(pool_map_close(pool, map));
}

static void errors(void) {
    sift_all("!", (pool_job_options){0}, true);
}

static void crashes(void) {
    sift_all("x", (pool_job_options){0}, false);
}

static void retries_under_limits(void) {
    sift_all("!", (pool_job_options){.retries = 2, .backoff = 1e-3, .cpu_limit = 50}, true);
}

// The first batch of a map with a filter, which is fed this one item so far.
static pool_batch *batch_after(const char *input, size_t size, double timeout) {
    uint64_t map;
    pool_batch *batch;
    must(pool_map_open(pool, WITH(.filter = true, .timeout = timeout), true, &map));
    must(pool_map_pause(pool, map, true));
    must(pool_map_feed(pool, map, input, &size, 1, false));
    must(pool_map_next(pool, map, POOL_FOREVER, &batch));
    must(pool_map_close(pool, map));
    return batch;
}

static void single_items(void) {
    pool_batch *batch = batch_after("hang", 4, 0.02);
    ended(batch->failure, POOL_JOB_TIMEOUT, "an item times out");
    is_text(batch->failure_input, "hang", "  and has its input");
    pool_batch_free(batch);

    static char input[LONGEST + 1] = "!";
    for (size_t size = LONGEST; size <= LONGEST + 1; size++) {
        batch = batch_after(input, size, 0);
        is(batch->failure_input.size, size == LONGEST ? size : 0, "it is kept up to 64 KiB");
        pool_batch_free(batch);
    }

    batch = batch_after("1", 1, 0);
    ok(batch->count == 0 && batch->left_out == 1, "the last item that was fed brings a batch");
    pool_batch_free(batch);
}

static void no_needless_batch(void) {
    uint64_t map;
    pool_batch *batch;
    named_pipe began = open_pipe();
    char inputs[64];
    size_t last = sprintf(inputs, "12@%s", began.path) - 2;
    must(pool_resize(pool, 1));
    must(pool_map_open(pool, WITH(.filter = true), true, &map));
    must(pool_map_feed(pool, map, inputs, (size_t[]){1, 1, last}, 3, true));
    read_pid(&began);
    is(pool_map_next(pool, map, 0, &batch), POOL_TIMED_OUT, "dropped items alone are no news");
    must(pool_map_close(pool, map));
}

int main(void) {
    pool = spawn((pool_options){.workers = 2, .handler = sift});
    RUN(errors);
    RUN(crashes);
    RUN(retries_under_limits);
    RUN(single_items);
    RUN(no_needless_batch);
    pool_free(pool);
    return done_testing();
}
