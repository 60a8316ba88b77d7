// Writes a Perl value as CBOR.
//
// One walk is enough for most values. If it meets a container twice, a second walk writes the
// value again with that container marked. If it meets what CBOR cannot carry, Storable takes over.

#include "codec.h"
#include "iterate.h"

// What `seen` says of a container. From 0 up, it is the container's number among the shared.
enum { MET_ONCE = -2, MET_AGAIN = -1 };

struct encoder {
    struct encoded *out;
    HV *seen;    // by address, the containers that might be met again
    SV *foreign; // the name of the first thing that CBOR cannot carry
    SV *refusal;
    IV marked;
    bool has_shared, is_second_walk;
};

static void put_value(pTHX_ struct encoder *encoder, SV *value, int depth);

static void grow(pTHX_ struct encoded *out, size_t more) {
    out->capacity = 2 * out->size + more + sizeof out->small;
    if (out->large) {
        out->data = SvGROW(out->large, out->capacity);
    } else {
        out->large = sv_2mortal(newSV(out->capacity));
        out->data = memcpy(SvPVX(out->large), out->small, out->size);
    }
}

static inline bool has_room(const struct encoded *out, size_t more) {
    return more <= out->capacity - out->size || has_memory_for(2 * out->size + more);
}

static inline char *append(pTHX_ struct encoded *out, size_t size) {
    if (size > out->capacity - out->size)
        grow(aTHX_ out, size);
    out->size += size;
    return out->data + out->size - size;
}

// Writes a first byte, and then `width` bytes of `number`.
static inline void put_fixed(pTHX_ struct encoded *out, U8 first, uint64_t number, int width) {
    char *at = append(aTHX_ out, 1 + width);
    at[0] = (char)first;
    for (; width; number >>= 8)
        at[width--] = (char)number;
}

static void put_head(pTHX_ struct encoded *out, enum major major, uint64_t number) {
    char *at = append(aTHX_ out, LONGEST_HEAD);
    out->size -= LONGEST_HEAD - write_head(at, major, number);
}

static void put_chars(pTHX_ struct encoded *out, const char *data, size_t size, bool is_text) {
    if (is_text && size && !is_c9strict_utf8_string((const U8 *)data, size)) {
        put_head(aTHX_ out, MAJOR_TAG, TAG_PERL_TEXT);
        is_text = false;
    }
    put_head(aTHX_ out, is_text ? MAJOR_TEXT : MAJOR_BYTES, size);
    memcpy(append(aTHX_ out, size), data, size);
}

static void put_string(pTHX_ struct encoded *out, SV *string) {
    STRLEN size;
    const char *data = SvPV_nomg_const(string, size);
    put_chars(aTHX_ out, data, size, SvUTF8(string));
}

static void put_signed(pTHX_ struct encoded *out, IV number) {
    char *at = append(aTHX_ out, LONGEST_HEAD);
    out->size -= LONGEST_HEAD - write_integer(at, number);
}

// Perl makes no difference between 2.0 and 2, so a whole number goes as an integer.
static void put_float(pTHX_ struct encoded *out, double number) {
    union {
        float number;
        uint32_t bits;
    } narrow = {(float)number};
    union {
        double number;
        uint64_t bits;
    } wide = {number};
    if (fabs(number) < 0x1p53 && number == (double)(IV)number && (number != 0 || !signbit(number)))
        put_signed(aTHX_ out, (IV)number);
    else if (narrow.number == number)
        put_fixed(aTHX_ out, CBOR_FLOAT, narrow.bits, 4);
    else
        put_fixed(aTHX_ out, CBOR_DOUBLE, wide.bits, 8);
}

static void note_foreign(pTHX_ struct encoder *encoder, const char *name) {
    if (!encoder->foreign)
        encoder->foreign = sv_2mortal(newSVpv(name, 0));
}

// Storable carries what a long double or a quadmath number has beyond a double.
static void put_number(pTHX_ struct encoder *encoder, NV number) {
    if (sizeof number > sizeof(double) && (NV)(double)number != number && !Perl_isnan(number))
        note_foreign(aTHX_ encoder, "long double");
    else
        put_float(aTHX_ encoder->out, (double)number);
}

static void put_array(pTHX_ struct encoder *encoder, AV *array, int depth) {
    size_t count = av_count(array);
    put_head(aTHX_ encoder->out, MAJOR_ARRAY, count);
    for (size_t i = 0; i < count && !encoder->refusal; i++) {
        SV **element = av_fetch(array, i, 0);
        put_value(aTHX_ encoder, element ? *element : &PL_sv_undef, depth);
    }
}

