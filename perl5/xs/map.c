// A Pool::Map's calls to the library, and what it does for each item: encoding it, and decoding its
// result.

#include "binding.h"
#include "iterate.h"

// map_open($pool, $packed_options, $ordered, $callbacks): returns the map's id and its token.
XS_INTERNAL(xs_map_open) {
    ARGUMENTS(4, 4, "pool, options, ordered, callbacks");
    struct host *host = host_of(aTHX_ ST(0));
    pool_job_options options = *(const pool_job_options *)packed(aTHX_ ST(1), sizeof options);
    if (SvOK(ST(3))) {
        options.events |= POOL_EVENT_FINISH; // so that the results wait for the callbacks
        remember_callbacks(aTHX_ host, ST(3), &options);
    }
    uint64_t map;
    pool_code code = library.map_open(host->handle, &options, SvTRUE(ST(2)), &map);
    if (code != POOL_OK)
        forget_callbacks(aTHX_ host, options.user_data);
    check(aTHX_ code, 0);
    ST(0) = sv_2mortal(newSVuv(map));
    ST(1) = sv_2mortal(newSVuv(PTR2UV(options.user_data)));
    XSRETURN(2);
}

XS_INTERNAL(xs_map_close) {
    ARGUMENTS(3, 3, "pool, map, token");
    struct host *host = host_of(aTHX_ ST(0));
    library.map_close(host->handle, SvUV(ST(1)));
    forget_callbacks(aTHX_ host, INT2PTR(void *, SvUV(ST(2))));
    XSRETURN_EMPTY;
}

// The scalars belong to the Pool::Map, so that they survive a source that dies.
struct feeder {
    struct host *host;
    uint64_t map;
    SV *inputs, *sizes; // of the items that are encoded but not yet fed
    SV *fed;            // how many items the library has taken
};

static size_t pending(const struct feeder *feeder) { return SvCUR(feeder->sizes) / sizeof(size_t); }

static void flush(pTHX_ struct feeder *feeder, bool is_last) {
    pool_code code = library.map_feed(feeder->host->handle, feeder->map, SvPVX(feeder->inputs),
                                      (size_t *)SvPVX(feeder->sizes), pending(feeder), is_last);
    if (code == POOL_OK)
        SvIV_set(feeder->fed, SvIVX(feeder->fed) + pending(feeder));
    SvCUR_set(feeder->inputs, 0);
    SvCUR_set(feeder->sizes, 0);
    check(aTHX_ code, 0);
}

// Where `size` more bytes may go.
static inline char *end_of(pTHX_ SV *buffer, size_t size) {
    if (SvCUR(buffer) + size >= SvLEN(buffer))
        sv_grow(buffer, 2 * SvCUR(buffer) + size + 1);
    return SvEND(buffer);
}

// Takes in the item that was written at the end of the inputs.
static inline void count_in(pTHX_ struct feeder *feeder, size_t size) {
    SvCUR_set(feeder->inputs, SvCUR(feeder->inputs) + size);
    memcpy(end_of(aTHX_ feeder->sizes, sizeof size), &size, sizeof size);
    SvCUR_set(feeder->sizes, SvCUR(feeder->sizes) + sizeof size);
}

static void add_encoded(pTHX_ struct feeder *feeder, SV *item) {
    struct encoded input;
    SV *refusal = encode_for(aTHX_ feeder->host->object, item, feeder->host->raw, &input);
    if (!refusal && SvCUR(feeder->inputs) + input.size >= SvLEN(feeder->inputs) &&
        !has_memory_for(2 * SvCUR(feeder->inputs) + input.size))
        refusal = no_memory(aTHX_ input.size);
    if (refusal) {
        flush(aTHX_ feeder, false);
        reject(aTHX_ feeder->host, feeder->map, refusal);
        SvIV_set(feeder->fed, SvIVX(feeder->fed) + 1);
    } else {
        memcpy(end_of(aTHX_ feeder->inputs, input.size), input.data, input.size);
        count_in(aTHX_ feeder, input.size);
    }
}

static inline void add(pTHX_ struct feeder *feeder, SV *item) {
    if (is_plain_integer(item) && !feeder->host->raw && !TAINTING_get)
        count_in(aTHX_ feeder,
                 write_integer(end_of(aTHX_ feeder->inputs, LONGEST_HEAD), SvIVX(item)));
    else
        add_encoded(aTHX_ feeder, item);
}

// Each of these two returns whether the source is at its end.

static bool add_elements(pTHX_ struct feeder *feeder, AV *array, SV *position, IV room) {
    for (; room > 0 && (size_t)SvIVX(position) < av_count(array); room--) {
        if (SvRMAGICAL(array) && pending(feeder))
            flush(aTHX_ feeder, false); // a tied array may block
        SV **element = SvRMAGICAL(array) ? av_fetch(array, SvIVX(position), 0)
                                         : AvARRAY(array) + SvIVX(position);
        add(aTHX_ feeder, element && *element ? *element : &PL_sv_undef);
        SvIV_set(position, SvIVX(position) + 1);
        FREETMPS;
    }
    return (size_t)SvIVX(position) >= av_count(array);
}

// It takes the items from Perl's stack, where call_code would copy them to a new array.
static bool add_iterated(pTHX_ struct feeder *feeder, SV *iterator, IV room) {
    dSP;
    PUSHSTACKi(PERLSI_MAGIC);
    SSize_t count = 1;
    for (; room > 0 && count > 0; room -= count) {
        PUSHMARK(PL_stack_sp);
        ENTER;
        count = call_sv(iterator, G_LIST);
        LEAVE;
        for (SSize_t i = 0; i < count; i++)
            add(aTHX_ feeder, PL_stack_sp[i + 1 - count]);
        PL_stack_sp -= count;
        flush(aTHX_ feeder, false); // the next call may block
        FREETMPS;
    }
    POPSTACK;
    return count == 0;
}

