// Setup, teardown, recycling, limits for a job, and replacing workers.

#include "events.h"

enum { MIB = 1 << 20 };

static struct {
    _Atomic int setups, teardowns;
} *counts;
static const char *greeting = "unset";

static void set_up(pool_worker *worker, void *refusal) {
    greeting = "set";
    counts->setups++;
    if (refusal)
        pool_worker_fail(worker, refusal, NULL, 0);
}

static void tear_down(pool_worker *worker, void *data) {
    (void)worker, (void)data;
    counts->teardowns++;
}

// Spins on "spin", or fills as many MiB as the input says.
static void consume(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)size, (void)data;
    for (volatile bool spins = strcmp(input, "spin") == 0; spins;)
        continue;
    size_t bytes = (size_t)atoi(input) * MIB + 1;
    void *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);
    if (memory == MAP_FAILED) {
        pool_worker_fail(worker, "no memory", NULL, 0);
        return;
    }
    munmap(memory, bytes);
    pool_worker_reply(worker, greeting, strlen(greeting));
}

static void recycling(void) {
    pool_options options = {.workers = 1,
                            .handler = consume,
                            .setup = set_up,
                            .teardown = tear_down,
                            .jobs_per_worker = 3};
    pool_t *pool = spawn(options);
    for (int i = 0; i < 8; i++)
        submit(pool, "", NULL);
    char runs[8];
    for (int i = 0, last = 0; i < 8; i++) {
        const pool_outcome *outcome = reap(pool, i + 1);
        runs[i] = outcome->pid == last ? '-' : 'N';
        last = outcome->pid;
        if (i == 7)
            is_text(outcome->value, "set", "setup comes before a worker's jobs");
    }
    is_text((pool_bytes){runs, 8}, "N--N--N-", "a new worker every three jobs");
    pool_free(pool);
    is(counts->setups, 3, "one setup for each");
    is(counts->teardowns, 3, "and one teardown");

    options.data = "no database";
    pool = spawn(options);
    refused(pool_ready(pool, POOL_FOREVER), POOL_UNFIT, "no database", "setup can refuse");
    contains(call(pool, "")->error, "no database", "and jobs say why");
    pool_free(pool);

    pool = spawn((pool_options){.workers = 1, .handler = consume, .max_worker_memory = 100 * MIB});
    pid_t pid = call(pool, "1")->pid;
    is(call(pool, "120")->pid, pid, "a small worker stays");
    ok(call(pool, "1")->pid != pid, "a large one is replaced");
    pool_free(pool);
}

static void limits(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = consume});
    const pool_outcome *outcome = reap(pool, submit(pool, "spin", WITH(.cpu_limit = 0.05)));
    ended(outcome, POOL_JOB_CRASHED, "a call past its CPU time crashes");
    is(outcome->signal, SIGXCPU, "with SIGXCPU");
    const pool_job_options *small = WITH(.memory_limit = 32 * MIB);
    ended(reap(pool, submit(pool, "8", small)), POOL_JOB_OK, "a call within its memory");
    contains(reap(pool, submit(pool, "64", small))->error, "no memory", "and one past it");
    ended(call(pool, "64"), POOL_JOB_OK, "the limit ends with its job");
    pool_command hog = {.argv = LIST("dd", "if=/dev/zero", "of=/dev/null", "bs=64M", "count=1")};
    ended(reap(pool, start(pool, hog, small)), POOL_JOB_ERROR, "a command past its memory");
    ended(run(pool, hog), POOL_JOB_OK, "runs without the limit");
    pool_command spinner = {.argv = SHELL("while :; do :; done")};
    is(reap(pool, start(pool, spinner, WITH(.cpu_limit = 0.1)))->signal, SIGXCPU,
       "a command past its CPU time");
    pool_free(pool);
}

static void write_code(const char *path, const char *code) {
    FILE *file = fopen(path, "w");
    need(file && fputs(code, file) >= 0 && fclose(file) == 0);
}

static void replace(void) {
    pool_t *pool = spawn((pool_options){.workers = 2, .handler = obey});
    pid_t old = call(pool, "")->pid;
    for (int i = 0; i < 2000; i++) {
        submit(pool, "", NULL);
        if (i % 500 == 0)
            must(pool_replace(pool));
    }
    must(pool_ready(pool, POOL_FOREVER));
    ok(exits_within(old, -1), "old workers leave");
    must(pool_shutdown(pool, POOL_FOREVER));
    is(stats(pool).finished[POOL_JOB_OK], 2001, "no job is lost");
    pool_free(pool);

    char path[] = "/tmp/pool-code-XXXXXX", loader[64];
    close(mkstemp(path));
    snprintf(loader, sizeof loader, "require '%s'", path);
    write_code(path, "sub { 'old' }");
    pool = spawn((pool_options){.workers = 2, .perl5 = loader, .raw = true});
    is_text(call(pool, "")->value, "old", "the first code");
    write_code(path, "die 'broken build'");
    must(pool_replace(pool));
    refused(pool_ready(pool, POOL_FOREVER), POOL_UNFIT, "broken build", "broken code is reported");
    is_text(call(pool, "")->value, "old", "and the old workers stay");
    write_code(path, "sub { 'new' }");
    must(pool_replace(pool));
    is(pool_ready(pool, POOL_FOREVER), POOL_OK, "fresh code starts");
    int fresh = 0;
    for (int i = 0; i < 20; i++)
        submit(pool, "", NULL);
    for (int i = 0; i < 20; i++)
        fresh += same_bytes(reap(pool, POOL_ANY)->value, "new", 3);
    is(fresh, 20, "and runs every later call");
    pool_free(pool);
    unlink(path);
}

int main(void) {
    counts = shared_memory(sizeof *counts);
    RUN(recycling);
    RUN(limits);
    RUN(replace);
    return done_testing();
}
