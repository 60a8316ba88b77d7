// A service keeps its workers running one long-lived routine.

#include "events.h"

static named_pipe began, heard;
static volatile sig_atomic_t was_signalled;

static void note_signal(int number) {
    was_signalled = number;
}

// Writes its id to `heard` when it is told to leave. Only after its first wait is it told.
static void stay(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)input, (void)size, (void)data;
    pool_worker_wait_readable(worker, -1, 0);
    dprintf(began.writer, "%d\n", getpid());
    while (pool_worker_wait_readable(worker, -1, POOL_FOREVER) != POOL_CLOSED)
        continue;
    dprintf(heard.writer, "%d\n", getpid());
}

static void fail(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)input, (void)size, (void)data;
    pool_worker_fail(worker, "broken", NULL, 0);
}

static void await_signal(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)worker, (void)input, (void)size, (void)data;
    sigset_t wanted;
    sigemptyset(&wanted);
    sigaddset(&wanted, SIGUSR1);
    sigprocmask(SIG_BLOCK, &wanted, NULL);
    dprintf(began.writer, "%d\n", getpid());
    sigwaitinfo(&wanted, NULL);
    dprintf(heard.writer, "%d\n", getpid());
    sleep(100);
}

enum { REQUESTS = 40, REPLIES };

static void relay(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)input, (void)size, (void)data;
    for (char byte; pool_worker_wait_readable(worker, REQUESTS, POOL_FOREVER) != POOL_CLOSED;)
        if (read(REQUESTS, &byte, 1) == 1)
            dprintf(REPLIES, "%d\n", getpid());
}

static pool_t *serve(pool_options options, pool_service_options service) {
    pool_t *pool = spawn(options);
    must(pool_serve(pool, &service));
    return pool;
}

static void total(void) {
    pool_t *pool =
        serve((pool_options){.workers = 2, .handler = obey}, (pool_service_options){.total = 7});
    is(pool_join(pool, POOL_FOREVER), POOL_OK, "ends the pool");
    is(stats(pool).finished[POOL_JOB_OK], 7, "after that many runs");
    is(pool_poll(pool, POOL_ANY, 0), POOL_EMPTY, "that leave nothing to reap");
    pool_free(pool);
}

static void backoff(void) {
    double since = seconds_now();
    pool_t *pool =
        serve((pool_options){.workers = 1, .handler = fail, .events = POOL_EVENT_FINISH},
              (pool_service_options){.total = 4, .backoff = 0.04});
    for (int i = 0; i < 4; i++)
        contains(next_event(pool)->value.data, "broken", "a run's error is an event");
    ok(seconds_now() - since >= 0.04 + 0.08 + 0.16, "the pause doubles");
    pool_free(pool);
    pool = serve((pool_options){.program = LIST("false")}, (pool_service_options){0});
    is(pool_join(pool, POOL_FOREVER), POOL_UNFIT, "it ends if no worker can start");
    pool_free(pool);
}

static void signals(void) {
    signal(SIGTERM, note_signal);
    pool_t *pool = serve((pool_options){.workers = 1, .handler = stay},
                         (pool_service_options){.handle_signals = true});
    kill_and_wait(read_pid(&began));
    pid_t old = read_pid(&began);
    is(pool_join(pool, 0), POOL_TIMED_OUT, "it outlives a killed worker");
    refused(pool_serve(pool, NULL), POOL_INVALID, "already", "there is one service to a pool");
    raise(SIGHUP);
    pid_t fresh = read_pid(&began);
    is(read_pid(&heard), old, "SIGHUP replaces the worker");
    raise(SIGTERM);
    is(pool_join(pool, POOL_FOREVER), POOL_OK, "SIGTERM ends the pool");
    is(read_pid(&heard), fresh, "after a drain");
    is(was_signalled, 0, "without the host's own action");
    pool_free(pool);
    raise(SIGTERM);
    is(was_signalled, SIGTERM, "which comes back");
}

static void forwarding(void) {
    pool_t *pool = serve((pool_options){.workers = 2, .handler = await_signal},
                         (pool_service_options){.forward = (int[]){SIGUSR1},
                                                .forward_count = 1,
                                                .forward_interval = 0.1});
    long both = (long)read_pid(&began) + read_pid(&began);
    double since = seconds_now();
    raise(SIGUSR1);
    is((long)read_pid(&heard) + read_pid(&heard), both, "each worker gets the signal");
    ok(seconds_now() - since >= 0.1, "with the interval between");
    is(pool_shutdown(pool, POOL_FOREVER), POOL_OK, "a handler that never returns is stopped");
    pool_free(pool);
}

static void pid_file(void) {
    char path[] = "/tmp/pool-pid-XXXXXX";
    close(mkstemp(path));
    pool_options options = {.workers = 1, .handler = stay};
    pool_service_options service = {.pid_file = path};
    pool_t *pool = serve(options, service);
    read_pid(&began);
    is(atoi(text_of(path)), getpid(), "holds the host's id");
    pool_t *rival = spawn(options);
    refused(pool_serve(rival, &service), POOL_INVALID, "holds it", "is locked");
    is(atoi(text_of(path)), getpid(), "and unharmed by a rival");
    pool_free(pool);
    is(pool_serve(rival, &service), POOL_OK, "is free once the pool has ended");
    pool_free(rival);
    ok(unlink(path) != 0, "and is removed");
}

static void kept_descriptors(const char *self) {
    named_pipe requests = open_pipe(), replies = open_pipe();
    need(dup3(requests.reader, REQUESTS, O_CLOEXEC) > 0);
    need(dup3(replies.writer, REPLIES, O_CLOEXEC) > 0);
    need(fcntl(REQUESTS, F_SETFL, O_NONBLOCK) == 0);
    pool_t *pool = serve((pool_options){.workers = 2,
                                        .program = LIST(self, "--relay"),
                                        .keep_fds = (int[]){REQUESTS, REPLIES},
                                        .keep_fds_count = 2},
                         (pool_service_options){0});
    release(&requests);
    pid_t old = read_pid(&replies), pid;
    must(pool_replace(pool));
    do {
        release(&requests);
        pid = read_pid(&replies);
    } while (!is_gone(old));
    release(&requests);
    pid = read_pid(&replies);
    ok(pid != old, "a program answers on them throughout a replacement");
    pool_free(pool);
}

int main(int argc, char **argv) {
    if (argc == 2) {
        alarm(0);
        must(pool_worker_main(&(pool_worker_options){.handler = relay}));
    }
    began = open_pipe(), heard = open_pipe();
    RUN(total);
    RUN(backoff);
    RUN(signals);
    RUN(forwarding);
    RUN(pid_file);
    topic = "kept_descriptors";
    kept_descriptors(argv[0]);
    return done_testing();
}
