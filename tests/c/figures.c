// Figures and limits are true: the host's count of CPU time, each job's usage, and cpu_limit.

#include "processes.h"
#include <sched.h>
#include <sys/resource.h>

enum { MEGABYTE = 1 << 20 };
static const double WORK = 0.1;
static char self[4096];

static double own_seconds(void) {
    struct timespec used;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &used);
    return used.tv_sec + used.tv_nsec / 1e9;
}

static double reaped_seconds(void) {
    struct rusage used;
    getrusage(RUSAGE_CHILDREN, &used);
    return used.ru_utime.tv_sec + used.ru_stime.tv_sec +
           (used.ru_utime.tv_usec + used.ru_stime.tv_usec) / 1e6;
}

static void compute(double seconds) {
    for (double end = own_seconds() + seconds; own_seconds() < end;)
        continue;
}

static char *occupy(size_t megabytes) {
    char *memory = mmap(NULL, megabytes * MEGABYTE, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);
    need(memory != MAP_FAILED);
    return memory;
}

static void shrug(int number) {
    (void)number;
}

// Whether the C library knows on which core this thread runs, wherever that is.
static bool knows_its_core(void) {
    cpu_set_t allowed, one;
    need(sched_getaffinity(0, sizeof allowed, &allowed) == 0);
    bool knows = true;
    for (int core = 0; core < CPU_SETSIZE; core++) {
        CPU_ZERO(&one);
        CPU_SET(core, &one);
        if (CPU_ISSET(core, &allowed) && sched_setaffinity(0, sizeof one, &one) == 0)
            knows &= sched_getcpu() == core;
    }
    return knows;
}

static void perform(const char *task) {
    if (!strcmp(task, "compute"))
        compute(WORK);
    if (!strcmp(task, "delegate") || !strcmp(task, "abandon")) {
        int done[2];
        need(pipe(done) == 0);
        pid_t child = fork();
        if (child == 0) {
            compute(WORK);
            _exit(0);
        }
        close(done[1]);
        need(readable(done[0], -1));
        close(done[0]);
        need(*task == 'a' || waitpid(child, NULL, 0) == child);
    }
    if (!strcmp(task, "swell"))
        munmap(occupy(100), 100 * MEGABYTE);
    if (!strcmp(task, "grow"))
        occupy(100);
    if (!strcmp(task, "nap"))
        usleep(1000);
    if (!strcmp(task, "core"))
        need(knows_its_core());
    if (!strcmp(task, "ignore") || !strcmp(task, "handle") || !strcmp(task, "block")) {
        signal(SIGXCPU, *task == 'i' ? SIG_IGN : shrug);
        if (*task == 'b') {
            sigset_t all;
            sigfillset(&all);
            sigprocmask(SIG_BLOCK, &all, NULL);
        }
        compute(4);
    }
}

static void handler(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)worker, (void)size, (void)data;
    perform(input);
}

static void fork_routine(pool_worker *worker, void *task) {
    (void)worker;
    perform(task);
}

static uint64_t start_fork(pool_t *pool, const char *task, const pool_job_options *options) {
    uint64_t job;
    must(pool_fork(pool, fork_routine, (void *)task, options, &job));
    return job;
}

static void *stay(void *gate) {
    readable(*(int *)gate, -1);
    return NULL;
}

// As a runtime does, it starts a thread after the fork, which must be the forking process's.
static int runtime_fork(void *gate) {
    pid_t before = getpid(), pid = fork();
    pthread_t thread;
    if (pid > 0)
        need(getpid() == before && pthread_create(&thread, NULL, stay, gate) == 0 &&
             pthread_detach(thread) == 0);
    return pid;
}

static volatile sig_atomic_t child_signals;

static void count_signal(int number) {
    (void)number;
    child_signals++;
}

static void *spawn_there(void *options) {
    return spawn(*(pool_options *)options);
}

static void host_counts_the_pool(void) {
    named_pipe gate = open_pipe();
    struct {
        const char *name;
        pool_options options;
    } kinds[] = {
        {"a forked keeper", {.workers = 1, .handler = handler}},
        {"a keeper that is a program", {.workers = 1, .program = LIST(self, "--serve")}},
        {"a runtime's fork",
         {.workers = 1, .handler = handler, .fork = runtime_fork, .data = &gate.reader}},
    };
    for (size_t i = 0; i < 2 * COUNT(kinds); i++) {
        topic = kinds[i / 2].name;
        signal(SIGCHLD, i % 2 ? SIG_IGN : count_signal);
        double before = reaped_seconds();
        pthread_t thread;
        void *pool;
        need(pthread_create(&thread, NULL, spawn_there, &kinds[i / 2].options) == 0);
        need(pthread_join(thread, &pool) == 0);
        call(pool, "compute");
        call(pool, "delegate");
        run(pool, (pool_command){.argv = LIST(self, "delegate")});
        ended(call(pool, "core"), POOL_JOB_OK, "a worker knows its core");
        ok(waitpid(-1, NULL, WNOHANG) == -1 && errno == ECHILD, "wait sees nothing");
        if (i % 2)
            must(pool_shutdown(pool, POOL_FOREVER));
        else
            pool_free(pool);
        ok(reaped_seconds() - before >= 2.9 * WORK, "workers, commands and subprocesses count");
        ok(waitpid(-1, NULL, WNOHANG | __WALL) == -1 && errno == ECHILD, "no child is left");
        if (i % 2)
            pool_free(pool);
    }
    is(child_signals, 0, "no SIGCHLD came");
}

