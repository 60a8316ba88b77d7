// A worker that leaves in order finishes what its jobs set up, and nothing of the host's.

#include "check.h"
#include <sys/time.h>

static struct {
    _Atomic int own, hosts;
} *hooks;
static int log_fd;

static void own_hook(void) {
    hooks->own++;
}

static void host_hook(void) {
    hooks->hosts++;
}

static void host_thread_local(void *object) {
    (void)object;
    hooks->hosts++;
}

// Writes a byte to a stream that it never closes.
static void note(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)worker, (void)size, (void)data;
    static FILE *log;
    if (!log) {
        log = fdopen(dup(log_fd), "a");
        atexit(own_hook);
    }
    fputc('x', log);
    if (strcmp(input, "exit") == 0)
        exit(7);
}

static void note_once(pool_worker *worker, void *data) {
    note(worker, "", 0, data);
}

static void begin_case(void) {
    log_fd = memfd_create("log", 0);
    hooks->own = hooks->hosts = 0;
}

static void finished(int bytes, int workers, const char *name) {
    topic = name;
    is(lseek(log_fd, 0, SEEK_END), bytes, "streams are flushed");
    is(hooks->own, workers, "each worker's atexit function runs");
    is(hooks->hosts, 0, "and nothing of the host's");
}

static void ways_to_leave(void) {
    begin_case();
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = note});
    is(call(pool, "exit")->exit_code, 7, "exit keeps its code");
    finished(1, 1, "exit");

    // What a C++ compiler calls for a thread_local object.
    extern int __cxa_thread_atexit_impl(void (*)(void *), void *, void *);
    __cxa_thread_atexit_impl(host_thread_local, NULL, &log_fd);
    pool_free(pool);

    begin_case();
    pool = spawn((pool_options){.workers = 1, .handler = note, .jobs_per_worker = 2});
    for (int i = 0; i < 5; i++)
        submit(pool, "", NULL);
    pool_free(pool);
    finished(5, 3, "recycling and pool_free");

    begin_case();
    pool = spawn((pool_options){.workers = 1, .handler = note});
    call(pool, "");
    must(pool_replace(pool));
    must(pool_ready(pool, POOL_FOREVER));
    must(pool_shutdown(pool, POOL_FOREVER));
    finished(1, 1, "replace");
    pool_free(pool);

    begin_case();
    pool = spawn((pool_options){.workers = 1});
    uint64_t job;
    must(pool_fork(pool, note_once, NULL, NULL, &job));
    reap(pool, job);
    finished(1, 1, "fork");
    pool_free(pool);
}

static pool_t *unfreed;

static void last_call(void) {
    call(unfreed, "");
}

static void quit(int signal) {
    exit(signal);
}

// Returns the wait status of a host that exits with its pool alive.
static int exit_of_host(bool by_signal) {
    begin_case();
    pid_t host = fork();
    need(host >= 0);
    if (host == 0) {
        atexit(last_call);
        unfreed = spawn((pool_options){.workers = 1, .handler = note});
        call(unfreed, "");
        signal(SIGTERM, quit);
        if (by_signal)
            raise(SIGTERM);
        exit(3);
    }
    int status;
    need(waitpid(host, &status, 0) == host);
    return status;
}

static void host_exits(void) {
    is(exit_of_host(true), SIGTERM << 8, "a signal handler's exit keeps its status");
    is(hooks->own, 0, "and waits for no worker");
    is(exit_of_host(false), 3 << 8, "an ordinary exit keeps its status");
    finished(2, 1, "no pool_free");
}

// Tells whether an alarm was running, and starts one if there is any input.
static void leave_alarm(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)input, (void)data;
    struct itimerval timer;
    getitimer(ITIMER_REAL, &timer);
    if (size)
        alarm(1000);
    pool_worker_reply(worker, "!", timer.it_value.tv_sec > 0);
}

static void start_ticking(pool_worker *worker, void *data) {
    (void)worker, (void)data;
    setitimer(ITIMER_REAL, &(struct itimerval){{1000, 0}, {1000, 0}}, NULL);
}

static volatile sig_atomic_t has_rung;

static void ring(int signal) {
    has_rung = signal == SIGALRM;
}

static void ring_own_alarm(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)input, (void)size, (void)data;
    raise(SIGALRM);
    pool_worker_reply(worker, "!", has_rung);
}

static void alarms(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = leave_alarm});
    int stale = 0;
    for (int i = 0; i < 1000; i++)
        submit(pool, "set", NULL);
    for (int i = 0; i < 1000; i++)
        stale += reap(pool, POOL_ANY)->value.size;
    is(stale, 0, "no job finds the alarm of the one before");
    pool_free(pool);

    pool = spawn((pool_options){.workers = 1, .handler = leave_alarm, .setup = start_ticking});
    call(pool, "");
    is_text(call(pool, "")->value, "!", "a repeating timer from setup stays");
    pool_free(pool);

    signal(SIGALRM, ring);
    pool = spawn((pool_options){.workers = 1, .handler = ring_own_alarm});
    signal(SIGALRM, SIG_DFL);
    is_text(call(pool, "")->value, "!", "a job's own alarm reaches the program's handler");
    pool_free(pool);
}

int main(void) {
    hooks = shared_memory(sizeof *hooks);
    RUN(host_exits);
    atexit(host_hook);
    RUN(ways_to_leave);
    RUN(alarms);
    return done_testing();
}
