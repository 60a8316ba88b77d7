// Calls through a real gearmand on loopback, and what happens when parts of the way are lost.

#include "handlers.h"

#include <arpa/inet.h>
#include <sys/resource.h>
#include <sys/socket.h>

typedef struct {
    pool_t *runner; // keeps gearmand from outliving the test
    uint64_t job;
    const char *option; // one more for gearmand, or NULL
    char port[8], address[24], pid_file[48];
} server;

static struct sockaddr_in loopback(int port) {
    return (struct sockaddr_in){
        .sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
}

// The socket stays bound, so nobody else is given the port. gearmand can still listen on it.
static server reserve_port(void) {
    struct sockaddr_in place = loopback(0);
    int holder = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    need(setsockopt(holder, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) == 0);
    need(bind(holder, (void *)&place, sizeof place) == 0);
    need(getsockname(holder, (void *)&place, &(socklen_t){sizeof place}) == 0);
    server made = {.runner = spawn((pool_options){.workers = 2})};
    snprintf(made.port, sizeof made.port, "%d", ntohs(place.sin_port));
    snprintf(made.address, sizeof made.address, "127.0.0.1:%s", made.port);
    snprintf(made.pid_file, sizeof made.pid_file, "/tmp/pool-gearmand-%d-%s.pid", getpid(), made.port);
    return made;
}

static void start_server(server *at) {
    const char *const *argv = LIST("/usr/sbin/gearmand", "--listen=127.0.0.1", "--port", at->port,
                                   "--log-file=none", "--pid-file", at->pid_file, "--config-file=/dev/null",
                                   at->option);
    need(access(argv[0], X_OK) == 0);
    at->job = start(at->runner, (pool_command){.argv = argv},
                    &(pool_job_options){.stop = {.signal = SIGKILL}});
}

static void kill_server(server *at) {
    must(pool_cancel(at->runner, at->job));
    need(reap(at->runner, at->job)->status == POOL_JOB_CANCELLED);
}

static server new_server(void) {
    server made = reserve_port();
    start_server(&made);
    return made;
}

static void free_server(server *at) {
    must(pool_cancel(at->runner, POOL_ALL));
    pool_free(at->runner);
    unlink(at->pid_file);
}

static void work(pool_worker *worker, const void *input, size_t size, void *data) {
    if (strcmp(input, "progress") == 0)
        pool_worker_progress(worker, "1/2", 3);
    if (strcmp(input, "huge") == 0)
        pool_worker_progress(worker, "250000000000/1000000000000", 26);
    if (strcmp(input, "trusted?") == 0)
        pool_worker_reply(worker, pool_worker_is_trusted(worker) ? "y" : "n", 1);
    else
        obey(worker, input, size, data);
}

static pool_t *serve(const char *const *servers, pool_options options, pool_service_options service) {
    options.handler = work;
    pool_t *pool = spawn(options);
    service.gearman = servers;
    service.queue = "work";
    must(pool_serve(pool, &service));
    return pool;
}

static pool_t *serve_one(const server *at) {
    return serve(LIST(at->address), (pool_options){.workers = 1}, (pool_service_options){0});
}

static pool_t *connect_to(const server *at, pool_options options) {
    options.gearman = LIST(at->address);
    options.queue = "work";
    return spawn(options);
}

static void outcomes(void) {
    server at = new_server();
    pool_t *provider = serve_one(&at), *pool = connect_to(&at, (pool_options){0});
    const pool_outcome *outcome = call(pool, "hello \xff");
    is_text(outcome->value, "hello \xff", "a value comes back");
    ok(outcome->pid > 1 && outcome->attempts == 1 && outcome->peak_memory > 0, "with its worker's figures");
    is_text(call(pool, "trusted?")->value, "n", "the handler knows not to trust it");

    outcome = call(pool, "!out of cheese");
    ended(outcome, POOL_JOB_ERROR, "a failure is an error");
    contains(outcome->error, "out of cheese", "with its message");
    is_text(outcome->value, "detail", "and its detail");

    outcome = reap(pool, submit(pool, "x", &(pool_job_options){.retries = 1}));
    ok(outcome->status == POOL_JOB_CRASHED && outcome->exit_code == 55, "an exit is a crash");
    pool_statistics stats;
    must(pool_stats(provider, &stats));
    ok(outcome->attempts == 2 && stats.finished[POOL_JOB_CRASHED] == 2, "it runs again only for its retry");

    named_pipe began = open_pipe();
    outcome = reap(pool, submit_hang(pool, &began, &(pool_job_options){.timeout = 0.1}));
    ok(outcome->status == POOL_JOB_TIMEOUT && is_gone(outcome->pid), "a timeout stops the remote worker");

    pool_event *event;
    reap(pool, submit(pool, "progress", &(pool_job_options){.events = POOL_EVENT_PROGRESS}));
    must(pool_next_event(pool, 0, &event));
    is_text(event->value, "1/2", "progress arrives before the outcome");
    pool_event_free(event);

    size_t size = 20 << 20;
    char *large = noise(size);
    large[0] = '=';
    uint64_t job;
    must(pool_submit(pool, large, size, NULL, &job));
    ok(same_bytes(reap(pool, job)->value, large, size), "20 MB go there and back");
    free(large);

    is_text(run(pool, (pool_command){.argv = LIST("echo", "here")})->out, "here\n", "commands stay local");
    pool_free(pool);
    pool_free(provider);
    free_server(&at);
}

static void priorities_and_cancel(void) {
    server at = new_server();
    pool_t *pool = connect_to(&at, (pool_options){0});
    uint64_t low = submit(pool, "low", &(pool_job_options){.priority = -1});
    uint64_t plain = submit(pool, "plain", NULL), dropped = submit(pool, "dropped", NULL);
    uint64_t high = submit(pool, "high", &(pool_job_options){.priority = 1});
    must(pool_cancel(pool, dropped));
    ended(reap(pool, dropped), POOL_JOB_CANCELLED, "a cancel needs no answer");
    // Wait until the server has a job of each priority.
    const char *script = "until gearadmin --host 127.0.0.1 --port $0 --priority-status 2>&1 |"
                         "grep -q '^work.1.[12].1'; do :; done";
    run(at.runner, (pool_command){.argv = LIST("sh", "-c", script, at.port)});
    pool_t *provider = serve_one(&at);
    uint64_t order[3];
    for (int i = 0; i < 3; i++)
        order[i] = reap(pool, POOL_ANY)->job;
    ok(order[0] == high && order[1] == plain && order[2] == low, "jobs run by priority");
    pool_free(pool);
    pool_free(provider);
    free_server(&at);
}

static void server_is_down(void) {
    server at = reserve_port();
    pool_t *hasty = connect_to(&at, (pool_options){.start_timeout = 0.2});
    const pool_outcome *outcome = call(hasty, "anyone?");
    ok(outcome->status == POOL_JOB_ERROR && outcome->attempts == 0, "without a server, a call fails");
    contains(outcome->error, at.address, "and names it");
    pool_free(hasty);

    pool_t *pool = connect_to(&at, (pool_options){.events = POOL_EVENT_START}), *provider = serve_one(&at);
    named_pipe began = open_pipe();
    uint64_t running = submit_hang(pool, &began, NULL), queued = submit(pool, "queued", NULL);
    start_server(&at);
    pid_t worker = read_pid(&began);
    pool_event *event;
    must(pool_next_event(pool, POOL_FOREVER, &event));
    ok(event->job == running && event->pid == worker, "both sides connect once it is up");
    pool_event_free(event);

    kill_server(&at);
    ended(reap(pool, running), POOL_JOB_CRASHED, "a job that had begun is lost with its server");
    ok(exits_within(worker, -1), "and is stopped");
    start_server(&at);
    is_text(reap(pool, queued)->value, "queued", "one that had not is sent again");
    pool_free(pool);
    pool_free(provider);
    free_server(&at);
}

// Waits until gearadmin says this of the queue: jobs in all, running jobs and workers.
static void await_queue(const server *at, const char *counts) {
    const char *script = "until gearadmin --host 127.0.0.1 --port $0 --status 2>&1 |"
                         "grep -q \"^work.$1\"; do sleep 0.01; done";
    run(at->runner, (pool_command){.argv = SHELL(script, at->port, counts)});
}

static void freeze(const server *at) {
    FILE *file = fopen(at->pid_file, "r");
    pid_t pid;
    need(file && fscanf(file, "%d", &pid) == 1 && pid > 1 && kill(pid, SIGSTOP) == 0);
    fclose(file);
}

static void frozen_server(void) {
    server at = new_server(), spare = reserve_port();
    const char *const *both = LIST(at.address, spare.address);
    pool_t *provider = serve(both, (pool_options){.workers = 1, .start_timeout = 3}, (pool_service_options){0});
    pool_t *pool = connect_to(&at, (pool_options){.start_timeout = 2});
    pool_t *roaming = spawn((pool_options){.gearman = both, .queue = "work", .start_timeout = 3});
    await_queue(&at, "0.0.1");
    is_text(call(roaming, "before")->value, "before", "a call passes before the server freezes");
    named_pipe began = open_pipe();
    uint64_t running = submit_hang(pool, &began, &(pool_job_options){.events = POOL_EVENT_START});
    pid_t worker = read_pid(&began);
    pool_event *event;
    must(pool_next_event(pool, POOL_FOREVER, &event));
    pool_event_free(event);

    freeze(&at);
    start_server(&spare);
    uint64_t waiting = submit(pool, "waiting", NULL), moved = submit(roaming, "moved", NULL);
    const pool_outcome *outcome = reap(pool, running);
    ended(outcome, POOL_JOB_CRASHED, "a job that had begun is lost with a frozen server");
    contains(outcome->error, "did not answer for 3 s", "and says why");
    ok(exits_within(worker, -1), "the serving pool stops it");
    is_text(reap(roaming, moved)->value, "moved", "both sides go on with another server");
    outcome = reap(pool, waiting);
    ok(outcome->status == POOL_JOB_ERROR && outcome->attempts == 0, "without another, a call fails");
    contains(outcome->error, "took the connection, but does not answer", "as the server never greets");
    free_server(&at);
    pool_free(roaming);
    pool_free(pool);
    pool_free(provider);
    free_server(&spare);
}

// Within a second. A census would count gearmand too, which has a timer.
static bool does_another_thread_wake(void) {
    struct rusage before, after;
    getrusage(RUSAGE_SELF, &before);
    sleep(1);
    getrusage(RUSAGE_SELF, &after);
    return after.ru_nvcsw - before.ru_nvcsw > 1;
}

static void idle_after_cancel(void) {
    server at = new_server();
    pool_t *pool = connect_to(&at, (pool_options){.start_timeout = 3});
    uint64_t job = submit(pool, "unwanted", NULL);
    await_queue(&at, "1");
    must(pool_cancel(pool, job));
    // A probe would come every 0.75 s. This ends at the first second without one.
    int tries = 0;
    while (tries < 10 && does_another_thread_wake())
        tries++;
    ok(tries < 10, "a caller that waits for nothing sends no probes");
    pool_free(pool);
    free_server(&at);
}

static void many_restarts(void) {
    server at = new_server();
    pool_t *pool = connect_to(&at, (pool_options){0});
    uint64_t job = submit(pool, "patient", NULL);
    for (int i = 0; i < 7; i++) {
        await_queue(&at, "1");
        kill_server(&at);
        start_server(&at);
    }
    pool_t *provider = serve_one(&at);
    const pool_outcome *outcome = reap(pool, job);
    ok(outcome->status == POOL_JOB_OK && outcome->attempts == 1, "a call outlasts restarts, and runs once");
    pool_free(pool);
    pool_free(provider);
    free_server(&at);
}

// The first prefix leaves room for counts of two digits, and the second for none.
static void long_handles(void) {
    for (int length = 60; length <= 63; length += 3) {
        char option[100];
        snprintf(option, sizeof option, "--job-handle-prefix=%0*d", length, 0);
        server at = reserve_port();
        at.option = option;
        start_server(&at);
        pool_t *provider = serve(LIST(at.address), (pool_options){.workers = 2}, (pool_service_options){0});
        pool_t *pool = connect_to(&at, (pool_options){0});
        int right = 0;
        for (int job = 1; job <= 150; job++)
            must(pool_submit(pool, (int[]){'=', job}, 2 * sizeof job, NULL, NULL));
        for (int job = 1; job <= 150; job++)
            right += same_bytes(reap(pool, job)->value, (int[]){'=', job}, 2 * sizeof job);
        is(right, 150, "every job gets its own answer");
        pool_statistics stats;
        must(pool_stats(provider, &stats));
        is(stats.finished[POOL_JOB_OK], 150, "and runs once");
        pool_free(pool);
        pool_free(provider);
        free_server(&at);
    }
}

static void several_servers(void) {
    server one = new_server(), two = new_server();
    const char *const *both = LIST(one.address, two.address);
    pool_t *provider = serve(both, (pool_options){.workers = 2}, (pool_service_options){.total = 3000});
    pool_t *pool = spawn((pool_options){.gearman = both, .queue = "work"});
    int right = 0;
    for (int job = 1; job <= 3000; job++)
        must(pool_submit(pool, (int[]){'=', job}, 2 * sizeof job, NULL, NULL));
    for (int job = 1; job <= 3000; job++)
        right += same_bytes(reap(pool, job)->value, (int[]){'=', job}, 2 * sizeof job);
    is(right, 3000, "every job gets its own answer");
    is(pool_join(provider, POOL_FOREVER), POOL_OK, "the serving pool ends after its total");
    pool_free(pool);
    pool_free(provider);
    free_server(&one);
    free_server(&two);
}

static const pool_outcome *stock_call(const server *at, const char *input, size_t size) {
    const char *const *argv = LIST("gearman", "-h", "127.0.0.1", "-p", at->port, "-f", "work");
    return run(at->runner, (pool_command){.argv = argv, .stdin_data = input, .stdin_size = size});
}

static void refusals(void) {
    server at = new_server();
    pool_t *provider = serve(LIST(at.address), (pool_options){.max_value = 10}, (pool_service_options){0});
    pool_t *pool = connect_to(&at, (pool_options){0}), *raw = connect_to(&at, (pool_options){.raw = true});
    contains(call(pool, "more than ten bytes")->error, "max_value is 10", "a large input is refused");
    char *large = calloc(1, 5 << 20);
    must(pool_submit(pool, large, 5 << 20, NULL, NULL));
    contains(reap(pool, POOL_ANY)->error, "max_value is 10", "so is one past the packet limit");
    free(large);
    contains(call(raw, "plain")->error, "set `raw`", "so is one without an envelope");
    contains(call(raw, "POOL\2 and more")->error, "version 2", "and one of a later version");
    is_text(call(pool, "fine")->value, "fine", "the pool goes on");

    // Version 1, as it must stay: a call without numbers, and then one with a number too many.
    static const char calls[][90] = {"POOL\1\1\0\0\0\0\0hi", {'P', 'O', 'O', 'L', 1, 1, 9, [82] = 7, 'h', 'i'}};
    for (int i = 0; i < 2; i++) {
        pool_bytes out = stock_call(&at, calls[i], i ? 85 : 13)->out;
        const char *last = out.data + out.size - 45; // a notice of the start may come first
        ok(out.size >= 45 && !memcmp(last, "POOL\1\4\4\0\0\0\0", 11) && !strcmp(last + 43, "hi"),
           "an envelope of version 1 is answered in version 1");
    }
    pool_free(raw);
    pool_free(pool);
    pool_free(provider);
    free_server(&at);
}

static void stock_peers(void) {
    server at = new_server();
    pool_t *provider = serve(LIST(at.address), (pool_options){0}, (pool_service_options){.raw = true});
    pool_t *pool = connect_to(&at, (pool_options){.raw = true});
    is_text(call(pool, "up?")->value, "up?", "raw pools work together");
    uint64_t huge = submit(pool, "huge", &(pool_job_options){.events = POOL_EVENT_PROGRESS});
    pool_event *event;
    must(pool_next_event(pool, POOL_FOREVER, &event));
    is_text(event->value, "2500000000/10000000000", "progress is scaled to what a server takes");
    pool_event_free(event);
    ended(reap(pool, huge), POOL_JOB_OK, "and its call ends");
    is_text(stock_call(&at, "hello", 5)->out, "hello", "the gearman command calls a pool");
    ended(stock_call(&at, "!no", 3), POOL_JOB_ERROR, "and sees a failure");
    pool_free(provider);

    const char *const *argv = LIST("gearman", "-w", "-h", "127.0.0.1", "-p", at.port, "-f", "work", "--", "tr", "a-z", "A-Z");
    start(at.runner, (pool_command){.argv = argv}, &(pool_job_options){.stop = {.signal = SIGKILL}});
    is_text(call(pool, "shout\n")->value, "SHOUT\n", "a pool calls a stock worker");
    pool_free(pool);
    free_server(&at);
}

static void bad_options(void) {
    pool_t *pool;
    const pool_options cases[] = {
        {.gearman = LIST("host:port"), .queue = "work"},
        {.gearman = LIST("127.0.0.1:1")},
        {.queue = "work"},
        {.gearman = LIST("127.0.0.1:1"), .queue = "work", .handler = work},
    };
    const char *causes[] = {"host:port", "needs a queue", "job server", "serve"};
    for (size_t i = 0; i < COUNT(cases); i++)
        contains(pool_spawn(&cases[i], &pool) == POOL_INVALID ? pool_error() : NULL, causes[i], causes[i]);
}

int main(void) {
    RUN(bad_options);
    RUN(outcomes);
    RUN(priorities_and_cancel);
    RUN(server_is_down);
    RUN(frozen_server);
    RUN(idle_after_cancel);
    RUN(many_restarts);
    RUN(long_handles);
    RUN(several_servers);
    RUN(refusals);
    RUN(stock_peers);
    return done_testing();
}
