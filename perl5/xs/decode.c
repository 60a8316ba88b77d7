// Reads CBOR, which may be malformed in any way, into a Perl value.
//
// Each function that reads returns false once it has set `problem`.

#include "codec.h"

#define INDEFINITE 31
#define MOST_RESERVED 4096 // elements that an array gets before they have been read

// It is blessed only once the whole value has been read, so that no destructor meets half of one.
struct object {
    SV *reference;
    struct object_class {
        const char *name; // in the input
        U32 size, flags;
    } class;
};

struct decoder {
    const U8 *start, *at, *end;
    AV *shareables; // what tag 28 has marked
    AV *weak;       // the references that are to be weakened
    struct object *objects;
    size_t object_count, object_room;
    const char *problem;
    bool refuses_objects;
    size_t copied; // bytes of strings that references have repeated
};

enum { MAX_COPIED = 1 << 30 };

static const char untrusted[] = UNTRUSTED;

struct head {
    U8 first;
    enum major major;
    bool is_indefinite;
    uint64_t number;
};

static bool get_value(pTHX_ struct decoder *decoder, SV *value, int depth);

static bool fail(struct decoder *decoder, const char *problem) {
    decoder->problem = problem;
    return false;
}

static inline bool has(struct decoder *decoder, uint64_t size) {
    return size <= (size_t)(decoder->end - decoder->at) || fail(decoder, "it ends too soon");
}

static inline bool skip(struct decoder *decoder, U8 byte) {
    bool is_next = decoder->at < decoder->end && *decoder->at == byte;
    decoder->at += is_next;
    return is_next;
}

static inline __attribute__((always_inline)) bool get_head(struct decoder *decoder, struct head *head) {
    if (!has(decoder, 1))
        return false;
    U8 first = *decoder->at++, low = first & 31;
    *head = (struct head){first, first >> 5, low == INDEFINITE, low < 24 ? low : 0};
    if (low < 24 || (head->is_indefinite && head->major >= MAJOR_BYTES && head->major <= MAJOR_MAP))
        return true;
    if (low > 27)
        return fail(decoder, "no item begins with this byte");
    int width = 1 << (low - 24);
    if (!has(decoder, width))
        return false;
    const U8 *at = decoder->at;
    uint64_t number = 0;
    for (decoder->at += width; width--;)
        number = number << 8 | *at++;
    head->number = number;
    return true;
}

// Whether the input has all of a string of definite length, and it is well formed.
static inline bool has_chars(struct decoder *decoder, const struct head *head) {
    if (!has(decoder, head->number))
        return false;
    return head->major != MAJOR_TEXT || !head->number ||
           is_utf8_string(decoder->at, head->number) || fail(decoder, "a text string is not UTF-8");
}

static bool get_chunk(pTHX_ struct decoder *decoder, const struct head *head, SV *string) {
    if (!has_chars(decoder, head))
        return false;
    if (SvPOK(string))
        sv_catpvn_nomg(string, (const char *)decoder->at, head->number);
    else
        sv_setpvn(string, (const char *)decoder->at, head->number);
    decoder->at += head->number;
    return true;
}

static bool get_string(pTHX_ struct decoder *decoder, const struct head *head, SV *string) {
    if (head->is_indefinite) {
        SvPVCLEAR(string);
        for (struct head chunk; !skip(decoder, CBOR_BREAK);) {
            if (!get_head(decoder, &chunk))
                return false;
            if (chunk.major != head->major || chunk.is_indefinite)
                return fail(decoder, "a string has a part of another type");
            if (!get_chunk(aTHX_ decoder, &chunk, string))
                return false;
        }
    } else if (!get_chunk(aTHX_ decoder, head, string)) {
        return false;
    }
    if (head->major == MAJOR_TEXT)
        SvUTF8_on(string);
    return true;
}

static bool expect_string(pTHX_ struct decoder *decoder, enum major major, SV *string) {
    struct head head;
    if (!get_head(decoder, &head))
        return false;
    return head.major == major ? get_string(aTHX_ decoder, &head, string)
                               : fail(decoder, "a tag has content of the wrong type");
}

