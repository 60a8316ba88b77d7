// The stop sequence reaches a job's whole process tree, and spares only daemons.

#include "processes.h"

typedef enum { CHILD, OWN_SESSION, ORPHAN, ORPHAN_IN_OWN_SESSION, ROOT, MEMBERS } member;

static char self[4096];

// What the members of a tree have caught. They report to a pipe, one byte for each signal.
static int report;

static void note(int caught) {
    (void)!write(report, &(char){caught}, 1);
}

// Becomes the root of a tree that only SIGKILL ends. Each member writes its id to `began`.
static _Noreturn void grow_tree(const char *began, const char *caught) {
    report = open(caught, O_WRONLY);
    signal(SIGTERM, note);
    signal(SIGUSR1, note);
    signal(SIGUSR2, note);
    for (member next = CHILD; next < ROOT; next++) {
        bool is_orphan = next == ORPHAN || next == ORPHAN_IN_OWN_SESSION;
        pid_t child = fork();
        if (child == 0) {
            if (next == OWN_SESSION || next == ORPHAN_IN_OWN_SESSION)
                setsid();
            if (is_orphan && fork() != 0)
                _exit(0);
            break;
        }
        if (is_orphan)
            waitpid(child, NULL, 0);
    }
    alarm(2 * PATIENCE);
    dprintf(open(began, O_WRONLY), "%d\n", getpid());
    for (;;)
        pause();
}

static named_pipe began, caught;

static void tree_call(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)worker, (void)input, (void)size, (void)data;
    grow_tree(began.path, caught.path);
}

static int next_signal(void) {
    char signal;
    need(read(caught.reader, &signal, 1) == 1);
    return signal;
}

static uint64_t submit_tree(pool_t *pool, bool as_command, pool_job_options options) {
    pool_command command = {.argv = LIST(self, "--tree", began.path, caught.path)};
    return as_command ? start(pool, command, &options) : submit(pool, "", &options);
}

static uint64_t start_tree(pool_t *pool, bool as_command, pool_job_options options, pid_t *pids) {
    uint64_t job = submit_tree(pool, as_command, options);
    for (int i = 0; i < MEMBERS; i++)
        pids[i] = read_pid(&began);
    return job;
}

static int count_gone(const pid_t *pids) {
    int gone = 0;
    for (int i = 0; i < MEMBERS; i++)
        gone += is_gone(pids[i]);
    return gone;
}

static int count_caught(int signal) {
    int count = 0;
    for (int i = 0; i < MEMBERS; i++)
        count += next_signal() == signal;
    return count;
}

static void drain(void) {
    while (readable(caught.reader, 0))
        next_signal();
}

static void whole_tree(bool as_command) {
    topic = as_command ? "a command's tree" : "a call's tree";
    pid_t pids[MEMBERS];
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = tree_call, .stop.grace = 1000});

    uint64_t job = start_tree(pool, as_command, (pool_job_options){0}, pids);
    must(pool_cancel(pool, job));
    is(count_caught(SIGTERM), MEMBERS, "every member gets SIGTERM");
    is(pool_poll(pool, job, 0.05), POOL_TIMED_OUT, "there is no outcome during the pool's grace");
    is(count_gone(pids), 0, "and no member is killed");
    for (int i = 0; i < MEMBERS; i++)
        need(kill(pids[i], SIGKILL) == 0);
    ended(reap(pool, job), POOL_JOB_CANCELLED, "the grace ends when they are gone");
    ok(!readable(caught.reader, 0), "none got the signal twice");

    pool_job_options options = {.stop = {SIGUSR1, SIGUSR2, .grace = 0.5}};
    job = start_tree(pool, as_command, options, pids);
    double since = seconds_now();
    must(pool_cancel(pool, job));
    int counts[NSIG] = {0};
    ended(reap(pool, job), POOL_JOB_CANCELLED, "a job's own sequence ends it");
    ok(seconds_now() - since >= 2 * options.stop.grace, "after two graces");
    is(count_gone(pids), MEMBERS, "with every member gone");
    while (readable(caught.reader, 0))
        counts[next_signal()]++;
    is(counts[SIGUSR1], MEMBERS, "each got the first signal");
    is(counts[SIGUSR2], MEMBERS, "and the final one");

    job = start_tree(pool, as_command, (pool_job_options){.stop.signal = SIGKILL}, pids);
    must(pool_cancel(pool, job));
    reap(pool, job);
    ok(count_gone(pids) == MEMBERS && !readable(caught.reader, 0), "SIGKILL first needs no grace");
    pool_free(pool);

    pool = spawn((pool_options){.workers = 1, .handler = tree_call, .stop.grace = 0.02});
    const pool_outcome *outcome;
    int grown = 0;
    for (double timeout = 0.1; grown < MEMBERS; timeout *= 2) { // until it has time to grow
        outcome = reap(pool, submit_tree(pool, as_command, (pool_job_options){.timeout = timeout}));
        for (grown = 0; grown < MEMBERS && readable(began.reader, 0); grown++)
            pids[grown] = read_pid(&began);
    }
    ended(outcome, POOL_JOB_TIMEOUT, "a timeout stops it too");
    is(count_gone(pids), MEMBERS, "with every member gone");

    job = start_tree(pool, as_command, (pool_job_options){0}, pids);
    pid_t worker = 0;
    for (int i = 0; i < MEMBERS; i++)
        for (pid_t pid = pids[i]; !worker && pid > 1; pid = read_status(pid).parent)
            if (is_named(pid, "pool-worker") && is_named(read_status(pid).parent, "pool-template"))
                worker = pid;
    need(worker);
    kill_and_wait(worker);
    ended(reap(pool, job), POOL_JOB_CRASHED, "so does the death of its worker");
    is(count_gone(pids), MEMBERS, "with every member gone");
    pool_free(pool);
    drain();
}

