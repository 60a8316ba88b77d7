// Maps: order, failures, and input that never ends.

#include "handlers.h"

static pool_t *pool;

static uint64_t open_map(bool ordered) {
    uint64_t map;
    must(pool_map_open(pool, NULL, ordered, &map));
    return map;
}

static void feed(uint64_t map, const char *text, bool last) {
    must(pool_map_feed(pool, map, text, &(size_t){strlen(text)}, 1, last));
}

// Item `index` is that number in decimal. With `failing`, every thousandth is an order to fail.
static size_t write_item(char *to, uint64_t index, bool failing) {
    return sprintf(to, "%s%llu", failing && index % 1000 == 999 ? "!" : "",
                   (unsigned long long)index);
}

// Feeds as many as fit in `room`, in one call. Returns how many have been fed in all.
static uint64_t feed_numbers(uint64_t map, uint64_t fed, size_t room, uint64_t total,
                             bool failing) {
    size_t count = room < total - fed ? room : total - fed;
    if (count == 0)
        return fed;
    char *inputs = malloc(count * 24), *end = inputs;
    size_t *sizes = malloc(count * sizeof *sizes);
    need(inputs && sizes);
    for (size_t i = 0; i < count; i++)
        end += sizes[i] = write_item(end, fed + i, failing);
    must(pool_map_feed(pool, map, inputs, sizes, count, fed + count == total));
    free(inputs);
    free(sizes);
    return fed + count;
}

static void whole_map(bool ordered) {
    enum { ITEMS = 50000 };
    bool seen[ITEMS] = {0};
    uint64_t map = open_map(ordered), fed = 0, taken = 0, right = 0, failed = 0, in_place = 0;
    pool_batch *batch;
    pool_code code;
    while ((code = pool_map_next(pool, map, POOL_FOREVER, &batch)) == POOL_OK) {
        char item[24];
        const char *value = batch->values.data;
        for (size_t i = 0; i < batch->count; value += batch->sizes[i++]) {
            uint64_t index = batch->indexes[i];
            need(index < ITEMS);
            size_t size = write_item(item, index, true);
            right += !seen[index] && same_bytes((pool_bytes){value, batch->sizes[i]}, item, size);
            seen[index] = true;
            in_place += index == taken++;
        }
        if (batch->failure) {
            write_item(item, batch->failure_index, true);
            failed += item[0] == '!' && strstr(batch->failure->error, item + 1);
            in_place += batch->failure_index == taken++;
        }
        fed = feed_numbers(map, fed, batch->room, ITEMS, true);
        pool_batch_free(batch);
    }
    is(code, POOL_EMPTY, "the map ends");
    is(taken, ITEMS, "with one result for each item");
    is(right, ITEMS - ITEMS / 1000, "each value has its item's index");
    is(failed, ITEMS / 1000, "and so has each failure");
    if (ordered)
        is(in_place, ITEMS, "all in order");
    must(pool_map_close(pool, map));
    is(pool_poll(pool, POOL_ANY, 0), POOL_EMPTY, "none of it is left to reap");
}

static void in_order(void) {
    whole_map(true);
}

static void in_any_order(void) {
    whole_map(false);
}

// Waits for a batch that has more than room in it.
static pool_batch *next_results(uint64_t map) {
    for (pool_batch *batch;; pool_batch_free(batch)) {
        must(pool_map_next(pool, map, POOL_FOREVER, &batch));
        if (batch->count > 0 || batch->failure)
            return batch;
    }
}

static void slow_item(void) {
    named_pipe began = open_pipe();
    char hang[64];
    snprintf(hang, sizeof hang, "@%s", began.path);
    uint64_t map = open_map(false);
    feed(map, hang, false);
    feed(map, "quick", true);
    pid_t worker = read_pid(&began);

    pool_batch *batch = next_results(map);
    ok(batch->count == 1 && batch->indexes[0] == 1, "an unordered map does not wait for it");
    pool_batch_free(batch);
    must(pool_map_close(pool, map));
    ok(exits_within(worker, -1), "closing the map stops it");
    is(pool_map_next(pool, map, 0, &batch), POOL_UNKNOWN, "a closed map is unknown");
    close_pipe(&began);
}

static void crash(void) {
    uint64_t map = open_map(true);
    must(pool_map_feed(pool, map, "xafter", (size_t[]){1, 5}, 2, true));
    pool_batch *batch = next_results(map);
    ok(batch->failure && batch->failure->status == POOL_JOB_CRASHED && batch->failure_index == 0,
       "it is that item's");
    pool_batch_free(batch);
    batch = next_results(map);
    is_text(batch->values, "after", "and the next item is not blamed");
    pool_batch_free(batch);
    must(pool_map_close(pool, map));
}

static void endless_input(void) {
    uint64_t map = open_map(true), fed = 0, taken = 0, most_pending = 0;
    for (pool_batch *batch; taken < 1000000; pool_batch_free(batch)) {
        must(pool_map_next(pool, map, POOL_FOREVER, &batch));
        taken += batch->count;
        fed = feed_numbers(map, fed, batch->room, UINT64_MAX, false);
        if (fed - taken > most_pending)
            most_pending = fed - taken;
    }
    ok(most_pending < 200000, "it is pulled only as results are taken");
    must(pool_map_close(pool, map));
    is_text(call(pool, "after")->value, "after", "the pool goes on after an early close");
}

static void no_input(void) {
    uint64_t map = open_map(true);
    pool_batch *batch;
    must(pool_map_feed(pool, map, NULL, NULL, 0, true));
    is(pool_map_next(pool, map, POOL_FOREVER, &batch), POOL_EMPTY, "the map ends at once");
    must(pool_map_close(pool, map));
}

int main(void) {
    pool = spawn((pool_options){.workers = 2, .handler = obey});
    RUN(in_order);
    RUN(in_any_order);
    RUN(slow_item);
    RUN(crash);
    RUN(endless_input);
    RUN(no_input);
    pool_free(pool);
    return done_testing();
}
