// Splits: jobs that begin as fork does.

#include "check.h"

static uint64_t reserve(pool_t *pool, pool_job_options options) {
    uint64_t job;
    must(pool_reserve(pool, &options, &job));
    return job;
}

static uint64_t next(pool_t *pool) {
    uint64_t job;
    must(pool_next_split(pool, POOL_FOREVER, &job));
    return job;
}

// The child waits for a byte from `gate` if there is one, replies "done", and exits with `code`.
static pid_t split(pool_t *pool, uint64_t job, const named_pipe *gate, int code) {
    int pid;
    pool_worker *worker;
    must(pool_split(pool, job, &pid, &worker));
    if (pid)
        return pid;
    alarm(PATIENCE);
    char byte;
    need(!gate || read(gate->reader, &byte, 1) == 1);
    must(pool_worker_reply(worker, "done", 4));
    _exit(code);
}

static void outcomes(void) {
    pool_t *pool = spawn((pool_options){.workers = 1});
    uint64_t job;
    is(pool_next_split(pool, POOL_FOREVER, &job), POOL_EMPTY, "no job");
    for (int code = 0; code < 2; code++) {
        job = reserve(pool, (pool_job_options){0});
        pid_t pid = split(pool, next(pool), NULL, code);
        must(pool_poll(pool, job, POOL_FOREVER));
        is(kill(pid, 0), 0, "it stays a zombie until the outcome is reaped");
        const pool_outcome *outcome = reap(pool, job);
        ended(outcome, code ? POOL_JOB_ERROR : POOL_JOB_OK, "the status follows the exit");
        is(outcome->exit_code, code, "exit code");
        is(outcome->pid, pid, "pid");
        is_text(outcome->value, "done", "the reply is the value");
        is(waitpid(pid, NULL, WNOHANG), -1, "then it is gone");
    }
    pool_free(pool);
}

static void order(void) {
    pool_t *pool = spawn((pool_options){.workers = 1});
    named_pipe gate = open_pipe();
    uint64_t job, late = reserve(pool, (pool_job_options){.delay = 3600});
    uint64_t low = reserve(pool, (pool_job_options){.name = "low"});
    uint64_t after = reserve(pool, (pool_job_options){.after = "low", .priority = 9});
    uint64_t high = reserve(pool, (pool_job_options){.priority = 1});
    is(next(pool), high, "priority");
    split(pool, high, &gate, 0);
    is(pool_next_split(pool, 0, &job), POOL_TIMED_OUT, "no slot is free");
    need(write(gate.writer, "x", 1) == 1);
    is(pool_next_split(pool, POOL_FOREVER, &job), POOL_UNREAPED, "an outcome comes first");
    reap(pool, high);
    is(next(pool), low, "a dependency comes before its dependant");
    split(pool, low, NULL, 0);
    reap(pool, low);
    is(next(pool), after, "which is offered next");
    must(pool_cancel(pool, after));
    ended(reap(pool, after), POOL_JOB_CANCELLED, "a reserved job can be cancelled");
    is(pool_next_split(pool, 0, &job), POOL_TIMED_OUT, "a delay holds a job back");
    split(pool, late, NULL, 0);
    ended(reap(pool, late), POOL_JOB_OK, "but the host may start it anyway");
    close_pipe(&gate);
    pool_free(pool);
}

static void endings(void) {
    pool_t *pool = spawn((pool_options){.workers = 1});
    named_pipe gate = open_pipe();
    for (int later = 0; later < 2; later++) {
        uint64_t job = reserve(pool, (pool_job_options){0});
        split(pool, job, &gate, 0);
        must(pool_signal(pool, job, SIGUSR1, later, later * 0.01));
        is(reap(pool, job)->signal, SIGUSR1, "a signal arrives");
    }
    uint64_t job = reserve(pool, (pool_job_options){.timeout = 0.01});
    split(pool, job, &gate, 0);
    ended(reap(pool, job), POOL_JOB_TIMEOUT, "timeout");

    job = reserve(pool, (pool_job_options){0});
    int status, pid = split(pool, job, &gate, 7);
    pool_worker *worker;
    refused(pool_split(pool, job, &status, &worker), POOL_INVALID, "begun", "a second start");
    refused(pool_signal(pool, job, 99, false, 0), POOL_INVALID, "not a signal", "a bad signal");
    refused(pool_reserve(pool, &(pool_job_options){.retries = 1}, NULL), POOL_INVALID, "retries",
            "retries");
    pool_free(pool);
    need(write(gate.writer, "x", 1) == 1 && waitpid(pid, &status, 0) == pid);
    is(status, 7 << 8, "a split outlives its pool");
    close_pipe(&gate);
}

int main(void) {
    RUN(outcomes);
    RUN(order);
    RUN(endings);
    return done_testing();
}
