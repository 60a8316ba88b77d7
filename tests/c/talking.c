// A running call reports progress, and asks the host questions.

#include "events.h"

enum { TALK = POOL_EVENT_PROGRESS | POOL_EVENT_QUESTION };

static void talk(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)data;
    pool_bytes answer;
    must(pool_worker_progress(worker, "half", 4));
    pool_code code = pool_worker_ask(worker, input, size, &answer);
    if (code == POOL_OK)
        pool_worker_reply(worker, answer.data, answer.size);
    else
        pool_worker_fail(worker, code == POOL_REFUSED ? pool_error() : "", "refused", 7);
}

static void echo(const pool_t *pool, const pool_event *event, void *data) {
    (void)data;
    if (event->kind == POOL_EVENT_QUESTION)
        must(pool_answer(pool, event->question, event->value.data, event->value.size, NULL));
}

static void answered_later(void) {
    pool_t *pool = spawn((pool_options){.workers = 2, .handler = talk, .events = TALK});
    uint64_t first = submit(pool, "who?", NULL);
    const pool_event *event = next_event(pool);
    ok(event->kind == POOL_EVENT_PROGRESS && event->job == first, "progress names its job");
    is_text(event->value, "half", "and has its value");
    event = next_event(pool);
    is_text(event->value, "who?", "the question follows");
    uint64_t who = event->question, second = submit(pool, "why?", NULL);
    must(pool_answer(pool, await_event(pool, POOL_EVENT_QUESTION)->question, NULL, 0, "no idea"));
    contains(reap(pool, second)->error, "no idea", "an error is an answer");
    must(pool_answer(pool, who, "me", 2, NULL));
    is(pool_answer(pool, who, "you", 3, NULL), POOL_UNKNOWN, "a question has one answer");
    is_text(reap(pool, first)->value, "me", "answers come in any order");
    uint64_t third = submit(pool, "when?", NULL);
    uint64_t when = await_event(pool, POOL_EVENT_QUESTION)->question;
    must(pool_cancel(pool, third));
    ended(reap(pool, third), POOL_JOB_CANCELLED, "a call that waits can be cancelled");
    is(pool_answer(pool, when, "now", 3, NULL), POOL_UNKNOWN, "and its question goes with it");
    uint64_t fourth = submit(pool, "anyone?", NULL);
    await_event(pool, POOL_EVENT_QUESTION);
    is(pool_poll(pool, fourth, 0), POOL_TIMED_OUT, "an open question, which pool_free must end");
    pool_free(pool);
}

static void talk_in_fork(pool_worker *worker, void *data) {
    talk(worker, "forked", 6, data);
}

static void answered_by_callback(void) {
    enum { LARGE = 5 << 20 };
    char *bytes = noise(LARGE);
    for (int in_host = 0; in_host < 2; in_host++) {
        pool_t *pool = spawn((pool_options){
            .handler = talk, .events = TALK, .on_event = echo, .in_host = in_host});
        uint64_t job;
        must(pool_submit(pool, bytes, LARGE, NULL, &job));
        ok(same_bytes(reap(pool, job)->value, bytes, LARGE),
           in_host ? "a large question in the host" : "a large question in a worker");
        must(pool_fork(pool, talk_in_fork, NULL, NULL, &job));
        is_text(reap(pool, job)->value, "refused", "a fork cannot ask");
        pool_free(pool);
    }
    free(bytes);
}

static void nobody_listens(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = talk});
    is_text(call(pool, "hello?")->value, "refused", "a question is refused");
    pool_event *none;
    is(pool_next_event(pool, 0, &none), POOL_TIMED_OUT, "and progress is dropped");
    pool_free(pool);
}

int main(void) {
    RUN(nobody_listens);
    RUN(answered_by_callback);
    RUN(answered_later);
    return done_testing();
}
