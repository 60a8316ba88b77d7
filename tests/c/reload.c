// A reload that fails, or is still under way, leaves the pool with the last code that worked.

#include "release.h"

static char folder[] = "/tmp/pool-reload-XXXXXX", code[64], program[64], *self;
static named_pipe began;

// Answers with its release. Given a pipe, it writes its id there and waits for SIGUSR1 first.
static void answer(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)data;
    sigset_t wanted;
    sigemptyset(&wanted);
    sigaddset(&wanted, SIGUSR1);
    sigprocmask(SIG_BLOCK, &wanted, NULL);
    if (size > 0) {
        char path[64];
        snprintf(path, sizeof path, "%.*s", (int)size, (const char *)input);
        int pipe = open(path, O_WRONLY);
        dprintf(pipe, "%d\n", getpid());
        close(pipe);
        sigwaitinfo(&wanted, NULL);
    }
    pool_worker_reply(worker, release_name, strlen(release_name));
}

// Has `count` workers hold a job at once, signals them, and counts the answers of this release.
static int signal_workers(pool_t *pool, int count, int signal, const char *name) {
    pid_t workers[8];
    for (int i = 0; i < count; i++)
        submit(pool, began.path, NULL);
    for (int i = 0; i < count; i++)
        workers[i] = read_pid(&began);
    for (int i = 0; i < count; i++)
        need(kill(workers[i], signal) == 0);
    int matches = 0;
    for (int i = 0; i < count; i++)
        matches += same_bytes(reap(pool, POOL_ANY)->value, name, strlen(name));
    return matches;
}

static void comes_back_with(pool_t *pool, int count, const char *name) {
    signal_workers(pool, count, SIGKILL, name);
    is_text(call(pool, "")->value, name, "a job runs after every worker has crashed");
    is(signal_workers(pool, count, SIGUSR1, name), count, "and the pool has its full size");
}

static pool_t *spawn_old(pool_options options) {
    deploy(code, "old");
    options.workers = 2;
    options.program = LIST(program, code);
    pool_t *pool = spawn(options);
    must(pool_ready(pool, POOL_FOREVER));
    return pool;
}

static void reload(pool_t *pool, const char *name) {
    deploy(code, name);
    must(pool_replace(pool));
}

// Returns the process that hangs.
static pid_t reload_hanging(pool_t *pool, const char *name) {
    char text[128];
    snprintf(text, sizeof text, "%s %s", name, began.path);
    reload(pool, text);
    return read_pid(&began);
}

static void finish(pool_t *pool) {
    pool_free(pool);
    is(take_census().processes, 0, "no process is left");
}

static void broken_releases(void) {
    const char *cases[][2] = {{"bad-syntax", "syntax error"},
                              {"exit", "7"},
                              {"crash", "before it had loaded"},
                              {"bad-setup", "no database"}};
    pool_t *pool = spawn_old((pool_options){0});
    long processes = take_census().processes;
    for (size_t i = 0; i < COUNT(cases); i++) {
        topic = cases[i][0];
        reload(pool, cases[i][0]);
        refused(pool_ready(pool, POOL_FOREVER), POOL_UNFIT, cases[i][1], "is reported");
        is(pool_ready(pool, POOL_FOREVER), POOL_OK, "once");
        comes_back_with(pool, 2, "old");
    }
    topic = "a missing program";
    need(unlink(program) == 0);
    reload(pool, "new");
    refused(pool_ready(pool, POOL_FOREVER), POOL_UNFIT, "No such file", "is reported");
    must(pool_resize(pool, 3));
    comes_back_with(pool, 3, "old");
    must(pool_resize(pool, 2));
    need(symlink(self, program) == 0);

    topic = "reloads in quick succession";
    const char *names[] = {"first", "bad-syntax", "second", "bad-setup", "newest"};
    for (size_t i = 0; i < COUNT(names); i++)
        reload(pool, names[i]);
    is(pool_ready(pool, POOL_FOREVER), POOL_OK, "succeed");
    is(signal_workers(pool, 2, SIGUSR1, "newest"), 2, "with the newest code");
    // Nothing tells a host of a template's end. If one stays, the alarm fails the test.
    while (take_census().processes > processes)
        usleep(1000);
    finish(pool);
}

