// Maps with a journal: what runs again and what does not, together with the other options.

#include "journal.h"

#include <limits.h>
#include <sys/inotify.h>

static pool_t *pool;
static named_pipe gate;

static void resumes(bool ordered) {
    start_afresh();
    for (int number = 999; number < NUMBERS; number += 1000)
        counts->failures[number] = 1;
    pool_job_options none = {0};
    ok(is_summary(map_list(pool, none, UP_TO(NUMBERS), ordered), NUMBERS - 20, NUMBERS),
       "the first run does all");
    is(size_of_journal(), HEADER + (NUMBERS - 20) * RECORD, "and records the items that are ok");
    pool_statistics before, after;
    must(pool_stats(pool, &before));
    ok(is_summary(map_list(pool, none, UP_TO(NUMBERS), ordered), NUMBERS, 20),
       "the second does those that failed");
    must(pool_stats(pool, &after));
    is(after.submitted - before.submitted, 20, "and only those count as jobs");
    summary third = map_list(pool, none, UP_TO(NUMBERS), ordered);
    ok(is_summary(third, NUMBERS, 0), "the third does nothing");
    ok(third.batches < NUMBERS / 10, "in large batches");
    is(size_of_journal(), HEADER + NUMBERS * RECORD, "and adds nothing");
}

static void in_order(void) {
    resumes(true);
}

static void in_any_order(void) {
    resumes(false);
}

static void changed_list(void) {
    start_afresh();
    pool_job_options none = {0};
    ok(is_summary(map_list(pool, none, (list){0, 2, 500}, true), 500, 500), "the even numbers");
    ok(is_summary(map_list(pool, none, (list){999, -1, 1000}, true), 1000, 500),
       "all numbers backwards: only the odd ones run");
    ok(is_summary(map_list(pool, none, (list){2000, 0, 30}, true), 30, 30), "equal items each run");
    ok(is_summary(map_list(pool, none, (list){2000, 0, 50}, true), 50, 20), "and is recorded");
}

static void meanings(void) {
    start_afresh();
    map_up_to(pool, 10);
    pool_job_options filter = {.filter = true};
    ok(is_summary(map_list(pool, filter, UP_TO(10), true), 10, 10), "a filter's items are others");
    pool_job_options tagged = {.journal_tag = 1};
    ok(is_summary(map_list(pool, tagged, UP_TO(10), true), 10, 10), "so are those with a tag");
    pool_t *raw = spawn((pool_options){.workers = 1, .handler = square, .raw = true});
    ok(is_summary(map_up_to(raw, 10), 10, 10), "and so are raw ones");
    pool_free(raw);

    uint64_t map = open_journaled(pool, (pool_job_options){.journal_skip = 3}, true);
    must(pool_map_feed(pool, map, "how00007", &(size_t){8}, 1, true));
    pool_batch *batch;
    must(pool_map_next(pool, map, 0, &batch));
    is_text(batch->values, "0000000049", "journal_skip leaves the start of an input out");
    pool_batch_free(batch);
    must(pool_map_close(pool, map));
}

static void other_options(void) {
    start_afresh();
    counts->failures[3] = 2;
    pool_job_options retrying = {.retries = 2, .backoff = 0.001, .timeout = 50};
    ok(is_summary(map_list(pool, retrying, UP_TO(500), true), 500, 502), "an item is retried");
    // At this rate, 500 items would take far longer than a test may.
    pool_job_options slow = {.rate = 0.01};
    ok(is_summary(map_list(pool, slow, UP_TO(501), true), 501, 1),
       "recorded items do not count against a rate");

    pool_t *in_host = spawn((pool_options){.handler = square, .in_host = true});
    ok(is_summary(map_up_to(in_host, 600), 600, 99), "a pool in the host resumes");
    ok(is_summary(map_up_to(pool, 600), 600, 0), "and records");
    pool_free(in_host);

    pool_t *strict = spawn((pool_options){.workers = 1, .handler = square, .fail_fast = true});
    counts->failures[700] = 1;
    uint64_t map = open_journaled(strict, (pool_job_options){0}, true);
    feed_list(strict, map, UP_TO(800), 0, 800);
    summary struck = finish_list(strict, map, UP_TO(0), false);
    must(pool_map_close(strict, map));
    ok(struck.right >= 700 && struck.failed > 0, "fail_fast strikes");
    ok(is_summary(map_up_to(strict, 800), 800, 800 - struck.right), "and the rest is left");
    pool_free(strict);
}

static void hold_item_5000(int number) {
    if (number == 5000)
        need(read(gate.reader, &(char){0}, 1) == 1);
}

// Waits, without a call to the pool, until the journal has so many records.
static void await_records(int count) {
    int changes = inotify_init1(IN_CLOEXEC);
    need(inotify_add_watch(changes, path, IN_MODIFY) >= 0);
    for (char events[4096]; size_of_journal() < HEADER + count * RECORD;)
        need(read(changes, events, sizeof events) > 0);
    close(changes);
}

