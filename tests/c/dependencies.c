// Jobs run after others, by name, label or id, and in order of priority.

#include "events.h"

static pool_t *one_worker(void) {
    return spawn((pool_options){.workers = 1, .handler = obey});
}

static void conditions(void) {
    static const struct {
        const char *after;
        bool runs;
    } cases[] = {
        {"good", true},          {"bad", false},
        {"#1", true},            {"#2", false},
        {"failed(bad)", true},   {"failed(good)", false},
        {"ended(bad)", true},    {"not bad", true},
        {"good and bad", false}, {"bad or good", true},
        {"both", false},         {"failed(both)", true},
        {"left-out", false},     {"failed(left-out)", false},
        {"ended(left-out)", true},
        {"good or bad and bad", true},
        {"(good or bad) and bad", false},
    };
    pool_t *pool = one_worker();
    named_pipe gate = open_pipe();
    submit_order(pool, '<', &gate, WITH(.name = "good", .labels = LIST("both")));
    submit(pool, "!no", WITH(.name = "bad", .labels = LIST("both")));
    submit(pool, "", WITH(.name = "left-out", .after = "bad"));
    uint64_t jobs[COUNT(cases)];
    for (size_t i = 0; i < COUNT(cases); i++)
        jobs[i] = submit(pool, "", WITH(.after = cases[i].after));
    release(&gate);
    for (size_t i = 0; i < COUNT(cases); i++)
        ended(reap(pool, jobs[i]), cases[i].runs ? POOL_JOB_OK : POOL_JOB_SKIPPED, cases[i].after);
    for (int i = 0; i < 3; i++)
        reap(pool, POOL_ANY);
    topic = "conditions on reaped jobs";
    for (size_t i = 0; i < COUNT(cases); i++)
        ended(reap(pool, submit(pool, "", WITH(.after = cases[i].after))),
              cases[i].runs ? POOL_JOB_OK : POOL_JOB_SKIPPED, cases[i].after);
    pool_free(pool);
}

static void waiting(void) {
    pool_t *pool = spawn((pool_options){.workers = 2, .handler = obey});
    named_pipe began = open_pipe();
    uint64_t slow = submit_hang(pool, &began, WITH(.name = "slow"));
    uint64_t next = start(pool, (pool_command){.argv = LIST("true")}, WITH(.after = "slow"));
    uint64_t last = submit(pool, "", WITH(.after = "ended(slow)"));
    reap(pool, submit(pool, "", WITH(.name = "quick")));
    ended(reap(pool, submit(pool, "", WITH(.after = "slow or quick"))), POOL_JOB_OK,
          "`or` needs only one side");
    is(stats(pool).blocked, 2, "others wait though a worker is free");
    char *text;
    must(pool_graph(pool, &text));
    contains(text, "digraph", "the graph is DOT");
    contains(text, "slow", "with names");
    contains(text, "->", "and edges");
    pool_text_free(text);
    must(pool_cancel(pool, slow));
    contains(reap(pool, next)->error, "slow", "a skipped job says what it needed");
    ended(reap(pool, last), POOL_JOB_OK, "a cancelled job has ended");
    ended(reap(pool, submit(pool, "!no", WITH(.name = "twice", .retries = 1))), POOL_JOB_ERROR,
          "a named job can be retried");
    uint64_t dependent = submit(pool, "", WITH(.after = "unsendable", .hold = true));
    must(pool_reject(pool, 0, "why", WITH(.name = "unsendable"), NULL));
    must(pool_release(pool));
    ended(reap(pool, dependent), POOL_JOB_SKIPPED, "a rejected job counts as failed");
    pool_free(pool);
}

