// What a language's runtime needs of the core: its own way to fork, and a handler that comes later.

#include "events.h"

static struct {
    _Atomic int forks, refusals;
} *hook;

// How many of this process's ancestors were copied by `own_fork`.
static int generation;

static int own_fork(void *data) {
    need(data == hook);
    if (hook->refusals > 0) {
        hook->refusals--;
        return -1;
    }
    hook->forks++;
    int pid = fork();
    generation += pid == 0;
    return pid;
}

static void tell_generation(pool_worker *worker, const void *input, size_t size, void *data) {
    if (size)
        obey(worker, input, size, data);
    else
        pool_worker_reply(worker, &(char){'0' + generation}, 1);
}

static void every_copy_is_the_runtimes(void) {
    pool_options options = {
        .workers = 1, .handler = tell_generation, .fork = own_fork, .data = hook};
    pool_t *pool = spawn(options);
    is_text(call(pool, "")->value, "3", "the keeper, the template, the worker");
    is(hook->forks, 3, "each took one fork");
    pid_t template = parent_of(call(pool, "")->pid);
    kill_and_wait(template);
    is(call(pool, "x")->exit_code, 55, "a worker exits");
    is_text(call(pool, "")->value, "3", "a new template and a new worker are made in the same way");
    hook->refusals = 1000;
    call(pool, "x");
    contains(call(pool, "")->error, "own fork", "a refusal in the template is the job's error");
    pool_free(pool);

    refused(pool_spawn(&options, &pool), POOL_SYSTEM, "own fork", "one in the host makes no pool");
    refused(pool_spawn(&(pool_options){.fork = own_fork}, &pool), POOL_INVALID, "fork",
            "there must be a handler to fork for");
    is(take_census().processes, 0, "no process is left");
}

static void a_handler_comes_later(void) {
    pool_options program = kind_of_worker(1, 0).options;
    pool_t *pool = spawn((pool_options){.workers = 2});
    named_pipe began = open_pipe(), gate = open_pipe();
    uint64_t first = start(pool,
                           (pool_command){.argv = SHELL("echo $$ >$0; read line <$1; echo done",
                                                        began.path, gate.path)},
                           NULL);
    read_pid(&began);
    run(pool, (pool_command){.argv = LIST("true")});
    refused(pool_set_handler(pool, &(pool_options){.handler = obey}), POOL_INVALID, "program",
            "it cannot be one for forks of the host");
    must(pool_set_handler(pool, &program));
    char after[32];
    snprintf(after, sizeof after, "#%d", (int)first);
    uint64_t later = submit(pool, "later", WITH(.after = after));
    is_text(call(pool, "now")->value, "now", "calls run while an earlier command does");
    is(stats(pool).blocked, 1, "and can wait for it");
    release(&gate);
    is_text(reap(pool, later)->value, "later", "until it ends");
    is_text(reap(pool, first)->out, "done\n", "unharmed");
    ended(run(pool, (pool_command){.argv = LIST("true")}), POOL_JOB_OK, "commands still run");
    refused(pool_set_handler(pool, &program), POOL_INVALID, "already", "there is only one handler");
    pool_free(pool);
    is(take_census().processes, 0, "no process is left");
    close_pipe(&began);
    close_pipe(&gate);
}

// Workers that are busy with quick commands look at the board just as the calls arrive.
static void no_old_worker_takes_a_call(void) {
    pool_options program = kind_of_worker(1, 0).options;
    int wrong = 0;
    for (int round = 0; round < 20; round++) {
        pool_t *pool = spawn((pool_options){.workers = 2});
        run(pool, (pool_command){.argv = LIST("true")});
        for (int i = 0; i < round % 4; i++)
            start(pool, (pool_command){.argv = LIST("true")}, NULL);
        must(pool_set_handler(pool, &program));
        const pool_outcome *outcome = call(pool, "call");
        wrong += !same_bytes(outcome->value, "call", 4) || outcome->attempts != 1;
        pool_free(pool);
    }
    is(wrong, 0, "each call has its answer at the first attempt");
}

static int never_fork(void *data) {
    (void)data;
    return -1;
}

static void a_later_handler_that_cannot_fork(void) {
    const char *self = kind_of_worker(1, 0).options.program[0];
    pool_t *pool = spawn((pool_options){.workers = 1});
    must(pool_set_handler(pool, &(pool_options){.program = LIST(self, "--unforkable")}));
    is_text(call(pool, "call")->value, "call", "it is started afresh for each worker");
    pool_free(pool);
}

int main(int argc, char **argv) {
    serve_if_asked(argc, argv);
    if (argc == 2)
        must(pool_worker_main(&(pool_worker_options){.handler = obey, .fork = never_fork}));
    adopt_orphans();
    hook = shared_memory(sizeof *hook);
    RUN(every_copy_is_the_runtimes);
    RUN(a_handler_comes_later);
    RUN(no_old_worker_takes_a_call);
    RUN(a_later_handler_that_cannot_fork);
    return done_testing();
}