static void set_big(pTHX_ SV *value, SV *magnitude, bool is_negative) {
    SV *digits = digits_of_magnitude(aTHX_ SvPVX(magnitude), SvCUR(magnitude), is_negative);
    sv_setsv(value, CALL_SUB("Pool::Value::big_integer", digits, boolSV(is_negative)));
}

// Perl's own functions trust the UTF-8 flag, so a malformed string is as unsafe as an object.
static bool get_perl_text(pTHX_ struct decoder *decoder, SV *string) {
    if (!expect_string(aTHX_ decoder, MAJOR_BYTES, string))
        return false;
    if (decoder->refuses_objects && !is_utf8_string((U8 *)SvPVX(string), SvCUR(string)))
        return fail(decoder, "a string from the queue is malformed, and trust_objects is not set");
    SvUTF8_on(string);
    return true;
}

static bool get_integer(pTHX_ struct decoder *decoder, const struct head *head, SV *value) {
    if (head->major == MAJOR_UNSIGNED) {
        sv_setuv(value, head->number);
    } else if (head->major == MAJOR_NEGATIVE && head->number <= (uint64_t)IV_MAX) {
        sv_setiv(value, ~(IV)head->number);
    } else if (head->major == MAJOR_NEGATIVE) {
        set_big(aTHX_ value, newSVpvn_flags((const char *)decoder->at - 8, 8, SVs_TEMP), true);
    } else if (head->major == MAJOR_TAG &&
               (head->number == TAG_POSITIVE || head->number == TAG_NEGATIVE)) {
        SV *magnitude = sv_newmortal();
        if (!expect_string(aTHX_ decoder, MAJOR_BYTES, magnitude))
            return false;
        set_big(aTHX_ value, magnitude, head->number == TAG_NEGATIVE);
    } else {
        return fail(decoder, "an integer was expected");
    }
    return true;
}

static double from_half(unsigned bits) {
    int exponent = bits >> 10 & 31, fraction = bits & 1023;
    double size = exponent == 31  ? (fraction ? NAN : INFINITY)
                  : exponent == 0 ? ldexp(fraction, -24)
                                  : ldexp(1024 + fraction, exponent - 25);
    return bits >> 15 ? -size : size;
}

static inline bool is_float(const struct head *head) {
    return head->first >= CBOR_HALF && head->first <= CBOR_DOUBLE;
}

static inline double float_of(const struct head *head) {
    union {
        uint32_t bits;
        float number;
    } narrow = {(uint32_t)head->number};
    union {
        uint64_t bits;
        double number;
    } wide = {head->number};
    return head->first == CBOR_DOUBLE  ? wide.number
           : head->first == CBOR_FLOAT ? narrow.number
                                       : from_half(narrow.bits);
}

static bool get_simple(pTHX_ struct decoder *decoder, const struct head *head, SV *value) {
    switch (head->first) {
    case CBOR_FALSE:
    case CBOR_TRUE:
        sv_setsv(value, boolSV(head->first == CBOR_TRUE));
        return true;
    case CBOR_NULL:
    case CBOR_UNDEFINED:
        return true;
    case CBOR_HALF:
    case CBOR_FLOAT:
    case CBOR_DOUBLE:
        sv_setnv(value, float_of(head));
        return true;
    default:
        return fail(decoder, "a simple value is unknown");
    }
}

// Whether a container has an element after the `count` that were read.
static inline bool has_more(struct decoder *decoder, const struct head *head, uint64_t count) {
    return head->is_indefinite ? !skip(decoder, CBOR_BREAK) : count < head->number;
}

static inline bool is_whole_string(const struct head *head) {
    return (head->major == MAJOR_BYTES || head->major == MAJOR_TEXT) && !head->is_indefinite;
}

// A new scalar for the next element. It has its value already, unless `is_read` is false.
static inline SV *new_element(pTHX_ struct decoder *decoder, bool *is_read) {
    const U8 *start = decoder->at;
    struct head head;
    *is_read = get_head(decoder, &head);
    if (*is_read && head.major == MAJOR_UNSIGNED)
        return newSVuv(head.number);
    if (*is_read && is_whole_string(&head) && has_chars(decoder, &head)) {
        decoder->at += head.number;
        return newSVpvn_flags((const char *)decoder->at - head.number, head.number,
                              head.major == MAJOR_TEXT ? SVf_UTF8 : 0);
    }
    if (*is_read && is_float(&head))
        return newSVnv(float_of(&head));
    *is_read = false;
    decoder->at = start;
    return newSV_type(SVt_IV); // which a reference needs
}