static void leftovers(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .stop.grace = 0.02});
    const char *scripts[] = {"sleep 100 & echo $!", "trap '' TERM; setsid sleep 100 & echo $!",
                             "(env -i setsid sleep 100 >&- 2>&- & echo $!)"};
    for (size_t i = 0; i < COUNT(scripts); i++) {
        const pool_outcome *outcome = run(pool, (pool_command){.argv = SHELL(scripts[i])});
        pid_t child = atoi(outcome->out.data);
        ok(outcome->status == POOL_JOB_OK && child > 1 && is_gone(child), scripts[i]);
    }
    pool_free(pool);
}

static void daemons(void) {
    pool_t *pool = spawn((pool_options){.workers = 1});
    pool_command command = {.argv = SHELL("sleep 100 & echo $!"), .daemon = true};
    const pool_outcome *outcome = run(pool, command);
    pid_t daemon = atoi(outcome->out.data);
    ended(outcome, POOL_JOB_OK, "the job ends although the daemon holds its pipes");
    need(daemon > 1);
    reap(pool, start(pool, (pool_command){.argv = LIST("sleep", "100")},
                     &(pool_job_options){.timeout = 0.02}));
    ok(!is_gone(daemon), "stopping a later job spares the daemon");
    pool_free(pool);
    if (ok(!is_gone(daemon), "it outlives the pool"))
        kill_and_wait(daemon);
}

static void stopped_worker(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = obey, .stop.grace = 0.02});
    pid_t worker = call(pool, "ready")->pid;
    need(kill(worker, SIGSTOP) == 0);
    is(call(pool, "next")->pid, worker, "an idle one is continued");
    uint64_t job = submit_hang(pool, &began, &(pool_job_options){.timeout = 1000});
    need(kill(read_pid(&began), SIGSTOP) == 0);
    must(pool_cancel(pool, job));
    ended(reap(pool, job), POOL_JOB_CANCELLED, "a busy one can be cancelled");
    pool_free(pool);
}

static void nap(pool_worker *worker, const void *input, size_t size, void *data) {
    usleep(atoi(input));
    obey(worker, input, size, data);
}

static void photo_finish(void) {
    enum { ROUNDS = 200 };
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = nap});
    int fitting = 0, spared = 0;
    for (int i = 0; i < ROUNDS; i++) {
        pool_job_options options = {.timeout = 0.0005 + i % 20 * 0.0001};
        uint64_t job = submit(pool, "1000", &options), next = submit(pool, "300", NULL);
        if (i % 3 && pool_poll(pool, job, i % 17 * 0.0001) <= POOL_TIMED_OUT)
            must(pool_cancel(pool, job));
        const pool_outcome *outcome = reap(pool, job);
        fitting += outcome->status == POOL_JOB_TIMEOUT || same_bytes(outcome->value, "1000", 4) ||
                   (i % 3 && outcome->status == POOL_JOB_CANCELLED);
        spared += same_bytes(reap(pool, next)->value, "300", 3);
    }
    is(fitting, ROUNDS, "a timeout, a cancel and an answer that race give one of their outcomes");
    is(spared, ROUNDS, "the worker's next job is never hit");
    is(pool_poll(pool, POOL_ANY, 0), POOL_EMPTY, "no job has a second outcome");
    pool_free(pool);
}

int main(int argc, char **argv) {
    if (argc == 4 && strcmp(argv[1], "--tree") == 0)
        grow_tree(argv[2], argv[3]);
    need(realpath("/proc/self/exe", self));
    began = open_pipe();
    caught = open_pipe();
    whole_tree(false);
    whole_tree(true);
    RUN(leftovers);
    RUN(daemons);
    RUN(stopped_worker);
    RUN(photo_finish);
    return done_testing();
}
