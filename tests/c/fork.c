// pool_fork runs code in a fresh copy of the host, as one job.

#include "events.h"

enum { LARGE = 20 << 20 };

static void do_order(pool_worker *worker, void *order) {
    obey(worker, order, strlen(order), NULL);
}

static void die(pool_worker *worker, void *data) {
    (void)worker, (void)data;
    raise(SIGKILL);
}

static void send_large(pool_worker *worker, void *bytes) {
    pool_worker_reply(worker, bytes, LARGE);
}

static void hang(pool_worker *worker, void *began) {
    (void)worker;
    dprintf(((named_pipe *)began)->writer, "%d\n", getpid());
    sleep(100);
}

static uint64_t fork_job(pool_t *pool, pool_routine code, void *data,
                         const pool_job_options *options) {
    uint64_t job;
    must(pool_fork(pool, code, data, options, &job));
    return job;
}

static void outcomes(void) {
    pool_t *pool = spawn((pool_options){.workers = 2});
    char state[] = "old";
    uint64_t first = fork_job(pool, do_order, state, NULL);
    strcpy(state, "new");
    is_text(reap(pool, fork_job(pool, do_order, state, NULL))->value, "new", "sees the host now");
    is_text(reap(pool, first)->value, "old", "and no later change");
    const pool_outcome *outcome = reap(pool, fork_job(pool, do_order, "!why", NULL));
    contains(outcome->error, "why", "an error has its message");
    is_text(outcome->value, "detail", "and its detail");
    outcome = reap(pool, fork_job(pool, do_order, "x", NULL));
    ended(outcome, POOL_JOB_CRASHED, "an exit is a crash");
    is(outcome->exit_code, 55, "with its code");
    is(reap(pool, fork_job(pool, die, NULL, NULL))->signal, SIGKILL, "a death has its signal");
    char *bytes = noise(LARGE);
    ok(same_bytes(reap(pool, fork_job(pool, send_large, bytes, NULL))->value, bytes, LARGE),
       "a large value is whole");
    free(bytes);
    for (int i = 0; i < 50; i++)
        fork_job(pool, do_order, "many", NULL);
    int good = 0;
    for (int i = 0; i < 50; i++)
        good += same_bytes(reap(pool, POOL_ANY)->value, "many", 4);
    is(good, 50, "more forks than workers take turns");
    is(pool_fork(pool, die, NULL, WITH(.retries = 1), NULL), POOL_INVALID, "no retries");
    is(pool_fork(pool, die, NULL, WITH(.after = "#1"), NULL), POOL_INVALID, "no after");
    pool_free(pool);
    is(waitpid(-1, NULL, WNOHANG), -1, "no child is left");
}

static void stopping(void) {
    pool_t *pool = spawn((pool_options){.workers = 1});
    named_pipe began = open_pipe();
    uint64_t job = fork_job(pool, hang, &began, NULL);
    pid_t pid = read_pid(&began);
    is(pool_fork(pool, die, NULL, WITH(.no_wait = true), NULL), POOL_FULL, "workers is the limit");
    must(pool_cancel(pool, job));
    ended(reap(pool, job), POOL_JOB_CANCELLED, "a cancel");
    ok(is_gone(pid), "ends the process");
    const pool_outcome *outcome = reap(pool, fork_job(pool, hang, &began, WITH(.timeout = 0.05)));
    ended(outcome, POOL_JOB_TIMEOUT, "a timeout");
    ok(outcome->pid > 0 && is_gone(outcome->pid), "does too");
    pool_free(pool);
}

static void sigchld_ignored(void) {
    signal(SIGCHLD, SIG_IGN);
    pool_t *pool = spawn((pool_options){.workers = 1});
    is_text(reap(pool, fork_job(pool, do_order, "fine", NULL))->value, "fine", "a value comes");
    ended(reap(pool, fork_job(pool, die, NULL, NULL)), POOL_JOB_CRASHED, "a crash is seen");
    pool_free(pool);
}

static void host_killed(void) {
    adopt_orphans();
    named_pipe began = open_pipe();
    pid_t host = fork();
    need(host >= 0);
    if (host == 0) {
        fork_job(spawn((pool_options){.workers = 1}), hang, &began, NULL);
        sleep(100);
        _exit(1);
    }
    read_pid(&began);
    kill_and_wait(host);
    ok(all_descendants_exit(), "the fork ends with it");
}

int main(void) {
    RUN(outcomes);
    RUN(stopping);
    RUN_APART(sigchld_ignored);
    RUN_APART(host_killed);
    return done_testing();
}