static bool get_array(pTHX_ struct decoder *decoder, const struct head *head, SV *value,
                      int depth) {
    AV *array = newAV();
    sv_setrv_noinc(value, (SV *)array);
    if (head->number)
        av_extend(array, (head->number < MOST_RESERVED ? head->number : MOST_RESERVED) - 1);
    for (uint64_t count = 0; has_more(decoder, head, count); count++) {
        bool is_read;
        if (AvFILLp(array) == AvMAX(array))
            av_extend(array, count);
        SV *element = AvARRAY(array)[++AvFILLp(array)] = new_element(aTHX_ decoder, &is_read);
        if (!is_read && !get_value(aTHX_ decoder, element, depth))
            return false;
    }
    return true;
}

// Reads a key that is no string of definite length. Returns a temporary, or NULL.
static SV *get_rare_key(pTHX_ struct decoder *decoder, const struct head *head) {
    SV *key = sv_newmortal();
    if (head->major == MAJOR_BYTES || head->major == MAJOR_TEXT)
        return get_string(aTHX_ decoder, head, key) ? key : NULL;
    if (head->major == MAJOR_TAG && head->number == TAG_BYTES)
        return expect_string(aTHX_ decoder, MAJOR_BYTES, key) ? key : NULL;
    if (head->major == MAJOR_TAG && head->number == TAG_PERL_TEXT)
        return get_perl_text(aTHX_ decoder, key) ? key : NULL;
    if (get_integer(aTHX_ decoder, head, key))
        return key;
    fail(decoder, "a key is neither a string nor an integer");
    return NULL;
}

// Reads a string or an integer. As for hv_store, `length` is negative for UTF-8.
static inline bool get_key(pTHX_ struct decoder *decoder, const char **key, I32 *length) {
    struct head head;
    if (!get_head(decoder, &head))
        return false;
    STRLEN size = head.number;
    bool is_text = head.major == MAJOR_TEXT;
    if (is_whole_string(&head)) {
        if (!has_chars(decoder, &head))
            return false;
        *key = (const char *)decoder->at;
        decoder->at += size;
    } else {
        SV *rare = get_rare_key(aTHX_ decoder, &head);
        if (!rare)
            return false;
        *key = SvPV_const(rare, size);
        is_text = SvUTF8(rare);
    }
    *length = is_text ? -(I32)size : (I32)size;
    return size <= I32_MAX || fail(decoder, "a key is too long");
}

static bool get_hash(pTHX_ struct decoder *decoder, const struct head *head, SV *value, int depth) {
    HV *hash = newHV();
    sv_setrv_noinc(value, (SV *)hash);
    if (head->number > HvMAX(hash))
        hv_ksplit(hash, head->number < MOST_RESERVED ? head->number : MOST_RESERVED);
    for (uint64_t count = 0; has_more(decoder, head, count); count++) {
        const char *key;
        I32 length;
        if (!get_key(aTHX_ decoder, &key, &length))
            return false;
        bool is_read;
        SV *element = new_element(aTHX_ decoder, &is_read);
        (void)hv_store(hash, key, length, element, 0);
        if (HvTOTALKEYS(hash) == count)
            return fail(decoder, "a key occurs twice");
        if (!is_read && !get_value(aTHX_ decoder, element, depth))
            return false;
    }
    return true;
}

static bool get_ratio(pTHX_ struct decoder *decoder, SV *value) {
    if (!skip(decoder, CBOR_PAIR))
        return fail(decoder, "a ratio is not a pair");
    SV *parts[] = {sv_newmortal(), sv_newmortal()};
    for (int i = 0; i < 2; i++) {
        struct head head;
        if (!get_head(decoder, &head) || !get_integer(aTHX_ decoder, &head, parts[i]))
            return false;
    }
    sv_setsv(value, CALL_SUB("Pool::Value::ratio", parts[0], parts[1]));
    return true;
}

