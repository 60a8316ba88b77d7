// What can go wrong in a call, with each kind of worker.

#include "handlers.h"

static void plain_calls(pool_t *pool) {
    const pool_outcome *outcome = call(pool, "hello \xff");
    ended(outcome, POOL_JOB_OK, "a call is ok");
    is_text(outcome->value, "hello \xff", "its bytes come back");
    ok(outcome->pid > 1 && outcome->pid != getpid(), "it ran in another process");
    ok(!outcome->error && outcome->exit_code == -1 && !outcome->signal,
       "it has no sign of failure");
    is(outcome->attempts, 1, "it ran once");

    outcome = call(pool, "");
    ok(outcome->status == POOL_JOB_OK && outcome->value.size == 0, "an empty value comes back");
}

static void handler_fails(pool_t *pool) {
    const pool_outcome *outcome = call(pool, "!out of cheese");
    pid_t worker = outcome->pid;
    ended(outcome, POOL_JOB_ERROR, "a handler's failure is an error");
    contains(outcome->error, "out of cheese", "with its message");
    is(call(pool, "next")->pid, worker, "and the worker lives on");
}

static void handler_exits(pool_t *pool) {
    const pool_outcome *outcome = call(pool, "x");
    ended(outcome, POOL_JOB_CRASHED, "an exit in mid-call is a crash");
    is(outcome->exit_code, 55, "with its exit code");
}

static void worker_is_killed(pool_t *pool) {
    named_pipe began = open_pipe();
    uint64_t victim = submit_hang(pool, &began, NULL);
    uint64_t queued = submit(pool, "queued", NULL);
    pid_t worker = read_pid(&began);
    need(kill(worker, SIGKILL) == 0);

    const pool_outcome *outcome = reap(pool, victim);
    ended(outcome, POOL_JOB_CRASHED, "a kill in mid-call is a crash");
    is(outcome->signal, SIGKILL, "with its signal");
    is(outcome->pid, worker, "and its worker");
    is_text(reap(pool, queued)->value, "queued", "a new worker runs the job behind it");
    close_pipe(&began);
}

static void call_times_out(pool_t *pool) {
    named_pipe began = open_pipe();
    const pool_outcome *outcome =
        reap(pool, submit_hang(pool, &began, &(pool_job_options){.timeout = 0.1}));
    ended(outcome, POOL_JOB_TIMEOUT, "a call that hangs times out");
    ok(is_gone(outcome->pid), "its worker is gone");
    is_text(call(pool, "later")->value, "later", "the pool goes on after a timeout");
    close_pipe(&began);
}

static void calls_are_cancelled(pool_t *pool) {
    named_pipe began = open_pipe();
    uint64_t running = submit_hang(pool, &began, NULL);
    uint64_t queued = submit(pool, "queued", NULL);
    uint64_t spared = submit(pool, "spared", NULL);
    pid_t worker = read_pid(&began);

    must(pool_cancel(pool, queued));
    const pool_outcome *outcome = reap(pool, queued);
    ended(outcome, POOL_JOB_CANCELLED, "a queued call is cancelled");
    ok(outcome->attempts == 0 && outcome->pid == 0, "it never began");

    must(pool_cancel(pool, running));
    ended(reap(pool, running), POOL_JOB_CANCELLED, "a running call is cancelled");
    ok(is_gone(worker), "its worker is gone");

    must(pool_poll(pool, spared, POOL_FOREVER));
    must(pool_cancel(pool, spared));
    is_text(reap(pool, spared)->value, "spared", "a finished call keeps its outcome");
    close_pipe(&began);
}

static void large_value(pool_t *pool) {
    size_t size = 100 * 1000 * 1000;
    char *value = noise(size);
    value[0] = '=';
    uint64_t job;
    must(pool_submit(pool, value, size, NULL, &job));
    const pool_outcome *outcome = reap(pool, job);
    ended(outcome, POOL_JOB_OK, "a call takes 100 MB");
    ok(same_bytes(outcome->value, value, size), "and returns them intact");
    free(value);
}

int main(int argc, char **argv) {
    serve_if_asked(argc, argv);
    for (size_t i = 0; i < WORKER_KINDS; i++) {
        worker_kind kind = kind_of_worker(i, 1);
        topic = kind.name;
        pool_t *pool = spawn(kind.options);
        plain_calls(pool);
        handler_fails(pool);
        handler_exits(pool);
        worker_is_killed(pool);
        call_times_out(pool);
        calls_are_cancelled(pool);
        large_value(pool);
        is(pool_poll(pool, POOL_ANY, 0), POOL_EMPTY, "no job had a second outcome");
        pool_free(pool);
    }
    return done_testing();
}
