// The pool's own processes fail: the template is killed, stopped or hangs, or the keeper is killed.

#include "processes.h"

static void template_is_signalled(worker_kind kind, int signal) {
    char name[64];
    snprintf(name, sizeof name, "%s, template gets SIG%s", kind.name, sigabbrev_np(signal));
    topic = name;
    pool_t *pool = spawn(kind.options);
    named_pipe began = open_pipe();
    uint64_t running = submit_hang(pool, &began, NULL);
    pid_t worker = read_pid(&began), template = parent_of(worker);
    need(kill(template, signal) == 0);
    if (signal == SIGKILL)
        need(exits_within(template, -1));
    is_text(call(pool, "next")->value, "next", "calls go on");
    is(call(pool, "x")->exit_code, 55, "a worker's exit is still seen");
    is_text(call(pool, "again")->value, "again", "and it is replaced");
    ok(!is_gone(worker) && pool_poll(pool, running, 0) == POOL_TIMED_OUT, "a running job runs on");
    kill_and_wait(worker);
    is(reap(pool, running)->signal, SIGKILL, "until its own end, which is reported");
    ok(runs_at_once(pool, 2), "the pool returns to full size");
    pool_free(pool);
    is(take_census().processes, 0, "no process is left");
    close_pipe(&began);
    topic = "";
}

static void hang(pool_worker *worker, void *data) {
    (void)worker, (void)data;
    sleep(100);
}

static void hangs_while_loading(const char *name, pool_options options) {
    topic = name;
    options.workers = 2;
    options.start_timeout = 0.1;
    double since = seconds_now();
    pool_t *pool = spawn(options);
    const pool_outcome *outcome = call(pool, "never");
    ended(outcome, POOL_JOB_ERROR, "the job is an error");
    contains(outcome->error, "start_timeout", "that names the limit");
    is(outcome->attempts, 0, "it never began");
    ok(seconds_now() - since >= options.start_timeout, "the limit had passed");
    pool_free(pool);
    is(take_census().processes, 0, "no process is left");
}

static struct {
    _Atomic int starts, is_mended;
} *setup;

static void fussy(pool_worker *worker, void *data) {
    setup->starts++;
    if (!setup->is_mended) {
        pool_worker_fail(worker, "no database", NULL, 0);
        return;
    }
    for (pool_bytes input; pool_worker_next_call(worker, &input) == POOL_OK;)
        obey(worker, input.data, input.size, data);
}

static void setup_fails(void) {
    enum { JOBS = 200 };
    setup = shared_memory(sizeof *setup);
    pool_t *pool = spawn((pool_options){.workers = 1, .worker_loop = fussy});
    int told = 0;
    for (int i = 0; i < JOBS; i++) {
        const char *error = call(pool, "early")->error;
        told += error && strstr(error, "no database");
    }
    is(told, JOBS, "every job gets the real error");
    ok(setup->starts < JOBS / 10, "respawning backs off");
    setup->is_mended = true;
    ok(recovers(pool), "the pool recovers once the cause is gone");
    pool_free(pool);
}

static void no_program(void) {
    const char *cases[][2] = {{"/no/such", "No such file"},
                              {"/dev/null", "ermission denied"},
                              {"false", "before it had loaded"}};
    for (size_t i = 0; i < COUNT(cases); i++) {
        pool_t *pool = spawn((pool_options){.workers = 1, .program = LIST(cases[i][0])});
        contains(call(pool, "never")->error, cases[i][1], cases[i][0]);
        pool_free(pool);
    }
}

static void keeper_is_killed(worker_kind kind) {
    topic = kind.name;
    pool_t *pool = spawn(kind.options);
    named_pipe began = open_pipe();
    uint64_t running = submit_hang(pool, &began, NULL);
    pid_t keeper = parent_of(parent_of(read_pid(&began)));
    const char *stubborn = "trap '' TERM; setsid sh -c 'echo $$ > $0; exec sleep 100' $0 & wait";
    uint64_t command = start(pool, (pool_command){.argv = SHELL(stubborn, began.path)}, NULL);
    read_pid(&began);
    uint64_t queued = submit(pool, "queued", NULL);
    kill_and_wait(keeper);
    ended(reap(pool, running), POOL_JOB_CRASHED, "without the keeper, a running call is crashed");
    ended(reap(pool, command), POOL_JOB_CRASHED, "and so is a command");
    const pool_outcome *outcome = reap(pool, queued);
    ended(outcome, POOL_JOB_ERROR, "a queued job is an error");
    contains(outcome->error, "keeper", "that gives the reason");
    contains(call(pool, "later")->error, "keeper", "as does a later one");
    pool_free(pool);
    is(take_census().processes, 0, "no process is left");
    close_pipe(&began);
}

int main(int argc, char **argv) {
    serve_if_asked(argc, argv);
    adopt_orphans();
    for (size_t i = 0; i < 2; i++) {
        template_is_signalled(kind_of_worker(i, 2), SIGKILL);
        template_is_signalled(kind_of_worker(i, 2), SIGSTOP);
        keeper_is_killed(kind_of_worker(i, 2));
    }
    hangs_while_loading("a template hangs", (pool_options){.program = SHELL("sleep 100 & wait")});
    hangs_while_loading("a worker's setup hangs", (pool_options){.worker_loop = hang});
    RUN(setup_fails);
    RUN(no_program);
    return done_testing();
}
