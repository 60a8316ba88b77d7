// What calls and forks print, with `capture`.

#include "events.h"
#include <sys/resource.h>

#define CAPTURED(...) WITH(.capture = true, __VA_ARGS__)

static const uint32_t LINES = POOL_EVENT_STDOUT | POOL_EVENT_STDERR;

static void await_byte(const char *path) {
    int fd = open(path, O_RDONLY);
    need(read(fd, &(char){0}, 1) == 1);
    close(fd);
}

// Prints its input without ending the line, and then does what the first byte says.
static void talk(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)size, (void)data;
    const char *order = input;
    printf("out %c", order[0]);
    fprintf(stderr, "err %c", order[0]);
    switch (order[0]) {
    case '!': pool_worker_fail(worker, "failed", NULL, 0); return;
    case 'x': _exit(55);
    case 'k': raise(SIGKILL); return;
    case 's':
        setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
        signal(SIGSEGV, SIG_DFL);
        raise(SIGSEGV);
        return;
    case '$': need(system(order + 1) == 0); break;
    case '<':
        puts("");
        await_byte(order + 1);
        break;
    case '?':
        puts("");
        pool_worker_progress(worker, "", 0);
        break;
    case 'c': need(syscall(SYS_close_range, 3, ~0u, 0) == 0); break;
    case 'f':
        for (;;)
            printf("%999d\n", 0);
    }
    pool_worker_reply(worker, "value", 5);
    printf(" after");
}

static void talk_once(pool_worker *worker, void *order) {
    talk(worker, order, 0, NULL);
}

static uint64_t begin(pool_t *pool, bool is_fork, const char *order,
                      const pool_job_options *options) {
    uint64_t job;
    if (!is_fork)
        return submit(pool, order, options);
    must(pool_fork(pool, talk_once, (void *)order, options, &job));
    return job;
}

static const pool_outcome *captured(pool_t *pool, const char *order) {
    return reap(pool, submit(pool, order, CAPTURED()));
}

static const char *with_path(const char *start, const named_pipe *named, const char *end) {
    static char order[256];
    snprintf(order, sizeof order, "%s%s%s", start, named->path, end);
    return order;
}

// A pool whose workers have a file for both streams, when they are not captured.
static pool_t *spawn_printing_to(const named_pipe *file, pool_options options) {
    int saved[] = {dup(1), dup(2)};
    need(dup2(file->writer, 1) == 1 && dup2(file->writer, 2) == 2);
    pool_t *pool = spawn(options);
    need(dup2(saved[0], 1) == 1 && dup2(saved[1], 2) == 2);
    close(saved[0]);
    close(saved[1]);
    return pool;
}

static pool_bytes unread(const named_pipe *file) {
    static char text[1000];
    ssize_t size = readable(file->reader, 0) ? read(file->reader, text, sizeof text - 1) : 0;
    text[size] = 0;
    return (pool_bytes){text, size};
}

static void every_ending(void) {
    const struct {
        const char *order, *out, *err;
        pool_status status;
    } cases[] = {
        {".", "out . after", "err .", POOL_JOB_OK},
        {"$echo sub; echo sub >/dev/stderr", "out $sub\n after", "err $sub\n", POOL_JOB_OK},
        {"!", "out !", "err !", POOL_JOB_ERROR},
        {"x", "out x", "err x", POOL_JOB_CRASHED},
        {"k", "out k", "err k", POOL_JOB_CRASHED},
        {"s", "out s", "err s", POOL_JOB_CRASHED},
    };
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = talk});
    for (int is_fork = 0; is_fork < 2; is_fork++) {
        for (size_t i = 0; i < COUNT(cases); i++) {
            const pool_outcome *outcome =
                reap(pool, begin(pool, is_fork, cases[i].order, CAPTURED(.retries = !is_fork)));
            ended(outcome, cases[i].status, cases[i].order);
            is_text(outcome->out, cases[i].out, "with the last attempt's output");
            is_text(outcome->err, cases[i].err, "on both streams");
        }
    }
    const pool_outcome *outcome =
        reap(pool, start(pool, (pool_command){.argv = LIST("echo", "a")}, CAPTURED()));
    is_text(outcome->out, "a\n", "a command is captured anyway");
    pool_free(pool);
}

