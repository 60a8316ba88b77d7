// A command's streams, as C names them. perl5/t/streams.t has the rules that all languages share.

#include "check.h"

#include <sys/resource.h>
#include <sys/syscall.h>

static pool_t *pool;

static int file_with(const char *text) {
    int file = memfd_create("streams", MFD_CLOEXEC);
    need(file >= 0 && pwrite(file, text, strlen(text), 0) == (ssize_t)strlen(text));
    return file;
}

static pool_bytes content(int file) {
    static char bytes[256];
    ssize_t size = pread(file, bytes, sizeof bytes - 1, 0);
    need(size >= 0);
    bytes[size] = '\0';
    return (pool_bytes){.data = bytes, .size = size};
}

static void descriptors(void) {
    int input = file_with("zero\n"), output = file_with(""), errors = file_with("");
    need(dup2(input, 0) == 0);
    is_text(run(pool, (pool_command){.argv = LIST("cat")})->out, "", "a zeroed struct has none");
    pool_command command = {.argv = SHELL("cat; echo oh >&2"),
                            .stdin_fd = POOL_DESCRIPTOR | 0,
                            .stdout_fd = POOL_DESCRIPTOR | output,
                            .stderr_fd = POOL_DESCRIPTOR | errors};
    uint64_t job = start(pool, command, &(pool_job_options){.hold = true});
    need(dup2(errors, 0) == 0);
    must(pool_release(pool));
    ended(reap(pool, job), POOL_JOB_OK, "three descriptors");
    is_text(content(output), "zero\n", "descriptor 0 is what it was at pool_run");
    is_text(content(errors), "oh\n", "and errors go apart");
}

static void paths(void) {
    pool_command command = {.argv = LIST("cat"), .cwd = "/dev", .stdin_from = "null"};
    contains(run(pool, command)->error, "stdin_from 'null'", "they do not start from cwd");
    command.paths_from_cwd = true;
    ended(run(pool, command), POOL_JOB_OK, "unless asked");
}

static void refusals(void) {
    const struct {
        pool_command command;
        const char *cause;
    } cases[] = {
        {{.stdout_fd = 1}, "stdout_fd must be POOL_DESCRIPTOR"},
        {{.stdin_fd = POOL_DESCRIPTOR | -1}, "stdin_fd must be POOL_DESCRIPTOR"},
        {{.stderr_fd = POOL_DESCRIPTOR | 999}, "descriptor 999, which is not open"},
        {{.stdout_fd = POOL_DESCRIPTOR | 1, .stdout_to = "x"}, "one of stdout_to and stdout_fd"},
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        pool_command command = cases[i].command;
        command.argv = LIST("true");
        refused(pool_run(pool, &command, NULL, NULL), POOL_INVALID, cases[i].cause, cases[i].cause);
    }
}

static long peak_kilobytes(void) {
    struct rusage usage;
    need(getrusage(RUSAGE_SELF, &usage) == 0);
    return usage.ru_maxrss;
}

static void flat_memory(void) {
    long before = peak_kilobytes();
    int ends[2];
    need(pipe2(ends, O_CLOEXEC) == 0);
    pool_command source = {.argv = LIST("head", "-c", "200000000", "/dev/zero"),
                           .stdout_fd = POOL_DESCRIPTOR | ends[1]};
    pool_command count = {.argv = LIST("wc", "-c"), .stdin_fd = POOL_DESCRIPTOR | ends[0]};
    uint64_t first = start(pool, source, NULL), second = start(pool, count, NULL);
    close(ends[0]);
    close(ends[1]);
    is_text(reap(pool, second)->out, "200000000\n", "two jobs make a pipeline");
    ended(reap(pool, first), POOL_JOB_OK, "whose source is ok");
    ok(peak_kilobytes() - before < 20000, "and the host does not grow");
}

static void cancel_closes(void) {
    int ends[2];
    need(pipe2(ends, O_CLOEXEC) == 0);
    pool_command command = {.argv = LIST("true"), .stdout_fd = POOL_DESCRIPTOR | ends[1]};
    uint64_t job = start(pool, command, &(pool_job_options){.delay = 600});
    close(ends[1]);
    ok(!readable(ends[0], 0), "a job that waits keeps its pipe open");
    must(pool_cancel(pool, job));
    ok(readable(ends[0], 0), "until it is cancelled");
}

static void file_size_limit(void) {
    struct rlimit before;
    need(getrlimit(RLIMIT_FSIZE, &before) == 0);
    need(setrlimit(RLIMIT_FSIZE, &(struct rlimit){1 << 20, before.rlim_max}) == 0);
    pool_t *limited = spawn((pool_options){.workers = 1});
    need(setrlimit(RLIMIT_FSIZE, &before) == 0);
    pool_command command = {.argv = LIST("yes"), .stdout_fd = POOL_DESCRIPTOR | file_with("")};
    is(run(limited, command)->signal, SIGXFSZ, "the command gets the signal");
    command.prefix = "> ";
    contains(run(limited, command)->error, "ulimit -f", "with a prefix, the job gets an error");
    pool_free(limited);
}

static void close_all(pool_worker *worker, void *data) {
    (void)worker, (void)data;
    need(syscall(SYS_close_range, 3, ~0u, 0) == 0);
}

static void close_in_call(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)input, (void)size;
    close_all(worker, data);
}

static void closed_descriptors(void) {
    int output = file_with("");
    pool_command command = {.argv = LIST("echo", "hi"), .stdout_fd = POOL_DESCRIPTOR | output};
    pool_t *closing = spawn((pool_options){.workers = 1, .handler = close_in_call});
    reap(closing, submit(closing, "", NULL));
    ended(run(closing, command), POOL_JOB_OK, "a command follows a call that closed all");
    is_text(content(output), "hi\n", "and gets its handle");
    pool_free(closing);

    closing = spawn((pool_options){.workers = 1, .handler = close_in_call, .setup = close_all});
    contains(run(closing, command)->error, "setup has closed", "a setup that closes all fails it");
    pool_free(closing);
}

int main(void) {
    pool = spawn((pool_options){.workers = 2});
    RUN(descriptors);
    RUN(paths);
    RUN(refusals);
    RUN(flat_memory);
    RUN(cancel_closes);
    RUN(file_size_limit);
    RUN(closed_descriptors);
    pool_free(pool);
    return done_testing();
}