static void put_tied_hash(pTHX_ struct encoder *encoder, HV *hash, int depth) {
    AV *keys = keys_by_iterator(aTHX_ hash);
    put_head(aTHX_ encoder->out, MAJOR_MAP, av_count(keys));
    for (size_t i = 0; i < av_count(keys) && !encoder->refusal; i++) {
        if (SvROK(AvARRAY(keys)[i])) // as in a Tie::RefHash
            note_foreign(aTHX_ encoder, "hash whose keys are references");
        put_string(aTHX_ encoder->out, AvARRAY(keys)[i]);
        HE *entry = hv_fetch_ent(hash, AvARRAY(keys)[i], false, 0);
        put_value(aTHX_ encoder, entry ? HeVAL(entry) : &PL_sv_undef, depth);
    }
}

static void put_hash(pTHX_ struct encoder *encoder, HV *hash, int depth) {
    if (HvLAZYDEL(hash)) // `each` stands on a deleted key, which Storable would free and go back to
        keys_by_iterator(aTHX_ hash);
    size_t count = HvUSEDKEYS(hash), written = 0;
    put_head(aTHX_ encoder->out, MAJOR_MAP, count);
    struct cursor cursor = {0};
    for (HE *entry;
         !encoder->refusal && written < count && (entry = next_entry(aTHX_ hash, &cursor));
         written++) {
        if (HeKLEN(entry) == HEf_SVKEY || HeKWASUTF8(entry))
            put_string(aTHX_ encoder->out, hv_iterkeysv(entry));
        else
            put_chars(aTHX_ encoder->out, HeKEY(entry), HeKLEN(entry), HeKUTF8(entry));
        put_value(aTHX_ encoder, HeVAL(entry), depth);
    }
    if ((written != count || (size_t)HvUSEDKEYS(hash) != count) && !encoder->refusal)
        encoder->refusal = newSVpvs_flags("a hash changed while it was being sent", SVs_TEMP);
}

// Writes an object of a class that CBOR has a tag for. Returns false for any other.
static bool put_tagged(pTHX_ struct encoded *out, SV *object, SV *class) {
    if (strEQ(SvPVX(class), "Pool::Bytes") && SvPOK(object) && !SvUTF8(object)) {
        put_head(aTHX_ out, MAJOR_TAG, TAG_BYTES);
        put_string(aTHX_ out, object);
        return true;
    }
    if (strNE(SvPVX(class), "Math::BigInt"))
        return false;
    SV *decimal = CALL_SUB("Pool::Value::decimal", sv_2mortal(newRV_inc(object)));
    if (!SvOK(decimal))
        return false;
    STRLEN size;
    const char *text = SvPV_const(decimal, size);
    bool is_negative = *text == '-';
    put_head(aTHX_ out, MAJOR_TAG, is_negative ? TAG_NEGATIVE : TAG_POSITIVE);
    put_string(aTHX_ out,
               magnitude_of_digits(aTHX_ text + is_negative, size - is_negative, is_negative));
    return true;
}

// Keeps track of a container. Returns true if its content has been written already.
static bool put_sharing(pTHX_ struct encoder *encoder, SV *target, bool is_weak) {
    if (!encoder->seen)
        encoder->seen = (HV *)sv_2mortal((SV *)newHV());
    SV *state = *hv_fetch(encoder->seen, (char *)&target, sizeof target, 1);
    if (!SvOK(state)) {
        sv_setiv(state, MET_ONCE);
        return false;
    }
    if (!encoder->is_second_walk) {
        if (is_weak)
            note_foreign(aTHX_ encoder, "weak reference");
        sv_setiv(state, MET_AGAIN);
        return encoder->has_shared = true;
    }
    if (SvIVX(state) >= 0) {
        put_head(aTHX_ encoder->out, MAJOR_TAG, TAG_SHARED);
        put_signed(aTHX_ encoder->out, SvIVX(state));
        return true;
    }
    if (SvIVX(state) == MET_AGAIN) {
        put_head(aTHX_ encoder->out, MAJOR_TAG, TAG_SHAREABLE);
        sv_setiv(state, encoder->marked++);
    }
    return false;
}