static void lines_while_it_runs(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = talk});
    named_pipe gate = open_pipe();
    for (int is_fork = 0; is_fork < 2; is_fork++) {
        uint64_t job =
            begin(pool, is_fork, with_path("<", &gate, ""), CAPTURED(.events = POOL_EVENT_STDOUT));
        is_text(next_event(pool)->value, "out <\n", "a line comes while the job waits");
        need(write(gate.writer, "", 1) == 1);
        is_text(next_event(pool)->value, " after", "and an unfinished one at its end");
        const pool_outcome *outcome = reap(pool, job);
        is_text(outcome->out, "", "lines are not kept");
        is_text(outcome->err, "err <", "but the other stream is");

        job =
            begin(pool, is_fork, with_path("<", &gate, ""), CAPTURED(.events = POOL_EVENT_STDOUT));
        next_event(pool);
        must(pool_cancel(pool, job));
        outcome = reap(pool, job);
        ended(outcome, POOL_JOB_CANCELLED, "a job that is stopped");
        is_text(outcome->err, "err <", "keeps what it printed");
    }
    uint64_t job = submit(pool, "?", CAPTURED(.events = POOL_EVENT_STDOUT | POOL_EVENT_PROGRESS));
    is_text(next_event(pool)->value, "out ?\n", "a line comes before later progress");
    reap(pool, job);
    close_pipe(&gate);
    pool_free(pool);
}

static void calls_stay_apart(void) {
    named_pipe file = open_pipe(), gate = open_pipe(), done = open_pipe();
    pool_t *pool = spawn_printing_to(&file, (pool_options){.workers = 1, .handler = talk});
    char order[256];
    snprintf(order, sizeof order, "$(head -c1 %s; head -c 300000 /dev/zero && echo $$ >%s) &",
             gate.path, done.path);
    pid_t worker = captured(pool, order)->pid;
    snprintf(order, sizeof order, "$echo >%s; head -n1 %s >/dev/null", gate.path, done.path);
    is_text(captured(pool, order)->out, "out $ after",
            "what a call has left behind prints on, and not into the next");
    is_text(unread(&file), "", "nor where the worker does");
    is(call(pool, ".")->pid, worker, "the same worker takes a call without capture");
    is_text(unread(&file), "err .out . after", "which prints where it did, with a buffer");
    close_pipe(&file), close_pipe(&gate), close_pipe(&done);
    pool_free(pool);
}

static void floods(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = talk, .max_output = 100000});
    for (int is_fork = 0; is_fork < 2; is_fork++) {
        const char *order = "$head -c 50000000 /dev/zero";
        const pool_outcome *outcome = reap(pool, begin(pool, is_fork, order, CAPTURED()));
        ended(outcome, POOL_JOB_OK, "a job prints more than max_output");
        ok(outcome->truncated && outcome->out.size == 100000, "which cuts it");
        outcome = reap(pool, begin(pool, is_fork, "f", CAPTURED(.timeout = 0.3)));
        ended(outcome, POOL_JOB_TIMEOUT, "an endless flood times out");
        ok(outcome->out.size <= 100000, "within the limit");

        order = "$head -c 30000000 /dev/zero";
        uint64_t job =
            begin(pool, is_fork, order, CAPTURED(.events = POOL_EVENT_STDOUT, .timeout = 50));
        is(pool_poll(pool, job, 0.5), POOL_TIMED_OUT, "unread lines pause their job");
        for (size_t size = 0; size < 30000011;)
            size += next_event(pool)->value.size;
        ended(reap(pool, job), POOL_JOB_OK, "until all have been read");
    }
    pool_free(pool);
}

static void items(void) {
    pool_t *pool =
        spawn((pool_options){.workers = 1, .handler = talk, .events = POOL_EVENT_WARNING});
    const size_t sizes[] = {1, 1};
    uint64_t map;
    pool_batch *batch;
    refused(pool_map_open(pool, CAPTURED(), true, &map), POOL_INVALID, "on_finish",
            "a map whose output would be lost");

    must(pool_map_open(pool, CAPTURED(.events = POOL_EVENT_FINISH), true, &map));
    must(pool_map_next(pool, map, POOL_FOREVER, &batch));
    pool_batch_free(batch);
    must(pool_map_feed(pool, map, ".k", sizes, 2, true));
    is_text(next_event(pool)->outcome->out, "out . after", "an item's finish has its output");
    is_text(next_event(pool)->outcome->err, "err k", "also after a crash");
    for (bool has_failed = false; !has_failed; pool_batch_free(batch)) {
        must(pool_map_next(pool, map, POOL_FOREVER, &batch));
        if ((has_failed = batch->failure))
            is_text(batch->failure->out, "out k", "and so has the map's failure");
    }
    must(pool_map_close(pool, map));

    must(pool_map_open(pool, CAPTURED(.events = POOL_EVENT_STDOUT), true, &map));
    must(pool_map_next(pool, map, POOL_FOREVER, &batch));
    pool_batch_free(batch);
    must(pool_map_feed(pool, map, ".k", sizes, 1, true));
    is_text(next_event(pool)->value, "out . after", "an item's lines");
    contains(next_event(pool)->value.data,
             "neither on_stderr nor on_finish, and item 0 printed: err .",
             "what nothing takes is a warning");
    pool_free(pool);
}

