// Passes a structured value from C to a Perl handler and to a Raku one, and reads their answers.
// The value travels as CBOR, here through libcbor. See docs/values.md.

#include <cbor.h>
#include <err.h>
#include <pool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const char PERL[] = "use List::Util 'sum';"
                           "sub { +{ name => uc $_[0]{name}, total => sum $_[0]{scores}->@* } }";

static const char RAKU[] =
    "-> %player { %( name => %player<name>.uc, total => %player<scores>.sum ) }";

static void put(cbor_item_t *map, const char *key, cbor_item_t *value) {
    struct cbor_pair pair = {cbor_move(cbor_build_string(key)), cbor_move(value)};
    if (!cbor_map_add(map, pair))
        errx(1, "cannot add %s", key);
}

// Perl sends a string as text or as bytes, depending on its history. Accept both.
static pool_bytes string_of(const cbor_item_t *item) {
    if (cbor_isa_string(item))
        return (pool_bytes){(char *)cbor_string_handle(item), cbor_string_length(item)};
    if (cbor_isa_bytestring(item))
        return (pool_bytes){(char *)cbor_bytestring_handle(item), cbor_bytestring_length(item)};
    errx(1, "expected a string");
}

static const cbor_item_t *get(const cbor_item_t *map, const char *key) {
    for (size_t i = 0; i < cbor_map_size(map); i++) {
        struct cbor_pair pair = cbor_map_handle(map)[i];
        pool_bytes name = string_of(pair.key);
        if (name.size == strlen(key) && memcmp(name.data, key, name.size) == 0)
            return pair.value;
    }
    errx(1, "the answer has no %s", key);
}

// Runs one call, and returns its decoded answer.
static cbor_item_t *call(pool_t *pool, const cbor_item_t *value) {
    unsigned char *input;
    size_t capacity, size = cbor_serialize_alloc(value, &input, &capacity);
    uint64_t job;
    pool_outcome *outcome;
    if (pool_submit(pool, input, size, NULL, &job) != POOL_OK ||
        pool_reap(pool, job, POOL_FOREVER, &outcome) != POOL_OK)
        errx(1, "%s", pool_error());
    free(input);
    if (outcome->status != POOL_JOB_OK)
        errx(1, "%s", outcome->error);

    struct cbor_load_result loaded;
    cbor_item_t *answer = cbor_load((cbor_data)outcome->value.data, outcome->value.size, &loaded);
    if (!answer)
        errx(1, "the answer is not CBOR");
    pool_outcome_free(outcome);
    return answer;
}

static void ask(const char *language, const pool_options *options, const cbor_item_t *player) {
    pool_t *pool;
    if (pool_spawn(options, &pool) != POOL_OK)
        errx(1, "%s", pool_error());
    cbor_item_t *answer = call(pool, player);
    pool_bytes name = string_of(get(answer, "name"));
    unsigned long long total = cbor_get_int(get(answer, "total"));
    printf("%s: %.*s scored %llu\n", language, (int)name.size, name.data, total);
    cbor_decref(&answer);
    pool_free(pool);
}

int main(void) {
    // {"name": "Zoë", "scores": [10, 20, 30]}
    cbor_item_t *player = cbor_new_definite_map(2), *scores = cbor_new_definite_array(3);
    for (int score = 10; score <= 30; score += 10)
        if (!cbor_array_push(scores, cbor_move(cbor_build_uint8(score))))
            errx(1, "cannot add a score");
    put(player, "name", cbor_build_string("Zoë"));
    put(player, "scores", scores);

    ask("Perl", &(pool_options){.workers = 1, .perl5 = PERL}, player);
    ask("Raku", &(pool_options){.workers = 1, .raku = RAKU}, player);
    cbor_decref(&player);
    return 0;
}
