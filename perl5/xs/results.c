// Takes a batch of a Pool::Map, and makes of each reply what the caller gets for that item.

#include "binding.h"

struct taking {
    uint64_t map;
    pool_batch *batch;
};

static pool_code try_next(pool_t *handle, double timeout, void *call) {
    struct taking *taking = call;
    return library.map_next(handle, taking->map, timeout, &taking->batch);
}

static void free_batch(pTHX_ void *batch) {
    PERL_UNUSED_CONTEXT;
    library.batch_free(batch);
}

// From `keys` on, these are the fields of the Pool::Map that have these names.
struct taker {
    AV *results, *failures;
    enum reading reading;
    AV *keys;
    AV *candidates; // of a grep over an array, what it gives for an item that passes
    HV *held;       // the same by index, for an iterator
    bool indexed, has_lists;
};

// Adds [index, cause, results, is fatal, input] to the failures. Later results go to that array.
static void add_failure(pTHX_ struct taker *taker, SV *index, SV *cause, bool is_fatal,
                        pool_bytes input) {
    AV *failure = newAV();
    av_push(failure, index);
    av_push(failure, cause);
    av_push(failure, newRV_noinc((SV *)(taker->results = newAV())));
    av_push(failure, newSViv(is_fatal));
    av_push(failure, input.size ? tainted(aTHX_ newSVpvn(input.data, input.size)) : newSV(0));
    av_push(taker->failures, newRV_noinc((SV *)failure));
}

// av_push, for an array of our own that has no magic.
static inline void append_to(pTHX_ AV *array, SV *element) {
    if (AvFILLp(array) == AvMAX(array))
        av_extend(array, 2 * AvFILLp(array) + 16);
    AvARRAY(array)[++AvFILLp(array)] = element;
}

static SV *copy_at(pTHX_ AV *array, UV index) {
    SV **found = av_fetch(array, index, 0);
    SV *copy = newSV(0);
    if (found)
        sv_setsv_flags(copy, *found, SV_GMAGIC | COPY_CHEAPLY);
    TAINT_NOT;
    return copy;
}

// Takes over the reference to `value`.
static inline void add_result(pTHX_ struct taker *taker, UV index, SV *value) {
    if (taker->keys)
        append_to(aTHX_ taker->results, copy_at(aTHX_ taker->keys, index));
    else if (taker->indexed)
        append_to(aTHX_ taker->results, newSVuv(index));
    append_to(aTHX_ taker->results, value);
}

// Each of these three returns NULL, or why the item has failed.

static SV *add_verdict(pTHX_ struct taker *taker, UV index, const char *data, size_t size) {
    bool passes = size > 0;
    if (!taker->has_lists) { // the reply is the result of a handler that knows of no grep
        SV *value = sv_newmortal(), *problem = decode_value(aTHX_ data, size, taker->reading, value);
        if (problem)
            return problem;
        passes = SvTRUE(value);
        TAINT_NOT;
    }
    SV *held = taker->held ? hv_delete_ent(taker->held, sv_2mortal(newSVuv(index)), 0, 0) : NULL;
    if (passes && (held || taker->candidates))
        add_result(aTHX_ taker, index,
                   held ? SvREFCNT_inc_simple_NN(held) : copy_at(aTHX_ taker->candidates, index));
    return NULL;
}

static SV *add_list(pTHX_ struct taker *taker, UV index, SV *list) {
    if (!SvROK(list) || SvTYPE(SvRV(list)) != SVt_PVAV)
        return sv_2mortal(newSVpvf("the journal lacks its result: %" SVf, SVfARG(list)));
    AV *values = (AV *)SvRV(list);
    if (taker->keys)
        return sv_2mortal(newSVpvf("the handler returned %" UVuf " values, but a key has only one: "
                                   "return a reference to them",
                                   (UV)av_count(values)));
    while (av_count(values))
        add_result(aTHX_ taker, index, av_shift(values));
    return NULL;
}

static inline SV *add_reply(pTHX_ struct taker *taker, UV index, const char *data, size_t size) {
    if (taker->candidates || taker->held)
        return add_verdict(aTHX_ taker, index, data, size);
    IV number;
    if (taker->reading != READ_RAW && read_integer(data, size, &number)) {
        add_result(aTHX_ taker, index, newSViv(number));
        return NULL;
    }
    if (taker->has_lists && !size)
        return NULL;
    size_t mark = sizeof RESULT_LIST - 1;
    if (!taker->has_lists || size < mark || memcmp(data, RESULT_LIST, mark))
        mark = 0;
    SV *value = sv_newmortal();
    SV *problem = decode_value(aTHX_ data + mark, size - mark, taker->reading, value);
    if (problem || mark)
        return problem ? problem : add_list(aTHX_ taker, index, value);
    add_result(aTHX_ taker, index, SvREFCNT_inc_simple_NN(value));
    return NULL;
}

