// What every C test shares: TAP output, calls that must succeed, and events to wait on.

#ifndef CHECK_H
#define CHECK_H

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <pool.h>
#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

// SIGALRM ends a test that goes this many seconds without a result, so a hang is a failure.
enum { PATIENCE = 60 };

// A list of strings that ends with NULL.
#define LIST(...) ((const char *const[]){__VA_ARGS__, NULL})
#define SHELL(...) LIST("sh", "-c", __VA_ARGS__)
#define COUNT(array) (sizeof(array) / sizeof *(array))

static struct {
    int run, failed;
} *tests;
static const char *topic = "";
static pthread_key_t last_outcome;

// Zeroed memory that forks of this process share with it.
static inline void *shared_memory(size_t size) {
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED)
        abort();
    return memory;
}

static void free_outcome(void *outcome) {
    pool_outcome_free(outcome);
}

__attribute__((constructor)) static void begin_testing(void) {
    tests = shared_memory(sizeof *tests);
    pthread_key_create(&last_outcome, free_outcome);
    setvbuf(stdout, NULL, _IOLBF, 0);
    alarm(PATIENCE);
}

static inline int done_testing(void) {
    printf("1..%d\n", tests->run);
    return tests->failed > 0;
}

// Runs a function of checks, and puts its name in front of theirs.
#define RUN(function) (topic = #function, function())

// ---- Checks

static inline bool ok(bool passed, const char *name) {
    printf("%sok %d - %s: %s\n", passed ? "" : "not ", ++tests->run, topic, name);
    if (!passed) {
        tests->failed++;
        fprintf(stderr, "# failed: %s: %s\n", topic, name);
    }
    alarm(PATIENCE);
    return passed;
}

static inline void is(long long got, long long expected, const char *name) {
    if (!ok(got == expected, name))
        fprintf(stderr, "#   got %lld, expected %lld\n", got, expected);
}

static inline bool same_bytes(pool_bytes got, const void *expected, size_t size) {
    return got.size == size && memcmp(got.data, expected, size) == 0;
}

static inline void is_text(pool_bytes got, const char *expected, const char *name) {
    if (!ok(same_bytes(got, expected, strlen(expected)), name))
        fprintf(stderr, "#   got '%.200s', expected '%.200s'\n", got.data, expected);
}

static inline void contains(const char *got, const char *part, const char *name) {
    if (!ok(got && strstr(got, part), name))
        fprintf(stderr, "#   '%s' is not in '%s'\n", part, got ? got : "(null)");
}

static inline void ended(const pool_outcome *outcome, pool_status expected, const char *name) {
    if (!ok(outcome->status == expected, name))
        fprintf(stderr, "#   status %d, expected %d: %s\n", outcome->status, expected,
                outcome->error ? outcome->error : "no error");
}

static inline void refused(pool_code code, pool_code expected, const char *cause,
                           const char *name) {
    if (!ok(code == expected && strstr(pool_error(), cause), name))
        fprintf(stderr, "#   code %d, expected %d and '%s' in: %s\n", code, expected, cause,
                pool_error());
}

// ---- Steps without which a test cannot go on

#define need(condition)                                                                            \
    ((condition) ? (void)0 : give_up(__FILE__, __LINE__, #condition, strerror(errno)))
#define must(call) ((call) == POOL_OK ? (void)0 : give_up(__FILE__, __LINE__, #call, pool_error()))

static inline _Noreturn void give_up(const char *file, int line, const char *step,
                                     const char *why) {
    fprintf(stderr, "# %s:%d: %s: %s: %s\n", file, line, topic, step, why);
    _exit(1);
}

static inline pool_t *spawn(pool_options options) {
    pool_t *pool;
    must(pool_spawn(&options, &pool));
    return pool;
}

static inline uint64_t submit(pool_t *pool, const char *text, const pool_job_options *options) {
    uint64_t job;
    must(pool_submit(pool, text, strlen(text), options, &job));
    return job;
}

static inline uint64_t start(pool_t *pool, pool_command command, const pool_job_options *options) {
    uint64_t job;
    must(pool_run(pool, &command, options, &job));
    return job;
}

// Waits for an outcome, which is valid until this thread's next reap.
static inline const pool_outcome *reap(pool_t *pool, uint64_t job) {
    pool_outcome *outcome;
    pool_outcome_free(pthread_getspecific(last_outcome));
    must(pool_reap(pool, job, POOL_FOREVER, &outcome));
    pthread_setspecific(last_outcome, outcome);
    return outcome;
}

static inline const pool_outcome *call(pool_t *pool, const char *text) {
    return reap(pool, submit(pool, text, NULL));
}

static inline const pool_outcome *run(pool_t *pool, pool_command command) {
    return reap(pool, start(pool, command, NULL));
}

// Bytes in which a misplaced block shows. The caller frees them.
static inline char *noise(size_t size) {
    char *bytes = malloc(size);
    need(bytes);
    uint64_t state = size;
    for (size_t i = 0; i < size; i++) {
        state = state * 6364136223846793005u + 1;
        bytes[i] = state >> 56;
    }
    return bytes;
}

// ---- Events

// A pipe that any process of the same user can open by its path.
typedef struct {
    int reader, writer;
    char path[48];
} named_pipe;

static inline named_pipe open_pipe(void) {
    int ends[2];
    need(pipe2(ends, O_CLOEXEC) == 0);
    named_pipe made = {.reader = ends[0], .writer = ends[1]};
    snprintf(made.path, sizeof made.path, "/proc/%d/fd/%d", getpid(), made.writer);
    return made;
}

static inline void close_pipe(const named_pipe *named) {
    close(named->reader);
    close(named->writer);
}

// Waits for a line that holds a process id.
static inline pid_t read_pid(const named_pipe *named) {
    pid_t pid = 0;
    for (char digit;; pid = pid * 10 + (digit - '0')) {
        need(read(named->reader, &digit, 1) == 1);
        if (digit == '\n')
            break;
    }
    need(pid > 1);
    return pid;
}

// `timeout` is in milliseconds, as for poll(2).
static inline bool readable(int fd, int timeout) {
    return poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, timeout) == 1;
}

static inline bool exits_within(pid_t pid, int timeout) {
    int pidfd = syscall(SYS_pidfd_open, pid, 0);
    if (pidfd < 0)
        return errno == ESRCH;
    bool exited = readable(pidfd, timeout);
    close(pidfd);
    return exited;
}

static inline bool is_gone(pid_t pid) {
    return exits_within(pid, 0);
}

#endif