static void holding(void) {
    pool_t *pool = one_worker();
    uint64_t link = submit(pool, "", WITH(.after = "objects", .hold = true));
    for (int i = 0; i < 3; i++)
        submit(pool, "", WITH(.labels = LIST("objects"), .hold = true));
    is_text(call(pool, "free")->value, "free", "other jobs pass held ones");
    is(stats(pool).blocked, 4, "which wait");
    must(pool_release(pool));
    for (int i = 0; i < 3; i++)
        ok(reap(pool, POOL_ANY)->job != link, "a label's later jobs come first");
    ended(reap(pool, link), POOL_JOB_OK, "then the one after them");

    submit(pool, "", WITH(.name = "hen", .after = "egg", .hold = true));
    submit(pool, "", WITH(.name = "egg", .after = "hen", .hold = true));
    refused(pool_release(pool), POOL_INVALID, "cycle", "a cycle is refused");
    ok(strstr(pool_error(), "hen") && strstr(pool_error(), "egg"), "by name");
    for (int i = 0; i < 2; i++)
        ended(reap(pool, POOL_ANY), POOL_JOB_SKIPPED, "and skipped");
    submit(pool, "", WITH(.after = "ghost", .hold = true));
    refused(pool_release(pool), POOL_INVALID, "ghost", "as is an unknown name");
    ended(reap(pool, POOL_ANY), POOL_JOB_SKIPPED, "and skipped");

    uint64_t late = submit(pool, "", WITH(.hold = true));
    must(pool_shutdown(pool, POOL_FOREVER));
    ended(reap(pool, late), POOL_JOB_OK, "shutdown releases");
    pool_free(pool);
}

static void refusals(void) {
    const struct {
        pool_job_options options;
        const char *cause;
    } cases[] = {
        {{.name = "taken"}, "taken"},          {{.name = "group"}, "group"},
        {{.labels = LIST("taken")}, "taken"},  {{.name = ""}, "cannot be a name"},
        {{.after = "ghost"}, "ghost"},         {{.after = "#99"}, "99"},
        {{.after = "(taken"}, "expected `)`"}, {{.name = "me", .after = "me"}, "cycle"},
    };
    pool_t *pool = one_worker();
    submit(pool, "", WITH(.name = "taken", .labels = LIST("group")));
    for (size_t i = 0; i < COUNT(cases); i++)
        refused(pool_submit(pool, "", 0, &cases[i].options, NULL), POOL_INVALID, cases[i].cause,
                cases[i].cause);
    is(pool_submit(pool, "", 0, WITH(.name = "me"), NULL), POOL_OK, "a refusal takes no name");
    pool_free(pool);
}

static void priorities(void) {
    pool_t *pool = one_worker();
    named_pipe began = open_pipe();
    uint64_t first = submit_hang(pool, &began, NULL);
    read_pid(&began);
    submit(pool, "5", WITH(.priority = -1));
    submit(pool, "3", NULL);
    submit(pool, "4", NULL);
    submit(pool, "2", WITH(.priority = 1));
    submit(pool, "1", WITH(.priority = 9));
    must(pool_cancel(pool, first));
    reap(pool, first);
    char order[5];
    for (size_t i = 0; i < sizeof order; i++)
        order[i] = reap(pool, POOL_ANY)->value.data[0];
    is_text((pool_bytes){order, sizeof order}, "12345", "highest first, then as submitted");
    pool_free(pool);
}

static void long_chain(void) {
    enum { LENGTH = 100000 };
    pool_t *pool = one_worker();
    char after[32];
    for (uint64_t i = 0, job = submit(pool, "!no", WITH(.hold = true)); i < LENGTH; i++) {
        snprintf(after, sizeof after, "#%llu", (unsigned long long)job);
        job = submit(pool, "", WITH(.after = after, .hold = true));
    }
    must(pool_shutdown(pool, POOL_FOREVER));
    is(stats(pool).finished[POOL_JOB_SKIPPED], LENGTH, "one failure skips it all");
    pool_free(pool);
}

int main(void) {
    RUN(conditions);
    RUN(waiting);
    RUN(holding);
    RUN(refusals);
    RUN(priorities);
    RUN(long_chain);
    return done_testing();
}
