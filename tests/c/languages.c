// CBOR values between a C host and C, Perl and Raku workers, and handlers that cannot load.

#include "check.h"
#include <cbor.h>
#include <libgen.h>
#include <math.h>

static char worker_program[4096];

// Sends an item, which it frees, and decodes the answer.
static cbor_item_t *exchange(pool_t *pool, cbor_item_t *item) {
    unsigned char input[256];
    uint64_t job;
    must(pool_submit(pool, input, cbor_serialize(item, input, sizeof input), NULL, &job));
    cbor_decref(&item);

    const pool_outcome *outcome = reap(pool, job);
    if (outcome->status != POOL_JOB_OK)
        give_up(__FILE__, __LINE__, "the call", outcome->error);
    struct cbor_load_result loaded;
    cbor_item_t *answer = cbor_load((cbor_data)outcome->value.data, outcome->value.size, &loaded);
    need(answer && loaded.read == outcome->value.size);
    return answer;
}

static void squares(const char *name, pool_options options) {
    topic = name;
    options.workers = 1;
    pool_t *pool = spawn(options);
    ended(call(pool, "\x82\x01"), POOL_JOB_ERROR, "broken CBOR fails its own job");
    cbor_item_t *answer = exchange(pool, cbor_build_uint32(70000));
    is(cbor_isa_uint(answer) ? cbor_get_int(answer) : 0, 4900000000, "a number is squared");
    cbor_decref(&answer);
    pool_free(pool);
}

static void echoes(const char *name, pool_options options) {
#define SAMPLE(name, cbor)                                                                         \
    { name, cbor, sizeof cbor - 1 }
    static const struct {
        const char *name, *cbor;
        size_t size;
    } samples[] = {
        SAMPLE("null", "\xf6"),
        SAMPLE("true", "\xf5"),
        SAMPLE("false", "\xf4"),
        SAMPLE("-7", "\x26"),
        SAMPLE("2**64 - 1", "\x1b\xff\xff\xff\xff\xff\xff\xff\xff"),
        SAMPLE("2**64", "\xc2\x49\x01\0\0\0\0\0\0\0\0"),
        SAMPLE("the text 007", "\x63"
                               "007"),
        SAMPLE("an astral character", "\x64\xf0\x9f\x90\xaa"),
        SAMPLE("a map that holds an array", "\xa1\x63\xe2\x82\xac\x82\x01\x80"),
    };
    topic = name;
    options.workers = 1;
    pool_t *pool = spawn(options);
    for (size_t i = 0; i < COUNT(samples); i++) {
        uint64_t job;
        must(pool_submit(pool, samples[i].cbor, samples[i].size, NULL, &job));
        ok(same_bytes(reap(pool, job)->value, samples[i].cbor, samples[i].size), samples[i].name);
    }
    is_text(call(pool, "")->value, "\xf6", "an empty input is undefined");

    cbor_item_t *answer = exchange(pool, cbor_build_float8(-0.0));
    ok(cbor_is_float(answer) && cbor_float_get_float(answer) == 0 &&
           signbit(cbor_float_get_float(answer)),
       "-0.0");
    cbor_decref(&answer);
    pool_free(pool);
}

static void cannot_load(const char *name, pool_options options, const char *reason) {
    topic = name;
    options.workers = 1;
    pool_t *pool = spawn(options);
    const pool_outcome *outcome = call(pool, "\x01");
    ended(outcome, POOL_JOB_ERROR, "the job is an error");
    contains(outcome->error, reason, "that gives the reason");
    pool_free(pool);
}

int main(void) {
    need(realpath("/proc/self/exe", worker_program));
    strcat(dirname(worker_program), "/worker");

    squares("C program", (pool_options){.program = LIST(worker_program, "square")});
    squares("Perl", (pool_options){.perl5 = "sub { $_[0] * $_[0] }"});
    squares("Raku", (pool_options){.raku = "-> $n { $n ** 2 }"});

    echoes("Perl echo", (pool_options){.perl5 = "sub { $_[0] }"});
    echoes("Raku echo", (pool_options){.raku = "-> $value { $value }"});

    topic = "Perl by name";
    pool_t *pool =
        spawn((pool_options){.workers = 1, .perl5 = "MIME::Base64::decode_base64", .raw = true});
    is_text(call(pool, "cG9vbA==")->value, "pool", "a module's sub is a handler");
    pool_free(pool);

    cannot_load("program aborts", (pool_options){.program = LIST(worker_program, "abort")},
                "told to abort");
    cannot_load("bad Perl", (pool_options){.perl5 = "sub { 1 + ; }"}, "syntax error");
    cannot_load("bad Raku", (pool_options){.raku = "-> $n { $undeclared }"}, "$undeclared");
    cannot_load("no Perl module", (pool_options){.perl5 = "No::Such::work"}, "No/Such.pm");
    return done_testing();
}
