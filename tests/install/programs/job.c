// A user's program, in the C99 that is also C++. Usage: job c|perl5|raku|keeper

#include <pool.h>
#include <stdio.h>
#include <string.h>

static void echo(pool_worker *worker, const void *input, size_t size, void *data) {
    (void)data;
    pool_worker_reply(worker, input, size);
}

int main(int argc, char **argv) {
    static pool_options options;
    static pool_command command;
    static const char *const parent[] = {"sh", "-c", "tr '\\0' ' ' </proc/$PPID/cmdline", NULL};
    const char *kind = argv[argc - 1];
    bool is_command = !strcmp(kind, "keeper");
    options.workers = 1;
    options.handler = !strcmp(kind, "c") ? echo : NULL;
    options.perl5 = !strcmp(kind, "perl5") ? "sub { uc shift }" : NULL;
    options.raku = !strcmp(kind, "raku") ? "*.decode.flip.encode" : NULL;
    options.raw = options.perl5 || options.raku;
    command.argv = parent;

    pool_t *pool;
    pool_outcome *outcome;
    if (pool_spawn(&options, &pool) ||
        (is_command ? pool_run(pool, &command, NULL, NULL)
                    : pool_submit(pool, "hello", 5, NULL, NULL)) ||
        pool_reap(pool, POOL_ANY, POOL_FOREVER, &outcome)) {
        puts(pool_error());
        return 1;
    }
    bool is_ok = outcome->status == POOL_JOB_OK;
    puts(!is_ok ? outcome->error : is_command ? outcome->out.data : outcome->value.data);
    pool_outcome_free(outcome);
    pool_free(pool);
    return !is_ok;
}
