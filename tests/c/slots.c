// Each worker has a number of its own, which its replacement takes over.

#include "events.h"
#include <stdatomic.h>

enum { MOST = 4 };

static named_pipe began, gate;
static struct {
    // The last process that has used each slot, and how often one that still lived had it too.
    _Atomic pid_t users[MOST + 1];
    _Atomic int clashes, breaks_setup;
} *seen;

static uint32_t use_slot(pool_worker *worker) {
    uint32_t slot = pool_worker_slot(worker);
    need(slot >= 1 && slot <= MOST && atoi(getenv("POOL_SLOT")) == (int)slot);
    pid_t before = atomic_exchange(&seen->users[slot], getpid());
    seen->clashes += before && before != getpid() && !is_gone(before);
    return slot;
}

static void set_up(pool_worker *worker, void *data) {
    (void)data;
    use_slot(worker);
    if (seen->breaks_setup > 0 && seen->breaks_setup--)
        pool_worker_fail(worker, "no database", NULL, 0);
}

static void pass_gate(void) {
    dprintf(began.writer, "%d\n", getpid());
    need(read(gate.reader, &(char){0}, 1) == 1);
}

static void tell(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)data;
    char digit = '0' + use_slot(worker);
    if (size > 0)
        pass_gate();
    if (*(const char *)input == 'x')
        _exit(1);
    pool_worker_reply(worker, &digit, 1);
}

static void tell_in_fork(pool_worker *worker, void *data) {
    tell(worker, "wait", 4, data);
}

static void begin(pool_t *pool, int count, const char *order) {
    for (int i = 0; i < count; i++)
        submit(pool, order, NULL), read_pid(&began);
}

// Lets that many jobs end, and returns their slots in order.
static const char *finish(pool_t *pool, int count) {
    static char digits[MOST + 1];
    for (int i = 0; i < count; i++)
        release(&gate);
    memset(digits, 0, sizeof digits);
    for (int i = 0; i < count; i++) {
        int place = i;
        char digit = reap(pool, POOL_ANY)->value.data[0];
        for (; place > 0 && digits[place - 1] > digit; place--)
            digits[place] = digits[place - 1];
        digits[place] = digit;
    }
    return digits;
}

static void has_slots(pool_t *pool, const char *expected, const char *name) {
    begin(pool, strlen(expected), "wait");
    contains(finish(pool, strlen(expected)), expected, name);
}

static void end(pool_t *pool) {
    pool_free(pool);
    is(seen->clashes, 0, "no two live processes have used one slot");
    memset(seen, 0, sizeof *seen);
}

static void replacements(void) {
    pool_t *pool = spawn((pool_options){
        .workers = 3, .handler = tell, .setup = set_up, .teardown = set_up, .jobs_per_worker = 2});
    has_slots(pool, "123", "at first");
    begin(pool, 2, "x");
    finish(pool, 2);
    has_slots(pool, "123", "after crashes");
    for (int i = 0; i < 6; i++)
        call(pool, "");
    has_slots(pool, "123", "after recycling");
    uint64_t job = submit(pool, "wait", NULL);
    read_pid(&began);
    must(pool_cancel(pool, job));
    reap(pool, job);
    has_slots(pool, "123", "after a cancel");
    must(pool_replace(pool));
    must(pool_ready(pool, POOL_FOREVER));
    has_slots(pool, "123", "after a reload");
    end(pool);
}

static void failed_reload(void) {
    pool_t *pool = spawn((pool_options){.workers = 2, .handler = tell, .setup = set_up});
    must(pool_ready(pool, POOL_FOREVER));
    seen->breaks_setup = 1;
    must(pool_replace(pool));
    refused(pool_ready(pool, POOL_FOREVER), POOL_UNFIT, "no database", "is reported");
    has_slots(pool, "12", "and the slot that it took has a worker again");
    end(pool);
}

