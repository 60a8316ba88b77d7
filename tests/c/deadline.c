// A handler sets a deadline for each request, and a worker that misses one is replaced.

#include "events.h"
#include "shell.h"
#include <linux/filter.h>
#include <linux/seccomp.h>

static const double SHORT = 0.05, AMPLE = 2, LONG = 1000;
static named_pipe began, gate;

static void hang(pool_worker *worker, double seconds) {
    must(pool_worker_deadline(worker, seconds));
    for (;;)
        pause();
}

static void pass_gate(void) {
    dprintf(began.writer, "%d\n", getpid());
    need(read(gate.reader, &(char){0}, 1) == 1);
}

// From here on, any system call but a look at the clock kills this process.
static void forbid_system_calls(void) {
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_clock_gettime, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_exit_group, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS)};
    struct sock_fprog program = {COUNT(rules), rules};
    need(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    need(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program) == 0);
}

static void act(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)size, (void)data;
    if (!strcmp(input, "hang")) {
        hang(worker, SHORT);
    } else if (!strcmp(input, "shorten")) {
        must(pool_worker_deadline(worker, LONG));
        pass_gate();
        hang(worker, SHORT);
    } else if (!strcmp(input, "leave one")) {
        must(pool_worker_deadline(worker, AMPLE));
    } else if (!strcmp(input, "wait")) {
        pass_gate();
    } else if (!strcmp(input, "clear") || !strcmp(input, "renew") || !strcmp(input, "keep")) {
        must(pool_worker_deadline(worker, AMPLE));
        if (strcmp(input, "keep"))
            must(pool_worker_deadline(worker, strcmp(input, "renew") ? POOL_FOREVER : LONG));
        pass_gate();
    } else if (!strcmp(input, "ask")) {
        must(pool_worker_deadline(worker, AMPLE));
        must(pool_worker_ask(worker, "", 0, &(pool_bytes){0}));
        pass_gate();
    } else if (!strcmp(input, "overstay")) {
        sigset_t stop;
        sigemptyset(&stop);
        sigaddset(&stop, SIGTERM);
        sigprocmask(SIG_BLOCK, &stop, NULL);
        must(pool_worker_deadline(worker, SHORT));
        sigwaitinfo(&stop, NULL);
        pool_worker_deadline(worker, 0);
        dprintf(began.writer, "%d\n", getpid());
    } else if (!strcmp(input, "count")) {
        must(pool_worker_deadline(worker, LONG));
        pass_gate();
        forbid_system_calls();
        for (int i = 0; i < 10000; i++)
            pool_worker_deadline(worker, i % 2 ? 0 : LONG);
        syscall(SYS_exit_group, 42);
    } else if (pool_worker_deadline(worker, atof(input))) {
        pool_worker_fail(worker, pool_error(), NULL, 0);
    }
}

static void is_missed(const pool_outcome *outcome, const char *name) {
    ended(outcome, POOL_JOB_TIMEOUT, name);
    contains(outcome->error, "missed its deadline of 0.05 s", "and the error names the deadline");
}

static void calls(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = act});
    double since = seconds_now();
    const pool_outcome *outcome = reap(pool, submit(pool, "hang", WITH(.retries = 1)));
    is_missed(outcome, "a call that hangs times out");
    is(outcome->attempts, 2, "it is retried");
    ok(seconds_now() - since >= 2 * SHORT && is_gone(outcome->pid), "no attempt ends early");

    uint64_t job = submit(pool, "shorten", NULL);
    read_pid(&began);
    release(&gate);
    is_missed(reap(pool, job), "a short deadline after a long one holds");

    is_missed(reap(pool, submit(pool, "overstay", WITH(.stop.grace = LONG))), "a late clearing fails");
    ok(!readable(began.reader, 0), "and the worker does not go on");

    contains(call(pool, "-2")->error, "a deadline must be a positive", "a negative one is refused");
    contains(call(pool, "nan")->error, "a deadline must be a positive", "as is no number");
    ended(call(pool, "inf"), POOL_JOB_OK, "an endless one is not");
    pool_free(pool);
}

