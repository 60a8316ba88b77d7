// Seeing a pool work: lines of output, the progress bar, usage, statistics and the trace.

#include "events.h"
#include <termios.h>

enum { MIB = 1 << 20 };

static void lines(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .events = POOL_EVENT_STDOUT});
    named_pipe gate = open_pipe();
    pool_command command = {
        .argv = SHELL("printf 'one\\ntw'; echo kept >&2; read x <$0; printf 'o\\nend'", gate.path)};
    uint64_t job = start(pool, command, NULL);
    is_text(next_event(pool)->value, "one\n", "a line comes while the command runs");
    release(&gate);
    is_text(next_event(pool)->value, "two\n", "one written in parts is whole");
    is_text(next_event(pool)->value, "end", "the last needs no newline");
    const pool_outcome *outcome = reap(pool, job);
    is_text(outcome->out, "", "they are not kept");
    is_text(outcome->err, "kept\n", "but the other stream is");
    start(pool, (pool_command){.argv = SHELL("head -c 3000000 /dev/zero >&2")},
          WITH(.events = POOL_EVENT_STDERR));
    size_t total = 0, pieces = 0;
    for (; total < 3000000; pieces++)
        total += await_event(pool, POOL_EVENT_STDERR)->value.size;
    ok(total == 3000000 && pieces > 1, "a long line comes in pieces");
    pool_free(pool);
}

// What a pool with a bar writes to `sink` as its standard error, read from `source`.
static const char *bar_on(int sink, int source) {
    static char text[1 << 16];
    int saved = dup(STDERR_FILENO);
    need(dup2(sink, STDERR_FILENO) >= 0);
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = obey, .progress_bar = true});
    for (int i = 0; i < 5; i++)
        submit(pool, "", NULL);
    pool_free(pool);
    need(dup2(saved, STDERR_FILENO) >= 0 && write(sink, "$", 1) == 1);
    close(saved);
    size_t size = 0;
    for (; need(size < sizeof text && read(source, text + size, 1) == 1), text[size] != '$';)
        size++;
    text[size] = 0;
    return text;
}

static void progress_bar(void) {
    int master = posix_openpt(O_RDWR | O_NOCTTY);
    need(master >= 0 && unlockpt(master) == 0);
    const char *text = bar_on(open(ptsname(master), O_RDWR | O_NOCTTY), master);
    contains(text, "100% 5/5", "a terminal shows the count");
    contains(text, "/s ", "the rate");
    contains(text, "0:00:00 left", "and the time left");
    named_pipe plain = open_pipe();
    is(strlen(bar_on(plain.writer, plain.reader)), 0, "a pipe gets nothing");
}

static void burn(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)worker, (void)input, (void)data;
    if (size == 0) {
        usleep(100000);
        return;
    }
    need(mmap(NULL, 64 * MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE,
              -1, 0) != MAP_FAILED);
    for (clock_t since = clock(); clock() - since < CLOCKS_PER_SEC / 10;)
        continue;
}

static void usage(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = burn});
    const pool_outcome *outcome = call(pool, "burn");
    ok(outcome->cpu_time >= 0.09 && outcome->wall_time >= 0.09, "a call's CPU and wall time");
    ok(outcome->peak_memory >= 60 * MIB, "and memory");
    outcome = call(pool, "");
    ok(outcome->wall_time >= 0.1 && outcome->cpu_time < 0.09, "sleep is only wall time");
    pool_command hog = {.argv = LIST("dd", "if=/dev/zero", "of=/dev/null", "bs=128M", "count=1")};
    outcome = run(pool, hog);
    ok(outcome->cpu_time > 0 && outcome->wall_time > 0, "a command's times");
    ok(outcome->peak_memory >= 120 * MIB, "and memory");
    ok(stats(pool).cpu_time >= 0.09 && stats(pool).wall_time >= 0.19, "the pool adds them up");
    pool_free(pool);
}

