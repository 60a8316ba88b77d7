// Events reach the host by callback, by pool_next_event and under poll(2).

#include "events.h"

enum { LIFE = 15, FLOOD = 2000, FLOOD_SIZE = 64 << 10 };

static void by_next_event(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = obey, .events = LIFE});
    pid_t worker = await_event(pool, POOL_EVENT_WORKER_START)->pid;
    pool_event *none;
    is(pool_next_event(pool, 0, &none), POOL_TIMED_OUT, "an idle pool has no event");
    uint64_t job = submit(pool, "!why", NULL);
    const pool_event *event = next_event(pool);
    ok(event->kind == POOL_EVENT_START && event->job == job && event->pid == worker,
       "a job starts");
    event = next_event(pool);
    ok(event->kind == POOL_EVENT_FINISH && event->status == POOL_JOB_ERROR, "and finishes");
    contains(event->value.data, "why", "with its error");
    ended(reap(pool, job), POOL_JOB_ERROR, "and is still to be reaped");
    submit(pool, "x", NULL);
    event = await_event(pool, POOL_EVENT_WORKER_END);
    ok(event->pid == worker && event->exit_code == 55, "a worker's end has its code");
    call(pool, "next");
    worker = await_event(pool, POOL_EVENT_WORKER_START)->pid;
    must(pool_shutdown(pool, POOL_FOREVER));
    is(await_event(pool, POOL_EVENT_WORKER_END)->pid, worker, "events outlast a shutdown");
    is(pool_next_event(pool, POOL_FOREVER, &none), POOL_EMPTY, "and then there are none");
    pool_free(pool);
}

static int counts[POOL_EVENT_WORKER_END + 1], elsewhere;

static void count(const pool_t *pool, const pool_event *event, void *data) {
    ((int *)data)[event->kind]++;
    elsewhere += gettid() != getpid();
    if (event->kind == POOL_EVENT_FINISH && event->job < 100)
        must(pool_submit(pool, "more", 4, NULL, NULL));
}

static void by_callback(void) {
    pool_t *pool = spawn((pool_options){
        .workers = 2, .handler = obey, .events = LIFE, .on_event = count, .data = counts});
    must(pool_ready(pool, POOL_FOREVER));
    submit(pool, "first", NULL);
    for (int i = 0; i < 100; i++)
        reap(pool, POOL_ANY);
    must(pool_shutdown(pool, POOL_FOREVER));
    is(counts[POOL_EVENT_START], 100, "each start, of jobs that the callback submits");
    is(counts[POOL_EVENT_FINISH], 100, "each finish");
    is(counts[POOL_EVENT_WORKER_START], 2, "each worker's start");
    is(counts[POOL_EVENT_WORKER_END], 2, "and end");
    is(elsewhere, 0, "all on the host's thread");
    pool_free(pool);
}

static void under_poll(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = obey});
    named_pipe gate = open_pipe();
    int fd;
    must(pool_fd(pool, &fd));
    uint64_t job = submit_order(pool, '<', &gate, WITH(.events = POOL_EVENT_START));
    ok(readable(fd, -1), "one job's own event makes the descriptor readable");
    is(next_event(pool)->job, job, "it is there");
    ok(!readable(fd, 0), "taking it clears the descriptor");
    release(&gate);
    ok(readable(fd, -1), "until the outcome");
    reap(pool, job);
    call(pool, "quiet");
    ok(!readable(fd, 0), "other jobs report nothing");
    pool_free(pool);

    pool = spawn((pool_options){.workers = 1, .handler = obey, .interruptible = true});
    job = submit_order(pool, '<', &gate, WITH(.events = POOL_EVENT_START));
    is(pool_poll(pool, job, POOL_FOREVER), POOL_INTERRUPTED, "an event interrupts a wait");
    next_event(pool);
    release(&gate);
    pool_free(pool);
}

static void flood(pool_worker *worker, const void *input, size_t size, void *sent) {
    (void)input, (void)size;
    static int block[FLOOD_SIZE / sizeof(int)];
    for (; block[0] < FLOOD; block[0]++, ++*(_Atomic int *)sent)
        must(pool_worker_progress(worker, block, sizeof block));
}

static void back_pressure(void) {
    _Atomic int *sent = shared_memory(sizeof *sent);
    pool_t *pool = spawn((pool_options){
        .workers = 1, .handler = flood, .data = sent, .events = POOL_EVENT_PROGRESS});
    uint64_t job = submit(pool, "", NULL);
    for (int seen = 0; seen == 0 || seen != *sent;) {
        seen = *sent;
        pool_poll(pool, job, 0.1);
    }
    ok(*sent < FLOOD, "a call waits for a host that is far behind");
    int in_order = 0;
    for (int i = 0; i < FLOOD; i++) {
        pool_bytes data = next_event(pool)->value;
        in_order += data.size == FLOOD_SIZE && memcmp(data.data, &i, sizeof i) == 0;
    }
    is(in_order, FLOOD, "nothing is lost");
    ended(reap(pool, job), POOL_JOB_OK, "and it goes on");
    pool_free(pool);

    pool = spawn((pool_options){
        .workers = 1, .handler = flood, .data = sent, .events = POOL_EVENT_PROGRESS});
    *sent = 0;
    submit(pool, "", NULL);
    pool_free(pool);
    is(*sent, FLOOD, "events that nobody takes do not block pool_free");
}

int main(void) {
    RUN(by_next_event);
    RUN(by_callback);
    RUN(under_poll);
    RUN(back_pressure);
    return done_testing();
}