static void in_time(void) {
    const char *orders[] = {"clear", "renew", "wait", "ask"};
    pool_t *pools[COUNT(orders)];
    for (size_t i = 0; i < COUNT(orders); i++) {
        pools[i] = spawn((pool_options){.workers = 1, .handler = act, .events = POOL_EVENT_QUESTION});
        call(pools[i], "leave one");
        submit(pools[i], orders[i], NULL);
    }
    uint64_t question = next_event(pools[3])->question;
    usleep(AMPLE * 1.1e6);
    must(pool_answer(pools[3], question, "", 0, NULL));
    for (size_t i = 0; i < COUNT(orders); i++)
        read_pid(&began), release(&gate);
    for (size_t i = 0; i < COUNT(orders); i++) {
        ended(reap(pools[i], POOL_ANY), POOL_JOB_OK, orders[i]);
        pool_free(pools[i]);
    }
}

static void cost(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = act});
    uint64_t job = submit(pool, "count", NULL);
    read_pid(&began);
    UNTIL(take_census().awake == 0);
    release(&gate);
    is(reap(pool, job)->exit_code, 42, "after the first, a deadline takes no system call");
    ended(call(pool, "2"), POOL_JOB_OK, "a call sets one");
    usleep(AMPLE * 1e6);
    long wakeups = 1;
    for (int tries = 0; wakeups > 0 && tries < 10; tries++)
        wakeups = wakeups_during(1);
    is(wakeups, 0, "and the pool goes back to sleep");
    pool_free(pool);
}

static void hang_at_once(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)input, (void)size, (void)data;
    hang(worker, SHORT);
}

static void hang_in_drain(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)input, (void)size, (void)data;
    pool_worker_wait_readable(worker, -1, 0);
    dprintf(began.writer, "%d\n", getpid());
    while (pool_worker_wait_readable(worker, -1, POOL_FOREVER) != POOL_CLOSED)
        continue;
    hang(worker, SHORT);
}

static void services(void) {
    pool_t *pool =
        spawn((pool_options){.workers = 1, .handler = hang_at_once, .events = POOL_EVENT_FINISH});
    must(pool_serve(pool, &(pool_service_options){.total = 3, .backoff = LONG}));
    for (int i = 0; i < 3; i++)
        is(next_event(pool)->status, POOL_JOB_TIMEOUT, "a run times out, and no backoff follows");
    pool_free(pool);

    pool = spawn((pool_options){.workers = 1, .handler = hang_in_drain, .events = POOL_EVENT_WARNING});
    must(pool_serve(pool, &(pool_service_options){.drain_timeout = LONG}));
    pid_t old = read_pid(&began);
    must(pool_replace(pool));
    read_pid(&began);
    contains(next_event(pool)->value.data, "missed its deadline", "a deadline holds in a drain");
    ok(is_gone(old), "and ends the worker");
    pool_free(pool);
}

static void try_deadline(pool_worker *worker, void *data) {
    (void)data;
    if (pool_worker_deadline(worker, 1))
        pool_worker_fail(worker, pool_error(), NULL, 0);
}

static void refusals(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = act, .in_host = true});
    contains(call(pool, "1")->error, "a deadline works only in a worker", "in the host");
    must(pool_fork(pool, try_deadline, NULL, NULL, NULL));
    contains(reap(pool, POOL_ANY)->error, "a deadline works only in a worker", "in a fork");
    pool_free(pool);
    pool = spawn((pool_options){.workers = 1, .handler = act, .setup = try_deadline});
    contains(call(pool, "1")->error, "only during a call", "in setup");
    pool_free(pool);
    refused(pool_worker_deadline(NULL, 1), POOL_INVALID, "NULL", "without a worker");
}

static void keep_one(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = act});
    printf("<%s>\n", pool_status_name(call(pool, "keep")->status));
    pool_free(pool);
}

static void suspension(void) {
    open_shell();
    pid_t host = launch(keep_one, true), worker = read_pid(&began);
    type("\32");
    ok(WIFSTOPPED(regain(host)), "Ctrl-Z stops the host");
    usleep(AMPLE * 1.1e6);
    resume(host, true);
    UNTIL(read_status(worker).state != 'T');
    release(&gate);
    await("<");
    await(">");
    contains(written, "<ok>", "that time does not count");
    regain(host);
}

int main(void) {
    adopt_orphans();
    began = open_pipe(), gate = open_pipe();
    RUN(calls);
    RUN(in_time);
    RUN(cost);
    RUN(services);
    RUN(refusals);
    RUN_APART(suspension);
    return done_testing();
}
