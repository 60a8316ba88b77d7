// Each way for a worker to die, at each stage of a call: only the job that it had begun suffers.

#include "processes.h"
#include <sys/resource.h>

typedef struct {
    const char *name;
    int signal, exit_code;
} death;

static const death deaths[] = {
    {"SIGKILL", SIGKILL, -1}, {"SIGSEGV", SIGSEGV, -1}, {"SIGABRT", SIGABRT, -1},
    {"exit 0", 0, 0},         {"exit 55", 0, 55},
};

typedef enum { IDLE, RECEIVING, RUNNING, SENDING, STAGES } stage;
static const char *const stage_names[STAGES] = {"idle", "receiving", "running", "sending"};

enum { LARGE = 4 << 20 };

// Workers inherit these.
static death fate;
static stage moment;
static int *large_runs;

static void die(int caught) {
    signal(caught, SIG_DFL);
    if (fate.signal)
        raise(fate.signal);
    _exit(fate.exit_code);
}

// Makes one page of this worker's mailbox fault. Replies pass through the first third and inputs
// through the second, so a large value gets there when a part of it has already crossed.
static void trap_mailbox(size_t twelfths) {
    FILE *maps = fopen("/proc/self/maps", "re");
    need(maps);
    char line[512];
    uintptr_t from = 0, to = 0, page = getpagesize();
    while (fgets(line, sizeof line, maps))
        if (strstr(line, "pool-mailbox"))
            sscanf(line, "%lx-%lx", &from, &to);
    fclose(maps);
    need(mprotect((void *)((from + (to - from) / 12 * twelfths) & -page), page, PROT_NONE) == 0);
}

// After the input "doom", this worker dies at the chosen stage of the next large call.
static void mortal(pool_worker *worker, const void *input, size_t size, void *data) {
    static bool doomed;
    if (strcmp(input, "doom") == 0) {
        doomed = true;
        sigaction(SIGSEGV, &(struct sigaction){.sa_handler = die, .sa_flags = SA_NODEFER}, NULL);
        if (moment == RECEIVING || moment == SENDING)
            trap_mailbox(moment == SENDING ? 3 : 7);
    } else if (size == LARGE) {
        ++*large_runs;
        if (doomed && moment == RUNNING)
            raise(SIGSEGV);
    }
    obey(worker, input, size, data);
}

static void dies(const char *large) {
    *large_runs = 0;
    pool_t *pool = spawn((pool_options){.workers = 2, .handler = mortal});
    named_pipe began = open_pipe();
    uint64_t bystander = submit_hang(pool, &began, NULL), victim;
    pid_t other = read_pid(&began), worker = call(pool, "doom")->pid;
    if (moment == IDLE)
        need(kill(worker, SIGSEGV) == 0 && exits_within(worker, -1));
    must(pool_submit(pool, large, LARGE, NULL, &victim));
    uint64_t queued = submit(pool, "queued", NULL);

    const pool_outcome *outcome = reap(pool, victim);
    ok(is_gone(worker), "the worker has died");
    if (moment < RUNNING) {
        ok(same_bytes(outcome->value, large, LARGE), "a job that had not begun is not blamed");
    } else {
        ended(outcome, POOL_JOB_CRASHED, "its job is crashed");
        is(outcome->signal, fate.signal, "with the signal");
        is(outcome->exit_code, fate.exit_code, "or the exit code");
        ok(outcome->pid == worker && outcome->value.size == 0, "its worker, and no partial value");
    }
    is(outcome->attempts, 1, "in one attempt");
    is_text(reap(pool, queued)->value, "queued", "the job behind it is ok");
    ok(pool_poll(pool, bystander, 0) == POOL_TIMED_OUT && !is_gone(other), "one beside it runs on");
    must(pool_cancel(pool, bystander));
    reap(pool, bystander);
    ok(runs_at_once(pool, 2), "the pool returns to full size");
    is(pool_poll(pool, POOL_ANY, 0), POOL_EMPTY, "no job has a second outcome");
    pool_free(pool);
    is(*large_runs, 1, "the handler saw the job once");
    close_pipe(&began);
}

static void say_nothing(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)worker, (void)input, (void)size, (void)data;
}

static void no_reply(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = say_nothing});
    const pool_outcome *outcome = call(pool, "anything");
    ok(outcome->status == POOL_JOB_OK && outcome->value.size == 0, "is ok, with an empty value");
    pool_free(pool);
}

static void serve_three(pool_worker *worker, void *data) {
    pool_bytes input;
    for (int i = 0; i < 3 && pool_worker_next_call(worker, &input) == POOL_OK; i++)
        obey(worker, input.data, input.size, data);
}

static void workers_leave(void) {
    enum { JOBS = 60 };
    pool_t *pool = spawn((pool_options){.workers = 2, .worker_loop = serve_three});
    for (int i = 0; i < JOBS; i++)
        submit(pool, "queued", NULL);
    int right = 0;
    for (int i = 0; i < JOBS; i++)
        right += same_bytes(reap(pool, POOL_ANY)->value, "queued", 6);
    is(right, JOBS, "no queued job is lost when each worker leaves after three");
    pool_free(pool);
}

int main(void) {
    need(setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0}) == 0);
    large_runs = shared_memory(sizeof *large_runs);
    char *large = noise(LARGE), name[64];
    large[0] = '=';
    large[LARGE - 1] = 0;
    for (moment = IDLE; moment < STAGES; moment++) {
        for (size_t i = 0; i < COUNT(deaths); i++) {
            fate = deaths[i];
            snprintf(name, sizeof name, "%s while %s", fate.name, stage_names[moment]);
            topic = name;
            dies(large);
        }
    }
    free(large);
    RUN(no_reply);
    RUN(workers_leave);
    return done_testing();
}