// It walks through foreign things too, to check their depth.
static void put_reference(pTHX_ struct encoder *encoder, SV *reference, int depth) {
    SV *target = SvRV(reference);
    bool is_weak = SvWEAKREF(reference);
    bool may_recur = !depth || SvREFCNT(target) > 1 || SvREFCNT(reference) > 1 ||
                     sv_get_backrefs(target) || encoder->is_second_walk;
    keep_alive(aTHX_ target); // also keeps its address its own, if a tied container made it
    if (SvOBJECT(target)) {
        SV *class = sv_ref(NULL, target, true);
        if (put_tagged(aTHX_ encoder->out, target, class))
            return;
        if (!encoder->foreign)
            encoder->foreign = class;
    }
    if (may_recur && put_sharing(aTHX_ encoder, target, is_weak))
        return;

    if (depth >= MAX_DEPTH) {
        encoder->refusal = newSVpvs_flags(TOO_DEEP, SVs_TEMP);
    } else if (SvTYPE(target) == SVt_PVAV) {
        put_array(aTHX_ encoder, (AV *)target, depth + 1);
    } else if (SvTYPE(target) == SVt_PVHV) {
        (is_tied((HV *)target) ? put_tied_hash : put_hash)(aTHX_ encoder, (HV *)target, depth + 1);
    } else {
        note_foreign(aTHX_ encoder, sv_reftype(target, false));
        if (SvROK(target))
            put_reference(aTHX_ encoder, target, depth + 1);
    }
}

static void put_value(pTHX_ struct encoder *encoder, SV *value, int depth) {
    struct encoded *out = encoder->out;
    if (SvGMAGICAL(value))
        value = sv_mortalcopy_flags(value, SV_GMAGIC | SV_NOSTEAL);
    if (SvROK(value))
        put_reference(aTHX_ encoder, value, depth);
    else if (SvIsBOOL(value))
        put_fixed(aTHX_ out, SvTRUE_nomg(value) ? CBOR_TRUE : CBOR_FALSE, 0, 0);
    else if (isGV_with_GP(value) || isREGEXP(value) || SvVOK(value))
        note_foreign(aTHX_ encoder, sv_reftype(value, false));
    else if (SvPOK(value) && !has_room(out, SvCUR(value)))
        encoder->refusal = no_memory(aTHX_ SvCUR(value));
    else if (SvPOK(value))
        put_string(aTHX_ out, value);
    else if (SvNOK(value) && (!SvIOK(value) || SvNVX(value) == 0))
        put_number(aTHX_ encoder, SvNVX(value));
    else if (SvIOK(value) && SvIsUV(value))
        put_head(aTHX_ out, MAJOR_UNSIGNED, SvUVX(value));
    else if (SvIOK(value))
        put_signed(aTHX_ out, SvIVX(value));
    else
        put_fixed(aTHX_ out, CBOR_NULL, 0, 0);
}

static SV *put_frozen(pTHX_ struct encoded *out, SV *value, SV *class) {
    SV *refusal = sv_newmortal();
    SV *frozen = CALL_SUB("Pool::Value::freeze", value, sv_2mortal(newRV_inc(refusal)));
    if (!SvOK(frozen))
        return refusal;
    out->size = 0;
    put_head(aTHX_ out, MAJOR_TAG, TAG_STORABLE);
    put_head(aTHX_ out, MAJOR_ARRAY, 2);
    sv_utf8_upgrade(class);
    put_string(aTHX_ out, class);
    put_string(aTHX_ out, frozen);
    return NULL;
}

static SV *put_raw(pTHX_ struct encoded *out, SV *value) {
    SV *copy = sv_mortalcopy_flags(value, SV_GMAGIC | COPY_CHEAPLY);
    if (!SvOK(copy))
        return NULL;
    if (SvROK(copy)) {
        SV *string = SvAMAGIC(copy) ? AMG_CALLunary(copy, string_amg) : NULL;
        if (!string)
            return sv_2mortal(
                newSVpvf("a raw value must be a string of bytes, not a reference to %" SVf,
                         SVfARG(sv_ref(NULL, SvRV(copy), true))));
        sv_copypv(copy = sv_newmortal(), string);
    }
    if (!sv_utf8_downgrade(copy, true))
        return newSVpvs_flags("a raw value must be bytes, but this has a character above 255",
                              SVs_TEMP);
    out->data = SvPV_nomg(copy, out->size);
    return NULL;
}

SV *encode_plainly(pTHX_ SV *value, bool raw, struct encoded *out) {
    out->data = out->small;
    out->size = 0;
    out->capacity = sizeof out->small;
    out->large = NULL;
    if (raw)
        return put_raw(aTHX_ out, value);
    if (is_plain_integer(value)) {
        out->size = write_integer(out->small, SvIVX(value));
        return NULL;
    }

    if (SvROK(value) || SvGMAGICAL(value))
        value = sv_mortalcopy_flags(value, SV_GMAGIC | SV_NOSTEAL);
    struct encoder encoder = {.out = out};
    put_value(aTHX_ &encoder, value, 0);
    if (encoder.has_shared && !encoder.refusal && !encoder.foreign) {
        out->size = 0;
        encoder.is_second_walk = true;
        put_value(aTHX_ &encoder, value, 0);
    }
    if (encoder.foreign && !encoder.refusal)
        return put_frozen(aTHX_ out, value, encoder.foreign);
    return encoder.refusal;
}
