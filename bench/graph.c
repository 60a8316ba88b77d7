// A graph in four equal parts, each of which grows with the count: one long chain, a fan-out from
// its end, stages that each come after the label of the stage before, and a fan-in by id.
// Every job is held until the last is in, so the pool has the whole graph at once.

#include "contender.h"

enum { STAGES = 10, FAN_IN = 8, TEXT = 32 };

static void add(pool_t *pool, uint64_t id, const char *name, const char *label, const char *after) {
    pool_job_options options = {
        .name = name, .labels = (const char *[]){label, NULL}, .after = after, .hold = true};
    must(pool_submit(pool, &id, sizeof id, &options, NULL));
}

// Returns the number of jobs, whose ids count from 1.
static uint64_t build(pool_t *pool, uint64_t part) {
    char name[TEXT], after[TEXT * (FAN_IN + 1)];
    uint64_t id = 0;
    for (uint64_t n = 1; n <= part; n++) {
        sprintf(name, "link%" PRIu64, n);
        sprintf(after, "link%" PRIu64, n - 1);
        add(pool, ++id, name, NULL, n > 1 ? after : NULL);
    }
    for (uint64_t n = 0; n < part; n++)
        add(pool, ++id, NULL, "stage0", name);
    for (uint64_t n = 0; n < part; n++) {
        uint64_t stage = n * STAGES / part;
        sprintf(name, "stage%" PRIu64, stage + 1);
        sprintf(after, "stage%" PRIu64, stage);
        add(pool, ++id, NULL, name, after);
    }
    for (uint64_t n = 0; n < part; n++) {
        char *end = after + sprintf(after, "not failed(stage%d)", STAGES);
        for (uint64_t k = 0; k < FAN_IN; k++)
            end += sprintf(end, " and #%" PRIu64, 1 + (n * FAN_IN + k) % (3 * part));
        add(pool, ++id, NULL, NULL, after);
    }
    return id;
}

int main(int argc, char **argv) {
    if (argc != 2)
        errx(2, "usage: graph COUNT");
    long part = atol(argv[1]) / 4;

    pool_t *pool;
    must(pool_spawn(&(pool_options){.workers = 2, .handler = square}, &pool));
    must(pool_ready(pool, POOL_FOREVER));
    double start = now();
    uint64_t count = build(pool, part < STAGES ? STAGES : part);
    must(pool_release(pool));
    while (count-- > 0)
        reap_square(pool, POOL_ANY);
    printf("%f\n", now() - start);
    pool_free(pool);
    return 0;
}
