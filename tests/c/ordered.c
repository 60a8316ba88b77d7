// With ordered_events, outcomes wait for the callbacks of their jobs.

#include "events.h"

enum { START_AND_FINISH = POOL_EVENT_START | POOL_EVENT_FINISH };

static pool_t *pool;

static pool_event *take(void) {
    pool_event *event;
    must(pool_next_event(pool, POOL_FOREVER, &event));
    return event;
}

static pool_code reap_now(uint64_t job) {
    pool_outcome *outcome;
    pool_code code = pool_reap(pool, job, 0, &outcome);
    pool_outcome_free(outcome);
    return code;
}

static void *run_take(void *unused) {
    (void)unused;
    return take();
}

// Takes an event on another thread, so that this one is in no callback.
static pool_event *take_elsewhere(void) {
    pthread_t thread;
    void *event;
    need(pthread_create(&thread, NULL, run_take, NULL) == 0 && pthread_join(thread, &event) == 0);
    return event;
}

static void await_finished(uint64_t count) {
    while (stats(pool).finished[POOL_JOB_OK] < count)
        sched_yield();
}

static void *run_free(void *event) {
    pool_event_free(event);
    return NULL;
}

static void on_other_threads(void) {
    pool = spawn((pool_options){.workers = 1, .handler = obey, .ordered_events = true});
    uint64_t first = submit(pool, "a", WITH(.events = POOL_EVENT_FINISH));
    uint64_t second = submit(pool, "b", NULL);
    await_finished(2);
    is(reap_now(first), POOL_TIMED_OUT, "a queued event keeps the outcome back");
    pool_event *event = take_elsewhere();
    is(pool_poll(pool, first, 0), POOL_TIMED_OUT, "so does one that is under way");
    is(pool_await_events(pool, 0), POOL_TIMED_OUT, "which is not yet handled");
    is(reap(pool, POOL_ANY)->job, second, "a wait for any job passes over it");
    is(reap_now(POOL_ANY), POOL_TIMED_OUT, "and knows that it is still to come");
    is(pool_cancel(pool, first), POOL_OK, "as does pool_cancel");
    pthread_t thread;
    need(pthread_create(&thread, NULL, run_free, event) == 0);
    is(reap(pool, POOL_ANY)->job, first, "freeing the event ends the wait");
    pthread_join(thread, NULL);
    is(pool_await_events(pool, 0), POOL_OK, "all is handled");

    uint64_t third = submit(pool, "c", WITH(.events = POOL_EVENT_FINISH));
    event = take();
    is(reap_now(POOL_ANY), POOL_EMPTY, "a callback does not wait for itself");
    is(reap_now(third), POOL_OK, "and can take its job's outcome");
    pool_free(pool);
    pool_event_free(event);
}

static void of_a_map(void) {
    pool = spawn((pool_options){.workers = 1, .handler = obey, .ordered_events = true});
    submit(pool, "a", WITH(.events = POOL_EVENT_FINISH));
    pool_event *own = take();
    uint64_t map;
    pool_batch *batch;
    must(pool_map_open(pool, WITH(.events = POOL_EVENT_FINISH), true, &map));
    must(pool_map_feed(pool, map, "a", &(size_t){1}, 1, true));
    pool_event *event = take_elsewhere();
    is(pool_map_next(pool, map, 0, &batch), POOL_TIMED_OUT, "a callback waits for later ones");
    pool_event_free(own);
    is(pool_map_next(pool, map, 0, &batch), POOL_TIMED_OUT, "results wait for callbacks");
    pool_event_free(event);
    must(pool_map_next(pool, map, 0, &batch));
    is(batch->count, 1, "and no longer");
    pool_batch_free(batch);
    pool_free(pool);
}

static void nested(void) {
    pool = spawn((pool_options){.workers = 1,
                                .handler = obey,
                                .events = START_AND_FINISH,
                                .ordered_events = true,
                                .interruptible = true});
    for (int i = 0; i < 3; i++)
        submit(pool, "a", NULL);
    await_finished(3);
    pool_event *outer = take(), *none;
    is(pool_next_event(pool, 0, &none), POOL_TIMED_OUT, "other events wait for a callback");
    is(reap_now(POOL_ANY), POOL_EMPTY, "and their jobs are not for it");
    for (int i = 0; i < 2; i++) {
        is(reap_now(3), POOL_INTERRUPTED, "but those of the job that it waits for come");
        pool_event *inner = take();
        ok(inner->job == 3 && inner->kind == 1u << i, "in order");
        pool_event_free(inner);
    }
    is(reap_now(3), POOL_OK, "before its outcome");
    pool_event_free(outer);
    const pool_event *event = next_event(pool);
    ok(event->job == 1 && event->kind == POOL_EVENT_FINISH, "then the others go on");
    pool_free(pool);
}

static void ask_and_answer(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)data;
    pool_bytes answer;
    is(pool_worker_ask(worker, input, size, &answer), POOL_INTERRUPTED, "the question is due");
    pool_event *event = take();
    is(event->job, 2, "and overtakes other events");
    must(pool_answer(pool, event->question, "yes", 3, NULL));
    pool_event_free(event);
    must(pool_worker_ask(worker, input, size, &answer));
    pool_worker_reply(worker, answer.data, answer.size);
}

static void in_the_host(void) {
    pool = spawn((pool_options){
        .handler = ask_and_answer, .in_host = true, .ordered_events = true, .interruptible = true});
    uint64_t held = submit(pool, "", WITH(.hold = true, .events = POOL_EVENT_FINISH));
    uint64_t job = submit(pool, "?", WITH(.hold = true, .events = POOL_EVENT_QUESTION));
    must(pool_cancel(pool, held));
    must(pool_release(pool));
    pool_event_free(take());
    contains(reap(pool, job)->value.data, "yes", "a call in the host gets its answer");
    pool_free(pool);
}

static void ignore(const pool_t *own, const pool_event *event, void *data) {
    (void)own, (void)event, (void)data;
}

static void of_a_job_that_still_runs(void) {
    pool = spawn((pool_options){.workers = 1, .handler = obey, .ordered_events = true});
    named_pipe gate = open_pipe();
    submit_order(pool, '<', &gate, WITH(.events = POOL_EVENT_START));
    pool_event *event = take_elsewhere();
    is(pool_await_events(pool, 0), POOL_OK, "pool_await_events does not wait for its callback");
    release(&gate);
    await_finished(1);
    is(pool_await_events(pool, 0), POOL_TIMED_OUT, "until the job has finished");
    pool_event_free(event);
    pool_free(pool);
    close_pipe(&gate);
}

static void refusals(void) {
    refused(pool_spawn(&(pool_options){.ordered_events = true, .on_event = ignore}, &pool),
            POOL_INVALID, "on_event", "on_event has its own order");
}

int main(void) {
    RUN(on_other_threads);
    RUN(of_a_job_that_still_runs);
    RUN(of_a_map);
    RUN(nested);
    RUN(in_the_host);
    RUN(refusals);
    return done_testing();
}