// Feeds `room` items, and tells whether the source is at its end. It changes its last four
// arguments. `position` is the next index of an array, or undef for an iterator.
XS_INTERNAL(xs_map_feed) {
    ARGUMENTS(8, 8, "pool, map, room, source, position, inputs, sizes, fed");
    struct feeder feeder = {host_of(aTHX_ ST(0)), SvUV(ST(1)), ST(5), ST(6), ST(7)};
    (void)SvPV_force_nolen(feeder.inputs);
    (void)SvPV_force_nolen(feeder.sizes);
    IV room = SvIV(ST(2)) - (IV)pending(&feeder);
    SV *source = ST(3), *position = ST(4);
    ENTER;
    SAVETMPS;
    bool is_drained = SvIOK(position)
                          ? add_elements(aTHX_ &feeder, (AV *)SvRV(source), position, room)
                          : add_iterated(aTHX_ &feeder, source, room);
    flush(aTHX_ &feeder, is_drained);
    FREETMPS;
    LEAVE;
    RETURN_SV(boolSV(is_drained));
}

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

// Adds [index, cause, results, is fatal] to `failures`, and returns that array for the results that
// follow.
static AV *add_failure(pTHX_ AV *failures, SV *index, SV *cause, bool is_fatal) {
    AV *failure = newAV(), *after = newAV();
    av_push(failure, index);
    av_push(failure, cause);
    av_push(failure, newRV_noinc((SV *)after));
    av_push(failure, newSViv(is_fatal));
    av_push(failures, newRV_noinc((SV *)failure));
    return after;
}

// av_push, for an array of our own that has no magic.
static inline void append_to(pTHX_ AV *array, SV *element) {
    if (AvFILLp(array) == AvMAX(array))
        av_extend(array, 2 * AvFILLp(array) + 16);
    AvARRAY(array)[++AvFILLp(array)] = element;
}

// Waits for a batch, and adds its values to @$results up to its first failure, whose cause is a
// Pool::Outcome or why a value cannot be decoded. Returns the map's room, or undef at its end.
// With `keys`, each value comes after the key of its item. It counts the items in `taken`.
XS_INTERNAL(xs_map_take) {
    ARGUMENTS(6, 6, "pool, map, results, failures, keys, taken");
    AV *keys = SvROK(ST(4)) ? (AV *)SvRV(ST(4)) : NULL;
    struct host *host = host_of(aTHX_ ST(0));
    struct taking taking = {.map = SvUV(ST(1))};
    AV *results = (AV *)SvRV(ST(2)), *failures = (AV *)SvRV(ST(3));
    pool_code code = wait_for(aTHX_ host, POOL_FOREVER, try_next, &taking);
    if (check(aTHX_ code, ALLOW(POOL_EMPTY)) != POOL_OK)
        XSRETURN_UNDEF;

    const pool_batch *batch = taking.batch;
    sv_setuv(ST(5), SvUV(ST(5)) + batch->count + (batch->failure != NULL));
    SV *room = sv_2mortal(newSVuv(batch->room));
    ENTER;
    SAVETMPS;
    SAVEDESTRUCTOR_X(free_batch, taking.batch);
    const char *data = batch->values.data;
    for (size_t i = 0; i < batch->count; data += batch->sizes[i++]) {
        IV number;
        if (!keys && host->reading != READ_RAW && read_integer(data, batch->sizes[i], &number)) {
            append_to(aTHX_ results, newSViv(number));
            continue;
        }
        SV *value = sv_newmortal();
        SV *problem = decode_value(aTHX_ data, batch->sizes[i], host->reading, value);
        if (keys && !problem)
            av_push(results, newSVsv(*av_fetch(keys, batch->indexes[i], 1)));
        if (problem)
            results = add_failure(aTHX_ failures, newSVuv(batch->indexes[i]), newSVsv(problem),
                                  false);
        else
            append_to(aTHX_ results, SvREFCNT_inc_simple_NN(value));
        FREETMPS;
    }
    if (batch->cause)
        add_failure(aTHX_ failures, newSV(0), new_outcome(aTHX_ batch->cause, host->reading, NULL),
                    true);
    else if (batch->failure)
        add_failure(aTHX_ failures, newSVuv(batch->failure_index),
                    new_outcome(aTHX_ batch->failure, host->reading, NULL), batch->is_fatal);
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

// keys_of(\%hash): a reference to its keys. Unlike `keys`, it does not reset a running `each`.
XS_INTERNAL(xs_keys_of) {
    ARGUMENTS(1, 1, "hash");
    RETURN_SV(sv_2mortal(newRV_inc((SV *)keys_by_iterator(aTHX_ (HV *)SvRV(ST(0))))));
}

void boot_map(pTHX) {
    newXS("Pool::XS::keys_of", xs_keys_of, __FILE__);
    newXS("Pool::XS::map_open", xs_map_open, __FILE__);
    newXS("Pool::XS::map_close", xs_map_close, __FILE__);
    newXS("Pool::XS::map_feed", xs_map_feed, __FILE__);
    newXS("Pool::XS::map_take", xs_map_take, __FILE__);
    newXS("Pool::XS::drain", xs_drain, __FILE__);
}