static bool get_frozen(pTHX_ struct decoder *decoder, SV *value) {
    SV *class = sv_newmortal(), *frozen = sv_newmortal(), *problem = sv_newmortal();
    if (!skip(decoder, CBOR_PAIR))
        return fail(decoder, "a Perl object is not a pair");
    if (!expect_string(aTHX_ decoder, MAJOR_TEXT, class) ||
        !expect_string(aTHX_ decoder, MAJOR_BYTES, frozen))
        return false;
    sv_setsv(value, CALL_SUB("Pool::Value::thaw", frozen, sv_2mortal(newRV_inc(problem))));
    return !SvOK(problem) || fail(decoder, SvPV_nolen(problem));
}

// As Storable does, it loads the module of a class that lacks the overloading that it had.
static bool require_overloading(pTHX_ struct decoder *decoder, struct object_class class) {
    HV *stash = gv_stashpvn(class.name, class.size, class.flags);
    if (stash && is_overloaded(aTHX_ stash))
        return true;
    SV *name = newSVpvn_flags(class.name, class.size, class.flags | SVs_TEMP);
    SV *reason = CALL_SUB("Pool::Value::load_class", name);
    stash = gv_stashpvn(class.name, class.size, class.flags);
    if (!SvOK(reason) && stash && is_overloaded(aTHX_ stash))
        return true;
    SV *problem = newSVpvf("cannot restore the overloading of %" SVf ": %s", SVfARG(name),
                           SvOK(reason) ? SvPV_nolen(reason) : "its module has none");
    return fail(decoder, SvPVX(sv_2mortal(problem)));
}

static bool get_class(struct decoder *decoder, struct object_class *class) {
    struct head head;
    if (!get_head(decoder, &head))
        return false;
    if (head.major == MAJOR_UNSIGNED && head.number < decoder->object_count) {
        *class = decoder->objects[head.number].class;
        return true;
    }
    if (!is_whole_string(&head) || head.number > I32_MAX - 3)
        return fail(decoder, "an object has no class");
    *class = (struct object_class){(const char *)decoder->at, head.number,
                                   head.major == MAJOR_TEXT ? SVf_UTF8 : 0};
    if (!has_chars(decoder, &head))
        return false;
    decoder->at += head.number;
    return true;
}

static void add_object(pTHX_ struct decoder *decoder, struct object object) {
    if (decoder->object_count == decoder->object_room) {
        SV *room = sv_2mortal(newSV((decoder->object_room *= 4) * sizeof object));
        decoder->objects =
            memcpy(SvPVX(room), decoder->objects, decoder->object_count * sizeof object);
    }
    decoder->objects[decoder->object_count++] = object;
}

// Its content is an array, a map, or the value of a blessed scalar.
static bool get_object(pTHX_ struct decoder *decoder, bool has_overloading, SV *value, int depth) {
    struct object object = {.reference = value};
    if (!skip(decoder, CBOR_PAIR))
        return fail(decoder, "a Perl object is not a pair");
    if (!get_class(decoder, &object.class) || !has(decoder, 1) ||
        (has_overloading && !require_overloading(aTHX_ decoder, object.class)))
        return false;
    add_object(aTHX_ decoder, object);
    enum major major = *decoder->at >> 5;
    if (major == MAJOR_ARRAY || major == MAJOR_MAP)
        return get_value(aTHX_ decoder, value, depth);
    sv_setrv_noinc(value, newSV(0));
    if (major != MAJOR_TAG)
        return get_value(aTHX_ decoder, SvRV(value), depth);
    struct head head;
    return get_head(decoder, &head) &&
           (head.number == TAG_PERL_TEXT ? get_perl_text(aTHX_ decoder, SvRV(value))
                                         : fail(decoder, "a tag has content of the wrong type"));
}

static void mark_weak(pTHX_ struct decoder *decoder, SV *value) {
    if (!decoder->weak)
        decoder->weak = (AV *)sv_2mortal((SV *)newAV());
    av_push(decoder->weak, SvREFCNT_inc_simple_NN(value));
}

