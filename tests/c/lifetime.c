// The end of a pool: by shutdown, or by the death of its host. Nothing may be left either way.

#include "processes.h"

static void orderly_shutdown(void) {
    named_pipe gate = open_pipe();
    size_t descriptors = open_descriptors();
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = obey});
    call(pool, "ready");
    ok(take_census().processes > 0, "the pool's processes can be seen");
    submit_held(pool, &gate);
    uint64_t queued = submit(pool, "queued", NULL);

    is(pool_shutdown(pool, 0.01), POOL_TIMED_OUT, "it waits for a running job");
    is(pool_submit(pool, "late", 4, NULL, NULL), POOL_CLOSED, "a new call is refused");
    contains(pool_error(), "shut down", "with the reason");
    is(pool_run(pool, &(pool_command){.argv = LIST("true")}, NULL, NULL), POOL_CLOSED,
       "so is a command");

    release(&gate);
    is(pool_shutdown(pool, POOL_FOREVER), POOL_OK, "it can be called again");
    is(take_census().processes, 0, "no process is left");
    is_text(reap(pool, queued)->value, "queued", "accepted jobs ran, and can still be reaped");
    pool_free(pool);
    is(open_descriptors(), descriptors, "no descriptor is left");
    close_pipe(&gate);
}

static void forked_host(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = obey});
    pid_t copy = fork();
    need(copy >= 0);
    if (copy == 0) {
        pool_code code = pool_submit(pool, "copy", 4, NULL, NULL);
        pool_free(pool);
        _exit(code);
    }
    int status;
    need(waitpid(copy, &status, 0) == copy);
    is(WEXITSTATUS(status), POOL_FORKED, "the copy cannot use the pool");
    is_text(call(pool, "original")->value, "original", "and cannot stop it");
    pool_free(pool);
}

static void ignored_sigchld(void) {
    signal(SIGCHLD, SIG_IGN);
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = obey});
    is(call(pool, "x")->exit_code, 55, "a worker's exit code is still known");
    is(run(pool, (pool_command){.argv = LIST("false")})->exit_code, 1, "and so is a command's");
    pool_free(pool);
    signal(SIGCHLD, SIG_DFL);
}

// The host has a worker in a call, an idle one, and a command with a child in another session.
static void host_is_killed(worker_kind kind) {
    topic = kind.name;
    named_pipe began = open_pipe();
    pid_t host = fork();
    need(host >= 0);
    if (host == 0) {
        alarm(PATIENCE);
        pool_t *pool = spawn(kind.options);
        const char *stubborn =
            "trap '' TERM HUP; setsid sh -c 'echo $$ > $0; exec sleep 100' $0 & wait";
        submit_hang(pool, &began, NULL);
        start(pool, (pool_command){.argv = LIST("sh", "-c", stubborn, began.path)}, NULL);
        pause();
        _exit(1);
    }
    pid_t first = read_pid(&began), second = read_pid(&began);
    ok(!is_gone(first) && !is_gone(second), "a call and a command are running");
    need(kill(host, SIGKILL) == 0);
    ok(all_descendants_exit() && is_gone(first) && is_gone(second),
       "no process is left after the host is killed");
    close_pipe(&began);
}

int main(int argc, char **argv) {
    serve_if_asked(argc, argv);
    adopt_orphans();
    RUN(orderly_shutdown);
    RUN(forked_host);
    RUN(ignored_sigchld);
    for (size_t i = 0; i < WORKER_KINDS; i++)
        host_is_killed(kind_of_worker(i, 3));
    return done_testing();
}
