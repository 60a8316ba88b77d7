// Null pointers, stale ids and calls after shutdown return errors, and the pool goes on.

#include "handlers.h"

#define NULL_IS_REFUSED(call) refused(call, POOL_INVALID, "NULL", #call)
#define RETURNS(code, call) is(call, code, #call)

static const pool_command truth = {.argv = LIST("true")};
static const size_t one = 1;
static pool_outcome *outcome;
static pool_batch *batch;
static uint64_t id;

static void nothing(pool_worker *worker, void *data) {
    (void)worker, (void)data;
}

static void no_pool(void) {
    int fd;
    NULL_IS_REFUSED(pool_submit(NULL, "a", 1, NULL, &id));
    NULL_IS_REFUSED(pool_run(NULL, &truth, NULL, &id));
    NULL_IS_REFUSED(pool_reject(NULL, 0, "why", NULL, &id));
    NULL_IS_REFUSED(pool_poll(NULL, POOL_ANY, 0));
    NULL_IS_REFUSED(pool_reap(NULL, POOL_ANY, 0, &outcome));
    NULL_IS_REFUSED(pool_cancel(NULL, POOL_ALL));
    NULL_IS_REFUSED(pool_fd(NULL, &fd));
    NULL_IS_REFUSED(pool_shutdown(NULL, 0));
    NULL_IS_REFUSED(pool_map_open(NULL, NULL, true, &id));
    NULL_IS_REFUSED(pool_map_feed(NULL, 1, "a", &one, 1, true));
    NULL_IS_REFUSED(pool_map_next(NULL, 1, 0, &batch));
    NULL_IS_REFUSED(pool_map_close(NULL, 1));
    NULL_IS_REFUSED(pool_worker_main(NULL));
    NULL_IS_REFUSED(pool_worker_abort(NULL));
    NULL_IS_REFUSED(pool_worker_next_call(NULL, &(pool_bytes){0}));
    NULL_IS_REFUSED(pool_worker_reply(NULL, "a", 1));
    NULL_IS_REFUSED(pool_worker_fail(NULL, "why", NULL, 0));
    NULL_IS_REFUSED(pool_resize(NULL, 1));
    NULL_IS_REFUSED(pool_replace(NULL));
    NULL_IS_REFUSED(pool_ready(NULL, 0));
    NULL_IS_REFUSED(pool_stats(NULL, &(pool_statistics){0}));
    NULL_IS_REFUSED(pool_graph(NULL, &(char *){0}));
    NULL_IS_REFUSED(pool_next_event(NULL, 0, &(pool_event *){0}));
    NULL_IS_REFUSED(pool_answer(NULL, 1, "a", 1, NULL));
    NULL_IS_REFUSED(pool_fork(NULL, nothing, NULL, NULL, &id));
    NULL_IS_REFUSED(pool_release(NULL));
    NULL_IS_REFUSED(pool_serve(NULL, NULL));
    NULL_IS_REFUSED(pool_join(NULL, 0));
    NULL_IS_REFUSED(pool_worker_progress(NULL, "a", 1));
    NULL_IS_REFUSED(pool_worker_ask(NULL, "a", 1, &(pool_bytes){0}));
    NULL_IS_REFUSED(pool_worker_wait_readable(NULL, -1, 0));
    pool_text_free(NULL);
    pool_event_free(NULL);
    pool_free(NULL);
    pool_outcome_free(NULL);
    pool_batch_free(NULL);
}

static void null_arguments(void) {
    pool_t *pool;
    NULL_IS_REFUSED(pool_spawn(&(pool_options){.close_fds = true, .keep_fds_count = 1}, &pool));
    pool = spawn((pool_options){.workers = 1, .handler = obey});
    uint64_t job = submit(pool, "kept", NULL), map;
    must(pool_map_open(pool, NULL, true, &map));
    NULL_IS_REFUSED(pool_run(pool, NULL, NULL, &id));
    pool_command no_stdin_data = {.argv = truth.argv, .stdin_size = 1};
    NULL_IS_REFUSED(pool_run(pool, &no_stdin_data, NULL, &id));
    NULL_IS_REFUSED(pool_reject(pool, 0, NULL, NULL, &id));
    NULL_IS_REFUSED(pool_reap(pool, job, POOL_FOREVER, NULL));
    NULL_IS_REFUSED(pool_fd(pool, NULL));
    NULL_IS_REFUSED(pool_map_open(pool, NULL, true, NULL));
    NULL_IS_REFUSED(pool_map_feed(pool, map, NULL, &one, 1, false));
    NULL_IS_REFUSED(pool_map_feed(pool, map, "a", NULL, 1, false));
    NULL_IS_REFUSED(pool_map_next(pool, map, 0, NULL));
    NULL_IS_REFUSED(pool_stats(pool, NULL));
    NULL_IS_REFUSED(pool_graph(pool, NULL));
    NULL_IS_REFUSED(pool_next_event(pool, 0, NULL));
    NULL_IS_REFUSED(pool_answer(pool, 1, NULL, 1, NULL));
    NULL_IS_REFUSED(pool_fork(pool, NULL, NULL, NULL, &id));
    NULL_IS_REFUSED(pool_serve(pool, &(pool_service_options){.forward_count = 1}));
    RETURNS(POOL_UNKNOWN, pool_answer(pool, 99, "a", 1, NULL));
    RETURNS(POOL_INVALID, pool_resize(pool, UINT64_MAX));
    RETURNS(POOL_INVALID, pool_submit(pool, "a", SIZE_MAX, NULL, &id));
    is_text(reap(pool, job)->value, "kept", "no outcome was lost");
    RETURNS(POOL_OK, pool_submit(pool, NULL, 0, NULL, NULL));
    pool_free(pool);
}