static void nothing(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)worker, (void)input, (void)size, (void)data;
}

static void print_lines(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)worker, (void)input, (void)size, (void)data;
    static char ends[1 << 15];
    need(write(1, memset(ends, '\n', sizeof ends), sizeof ends) == sizeof ends);
}

// Each call's lines fit in its pipe, so it ends, until their unread events pause all jobs.
static void cancel_while_all_pause(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = print_lines});
    uint64_t job;
    pool_outcome *outcome = NULL;
    int count = 0;
    do {
        pool_outcome_free(outcome);
        job = submit(pool, "", CAPTURED(.events = POOL_EVENT_STDOUT));
    } while (++count < 100 && pool_reap(pool, job, 1, &outcome) == POOL_OK);
    ok(count < 100, "a call waits for the host to read");
    must(pool_cancel(pool, job));
    is(pool_poll(pool, job, 30), POOL_OK, "and a cancel ends that wait");
    pool_free(pool);
}

static void flood_in_time(pool_worker *worker, const void *input, size_t size, void *data) {
    static char line[1 << 16];
    memset(line, 'x', sizeof line - 1);
    line[sizeof line - 1] = '\n';
    for (int count = 0; count < 200; count++) {
        must(pool_worker_deadline(worker, 2));
        need(write(1, line, sizeof line) == sizeof line);
    }
    must(pool_worker_deadline(worker, 0));
    nothing(worker, input, size, data);
}

static void deadline_while_held(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = flood_in_time});
    uint64_t job = submit(pool, "", CAPTURED(.events = POOL_EVENT_STDOUT));
    is(pool_poll(pool, job, 3), POOL_TIMED_OUT, "unread lines stop a deadline's clock");
    for (size_t size = 0; size < 200 << 16;)
        size += next_event(pool)->value.size;
    ended(reap(pool, job), POOL_JOB_OK, "so the call goes on when they are read");
    pool_free(pool);
}

static void refusals(void) {
    uint64_t job;
    pool_t *pool = spawn((pool_options){.handler = nothing, .in_host = true});
    refused(pool_submit(pool, "", 0, CAPTURED(), &job), POOL_INVALID, "in_host",
            "a call in the host");
    is_text(reap(pool, begin(pool, true, "!", CAPTURED()))->out, "out !", "but not its fork");
    refused(pool_reserve(pool, CAPTURED(), &job), POOL_INVALID, "capture", "a split");
    pool_free(pool);

    pool = spawn((pool_options){.workers = 1, .handler = nothing, .events = POOL_EVENT_WARNING});
    reap(pool, submit(pool, "", WITH(.events = LINES)));
    is_text(next_event(pool)->value, "on_stdout has no effect on a call without capture",
            "lines alone");
    contains(next_event(pool)->value.data, "on_stderr", "warn");
    pool_free(pool);
}

static void descriptors(void) {
    named_pipe file = open_pipe();
    pool_t *pool = spawn_printing_to(&file, (pool_options){.workers = 1, .handler = talk});
    is_text(captured(pool, "c")->out, "out c after", "a call closes its descriptors");
    call(pool, "!");
    contains(unread(&file).data, "err !", "the next prints where it should");
    uint64_t closer = submit(pool, "c", NULL);
    is_text(captured(pool, "!")->out, "out !", "and one is captured after another has closed them");
    reap(pool, closer);

    struct rlimit old;
    need(getrlimit(RLIMIT_NOFILE, &old) == 0);
    int taken[64], count = 0;
    need(setrlimit(RLIMIT_NOFILE, &(struct rlimit){COUNT(taken), old.rlim_max}) == 0);
    while ((taken[count] = dup(0)) >= 0)
        count++;
    const pool_outcome *outcome = captured(pool, ".");
    while (count--)
        close(taken[count]);
    need(setrlimit(RLIMIT_NOFILE, &old) == 0);
    contains(outcome->error, "the host has too many open files",
             "a host without a descriptor to spare");
    is_text(captured(pool, "!")->out, "out !", "goes on later");
    close_pipe(&file);
    pool_free(pool);
}

int main(void) {
    RUN(every_ending);
    RUN(lines_while_it_runs);
    RUN(calls_stay_apart);
    RUN(floods);
    RUN(items);
    RUN(cancel_while_all_pause);
    RUN(deadline_while_held);
    RUN(refusals);
    RUN(descriptors);
    return done_testing();
}
