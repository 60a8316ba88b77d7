// A host with little memory, a file size limit or denied system calls, and jobs that close
// their descriptors.

#include "processes.h"
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <sys/prctl.h>
#include <sys/resource.h>

enum { MIB = 1 << 20, LARGE = 200 * MIB };

static void *zeroes(size_t size) {
    void *memory = mmap(NULL, size, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    need(memory != MAP_FAILED);
    return memory;
}

static void set_limit(pid_t pid, int resource, rlim_t soft) {
    struct rlimit old;
    need(prlimit(pid, resource, NULL, &old) == 0);
    need(prlimit(pid, resource, &(struct rlimit){soft, old.rlim_max}, NULL) == 0);
}

// Lets a process map 100 MiB more than it has.
static void leave_little_memory(pid_t pid) {
    char path[64];
    unsigned long pages;
    snprintf(path, sizeof path, "/proc/%d/statm", pid);
    FILE *file = fopen(path, "re");
    need(file && fscanf(file, "%lu", &pages) == 1);
    fclose(file);
    set_limit(pid, RLIMIT_AS, pages * getpagesize() + 100 * MIB);
}

// The input is a letter for the way to send, and a number of bytes.
static void send_zeroes(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)size, (void)data;
    const char *order = input;
    size_t count = atol(order + 1);
    void *bytes = zeroes(count + 1);
    if (order[0] == 'p')
        pool_worker_progress(worker, bytes, count);
    else if (order[0] == 'f')
        pool_worker_fail(worker, "its own", bytes, count);
    else
        pool_worker_reply(worker, bytes, count);
    munmap(bytes, count + 1);
}

static void fork_zeroes(pool_worker *worker, void *order) {
    set_limit(0, RLIMIT_AS, RLIM_INFINITY);
    send_zeroes(worker, order, 0, NULL);
}

static const pool_outcome *forked(pool_t *pool, void (*routine)(pool_worker *, void *),
                                  const void *data, const pool_job_options *options) {
    uint64_t job;
    must(pool_fork(pool, routine, (void *)data, options, &job));
    return reap(pool, job);
}

static void fails_with(const pool_outcome *outcome, const char *cause, const char *name) {
    ended(outcome, POOL_JOB_ERROR, name);
    contains(outcome->error, cause, "with the cause");
}

static void little_memory(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = send_zeroes});
    pid_t worker = call(pool, "r1")->pid;
    void *input = zeroes(LARGE);
    uint64_t job;

    leave_little_memory(worker);
    must(pool_submit(pool, input, LARGE, NULL, &job));
    fails_with(reap(pool, job), "in the worker, for an input of 209715200 bytes", "an input");
    set_limit(worker, RLIMIT_AS, RLIM_INFINITY);

    leave_little_memory(getpid());
    refused(pool_submit(pool, input, LARGE, NULL, &job), POOL_SYSTEM, "memory ran out", "a copy");
    pool_command cat = {.argv = LIST("cat"), .stdin_data = input, .stdin_size = LARGE};
    refused(pool_run(pool, &cat, NULL, &job), POOL_SYSTEM, "memory ran out", "a command's input");
    const char *cause = "in the host, for a result of 209715200 bytes";
    fails_with(call(pool, "r209715200"), cause, "a result");
    fails_with(forked(pool, fork_zeroes, "r209715200", NULL), cause, "a fork's result");
    fails_with(call(pool, "f209715200"), "its own; and memory ran out", "an error's detail");
    job = submit(pool, "p209715200", &(pool_job_options){.events = POOL_EVENT_PROGRESS});
    fails_with(reap(pool, job), "for a progress report", "progress");
    pool_command head = {.argv = LIST("head", "-c", "209715200", "/dev/zero")};
    fails_with(run(pool, head), "in the host, for output", "output");
    is(call(pool, "r1")->pid, worker, "the worker has lived through it all");
    pool_free(pool);
}

static void small_files(void) {
    // The test's own output may go to a file, so it checks only while there is no limit.
    char trace[] = "/tmp/pool-tight-XXXXXX";
    need(close(mkstemp(trace)) == 0);
    set_limit(0, RLIMIT_FSIZE, 1 << 16);
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = send_zeroes, .trace = trace});
    size_t size = call(pool, "r1000000")->value.size;
    size_t small = forked(pool, fork_zeroes, "r1000", NULL)->value.size;
    for (int i = 0; i < 2000; i++)
        call(pool, "r1");
    const pool_outcome *outcome = forked(pool, fork_zeroes, "r1000000", NULL);
    pool_code code = pool_shutdown(pool, POOL_FOREVER);
    set_limit(0, RLIMIT_FSIZE, RLIM_INFINITY);
    is(size, 1000000, "a result may be larger than a file");
    is(small, 1000, "a fork answers");
    fails_with(outcome, "ulimit -f", "unless its answer is too large");
    refused(code, POOL_SYSTEM, "ulimit -f", "a trace that is cut short is an error");
    pool_free(pool);
    unlink(trace);

    set_limit(0, RLIMIT_FSIZE, 0);
    code = pool_spawn(&(pool_options){0}, &pool);
    set_limit(0, RLIMIT_FSIZE, RLIM_INFINITY);
    refused(code, POOL_SYSTEM, "ulimit -f", "no pool can do without any file");
}

static char own_file[] = "/tmp/pool-tight-XXXXXX";