// This process stands for a PID 1 that does not reap.
static void no_zombie(void) {
    adopt_orphans();
    pid_t host = fork();
    need(host >= 0);
    if (host == 0) {
        pool_free(spawn((pool_options){.workers = 1, .handler = handler}));
        pool_free(spawn((pool_options){.workers = 1}));
        _exit(0);
    }
    need(waitpid(host, NULL, 0) == host);
    ok(waitpid(-1, NULL, WNOHANG) == -1 && errno == ECHILD, "an ended pool leaves no orphan");
}

static void go_between_is_hit(void) {
    for (int number = 0; number < 2; number++) {
        pool_t *pool = spawn((pool_options){.workers = 1, .handler = handler});
        pid_t go_between = parent_of(parent_of(parent_of(call(pool, "")->pid)));
        need(is_named(go_between, "pool-reaper"));
        need(kill(go_between, number ? SIGKILL : SIGSTOP) == 0);
        ended(call(pool, ""), POOL_JOB_OK, "the pool goes on");
        pool_free(pool);
        ok(is_gone(go_between), "and ends");
    }
}

static void cpu_time(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = handler});
    ok(call(pool, "delegate")->cpu_time >= 0.9 * WORK, "a call's counts its subprocess");
    ok(call(pool, "nap")->cpu_time < WORK / 2, "the next call's does not");
    ok(run(pool, (pool_command){.argv = LIST(self, "abandon")})->cpu_time >= 0.9 * WORK,
       "a command's counts its orphan");
    ok(call(pool, "nap")->cpu_time < WORK / 2, "the next call's does not count the command");
    ok(reap(pool, start_fork(pool, "delegate", NULL))->cpu_time >= 0.9 * WORK,
       "a fork's counts its subprocess");
    pool_free(pool);
}

static void peak_memory(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = handler});
    uint64_t small = call(pool, "nap")->peak_memory + 20 * MEGABYTE;
    ok(call(pool, "swell")->peak_memory >= 95 * MEGABYTE, "a call's own");
    ok(call(pool, "nap")->peak_memory < small, "is not the next call's");
    call(pool, "swell");
    int large = 0;
    for (int i = 0; i < 100; i++)
        large += call(pool, "")->peak_memory >= small;
    is(large, 0, "nor that of quick calls");
    pool_command slim = {.argv = LIST("true")};
    call(pool, "swell");
    ok(run(pool, slim)->peak_memory < 20 * MEGABYTE, "nor a command's");

    pid_t worker = call(pool, "grow")->pid;
    ok(run(pool, slim)->peak_memory < 20 * MEGABYTE, "a large worker's size is not a command's");
    pool_command hog = {.argv = LIST("dd", "if=/dev/zero", "of=/dev/null", "bs=40M", "count=1")};
    uint64_t peak = run(pool, hog)->peak_memory;
    ok(peak >= 38 * MEGABYTE && peak < 60 * MEGABYTE, "which has its own");
    const pool_job_options tight = {.memory_limit = 20 * MEGABYTE};
    ended(reap(pool, start(pool, hog, &tight)), POOL_JOB_ERROR, "and its limits");
    char expected[64];
    snprintf(expected, sizeof expected, "in %d /usr one\n0\n1\n2\n", worker);
    const char *script = "echo $(cat) $PPID $PWD $0$POOL_RELAY_1; ls /proc/$$/fd";
    pool_command curious = {
        .argv = SHELL(script, "one"), .cwd = "/usr", .stdin_data = "in", .stdin_size = 2};
    is_text(run(pool, curious)->out, expected, "its input, parent, directory and descriptors");
    contains(run(pool, (pool_command){.argv = LIST("/no/such")})->error, "/no/such: No such file",
             "or the reason why it cannot start");
    pool_free(pool);
}

static void cpu_limit(void) {
    pool_t *pool = spawn((pool_options){.workers = 2, .handler = handler});
    const pool_job_options *limited = &(pool_job_options){.cpu_limit = 0.01};
    const pool_outcome *outcome = reap(pool, submit(pool, "handle", limited));
    is(outcome->signal, SIGKILL, "a call that handles SIGXCPU");
    contains(outcome->error, "cpu_limit of 0.01 s", "and its error names the limit");
    is(reap(pool, start_fork(pool, "block", limited))->signal, SIGKILL, "a fork that blocks it");
    is(reap(pool, start(pool, (pool_command){.argv = LIST(self, "ignore")}, limited))->signal,
       SIGKILL, "a command that ignores it");
    uint64_t job;
    int pid;
    pool_worker *worker;
    must(pool_reserve(pool, limited, &job));
    must(pool_next_split(pool, POOL_FOREVER, &job));
    must(pool_split(pool, job, &pid, &worker));
    if (pid == 0) {
        perform("ignore");
        _exit(0);
    }
    is(reap(pool, job)->signal, SIGKILL, "a split that ignores it");
    ended(reap(pool, submit(pool, "nap", &(pool_job_options){.cpu_limit = 1})), POOL_JOB_OK,
          "a call within it");
    pool_free(pool);
}

int main(int argc, char **argv) {
    if (argc == 2) {
        alarm(0);
        if (!strcmp(argv[1], "--serve"))
            must(pool_worker_main(&(pool_worker_options){.handler = handler}));
        perform(argv[1]);
        _exit(0);
    }
    need(realpath("/proc/self/exe", self));
    RUN_APART(host_counts_the_pool);
    RUN_APART(no_zombie);
    RUN_APART(go_between_is_hit);
    RUN(cpu_time);
    RUN(peak_memory);
    RUN(cpu_limit);
    return done_testing();
}
