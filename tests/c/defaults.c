// A pool's defaults for its jobs, the names of jobs, and the event of a retry.

#include "events.h"
#include "handlers.h"

static void fail_in_fork(pool_worker *worker, void *data) {
    obey(worker, "!no", 3, data);
}

static uint32_t attempts(pool_t *pool, const pool_job_options *options) {
    return reap(pool, submit(pool, "!no", options))->attempts;
}

static void job_defaults(void) {
    pool_t *pool = spawn((pool_options){
        .workers = 1, .handler = obey, .job_defaults = WITH(.retries = 2, .backoff = 1e-6)});
    is(attempts(pool, NULL), 3, "a job without options");
    is(attempts(pool, WITH(.priority = 1)), 3, "a job with another option");
    is(attempts(pool, WITH(.retries = 1)), 2, "a job with its own");
    is(attempts(pool, WITH(.no_default = LIST("retries"))), 1, "a job that undoes it");
    is(run(pool, (pool_command){.argv = LIST("false")})->attempts, 3, "a command");
    uint64_t job;
    must(pool_fork(pool, fail_in_fork, NULL, NULL, &job));
    is(reap(pool, job)->attempts, 1, "a fork runs once");
    is(pool_reserve(pool, NULL, &job), POOL_OK, "a split is not refused");
    pool_free(pool);
}

static void command_defaults(void) {
    char input[] = "in";
    pool_command defaults = {
        .env = LIST("A=1", "B=2"), .cwd = "/", .stdin_data = input, .stdin_size = 2};
    pool_t *pool = spawn((pool_options){.command_defaults = &defaults});
    input[0] = '!';
    pool_command show = {.argv = SHELL("echo $A $B $PWD; cat"), .env = LIST("B=3")};
    is_text(run(pool, show)->out, "1 3 /\nin", "they are copied, and the command's own come last");
    is_text(reap(pool, start(pool, show, WITH(.no_default = LIST("env", "stdin"))))->out, "3 /\n",
            "a command undoes them");
    pool_free(pool);
}

static void refusals(void) {
    const struct {
        pool_options options;
        const char *cause;
    } cases[] = {
        {{.job_defaults = WITH(.name = "a")}, "name cannot be a default"},
        {{.job_defaults = WITH(.journal = "a")}, "journal cannot"},
        {{.job_defaults = WITH(.user_data = "a")}, "user_data cannot"},
        {{.job_defaults = WITH(.events = POOL_EVENT_RETRY)}, "events cannot"},
        {{.job_defaults = WITH(.timeout = -1)}, "timeout must"},
        {{.job_defaults = WITH(.no_default = LIST("colour"))}, "\"colour\""},
        {{.command_defaults = &(pool_command){.argv = LIST("true")}}, "argv cannot"},
        {{.command_defaults = &(pool_command){.stdout_fd = POOL_DESCRIPTOR | 999}}, "not open"},
    };
    pool_t *pool;
    for (size_t i = 0; i < COUNT(cases); i++)
        refused(pool_spawn(&cases[i].options, &pool), POOL_INVALID, cases[i].cause, cases[i].cause);
}

static void names(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = obey, .fail_fast = true});
    uint64_t crash = submit(pool, "x", WITH(.name = "a b (c)"));
    contains(reap(pool, submit(pool, "", NULL))->error, "job 1 (a b (c)) failed", "of a culprit");
    const pool_outcome *outcome = reap(pool, crash);
    ok(!strcmp(outcome->name, "a b (c)"), "the outcome has it");
    ok(!strncmp(outcome->error, "a b (c): ", 9), "the pool's error begins with it");
    ok(!strcmp(reap(pool, submit(pool, "!no", WITH(.name = "d")))->error, "no"), "a handler's not");
    ok(!call(pool, "")->name, "a job without one");
    pool_free(pool);
}

static void conditions(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = obey});
    // These are ok, and the next ones fail.
    for (const char *const *name = LIST("x", "\"q\"", "\"l", "r\"", "good one"); *name; name++)
        submit(pool, "", WITH(.name = *name));
    for (const char *const *name = LIST("q", "l and r", "x or x", ":)", "#1", "or"); *name; name++)
        submit(pool, "!no", WITH(.name = *name));
    const char *const *true_ones =
        LIST("\"q\"", "\"l and r\"", "#1", "good one", "(good one) and x", "x and 'good one'",
             "failed(l and r)", "failed(\":)\")", "not '#1'", "not (or)", "not \"x or x\"");
    for (const char *const *after = true_ones; *after; after++)
        ended(reap(pool, submit(pool, "", WITH(.after = *after))), POOL_JOB_OK, *after);
    for (const char *const *after = LIST("'q'", "l and r", "x or x", ":)", "or"); *after; after++)
        ended(reap(pool, submit(pool, "", WITH(.after = *after))), POOL_JOB_SKIPPED, *after);
    refused(pool_submit(pool, "", 0, WITH(.after = "bad one"), NULL), POOL_INVALID, "whole name",
            "an unknown name");

    uint64_t held = submit(pool, "", WITH(.after = "later one", .hold = true));
    uint64_t quoted = submit(pool, "", WITH(.after = "x and 'later one'", .hold = true));
    refused(pool_submit(pool, "", 0, WITH(.after = "x and", .hold = true), NULL), POOL_INVALID,
            "expected", "a held job's mistake shows at once");
    submit(pool, "", WITH(.name = "later one"));
    must(pool_release(pool));
    ended(reap(pool, held), POOL_JOB_OK, "a held job names a later one");
    ended(reap(pool, quoted), POOL_JOB_OK, "also in quotes");
    pool_free(pool);
}

static void retry_events(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = obey});
    uint32_t kinds[] = {POOL_EVENT_START, POOL_EVENT_RETRY, POOL_EVENT_START, POOL_EVENT_FINISH};
    uint64_t job = submit(pool, "!no", WITH(.retries = 1, .user_data = kinds, .name = "a",
                                            .events = kinds[0] | kinds[1] | kinds[3]));
    for (size_t i = 0; i < COUNT(kinds); i++) {
        const pool_event *event = next_event(pool);
        ok(event->kind == kinds[i] && event->job == job && event->user_data == kinds, "in order");
        const pool_outcome *outcome = event->outcome;
        if (event->kind != POOL_EVENT_RETRY)
            continue;
        ok(event->status == POOL_JOB_ERROR && outcome->status == POOL_JOB_ERROR, "its status");
        ok(outcome->attempts == 1 && outcome->user_data == kinds && !strcmp(outcome->name, "a"),
           "whose attempt it is");
        is_text(outcome->value, "detail", "the handler's detail");
    }
    ok(reap(pool, job)->user_data == kinds, "the last outcome has user_data too");

    uint64_t map;
    must(pool_map_open(pool, WITH(.retries = 1, .events = POOL_EVENT_RETRY, .user_data = kinds),
                       true, &map));
    must(pool_map_feed(pool, map, "ax", (size_t[]){1, 1}, 2, true));
    const pool_event *event = next_event(pool);
    ok(event->map == map && event->index == 1 && event->user_data == kinds, "an item's event");
    is(event->outcome->exit_code, 55, "has its crash");
    must(pool_map_close(pool, map));
    pool_free(pool);
}

int main(void) {
    RUN(job_defaults);
    RUN(command_defaults);
    RUN(refusals);
    RUN(names);
    RUN(conditions);
    RUN(retry_events);
    return done_testing();
}