static void statistics(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = obey});
    named_pipe began = open_pipe();
    call(pool, "x");
    call(pool, "fine");
    reap(pool, submit(pool, "!no", WITH(.retries = 2, .backoff = 0.001)));
    submit_hang(pool, &began, NULL);
    read_pid(&began);
    submit(pool, "", NULL), submit(pool, "", NULL);
    pool_statistics now = stats(pool);
    is(now.running, 1, "running");
    is(now.queued, 2, "queued");
    is(now.submitted, 6, "submitted");
    is(now.retries, 2, "retries");
    is(now.workers_started, 2, "workers started");
    must(pool_cancel(pool, POOL_ALL));
    must(pool_shutdown(pool, POOL_FOREVER));
    now = stats(pool);
    ok(memcmp(now.finished, (uint64_t[]){1, 1, 1, 0, 3, 0}, sizeof now.finished) == 0, "outcomes");
    is(now.workers + now.running + now.queued + now.blocked, 0, "nothing is left after shutdown");
    pool_free(pool);
}

static void trace(void) {
    char path[] = "/tmp/pool-trace-XXXXXX";
    close(mkstemp(path));
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = obey, .trace = path});
    submit(pool, "", WITH(.name = "a\"b"));
    submit(pool, "!no", WITH(.name = "bad"));
    must(pool_shutdown(pool, POOL_FOREVER));
    const char *summary = "print map { qq{$_->{name} $_->{args}{status};} }"
                          "    grep { $_->{ph} eq 'X' && $_->{dur} >= 0 } @{ decode_json $_ }";
    pool_t *reader = spawn((pool_options){.workers = 1});
    pool_command parse = {.argv = LIST("perl", "-MJSON::PP", "-0777", "-ne", summary, path)};
    is_text(run(reader, parse)->out, "a\"b ok;bad error;", "is JSON with a slice for each job");
    pool_free(reader);
    pool_free(pool);
    unlink(path);
    refused(pool_spawn(&(pool_options){.trace = "/dev/null/trace"}, &pool), POOL_INVALID,
            "/dev/null/trace", "a bad path is named");
}

// Jobs that overfill any pipe with their slices, and one that must time out meanwhile.
static void works_on(pool_t *pool, const char *name) {
    named_pipe began = open_pipe();
    uint64_t slow = submit_hang(pool, &began, WITH(.timeout = 0.5));
    for (int i = 0; i < 5000; i++)
        call(pool, "");
    ended(reap(pool, slow), POOL_JOB_TIMEOUT, name);
    close_pipe(&began);
}

static void slow_writes(void) {
    named_pipe file = open_pipe();
    pool_t *pool = spawn((pool_options){.workers = 2, .handler = obey, .trace = file.path});
    works_on(pool, "a trace that nobody reads holds up no job and no timeout");
    is(pool_shutdown(pool, 0.05), POOL_TIMED_OUT, "the end waits for it");
    FILE *in = fdopen(file.reader, "r");
    int slices = 0;
    for (char line[256]; need(fgets(line, sizeof line, in)), strcmp(line, "]\n") != 0;)
        slices += strstr(line, "\"X\"") != NULL;
    is(slices, 5001, "and it is whole");
    must(pool_shutdown(pool, POOL_FOREVER));
    pool_free(pool);
    fclose(in);

    int master = posix_openpt(O_RDWR | O_NOCTTY), saved = dup(STDERR_FILENO);
    need(master >= 0 && unlockpt(master) == 0);
    need(dup2(open(ptsname(master), O_RDWR | O_NOCTTY), STDERR_FILENO) >= 0);
    need(tcflow(STDERR_FILENO, TCOOFF) == 0);
    pool = spawn((pool_options){.workers = 2, .handler = obey, .progress_bar = true});
    works_on(pool, "nor does a bar on a terminal that is stopped by Ctrl-S");
    need(tcflow(STDERR_FILENO, TCOON) == 0);
    pool_free(pool);
    need(dup2(saved, STDERR_FILENO) >= 0);
}

int main(void) {
    RUN(lines);
    RUN(progress_bar);
    RUN(usage);
    RUN(statistics);
    RUN(trace);
    RUN(slow_writes);
    return done_testing();
}
