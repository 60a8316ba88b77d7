// The options that decide a job's fate: retries, fail_fast, max_value and in_host.

#include "processes.h"

static struct {
    _Atomic int count;
    double at[8];
} *attempts;

// Fails until the attempt that its input names.
static void flaky(pool_worker *worker, const void *input, size_t size, void *data) {
    attempts->at[attempts->count] = seconds_now();
    if (++attempts->count < atoi(input))
        pool_worker_fail(worker, "not yet", NULL, 0);
    else
        obey(worker, input, size, data);
}

static void backoff(void) {
    attempts = shared_memory(sizeof *attempts);
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = flaky});
    pool_job_options options = {.retries = 7, .backoff = 0.03};
    const pool_outcome *outcome = reap(pool, submit(pool, "4", &options));
    ok(same_bytes(outcome->value, "4", 1) && !outcome->error, "the outcome is the last attempt's");
    ok(outcome->attempts == 4 && attempts->count == 4, "success ends the retries");
    for (int i = 0; i < 3; i++)
        ok(attempts->at[i + 1] - attempts->at[i] >= options.backoff * (1 << i), "pauses double");
    pool_free(pool);

    pool = spawn((pool_options){.workers = 1, .handler = obey});
    uint64_t pausing = submit(pool, "!no", &(pool_job_options){.retries = 1, .backoff = 1000});
    is_text(call(pool, "other")->value, "other", "a job in its pause holds no worker");
    must(pool_cancel(pool, pausing));
    outcome = reap(pool, pausing);
    ok(outcome->status == POOL_JOB_CANCELLED && outcome->attempts == 1, "and can be cancelled");
    pool_free(pool);
}

static void retry_on(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = obey});
    named_pipe gate = open_pipe();
    char hang[64];
    snprintf(hang, sizeof hang, "<%s", gate.path);
    const struct {
        const char *input, *script;
        pool_status status;
        uint32_t bit;
        double timeout;
    } failures[] = {
        {"!no", "exit 1", POOL_JOB_ERROR, POOL_RETRY_ERROR, 0},
        {"x", "kill -KILL $$", POOL_JOB_CRASHED, POOL_RETRY_CRASHED, 0},
        {hang, "exec sleep 100", POOL_JOB_TIMEOUT, POOL_RETRY_TIMEOUT, 0.01},
    };
    for (size_t i = 0; i < COUNT(failures); i++) {
        for (uint32_t bits = 0; bits < 8; bits++) {
            pool_job_options options = {
                .retries = 2, .retry_on = bits, .backoff = 1e-9, .timeout = failures[i].timeout};
            uint32_t expected = bits == 0 || bits & failures[i].bit ? 3 : 1;
            pool_command command = {.argv = SHELL(failures[i].script)};
            const pool_outcome *outcome = reap(pool, submit(pool, failures[i].input, &options));
            ok(outcome->status == failures[i].status && outcome->attempts == expected,
               "a call is retried only after the chosen outcomes");
            outcome = reap(pool, start(pool, command, &options));
            ok(outcome->status == failures[i].status && outcome->attempts == expected,
               "and so is a command");
        }
    }
    pool_free(pool);
    close_pipe(&gate);
}

static void fail_fast(void) {
    pool_t *pool = spawn((pool_options){.workers = 2, .handler = obey, .fail_fast = true});
    named_pipe began = open_pipe();
    uint64_t finished = submit(pool, "finished", NULL);
    must(pool_poll(pool, finished, POOL_FOREVER));
    uint64_t running = submit_hang(pool, &began, NULL);
    pid_t worker = read_pid(&began);
    uint64_t spare = submit_hang(pool, &began, NULL);
    read_pid(&began);
    uint64_t failing = submit(pool, "!first", NULL), queued = submit_hang(pool, &began, NULL);
    must(pool_cancel(pool, spare));

    ended(reap(pool, running), POOL_JOB_CANCELLED, "a failure cancels what runs");
    ok(is_gone(worker), "and stops it");
    ended(reap(pool, queued), POOL_JOB_CANCELLED, "and what waits");
    ended(call(pool, "late"), POOL_JOB_CANCELLED, "and what comes before it is reaped");
    is_text(reap(pool, finished)->value, "finished", "a finished job keeps its outcome");
    ended(reap(pool, failing), POOL_JOB_ERROR, "so does the failure, which a cancel is not");
    is_text(call(pool, "again")->value, "again", "then the pool works again");
    is(reap(pool, submit(pool, "x", &(pool_job_options){.retries = 2, .backoff = 1e-9}))->attempts,
       3, "a job has failed only after its retries");
    pool_free(pool);
    close_pipe(&began);
}