static void reload_beside_long_job(void) {
    pool_t *pool =
        spawn((pool_options){.workers = 1, .handler = tell, .events = POOL_EVENT_WORKER_START});
    begin(pool, 1, "wait");
    must(pool_replace(pool));
    next_event(pool), next_event(pool);
    uint64_t job = start(pool, (pool_command){.argv = SHELL("echo $POOL_SLOT")}, NULL);
    is(pool_poll(pool, job, 0.1), POOL_TIMED_OUT, "the new worker takes no job yet");
    release(&gate);
    is_text(reap(pool, job)->out, "1\n", "but does once the old one is gone");
    end(pool);

    pool = spawn((pool_options){.workers = 1, .handler = tell, .setup = set_up, .start_timeout = 2});
    begin(pool, 1, "wait");
    must(pool_replace(pool));
    is(pool_ready(pool, 2.2), POOL_TIMED_OUT, "a setup waits for its slot beyond start_timeout");
    finish(pool, 1);
    is(pool_ready(pool, POOL_FOREVER), POOL_OK, "and then goes on");
    end(pool);
}

static void sizes(void) {
    pool_t *pool = spawn((pool_options){.workers = 4, .handler = tell, .min_workers = 1});
    has_slots(pool, "1234", "an elastic pool grows");
    begin(pool, 4, "wait");
    must(pool_resize(pool, 2));
    must(pool_resize(pool, 3));
    contains(finish(pool, 4), "1234", "running jobs keep theirs in a resize");
    has_slots(pool, "123", "later ones are within the new size");
    must(pool_resize(pool, 1));
    has_slots(pool, "1", "down to one");
    end(pool);
}

static void drain_slowly(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)input, (void)size, (void)data;
    pool_worker_wait_readable(worker, -1, 0);
    pool_worker_progress(worker, "begun", 5);
    use_slot(worker);
    pool_worker_progress(worker, "has it", 6);
    while (pool_worker_wait_readable(worker, -1, POOL_FOREVER) != POOL_CLOSED)
        continue;
    pass_gate();
}

static void service(void) {
    pool_t *pool =
        spawn((pool_options){.workers = 1, .handler = drain_slowly, .events = POOL_EVENT_PROGRESS});
    must(pool_serve(pool, &(pool_service_options){.drain_timeout = 10 * PATIENCE}));
    next_event(pool), next_event(pool);
    must(pool_replace(pool));
    read_pid(&began);
    is_text(next_event(pool)->value, "begun", "a new run begins while the old one drains");
    release(&gate);
    is_text(next_event(pool)->value, "has it", "and gets the slot after it");
    release(&gate);
    end(pool);
    read_pid(&began);
}

static void others(void) {
    pool_t *pool = spawn((pool_options){.workers = 3});
    for (int round = 0; round < 2; round++) {
        for (int i = 0; i < 3; i++)
            must(pool_fork(pool, tell_in_fork, NULL, NULL, NULL)), read_pid(&began);
        contains(finish(pool, 3), "123", "forks");
    }
    pool_command env = {.argv = LIST("/usr/bin/env"), .clear_env = true};
    is_text(run(pool, env)->out, "", "clear_env leaves a command none");
    env = (pool_command){.argv = LIST("printenv", "POOL_SLOT"), .env = LIST("POOL_SLOT=mine")};
    is_text(run(pool, env)->out, "mine\n", "env may set it");
    env.env = LIST("POOL_SLOT");
    is_text(run(pool, env)->out, "", "or removes it");
    end(pool);
    ok(!getenv("POOL_SLOT"), "the host has none");
    is(pool_worker_slot(NULL), 0, "nor has NULL");

    setenv("POOL_SLOT", "7", 1);
    pool = spawn((pool_options){.workers = 1, .handler = tell});
    is_text(call(pool, "")->value, "1", "a pool within a job gives its own");
    env.env = NULL;
    is_text(run(pool, env)->out, "1\n", "to a command too");
    env.env = LIST("POOL_SLOT=7");
    is_text(run(pool, env)->out, "1\n", "even if env is a copy of the host's");
    end(pool);
}

int main(void) {
    unsetenv("POOL_SLOT");
    seen = shared_memory(sizeof *seen);
    began = open_pipe(), gate = open_pipe();
    RUN(replacements);
    RUN(failed_reload);
    RUN(reload_beside_long_job);
    RUN(sizes);
    RUN(service);
    RUN(others);
    return done_testing();
}