static void careless(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)input, (void)size;
    pool_code *codes = data;
    codes[0] = pool_worker_reply(worker, NULL, 1);
    codes[1] = pool_worker_fail(worker, NULL, NULL, 0);
    codes[2] = pool_worker_fail(worker, "why", NULL, 1);
    codes[3] = pool_worker_next_call(worker, NULL);
    codes[4] = pool_worker_progress(worker, NULL, 1);
    codes[5] = pool_worker_ask(worker, "a", 1, NULL);
    pool_worker_reply(worker, "first", 5);
    codes[6] = pool_worker_reply(worker, "second", 6);
}

static void in_a_handler(void) {
    const char *names[] = {"no value", "no message", "no detail", "no input",
                           "no progress", "no place for an answer", "a second answer"};
    pool_code *codes = shared_memory(COUNT(names) * sizeof *codes);
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = careless, .data = codes});
    is_text(call(pool, "")->value, "first", "the first good answer counts");
    pool_free(pool);
    for (size_t i = 0; i < COUNT(names); i++)
        is(codes[i], POOL_INVALID, names[i]);
}

static void stale_ids(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = obey});
    uint64_t reaped = call(pool, "old")->job, closed, open;
    must(pool_map_open(pool, NULL, true, &closed));
    must(pool_map_close(pool, closed));
    must(pool_map_open(pool, NULL, true, &open));
    uint64_t fresh = submit(pool, "fresh", NULL);
    const uint64_t jobs[] = {reaped, fresh + 1, UINT64_MAX - 1}, maps[] = {closed, 99, UINT64_MAX};
    for (size_t i = 0; i < COUNT(jobs); i++) {
        RETURNS(POOL_UNKNOWN, pool_poll(pool, jobs[i], POOL_FOREVER));
        RETURNS(POOL_UNKNOWN, pool_reap(pool, jobs[i], POOL_FOREVER, &outcome));
        RETURNS(POOL_UNKNOWN, pool_cancel(pool, jobs[i]));
        RETURNS(POOL_UNKNOWN, pool_map_feed(pool, maps[i], "a", &one, 1, true));
        RETURNS(POOL_UNKNOWN, pool_map_next(pool, maps[i], POOL_FOREVER, &batch));
        RETURNS(POOL_UNKNOWN, pool_reject(pool, maps[i], "why", NULL, &id));
        RETURNS(POOL_UNKNOWN, pool_map_close(pool, maps[i]));
    }
    is_text(reap(pool, fresh)->value, "fresh", "a newer job is not hit");
    RETURNS(POOL_OK, pool_map_close(pool, open));
    pool_free(pool);
}

static void after_shutdown(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = obey});
    uint64_t map;
    must(pool_map_open(pool, NULL, true, &map));
    must(pool_shutdown(pool, POOL_FOREVER));
    RETURNS(POOL_CLOSED, pool_submit(pool, "a", 1, NULL, &id));
    RETURNS(POOL_CLOSED, pool_run(pool, &truth, NULL, &id));
    RETURNS(POOL_CLOSED, pool_reject(pool, 0, "why", NULL, &id));
    RETURNS(POOL_CLOSED, pool_map_open(pool, NULL, true, &id));
    RETURNS(POOL_CLOSED, pool_map_feed(pool, map, "a", &one, 1, true));
    RETURNS(POOL_CLOSED, pool_fork(pool, nothing, NULL, NULL, &id));
    RETURNS(POOL_CLOSED, pool_resize(pool, 2));
    RETURNS(POOL_CLOSED, pool_replace(pool));
    RETURNS(POOL_CLOSED, pool_serve(pool, NULL));
    RETURNS(POOL_OK, pool_join(pool, POOL_FOREVER));
    RETURNS(POOL_OK, pool_map_close(pool, map));
    RETURNS(POOL_EMPTY, pool_poll(pool, POOL_ANY, POOL_FOREVER));
    RETURNS(POOL_EMPTY, pool_reap(pool, POOL_ANY, POOL_FOREVER, &outcome));
    RETURNS(POOL_OK, pool_cancel(pool, POOL_ALL));
    RETURNS(POOL_OK, pool_shutdown(pool, 0));
    pool_free(pool);
}

int main(void) {
    RUN(no_pool);
    RUN(null_arguments);
    RUN(in_a_handler);
    RUN(stale_ids);
    RUN(after_shutdown);
    return done_testing();
}
