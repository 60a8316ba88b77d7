// Maps: failures that are more than a bad item, and how a source is paced.

#include "handlers.h"

static uint64_t open_map(pool_t *pool, bool ordered) {
    uint64_t map;
    must(pool_map_open(pool, NULL, ordered, &map));
    return map;
}

static void feed(pool_t *pool, uint64_t map, const char *text, bool last) {
    must(pool_map_feed(pool, map, text, &(size_t){strlen(text)}, 1, last));
}

// Feeds an item that hangs, and returns once it runs.
static void feed_hanging(pool_t *pool, uint64_t map) {
    named_pipe named = open_pipe();
    char order[64];
    snprintf(order, sizeof order, "@%s", named.path);
    feed(pool, map, order, false);
    read_pid(&named);
    close_pipe(&named);
}

static pool_batch *next_failure(pool_t *pool, uint64_t map) {
    for (pool_batch *batch;; pool_batch_free(batch)) {
        must(pool_map_next(pool, map, POOL_FOREVER, &batch));
        if (batch->failure)
            return batch;
    }
}

static void whose_failure(void) {
    const pool_options kinds[] = {{.workers = 1, .handler = obey},
                                  {.workers = 1, .perl5 = "die 'no licence'"}};
    for (size_t is_unfit = 0; is_unfit < COUNT(kinds); is_unfit++) {
        pool_t *pool = spawn(kinds[is_unfit]);
        uint64_t map = open_map(pool, true);
        for (int item = 0; item < 2; item++) {
            feed(pool, map, "!bad item", false);
            pool_batch *batch = next_failure(pool, map);
            contains(batch->failure->error, is_unfit ? "no licence" : "bad item", "the reason");
            is(batch->is_fatal, is_unfit, "only the pool's failure is fatal");
            pool_batch_free(batch);
        }
        pool_free(pool);
    }
}

static void culprit_comes_first(void) {
    for (int ordered = 0; ordered < 2; ordered++) {
        pool_t *pool = spawn((pool_options){.workers = 2, .handler = obey, .fail_fast = true});
        uint64_t map = open_map(pool, ordered);
        feed_hanging(pool, map);
        feed(pool, map, "!no space", true);
        pool_batch *batch = next_failure(pool, map);
        ok(batch->is_fatal && batch->failure_index == 1 && !batch->cause, "the item that failed");
        is_text(batch->failure->value, "detail", "with its detail");
        pool_batch_free(batch);
        batch = next_failure(pool, map);
        ok(batch->is_fatal && batch->failure_index == 0, "then the one before it");
        ended(batch->failure, POOL_JOB_CANCELLED, "which was cancelled");
        pool_batch_free(batch);
        is(pool_map_next(pool, map, POOL_FOREVER, &batch), POOL_EMPTY, "each of them once");
        pool_free(pool);
    }
}

static void culprit_outside(void) {
    pool_t *pool = spawn((pool_options){.workers = 2, .handler = obey, .fail_fast = true});
    uint64_t map = open_map(pool, true);
    feed_hanging(pool, map);
    uint64_t job = call(pool, "!no space")->job;
    pool_batch *batch = next_failure(pool, map);
    ok(batch->is_fatal && batch->cause && batch->cause->job == job, "is the cause, though reaped");
    contains(batch->failure->error, "no space", "and the item's error quotes it");
    pool_batch_free(batch);
    pool_free(pool);
}

static void paced_source(void) {
    pool_t *pool = spawn((pool_options){.workers = 2, .handler = obey});
    uint64_t map = open_map(pool, true);
    pool_batch *batch;
    must(pool_map_next(pool, map, POOL_FOREVER, &batch));
    is(batch->room, 1, "a new source is asked for one item");
    pool_batch_free(batch);
    must(pool_map_pause(pool, map, true));
    is(pool_map_next(pool, map, 0, &batch), POOL_TIMED_OUT, "room is no news in a pause");
    feed(pool, map, "first", false);
    must(pool_map_next(pool, map, POOL_FOREVER, &batch));
    ok(batch->count == 1 && batch->room == 0, "a result comes without room");
    pool_batch_free(batch);
    must(pool_map_pause(pool, map, false));
    feed_hanging(pool, map);
    must(pool_map_next(pool, map, POOL_FOREVER, &batch));
    ok(batch->count == 0 && batch->room > 0, "a slow item does not keep room back for ever");
    pool_batch_free(batch);
    must(pool_map_close(pool, map));
    pool_free(pool);
}

int main(void) {
    RUN(whose_failure);
    RUN(culprit_comes_first);
    RUN(culprit_outside);
    RUN(paced_source);
    return done_testing();
}
