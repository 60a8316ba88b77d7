// Many workers, a long queue, and flat memory from N to 10 N jobs. POOL_TEST_JOBS sets N.

#include "processes.h"

static void many_workers(void) {
    pool_t *pool = spawn((pool_options){.workers = 256, .handler = obey});
    ok(runs_at_once(pool, 256), "256 calls run at once");
    is_text(call(pool, "later")->value, "later", "the pool goes on");
    pool_free(pool);
    is(take_census().processes, 0, "no process is left");
}

static void submit_number(pool_t *pool, long number) {
    char text[24];
    snprintf(text, sizeof text, "%ld", number);
    submit(pool, text, &(pool_job_options){.no_wait = true, .timeout = number % 2 * 1000});
}

// Reaps any job, and says whether its value is its own id.
static bool reap_number(pool_t *pool) {
    const pool_outcome *outcome = reap(pool, POOL_ANY);
    if (outcome->job % 100000 == 0)
        alarm(PATIENCE);
    return outcome->status == POOL_JOB_OK && (uint64_t)atol(outcome->value.data) == outcome->job;
}

static void long_queue(void) {
    enum { JOBS = 1000000 };
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = obey});
    named_pipe gate = open_pipe();
    uint64_t held = submit_held(pool, &gate);
    for (long i = 1; i <= JOBS; i++)
        submit_number(pool, held + i);
    is(pool_poll(pool, POOL_ANY, 0), POOL_TIMED_OUT, "a million jobs wait");
    release(&gate);
    reap(pool, held);
    long right = 0;
    for (long i = 0; i < JOBS; i++)
        right += reap_number(pool);
    is(right, JOBS, "each gets its own answer");
    pool_free(pool);
    close_pipe(&gate);
}

static long resident_kib(pid_t pid) {
    char line[256];
    long kib = 0;
    snprintf(line, sizeof line, "/proc/%d/status", pid);
    FILE *file = fopen(line, "re");
    need(file);
    while (fgets(line, sizeof line, file))
        sscanf(line, "VmRSS: %ld", &kib);
    fclose(file);
    need(kib > 0);
    return kib;
}

// Runs the jobs with these ids, a few hundred at a time, and counts the right answers.
static long churn(pool_t *pool, long first, long last) {
    enum { WINDOW = 500 };
    long right = 0;
    for (long id = first; id <= last + WINDOW; id++) {
        if (id <= last)
            submit_number(pool, id);
        if (id - WINDOW >= first)
            right += reap_number(pool);
    }
    return right;
}

static void flat_memory(void) {
    enum { SLACK_KIB = 1024 };
    const char *setting = getenv("POOL_TEST_JOBS");
    long jobs = setting ? atol(setting) : 100000;
    need(jobs > 0);
    pool_t *pool = spawn((pool_options){.workers = 2, .handler = obey});

    // While one worker is held, the other answers. The held one then tells its own id.
    named_pipe gate = open_pipe();
    uint64_t held = submit_held(pool, &gate);
    pid_t second = call(pool, "who")->pid;
    release(&gate);
    pid_t first = reap(pool, held)->pid;
    const pid_t pids[] = {getpid(), first, second, parent_of(first), parent_of(parent_of(first))};
    const char *names[] = {"the host", "one worker", "the other", "the template", "the keeper"};

    long before[COUNT(pids)], right = churn(pool, 3, jobs + 2);
    for (size_t i = 0; i < COUNT(pids); i++)
        before[i] = resident_kib(pids[i]);
    right += churn(pool, jobs + 3, 10 * jobs + 2);
    is(right, 10 * jobs, "every answer is right");
    for (size_t i = 0; i < COUNT(pids); i++) {
        long after = resident_kib(pids[i]);
        printf("# %s: %ld KiB, then %ld KiB\n", names[i], before[i], after);
        ok(after - before[i] < SLACK_KIB, names[i]);
    }
    pool_free(pool);
    close_pipe(&gate);
}

int main(void) {
    adopt_orphans();
    RUN(flat_memory); // first, while the heap has no freed room that would hide a leak
    RUN(many_workers);
    RUN(long_queue);
    return done_testing();
}