static void bless_objects(pTHX_ const struct decoder *decoder) {
    const char *name = NULL;
    HV *stash = NULL;
    for (size_t i = 0; i < decoder->object_count; i++) {
        struct object_class class = decoder->objects[i].class;
        if (class.name != name)
            stash = gv_stashpvn(name = class.name, class.size, class.flags | GV_ADD);
        sv_bless(decoder->objects[i].reference, stash);
    }
}

static void weaken_references(pTHX_ AV *references) {
    for (size_t i = 0; i < av_count(references); i++)
        if (SvROK(AvARRAY(references)[i]) && !SvWEAKREF(AvARRAY(references)[i]))
            sv_rvweaken(AvARRAY(references)[i]);
    av_clear(references);
}

// What a Raku caller sent has no plain form, and this text says why.
static bool get_refusal(pTHX_ struct decoder *decoder) {
    SV *reason = sv_newmortal();
    return expect_string(aTHX_ decoder, MAJOR_TEXT, reason) &&
           fail(decoder, SvPVX(sv_2mortal(newSVpvf("Raku %" SVf " for Perl", SVfARG(reason)))));
}

static bool get_shared(pTHX_ struct decoder *decoder, SV *value) {
    struct head head;
    if (!get_head(decoder, &head))
        return false;
    if (head.major != MAJOR_UNSIGNED || !decoder->shareables ||
        head.number >= av_count(decoder->shareables))
        return fail(decoder, "a reference is to nothing that came before");
    SV *shared = AvARRAY(decoder->shareables)[head.number];
    // A string is copied, so a few bytes of input could otherwise ask for any amount of memory.
    if (SvPOK(shared) && (decoder->copied += SvCUR(shared)) > MAX_COPIED)
        return fail(decoder, "its references to strings stand for more than 1 GiB");
    sv_setsv_flags(value, shared, COPY_CHEAPLY);
    return true;
}

// Empties the containers of a value that was not completed, as they may form cycles.
static void break_cycles(pTHX_ void *shareables) {
    for (size_t i = 0; i < av_count(shareables); i++) {
        SV *value = AvARRAY((AV *)shareables)[i];
        if (!SvROK(value) || SvOBJECT(SvRV(value)))
            continue;
        if (SvTYPE(SvRV(value)) == SVt_PVAV)
            av_clear((AV *)SvRV(value));
        else if (SvTYPE(SvRV(value)) == SVt_PVHV)
            hv_clear((HV *)SvRV(value));
    }
}

// The first call opens a scope, which decode_value or an exception leaves.
static void mark_shareable(pTHX_ struct decoder *decoder, SV *value) {
    if (!decoder->shareables) {
        ENTER;
        decoder->shareables = newAV();
        SAVEFREESV(decoder->shareables);
        SAVEDESTRUCTOR_X(break_cycles, decoder->shareables);
    }
    av_push(decoder->shareables, SvREFCNT_inc_simple_NN(value));
}

static bool get_tagged(pTHX_ struct decoder *decoder, const struct head *head, SV *value,
                       int depth) {
    switch (head->number) {
    case TAG_OBJECT:
    case TAG_OVERLOADED:
        return decoder->refuses_objects
                   ? fail(decoder, untrusted)
                   : get_object(aTHX_ decoder, head->number == TAG_OVERLOADED, value, depth);
    case TAG_POSITIVE:
    case TAG_NEGATIVE:
        return get_integer(aTHX_ decoder, head, value);
    case TAG_SHARED:
        return get_shared(aTHX_ decoder, value);
    case TAG_RATIO:
        return get_ratio(aTHX_ decoder, value);
    case TAG_BYTES:
        return expect_string(aTHX_ decoder, MAJOR_BYTES, value);
    case TAG_PERL_TEXT:
        return get_perl_text(aTHX_ decoder, value);
    case TAG_ONLY_RAKU:
        return get_refusal(aTHX_ decoder);
    case TAG_STORABLE:
        return decoder->refuses_objects ? fail(decoder, untrusted)
                                        : get_frozen(aTHX_ decoder, value);
    default:
        return fail(decoder,
                    SvPVX(sv_2mortal(newSVpvf("tag %" UVuf " is unknown", (UV)head->number))));
    }
}