static void still_loading(const char *name) {
    topic = name;
    pool_t *pool = spawn_old((pool_options){.start_timeout = 10 * PATIENCE});
    pid_t hanging = reload_hanging(pool, name);
    comes_back_with(pool, 2, "old");
    is(pool_ready(pool, 0), POOL_TIMED_OUT, "the reload is not over");
    reload(pool, "new");
    is(pool_ready(pool, POOL_FOREVER), POOL_OK, "a later one takes its place");
    comes_back_with(pool, 2, "new");
    ok(exits_within(hanging, -1), "and ends it");
    reload_hanging(pool, name);
    finish(pool);
}

static void past_the_timeout(void) {
    pool_t *pool = spawn_old((pool_options){.start_timeout = 2});
    pid_t hanging = reload_hanging(pool, "hanging-child");
    refused(pool_ready(pool, POOL_FOREVER), POOL_UNFIT, "start_timeout", "is reported");
    ok(exits_within(hanging, -1), "what the template started is gone");
    comes_back_with(pool, 2, "old");
    finish(pool);
}

static void old_template_dies(void) {
    pool_t *pool = spawn_old((pool_options){0});
    uint64_t job = submit(pool, began.path, NULL);
    pid_t worker = read_pid(&began);
    reload(pool, "bad-syntax");
    kill_and_wait(parent_of(worker));
    refused(pool_ready(pool, POOL_FOREVER), POOL_UNFIT, "syntax error", "the reload fails");
    kill_and_wait(worker);
    reap(pool, job);
    is_text(call(pool, "")->value, "old", "the worker that is left goes on");
    reload(pool, "new");
    is(pool_ready(pool, POOL_FOREVER), POOL_OK, "a good reload mends the pool");
    comes_back_with(pool, 2, "new");
    finish(pool);
}

static void later_handler(void) {
    pool_t *pool = spawn((pool_options){.workers = 2});
    run(pool, (pool_command){.argv = LIST("true")});
    must(pool_replace(pool));
    deploy(code, "old");
    must(pool_set_handler(pool, &(pool_options){.program = LIST(program, code)}));
    must(pool_ready(pool, POOL_FOREVER));
    is_text(call(pool, "")->value, "old", "is loaded");
    reload(pool, "bad-syntax");
    refused(pool_ready(pool, POOL_FOREVER), POOL_UNFIT, "syntax error", "fails to reload");
    comes_back_with(pool, 2, "old");
    finish(pool);
}

// A run names its release, and lasts until its worker is to leave.
static void stay(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)input, (void)size, (void)data;
    pool_worker_progress(worker, release_name, strlen(release_name));
    while (pool_worker_wait_readable(worker, -1, POOL_FOREVER) != POOL_CLOSED)
        continue;
}

static void hangup(void) {
    deploy(code, "old");
    pool_t *pool = spawn((pool_options){.workers = 1,
                                        .program = LIST(program, code, "--stay"),
                                        .events = POOL_EVENT_PROGRESS | POOL_EVENT_WARNING});
    must(pool_serve(pool, &(pool_service_options){.handle_signals = true}));
    pid_t old = next_event(pool)->pid;
    deploy(code, "bad-setup");
    raise(SIGHUP);
    const char *warning = next_event(pool)->value.data;
    contains(warning, "reload failed, so the old code stays: no database", "a failure is a warning");
    is(stats(pool).failed_reloads, 1, "and is counted");
    is(pool_ready(pool, POOL_FOREVER), POOL_OK, "the pool is ready");
    kill_and_wait(old);
    is_text(await_event(pool, POOL_EVENT_PROGRESS)->value, "old", "the old code runs again");
    deploy(code, "new");
    raise(SIGHUP);
    is_text(await_event(pool, POOL_EVENT_PROGRESS)->value, "new", "until a good reload");
    finish(pool);
}

int main(int argc, char **argv) {
    if (argc > 1)
        run_release(argv[1], argc == 2 ? answer : stay);
    adopt_orphans();
    began = open_pipe();
    need(mkdtemp(folder) && (self = realpath(argv[0], NULL)));
    snprintf(code, sizeof code, "%s/code", folder);
    snprintf(program, sizeof program, "%s/program", folder);
    need(symlink(self, program) == 0);
    RUN(broken_releases);
    still_loading("hanging-child");
    still_loading("hanging-setup");
    RUN(past_the_timeout);
    RUN(old_template_dies);
    RUN(later_handler);
    RUN(hangup);
    need(unlink(code) == 0 && unlink(program) == 0 && rmdir(folder) == 0);
    free(self);
    return done_testing();
}