// Replies with as many bytes as its input says. Past the first 4096, reading them would crash.
static void inflate(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)size;
    pool_worker_reply(worker, data, atoll(input));
}

static void max_value(void) {
    size_t huge = (size_t)5 << 30;
    char *claim = mmap(NULL, huge, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    need(claim != MAP_FAILED && mprotect(claim, 4096, PROT_READ) == 0);
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = inflate, .data = claim});
    refused(pool_submit(pool, claim, huge, NULL, NULL), POOL_TOO_LARGE, "max_value",
            "an input of 5 GiB is refused unread");
    pool_command command = {.argv = LIST("cat"), .stdin_data = claim, .stdin_size = huge};
    refused(pool_run(pool, &command, NULL, NULL), POOL_TOO_LARGE, "max_value",
            "so is a command's standard input");
    contains(call(pool, "5368709120")->error, "max_value", "and a result");

    uint64_t map;
    pool_batch *batch;
    must(pool_map_open(pool, NULL, true, &map));
    must(pool_map_feed(pool, map, claim, &huge, 1, true));
    must(pool_map_next(pool, map, POOL_FOREVER, &batch));
    contains(batch->failure ? batch->failure->error : NULL, "max_value", "and a map's item");
    pool_batch_free(batch);
    is(call(pool, "10")->value.size, 10, "the pool goes on");
    pool_free(pool);

    pool = spawn((pool_options){.workers = 1, .handler = inflate, .data = claim, .max_value = 100});
    is(call(pool, "100")->value.size, 100, "a result of max_value passes");
    ended(call(pool, "101"), POOL_JOB_ERROR, "one byte more is an error");
    pool_free(pool);
    munmap(claim, huge);
}

static void max_output(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .max_output = 4});
    ok(!run(pool, (pool_command){.argv = SHELL("printf 1234; printf 1234 >&2")})->truncated,
       "each stream may reach it");
    const pool_outcome *outcome = run(pool, (pool_command){.argv = SHELL("printf 12345 >&2")});
    ok(outcome->truncated && same_bytes(outcome->err, "1234", 4), "error output is cut too");
    pool_command flood = {.argv = LIST("yes")};
    outcome = reap(pool, start(pool, flood, &(pool_job_options){.timeout = 0.1}));
    ok(outcome->status == POOL_JOB_TIMEOUT && outcome->out.size <= 4, "a flood still times out");
    pool_free(pool);
}

static void dawdle(pool_worker *worker, const void *input, size_t size, void *data) {
    ++*(int *)data;
    usleep(atoi(input));
    obey(worker, input, size, NULL);
}

static void in_host(void) {
    int calls = 0;
    pool_t *pool =
        spawn((pool_options){.in_host = true, .handler = dawdle, .data = &calls, .max_value = 8});
    const pool_outcome *outcome = call(pool, "hello");
    is_text(outcome->value, "hello", "a call has its value");
    ok(outcome->pid == getpid() && calls == 1, "it ran in the host");
    outcome = reap(pool, submit(pool, "!no", &(pool_job_options){.retries = 2, .backoff = 0.001}));
    ended(outcome, POOL_JOB_ERROR, "a failure is an error");
    is_text(outcome->value, "detail", "with its detail");
    ok(outcome->attempts == 3 && calls == 4, "and is retried");
    ended(reap(pool, submit(pool, "20000", &(pool_job_options){.timeout = 0.001})),
          POOL_JOB_TIMEOUT, "an overrun is a timeout");
    is(pool_submit(pool, "too large", 9, NULL, NULL), POOL_TOO_LARGE, "limits hold");
    pool_free(pool);

    pool = spawn((pool_options){.in_host = true, .handler = obey});
    is_text(run(pool, (pool_command){.argv = LIST("echo", "hi")})->out, "hi\n", "commands run");
    pool_free(pool);
}

int main(void) {
    RUN(backoff);
    RUN(retry_on);
    RUN(fail_fast);
    RUN(max_value);
    RUN(max_output);
    RUN(in_host);
    return done_testing();
}