static bool get_value(pTHX_ struct decoder *decoder, SV *value, int depth) {
    for (struct head head; get_head(decoder, &head);) {
        switch (head.major) {
        case MAJOR_UNSIGNED:
        case MAJOR_NEGATIVE:
            return get_integer(aTHX_ decoder, &head, value);
        case MAJOR_BYTES:
        case MAJOR_TEXT:
            return get_string(aTHX_ decoder, &head, value);
        case MAJOR_ARRAY:
        case MAJOR_MAP:
            if (depth >= MAX_DEPTH)
                return fail(decoder, TOO_DEEP);
            return has(decoder, head.number) && (head.major == MAJOR_MAP ? get_hash : get_array)(
                                                    aTHX_ decoder, &head, value, depth + 1);
        case MAJOR_SIMPLE:
            return get_simple(aTHX_ decoder, &head, value);
        case MAJOR_TAG:
            if (head.number == TAG_SHAREABLE)
                mark_shareable(aTHX_ decoder, value);
            else if (head.number == TAG_WEAK && decoder->refuses_objects)
                return fail(decoder, untrusted);
            else if (head.number == TAG_WEAK)
                mark_weak(aTHX_ decoder, value);
            else if (head.number != TAG_SELF_DESCRIBED)
                return get_tagged(aTHX_ decoder, &head, value, depth);
        }
    }
    return false;
}

// Taints all of the value, unless a trusted sender says where it is tainted: see taint.c.
static bool get_with_taint(pTHX_ struct decoder *decoder, SV *value) {
    TAINT_NOT;
    SV *places = &PL_sv_yes;
    if (!decoder->refuses_objects &&
        is_taint_known((const char *)decoder->at, decoder->end - decoder->at)) {
        decoder->at += sizeof TAINT_KNOWN_PAIR - 1;
        if (!get_value(aTHX_ decoder, places = sv_newmortal(), 0))
            return false;
    }
    if (!get_value(aTHX_ decoder, value, 0))
        return false;
    if (SvTRUE(places) && SvROK(value))
        CALL_SUB("Pool::Taint::restore", sv_2mortal(newRV_inc(value)), places);
    else if (SvTRUE(places))
        SvTAINTED_on(value);
    TAINT_NOT;
    return true;
}

SV *decode_value(pTHX_ const char *data, size_t size, enum reading reading, SV *value) {
    if (!has_memory_for(size))
        return no_memory(aTHX_ size);
    if (reading == READ_RAW) {
        sv_setpvn(value, data, size);
        SvTAINTED_on(value);
    }
    if (reading == READ_RAW || !size)
        return NULL;

    const U8 *start = (const U8 *)data;
    struct object few[8];
    struct decoder decoder = {.start = start, .at = start, .end = start + size, .objects = few};
    decoder.object_room = C_ARRAY_LENGTH(few);
    decoder.refuses_objects = reading == READ_NO_OBJECTS;
    bool is_read = TAINTING_get ? get_with_taint(aTHX_ &decoder, value)
                                : get_value(aTHX_ &decoder, value, 0);
    if (is_read && decoder.at != decoder.end)
        fail(&decoder, "more follows its end");
    if (!decoder.problem)
        bless_objects(aTHX_ &decoder);
    if (decoder.shareables) {
        if (!decoder.problem)
            av_clear(decoder.shareables);
        LEAVE;
    }
    if (!decoder.problem && decoder.weak)
        weaken_references(aTHX_ decoder.weak);
    if (!decoder.problem)
        return NULL;
    if (decoder.problem == untrusted)
        return newSVpvs_flags(UNTRUSTED, SVs_TEMP);
    return sv_2mortal(newSVpvf("cannot decode the value as CBOR: %s, at offset %" UVuf,
                               decoder.problem, (UV)(decoder.at - decoder.start)));
}

SV *decode_or_throw(pTHX_ const char *data, size_t size, enum reading reading) {
    SV *value = sv_newmortal();
    SV *problem = decode_value(aTHX_ data, size, reading, value);
    if (problem)
        throw_error(aTHX_ "value", problem);
    return value;
}
