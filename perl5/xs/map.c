// Opens, feeds and closes the library's map for a Pool::Map. results.c takes its results.

#include "binding.h"
#include "iterate.h"

// map_open($pool, $packed_options, $ordered, $callbacks): returns the map's id and its token.
// For run_each, $packed_command and $chunk_size follow.
XS_INTERNAL(xs_map_open) {
    ARGUMENTS(4, 6, "pool, options, ordered, callbacks, command, chunk_size");
    const pool_command *command = items == 6 ? packed(aTHX_ ST(4), sizeof *command) : NULL;
    struct host *host = host_of(aTHX_ ST(0));
    pool_job_options options = *(const pool_job_options *)packed(aTHX_ ST(1), sizeof options);
    if (SvOK(ST(3))) {
        if (options.events != POOL_EVENT_RETRY)
            options.events |= POOL_EVENT_FINISH; // so that the results wait for the callbacks
        remember_callbacks(aTHX_ host, ST(3), &options);
    }
    uint64_t map;
    bool ordered = SvTRUE(ST(2));
    pool_code code =
        command ? library.run_each(host->handle, command, SvUV(ST(5)), &options, ordered, &map)
                : library.map_open(host->handle, &options, ordered, &map);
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

// callback($pool, $token, $name): the map's own callback of this name, or the pool's, or undef.
XS_INTERNAL(xs_callback) {
    ARGUMENTS(3, 3, "pool, token, name");
    struct host *host = host_of(aTHX_ ST(0));
    SV *callback = find_callback(aTHX_ host, INT2PTR(void *, SvUV(ST(1))), SvPV_nolen(ST(2)));
    RETURN_SV(callback ? sv_mortalcopy(callback) : &PL_sv_undef);
}

// map_lines($pool, $map, $packed_lines)
XS_INTERNAL(xs_map_lines) {
    ARGUMENTS(3, 3, "pool, map, lines");
    const pool_lines *lines = packed(aTHX_ ST(2), sizeof *lines);
    check(aTHX_ library.map_lines(host_of(aTHX_ ST(0))->handle, SvUV(ST(1)), lines), 0);
    XSRETURN_EMPTY;
}

// map_feed_text($pool, $map, $bytes, $is_last): a piece of the text of map_lines.
XS_INTERNAL(xs_map_feed_text) {
    ARGUMENTS(4, 4, "pool, map, bytes, is_last");
    pool_t *handle = host_of(aTHX_ ST(0))->handle;
    STRLEN size;
    const char *bytes = SvPVbyte(ST(2), size);
    check(aTHX_ library.map_feed(handle, SvUV(ST(1)), bytes, &size, size > 0, SvTRUE(ST(3))), 0);
    XSRETURN_EMPTY;
}

// The scalars belong to the Pool::Map, so that they survive a source that dies.
struct feeder {
    struct host *host;
    uint64_t map;
    SV *inputs, *sizes; // of the items that are encoded but not yet fed
    SV *fed;            // how many items the library has taken
    bool is_canonical;  // as a journal knows an item by its bytes
    bool is_cbor;
    SV *commands;       // the Pool::Map::Commands, or NULL
    SV *undefs;         // how many items in a row an iterator has given as undef, or NULL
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

// Returns NULL, or why a command cannot be given the item.
static SV *encode_argument(pTHX_ struct feeder *feeder, SV *item, struct encoded *out) {
    SV *index = sv_2mortal(newSViv(SvIVX(feeder->fed) + pending(feeder)));
    SV *bytes = CALL_SUB("Pool::Map::Commands::argument", feeder->commands, item, index);
    if (SvROK(bytes))
        return SvRV(bytes);
    STRLEN size;
    out->data = SvPV(bytes, size);
    out->size = size;
    return NULL;
}

static void add_encoded(pTHX_ struct feeder *feeder, SV *item) {
    struct encoded input;
    SV *refusal = feeder->commands
                      ? encode_argument(aTHX_ feeder, item, &input)
                      : (feeder->is_canonical ? encode_canonically_for : encode_for)(
                            aTHX_ feeder->host->object, item, feeder->host->raw, &input);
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
    if (is_plain_integer(item) && feeder->is_cbor && !TAINTING_get)
        count_in(aTHX_ feeder,
                 write_integer(end_of(aTHX_ feeder->inputs, LONGEST_HEAD), SvIVX(item)));
    else
        add_encoded(aTHX_ feeder, item);
}

// Each of these three returns whether the source is at its end.

static bool add_indexes(pTHX_ struct feeder *feeder, IV count, SV *position, IV room) {
    for (; room > 0 && SvIVX(position) < count; room--) {
        add(aTHX_ feeder, position);
        SvIV_set(position, SvIVX(position) + 1);
    }
    return SvIVX(position) >= count;
}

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
        for (SSize_t i = 0; i < count; i++) {
            SV *item = PL_stack_sp[i + 1 - count];
            add(aTHX_ feeder, item);
            if (feeder->undefs)
                SvIV_set(feeder->undefs, SvOK(item) ? 0 : SvIVX(feeder->undefs) + 1);
        }
        PL_stack_sp -= count;
        flush(aTHX_ feeder, false); // the next call may block
        FREETMPS;
    }
    POPSTACK;
    return count == 0;
}