// Closes every descriptor, opens a file as often as the order says, and returns a large result.
static void close_all(pool_worker *worker, void *order) {
    for (int fd = 3; fd < 1024; fd++)
        close(fd);
    for (int left = atoi(order); left > 0; left--)
        open(own_file, O_RDWR | O_APPEND);
    send_zeroes(worker, "r3000000", 0, NULL);
}

static void close_in_call(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)size, (void)data;
    close_all(worker, (void *)input);
}

static void closed_descriptors(void) {
    int file = mkstemp(own_file);
    need(file >= 0);
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = close_in_call});
    const char *counts[] = {"0", "40", "1021"};
    for (size_t i = 0; i < COUNT(counts); i++) {
        is(call(pool, counts[i])->value.size, 3000000, "a call's result arrives");
        ended(run(pool, (pool_command){.argv = LIST("true")}), POOL_JOB_OK, "the pool goes on");
    }
    is(forked(pool, close_all, "40", NULL)->value.size, 3000000, "so does a fork's");
    uint64_t job;
    pid_t pid;
    pool_worker *worker;
    must(pool_reserve(pool, NULL, &job));
    must(pool_split(pool, job, &pid, &worker));
    if (pid == 0) {
        close_all(worker, "40");
        _exit(0);
    }
    is(reap(pool, job)->value.size, 3000000, "and a split's");
    pool_free(pool);
    is(lseek(file, 0, SEEK_END), 0, "nothing was written to the job's own file");
    close(file);
    unlink(own_file);
}

// Makes a call fail in this process and all that it starts. For waitid, only with a pidfd.
static void deny(int call, int error) {
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 3),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, P_PIDFD, 0, call == SYS_waitid),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | error),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    need(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    struct sock_fprog filter = {COUNT(steps), steps};
    need(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0);
}

static void hang(pool_worker *worker, void *began) {
    (void)worker;
    if (began)
        dprintf(((named_pipe *)began)->writer, "%d\n", getpid());
    sleep(100);
}

static const struct denial {
    const char *name;
    int error, calls[4];
} denials[] = {
    {"pidfd_open", EPERM, {SYS_pidfd_open}},
    {"pidfd_send_signal", EPERM, {SYS_pidfd_send_signal}},
    {"waitid", EPERM, {SYS_waitid}},
    {"all for pidfds", ENOSYS, {SYS_pidfd_open, SYS_pidfd_send_signal, SYS_waitid}},
    {"memfd_create and clone3", ENOSYS, {SYS_memfd_create, SYS_clone3}},
    {"prctl", EPERM, {SYS_prctl}},
    {"eventfd", EPERM, {SYS_eventfd2}},
}, *denial;
enum { BEARABLE = 5 };

static void apply_denial(void) {
    for (const int *call = denial->calls; *call; call++)
        deny(*call, denial->error);
}

static void works_all_the_same(void) {
    apply_denial();
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = obey});
    pool_job_options brief = {.timeout = 0.05};
    is(run(pool, (pool_command){.argv = SHELL("exit 7")})->exit_code, 7, "a command");
    uint64_t job = start(pool, (pool_command){.argv = LIST("sleep", "100")}, &brief);
    ended(reap(pool, job), POOL_JOB_TIMEOUT, "a command's timeout");
    is(call(pool, "x")->exit_code, 55, "a worker's exit");
    is(forked(pool, fork_zeroes, "r5", NULL)->value.size, 5, "a fork");
    ended(forked(pool, hang, NULL, &brief), POOL_JOB_TIMEOUT, "a fork's timeout");
    pid_t pid;
    pool_worker *worker;
    must(pool_reserve(pool, NULL, &job));
    must(pool_split(pool, job, &pid, &worker));
    if (pid == 0)
        _exit(sleep(100));
    must(pool_signal(pool, job, SIGTERM, false, 0));
    is(reap(pool, job)->signal, SIGTERM, "a signal to a split");
    is(waitpid(pid, NULL, WNOHANG), -1, "which is reaped");
    pool_free(pool);
}

static void killed_host(void) {
    named_pipe began = open_pipe();
    pid_t host = fork();
    need(host >= 0);
    if (host == 0) {
        apply_denial();
        pool_t *pool = spawn((pool_options){.workers = 2, .handler = obey});
        submit_hang(pool, &began, NULL);
        forked(pool, hang, &began, NULL);
        _exit(1);
    }
    pid_t first = read_pid(&began), second = read_pid(&began);
    need(kill(host, SIGKILL) == 0 && waitpid(host, NULL, 0) == host);
    ok(exits_within(first, -1) && exits_within(second, -1), "a killed host leaves no job");
    close_pipe(&began);
}

static void is_refused(void) {
    apply_denial();
    pool_t *pool;
    refused(pool_spawn(&(pool_options){0}, &pool), POOL_SYSTEM, denial->name, "it is refused");
}

// AddressSanitizer's allocator reserves its memory in advance, and ends a program that has no more.
#ifdef __SANITIZE_ADDRESS__
enum { IS_SANITIZED = true };
#else
enum { IS_SANITIZED = false };
#endif

int main(void) {
    if (!IS_SANITIZED)
        RUN_APART(little_memory);
    RUN_APART(small_files);
    RUN_APART(closed_descriptors);
    for (denial = denials; denial < denials + COUNT(denials); denial++) {
        bool is_bearable = denial < denials + BEARABLE;
        topic = denial->name;
        run_apart(is_bearable ? works_all_the_same : is_refused);
        if (is_bearable)
            killed_host();
    }
    return done_testing();
}
