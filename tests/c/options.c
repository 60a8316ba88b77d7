// Bad options and arguments are refused with a message that names the cause.

#include "handlers.h"
#include <math.h>

static void bad_pool(pool_options options, const char *cause, const char *name) {
    pool_t *pool;
    refused(pool_spawn(&options, &pool), POOL_INVALID, cause, name);
}

static void pool_option(void) {
    bad_pool((pool_options){.handler = obey, .perl5 = "sub {}"}, "perl5", "two handlers");
    bad_pool((pool_options){.workers = UINT64_MAX}, "workers", "too many workers");
    bad_pool((pool_options){.program = (const char *const[]){NULL}}, "program", "an empty program");
    bad_pool((pool_options){.start_timeout = -2}, "start_timeout", "a negative time");
    bad_pool((pool_options){.stop.signal = 999}, "signal", "no such signal");
    bad_pool((pool_options){.stop.grace = NAN}, "grace", "a time that is not a number");
    bad_pool((pool_options){.reserved[0] = 1}, "newer libpool", "an option from a later release");
    refused(pool_spawn(NULL, NULL), POOL_INVALID, "pool", "nowhere to put the pool");
}

static void job_option(void) {
    pool_t *pool = spawn((pool_options){.workers = 1, .handler = obey, .max_value = 16});
    refused(pool_submit(pool, "a", 1, &(pool_job_options){.timeout = -2}, NULL), POOL_INVALID,
            "timeout", "a negative timeout");
    refused(pool_submit(pool, "a", 1, &(pool_job_options){.backoff = NAN}, NULL), POOL_INVALID,
            "backoff", "a backoff that is not a number");
    refused(pool_submit(pool, "a", 1, &(pool_job_options){.retry_on = 1 << 20}, NULL), POOL_INVALID,
            "retry_on", "an unknown bit");
    refused(pool_submit(pool, NULL, 1, NULL, NULL), POOL_INVALID, "input", "a size without bytes");
    refused(pool_submit(NULL, "a", 1, NULL, NULL), POOL_INVALID, "pool", "no pool");
    refused(pool_submit(pool, "seventeen letters", 17, NULL, NULL), POOL_TOO_LARGE, "max_value",
            "an input past max_value");
    refused(pool_run(pool, &(pool_command){0}, NULL, NULL), POOL_INVALID, "argv",
            "a command without argv");
    refused(pool_poll(pool, 12345, 0), POOL_UNKNOWN, "12345", "a job that never was");
    is(pool_poll(pool, POOL_ANY, 0), POOL_EMPTY, "none of them became a job");
    is_text(call(pool, "just sixteen now")->value, "just sixteen now",
            "an input of max_value passes");
    pool_free(pool);
}

static void defaults(void) {
    is(pool_abi_version(), POOL_ABI_VERSION, "the library matches the header");
    pool_t *pool;
    must(pool_spawn(NULL, &pool));
    ended(run(pool, (pool_command){.argv = LIST("true")}), POOL_JOB_OK,
          "a pool without options runs commands");
    refused(pool_submit(pool, "a", 1, NULL, NULL), POOL_INVALID, "handler", "and refuses calls");
    pool_free(pool);
    ok(pool_worker_main(&(pool_worker_options){.handler = obey}) != POOL_OK,
       "pool_worker_main fails outside a pool");
}

int main(void) {
    RUN(pool_option);
    RUN(job_option);
    RUN(defaults);
    return done_testing();
}