static void busy_host(void) {
    start_afresh();
    counts->before = hold_item_5000;
    uint64_t map = open_journaled(pool, (pool_job_options){0}, true);
    // Quick items, so that the slow one travels in a bundle.
    for (int fed = 0, taken = 0; taken < 4990;) {
        pool_batch *batch;
        must(pool_map_next(pool, map, POOL_FOREVER, &batch));
        size_t room = 4990 - fed;
        fed = feed_list(pool, map, UP_TO(6000), fed, batch->room < room ? batch->room : room);
        taken += batch->count;
        pool_batch_free(batch);
    }
    feed_list(pool, map, UP_TO(6000), 4990, 1010);
    await_records(5999);
    is(size_of_journal(), HEADER + 5999 * RECORD, "items around a slow one are recorded");
    must(pool_map_close(pool, map));
    counts->before = NULL;
    counts->runs[5000] = 0;
    summary second = map_up_to(pool, 6000);
    ok(second.right == 6000 && counts->runs[5000] > 0, "after an early close the slow one runs");
    is(size_of_journal(), HEADER + 6000 * RECORD, "and no other");
}

static void unread_results(void) {
    start_afresh();
    list endless = {1, 0, INT_MAX};
    map_list(pool, (pool_job_options){0}, (list){1, 0, 200000}, true);
    counts->before = hold_item_5000;
    uint64_t map = open_journaled(pool, (pool_job_options){0}, true);
    must(pool_map_feed(pool, map, "05000", &(size_t){ITEM}, 1, false));
    int fed = 0;
    for (pool_batch *batch; pool_map_next(pool, map, 0.05, &batch) == POOL_OK;) {
        fed = feed_list(pool, map, endless, fed, batch->room);
        pool_batch_free(batch);
    }
    ok(fed < 100000, "recorded items behind a slow one do not pile up without end");
    must(pool_map_close(pool, map));
}

static void echo(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)data;
    counts->total++;
    pool_worker_reply(worker, input, size);
}

static void sizes_of_values(void) {
    start_afresh();
    pool_t *echoing = spawn((pool_options){.workers = 2, .handler = echo});
    size_t sizes[] = {3 << 20, 0, 1, 8192, 2 << 20, 70000}, total = (5 << 20) + 78193;
    char *inputs = noise(total);
    for (int round = 0; round < 2; round++) {
        uint64_t map = open_journaled(echoing, (pool_job_options){0}, true);
        must(pool_map_feed(echoing, map, inputs, sizes, COUNT(sizes), true));
        size_t right = 0, count = 0, largest = 0;
        for (pool_batch *batch; pool_map_next(echoing, map, POOL_FOREVER, &batch) == POOL_OK;) {
            if (same_bytes(batch->values, inputs + right, batch->values.size))
                right += batch->values.size;
            count += batch->count;
            largest = batch->values.size > largest ? batch->values.size : largest;
            pool_batch_free(batch);
        }
        ok(right == total && count == COUNT(sizes), "large and empty results are right");
        ok(round == 0 || largest < 4 << 20, "and are not all read at once");
        must(pool_map_close(echoing, map));
    }
    is(counts->total, COUNT(sizes), "each ran once");
    free(inputs);
    pool_free(echoing);
}

static void refused_feed(void) {
    start_afresh();
    map_up_to(pool, 10);
    pool_t *small = spawn((pool_options){.workers = 1, .handler = square, .max_queue = 1});
    uint64_t map = open_journaled(small, (pool_job_options){0}, true);
    is(pool_map_feed(small, map, "000010001100012", (size_t[]){5, 5, 5}, 3, false), POOL_FULL,
       "too many items are refused");
    ok(is_summary(finish_list(small, map, UP_TO(10), true), 10, 0), "and use up no record");
    pool_free(small);
    ok(is_summary(map_up_to(pool, 10), 10, 0), "freeing a pool closes its journals");
}

static void lines(void) {
    start_afresh();
    char text[80];
    snprintf(text, sizeof text, "%s/text", folder);
    for (int count = 5000; count <= 10000; count += 5000) {
        FILE *file = fopen(text, "we");
        for (int number = 0; number < count; number++)
            fprintf(file, count == 5000 ? "%05d\n" : "%05d\r\n", number);
        need(fclose(file) == 0);
        uint64_t map = open_journaled(pool, (pool_job_options){0}, true);
        must(pool_map_lines(pool, map, &(pool_lines){.path = text}));
        ok(is_summary(finish_list(pool, map, UP_TO(count), true), count, 5000), "new lines run");
        must(pool_map_close(pool, map));
    }
    unlink(text);
}

int main(void) {
    begin_journal_tests();
    gate = open_pipe();
    pool = spawn((pool_options){.workers = 2, .handler = square});
    RUN(in_order);
    RUN(in_any_order);
    RUN(changed_list);
    RUN(meanings);
    RUN(other_options);
    RUN(busy_host);
    RUN(sizes_of_values);
    RUN(refused_feed);
    RUN(lines);
    RUN(unread_results);
    pool_free(pool);
    return end_journal_tests();
}