// Adds the outcomes of a run_each. Unless it `keeps_failures`, those that are not ok are failures.
static void add_outcomes(pTHX_ struct taker *taker, const pool_batch *batch, bool keeps_failures) {
    for (size_t i = 0; i < batch->count; i++) {
        SV *outcome = new_outcome(aTHX_ batch->outcomes[i], taker->reading, NULL);
        if (keeps_failures || batch->outcomes[i]->status == POOL_JOB_OK)
            add_result(aTHX_ taker, batch->indexes[i], outcome);
        else
            add_failure(aTHX_ taker, newSVuv(batch->indexes[i]), outcome, false, (pool_bytes){0});
    }
}

// map_take($map, \@results): waits for a batch, and adds its values up to its first failure, whose
// cause is a Pool::Outcome or why a value cannot be used. Returns the room, or undef at the end.
XS_INTERNAL(xs_map_take) {
    ARGUMENTS(2, 2, "map, results");
    HV *self = (HV *)SvRV(ST(0));
    AV *results = (AV *)SvRV(ST(1));
    struct host *host = host_of(aTHX_ field_of(aTHX_ self, "pool"));
    struct taking taking = {.map = SvUV(field_of(aTHX_ self, "id"))};
    pool_code code = wait_for(aTHX_ host, POOL_FOREVER, try_next, &taking);
    if (check(aTHX_ code, ALLOW(POOL_EMPTY)) != POOL_OK)
        XSRETURN_UNDEF;

    const pool_batch *batch = taking.batch;
    SV *taken = field_of(aTHX_ self, "taken"), *held = field_of(aTHX_ self, "held");
    struct taker taker = {
        .results = results,
        .failures = array_in(aTHX_ self, "failures"),
        .reading = host->reading,
        .keys = array_in(aTHX_ self, "keys"),
        .candidates = array_in(aTHX_ self, "candidates"),
        .held = SvROK(held) ? (HV *)SvRV(held) : NULL,
        .indexed = SvTRUE(field_of(aTHX_ self, "indexed")),
        .has_lists = SvTRUE(field_of(aTHX_ self, "has_lists")),
    };
    sv_setuv(taken, SvUV(taken) + batch->count + batch->left_out + (batch->failure != NULL));
    SV *room = sv_2mortal(newSVuv(batch->room));
    ENTER;
    SAVETMPS;
    SAVEDESTRUCTOR_X(free_batch, taking.batch);
    const char *data = batch->values.data;
    if (batch->outcomes)
        add_outcomes(aTHX_ &taker, batch, SvTRUE(field_of(aTHX_ self, "keeps_failures")));
    size_t count = batch->outcomes || SvTRUE(field_of(aTHX_ self, "is_unread")) ? 0 : batch->count;
    for (size_t i = 0; i < count; data += batch->sizes[i++]) {
        SV *problem = add_reply(aTHX_ &taker, batch->indexes[i], data, batch->sizes[i]);
        if (problem)
            add_failure(aTHX_ &taker, newSVuv(batch->indexes[i]), newSVsv(problem), false,
                        (pool_bytes){0});
        FREETMPS;
    }
    if (batch->cause)
        add_failure(aTHX_ &taker, newSV(0), new_outcome(aTHX_ batch->cause, host->reading, NULL),
                    true, (pool_bytes){0});
    else if (batch->failure)
        add_failure(aTHX_ &taker, newSVuv(batch->failure_index),
                    new_outcome(aTHX_ batch->failure, host->reading, NULL), batch->is_fatal,
                    batch->failure_input);
    LEAVE;
    RETURN_SV(room);
}

// drain(\@array): returns its elements themselves, not copies, and leaves it empty.
XS_INTERNAL(xs_drain) {
    ARGUMENTS(1, 1, "array");
    AV *array = (AV *)SvRV(ST(0));
    SSize_t count = av_count(array);
    EXTEND(SP, count);
    EXTEND_MORTAL(count);
    for (SSize_t i = 0; i < count; i++) {
        SV *element = ST(i) = PL_tmps_stack[++PL_tmps_ix] = AvARRAY(array)[i];
        SvTEMP_on(element);
        AvARRAY(array)[i] = NULL;
    }
    AvFILLp(array) = -1;
    XSRETURN(count);
}

void boot_results(pTHX) {
    newXS("Pool::XS::map_take", xs_map_take, __FILE__);
    newXS("Pool::XS::drain", xs_drain, __FILE__);
}
