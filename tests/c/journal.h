// What the tests of journals share: a handler that counts its runs, and a whole map over numbers.
// An item is a number of five digits, and its result is that number's square in ten.

#ifndef JOURNAL_H
#define JOURNAL_H

#include "check.h"

#include <stdatomic.h>
#include <sys/stat.h>

enum { NUMBERS = 20000, ITEM = 5, RESULT = 10, HEADER = 32, RECORD = 64 + RESULT };

// In memory that the workers share with the test.
typedef struct {
    atomic_int total, runs[NUMBERS];
    bool is_handed_out[NUMBERS];
    // How many more times the item fails.
    int failures[NUMBERS];
    // Runs before each item.
    void (*before)(int number);
} tally;

static tally *counts;
static char folder[] = "/tmp/pool-journal-XXXXXX", path[64];

static inline void square(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)data;
    int number = atoi((const char *)input + size - ITEM);
    counts->runs[number]++;
    counts->total++;
    if (counts->before)
        counts->before(number);
    char result[24];
    if (counts->failures[number] > 0 && counts->failures[number]--)
        pool_worker_fail(worker, "not this time", NULL, 0);
    else
        pool_worker_reply(worker, result, sprintf(result, "%010d", number * number));
}

static inline void begin_journal_tests(void) {
    need(mkdtemp(folder));
    snprintf(path, sizeof path, "%s/journal", folder);
    counts = shared_memory(sizeof *counts);
}

static inline int end_journal_tests(void) {
    unlink(path);
    need(rmdir(folder) == 0);
    return done_testing();
}

static inline void start_afresh(void) {
    unlink(path);
    memset(counts, 0, sizeof *counts);
}

static inline long size_of_journal(void) {
    struct stat status;
    return stat(path, &status) == 0 ? status.st_size : -1;
}

static inline void put_journal(const void *bytes, size_t size) {
    unlink(path);
    int fd = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0644);
    need(fd >= 0 && write(fd, bytes, size) == (ssize_t)size && close(fd) == 0);
}

static inline size_t read_file(const char *name, void *bytes, size_t room) {
    int fd = open(name, O_RDONLY | O_CLOEXEC);
    ssize_t size = read(fd, bytes, room);
    need(size >= 0 && close(fd) == 0);
    return size;
}

static inline uint64_t open_journaled(pool_t *pool, pool_job_options options, bool ordered) {
    uint64_t map;
    options.journal = path;
    must(pool_map_open(pool, &options, ordered, &map));
    return map;
}

// The items of a list: `count` numbers, from `first` on in steps of `step`.
typedef struct {
    int first, step, count;
} list;

#define UP_TO(count) ((list){0, 1, count})

// Feeds up to `room` more items, and returns how many have been fed in all.
static inline int feed_list(pool_t *pool, uint64_t map, list items, int fed, size_t room) {
    static char inputs[NUMBERS * ITEM + 16];
    static size_t sizes[NUMBERS];
    int count = 0;
    for (; (size_t)count < room && count < NUMBERS && fed < items.count; count++, fed++)
        sizes[count] = sprintf(inputs + count * ITEM, "%05d", items.first + fed * items.step);
    if (room > 0)
        must(pool_map_feed(pool, map, inputs, sizes, count, fed == items.count));
    return fed;
}

typedef struct {
    // How many results were right and in their place, how many items failed, and how many ran.
    int right, failed, ran, batches;
    pool_code code;
} summary;

// Takes a map to its end or to its first error, and leaves it open.
static inline summary finish_list(pool_t *pool, uint64_t map, list items, bool ordered) {
    summary sum = {.ran = -counts->total};
    pool_batch *batch;
    for (int fed = 0; (sum.code = pool_map_next(pool, map, POOL_FOREVER, &batch)) == POOL_OK;) {
        const char *value = batch->values.data;
        for (size_t i = 0; i < batch->count; value += batch->sizes[i++]) {
            int index = batch->indexes[i], number = items.first + index * items.step;
            char expected[24];
            sprintf(expected, "%010d", number * number);
            sum.right += same_bytes((pool_bytes){value, batch->sizes[i]}, expected, RESULT) &&
                         (!ordered || index == sum.right + sum.failed);
            counts->is_handed_out[number] = true;
        }
        sum.failed += batch->failure != NULL;
        sum.batches++;
        fed = feed_list(pool, map, items, fed, batch->room);
        pool_batch_free(batch);
    }
    sum.ran += counts->total;
    return sum;
}

static inline summary map_list(pool_t *pool, pool_job_options options, list items, bool ordered) {
    uint64_t map = open_journaled(pool, options, ordered);
    summary sum = finish_list(pool, map, items, ordered);
    must(pool_map_close(pool, map));
    return sum;
}

static inline summary map_up_to(pool_t *pool, int count) {
    return map_list(pool, (pool_job_options){0}, UP_TO(count), true);
}

static inline bool is_summary(summary sum, int right, int ran) {
    bool is_so = sum.code == POOL_EMPTY && sum.right == right && sum.ran == ran;
    if (!is_so)
        fprintf(stderr, "#   code %d, %d right of %d, %d failed, %d ran and not %d\n", sum.code,
                sum.right, right, sum.failed, sum.ran, ran);
    return is_so;
}

#endif