// map_feed($map, $room): feeds so many items, and tells whether the source is at its end. The
// Pool::Map's `source` is an array, an iterator, or the number of items that the workers have.
XS_INTERNAL(xs_map_feed) {
    ARGUMENTS(2, 2, "map, room");
    HV *self = (HV *)SvRV(ST(0));
    struct feeder feeder = {
        .host = host_of(aTHX_ field_of(aTHX_ self, "pool")),
        .map = SvUV(field_of(aTHX_ self, "id")),
        .inputs = field_of(aTHX_ self, "inputs"),
        .sizes = field_of(aTHX_ self, "sizes"),
        .fed = field_of(aTHX_ self, "fed"),
        .is_canonical = SvTRUE(field_of(aTHX_ self, "has_journal")),
        .commands = SvTRUE(field_of(aTHX_ self, "has_arguments")) ? ST(0) : NULL,
    };
    SV *undefs = field_of(aTHX_ self, "undefs"); // Pool::Map::Source counts those in chunks
    if (SvROK(undefs) && !SvTRUE(field_of(aTHX_ self, "chunk_size")))
        feeder.undefs = SvRV(undefs);
    feeder.is_cbor = !feeder.host->raw && !feeder.commands;
    (void)SvPV_force_nolen(feeder.inputs);
    (void)SvPV_force_nolen(feeder.sizes);
    IV room = SvIV(ST(1)) - (IV)pending(&feeder);
    SV *source = field_of(aTHX_ self, "source"), *position = field_of(aTHX_ self, "position");
    ENTER;
    SAVETMPS;
    bool is_drained = !SvROK(source) ? add_indexes(aTHX_ &feeder, SvIV(source), position, room)
                      : SvIOK(position)
                          ? add_elements(aTHX_ &feeder, (AV *)SvRV(source), position, room)
                          : add_iterated(aTHX_ &feeder, source, room);
    flush(aTHX_ &feeder, is_drained);
    FREETMPS;
    LEAVE;
    RETURN_SV(boolSV(is_drained));
}

// keys_of(\%hash): a reference to its keys. Unlike `keys`, it does not reset a running `each`.
XS_INTERNAL(xs_keys_of) {
    ARGUMENTS(1, 1, "hash");
    RETURN_SV(sv_2mortal(newRV_inc((SV *)keys_by_iterator(aTHX_ (HV *)SvRV(ST(0))))));
}

void boot_map(pTHX) {
    newXS("Pool::XS::keys_of", xs_keys_of, __FILE__);
    newXS("Pool::XS::callback", xs_callback, __FILE__);
    newXS("Pool::XS::map_open", xs_map_open, __FILE__);
    newXS("Pool::XS::map_close", xs_map_close, __FILE__);
    newXS("Pool::XS::map_feed", xs_map_feed, __FILE__);
    newXS("Pool::XS::map_lines", xs_map_lines, __FILE__);
    newXS("Pool::XS::map_feed_text", xs_map_feed_text, __FILE__);
}
