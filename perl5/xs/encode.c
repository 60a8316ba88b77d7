// Writes a Perl value as CBOR.
//
// One walk is enough for most values. It holds on to nothing, so if it comes to something that runs
// Perl code, a careful walk begins anew. If a walk meets a container twice, a second one writes the
// value again with that container marked. If it meets what CBOR cannot carry, Storable takes over.

#include "codec.h"
#include "iterate.h"
#include "seen.h"

// What `seen` says of a container. From 1 up, it is the container's place among the shared.
enum { MET_WEAKLY = -3, MET_ONCE = -2, MET_AGAIN = -1, NOT_MET = 0 };

// No SV lies at such an address, so `seen` can hold a scalar or a stash in these roles too.
#define AS_ELEMENT(sv) ((const char *)(sv) + 1)
#define AS_CLASS(stash) ((const char *)(stash) + 2)

// In place of a refusal, it ends a walk that is not careful.
#define NEEDS_CARE (&PL_sv_no)

struct encoder {
    struct encoded *out;
    const struct manner *manner;
    struct seen *seen;
    SV *foreign; // the name of the first thing that CBOR cannot carry
    SV *refusal;
    IV marked, objects; // how many have been written
    bool is_careful, has_shared, is_second_walk;
    bool has_weak, keeps_weak;
    bool is_exact;   // the value must arrive as through Storable
    bool has_detail; // which only Storable keeps: a tie, a restriction, a hole, an alias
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

static inline void put_head(pTHX_ struct encoded *out, enum major major, uint64_t number) {
    char *at = append(aTHX_ out, LONGEST_HEAD);
    size_t start = out->size - LONGEST_HEAD;
    out->size = start + write_head(at, major, number);
}

static inline void put_chars(pTHX_ struct encoded *out, const char *data, size_t size, bool is_text) {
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

static inline void put_signed(pTHX_ struct encoded *out, IV number) {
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

// Whether Perl code may run. If not, the walk ends.
static bool may_run_code(pTHX_ struct encoder *encoder) {
    if (!encoder->is_careful)
        encoder->refusal = NEEDS_CARE;
    return encoder->is_careful;
}

static bool is_for_perl(pTHX_ const struct encoder *encoder) {
    const struct manner *manner = encoder->manner;
    return encoder->is_exact || (manner->is_for_perl && manner->is_for_perl(aTHX_ manner->pool));
}

static bool is_tied_scalar(SV *sv) {
    return SvMAGICAL(sv) && (mg_find(sv, PERL_MAGIC_tiedscalar) || mg_find(sv, PERL_MAGIC_tiedelem));
}

static inline void put_element(pTHX_ struct encoder *encoder, SV *element, int depth) {
    if (SvREFCNT(element) == 1 && is_plain_integer(element) && SvTYPE(element) < SVt_PVMG) {
        put_signed(aTHX_ encoder->out, SvIVX(element));
        return;
    }
    if (SvOBJECT(element) || is_tied_scalar(element) ||
        (SvREFCNT(element) > 1 && !SvIMMORTAL(element) && !encoder->is_second_walk &&
         (*number_for(aTHX_ encoder->seen, AS_ELEMENT(element)))++))
        encoder->has_detail = true;
    put_value(aTHX_ encoder, element, depth);
}

static void put_array(pTHX_ struct encoder *encoder, AV *array, int depth) {
    if (SvRMAGICAL(array) && SvTIED_mg((SV *)array, PERL_MAGIC_tied)) {
        encoder->has_detail = true;
        if (!may_run_code(aTHX_ encoder))
            return;
    }
    size_t count = av_count(array);
    put_head(aTHX_ encoder->out, MAJOR_ARRAY, count);
    for (size_t i = 0; i < count && !encoder->refusal; i++) {
        SV **element =
            encoder->is_careful || SvRMAGICAL(array) ? av_fetch(array, i, 0) : AvARRAY(array) + i;
        bool exists = element && *element;
        encoder->has_detail |= !exists;
        put_element(aTHX_ encoder, exists ? *element : &PL_sv_undef, depth);
    }
}

static I32 compare_keys(pTHX_ SV *const one, SV *const other) { return sv_cmp(one, other); }

// For a hash that is tied, or whose keys must be sorted.
static void put_hash_by_keys(pTHX_ struct encoder *encoder, HV *hash, int depth) {
    AV *keys = is_tied(hash) ? keys_by_iterator(aTHX_ hash) : (AV *)sv_2mortal((SV *)newAV());
    struct cursor cursor = {0};
    for (HE *entry; !is_tied(hash) && (entry = next_entry(aTHX_ hash, &cursor));)
        av_push(keys, SvREFCNT_inc(hv_iterkeysv(entry)));
    if (encoder->manner->is_canonical)
        sortsv(AvARRAY(keys), av_count(keys), compare_keys);
    put_head(aTHX_ encoder->out, MAJOR_MAP, av_count(keys));
    for (size_t i = 0; i < av_count(keys) && !encoder->refusal; i++) {
        if (SvROK(AvARRAY(keys)[i])) // as in a Tie::RefHash
            note_foreign(aTHX_ encoder, "hash whose keys are references");
        put_string(aTHX_ encoder->out, AvARRAY(keys)[i]);
        HE *entry = hv_fetch_ent(hash, AvARRAY(keys)[i], false, 0);
        put_element(aTHX_ encoder, entry ? HeVAL(entry) : &PL_sv_undef, depth);
    }
}

static void put_hash(pTHX_ struct encoder *encoder, HV *hash, int depth) {
    encoder->has_detail |= is_tied(hash) || SvREADONLY(hash);
    if ((is_tied(hash) || HvLAZYDEL(hash)) && !may_run_code(aTHX_ encoder))
        return;
    // `each` stands on a deleted key, which Storable would free and go back to
    if (HvLAZYDEL(hash) && !is_tied(hash))
        keys_by_iterator(aTHX_ hash);
    if (is_tied(hash) || encoder->manner->is_canonical) {
        put_hash_by_keys(aTHX_ encoder, hash, depth);
        return;
    }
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
        put_element(aTHX_ encoder, HeVAL(entry), depth);
    }
    if ((written != count || (size_t)HvUSEDKEYS(hash) != count) && !encoder->refusal)
        encoder->refusal = newSVpvs_flags("a hash changed while it was being sent", SVs_TEMP);
}

static inline bool is_of(SV *object, const char *class) {
    HEK *name = HvNAME_HEK(SvSTASH(object));
    return name && (size_t)HEK_LEN(name) == strlen(class) && strEQ(HEK_KEY(name), class);
}

// Writes an object of a class that CBOR has a tag for, or ends the walk. False for any other.
static bool put_tagged(pTHX_ struct encoder *encoder, SV *object) {
    struct encoded *out = encoder->out;
    if (is_of(object, "Pool::Bytes") && SvPOK(object) && !SvUTF8(object)) {
        put_head(aTHX_ out, MAJOR_TAG, TAG_BYTES);
        put_string(aTHX_ out, object);
        return true;
    }
    if (!is_of(object, "Math::BigInt"))
        return false;
    if (!may_run_code(aTHX_ encoder))
        return true;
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
    IV *state = number_for(aTHX_ encoder->seen, target);
    if (*state == NOT_MET) {
        *state = is_weak ? MET_WEAKLY : MET_ONCE;
        return false;
    }
    if (!encoder->is_second_walk) {
        if ((is_weak || *state == MET_WEAKLY) && is_for_perl(aTHX_ encoder)) {
            encoder->keeps_weak = true;
            encoder->is_exact |= is_weak;
        } else if (is_weak) {
            note_foreign(aTHX_ encoder, "weak reference");
        }
        *state = MET_AGAIN;
        return encoder->has_shared = true;
    }
    if (*state > 0) {
        put_head(aTHX_ encoder->out, MAJOR_TAG, TAG_SHARED);
        put_signed(aTHX_ encoder->out, *state - 1);
        return true;
    }
    if (*state == MET_AGAIN) {
        put_head(aTHX_ encoder->out, MAJOR_TAG, TAG_SHAREABLE);
        *state = ++encoder->marked;
    }
    return false;
}

static bool is_plain_scalar(SV *sv) {
    return SvTYPE(sv) == SVt_PVMG && !SvROK(sv) && !SvVOK(sv) && !is_tied_scalar(sv);
}

// The tag for the first object of a class, or 0 if the class has a hook.
static uint64_t tag_of_class(pTHX_ HV *class) {
    if (find_method(aTHX_ class, "STORABLE_freeze", true))
        return 0;
    return is_overloaded(aTHX_ class) ? TAG_OVERLOADED : TAG_OBJECT;
}

// Writes what comes before an object's content. Returns false if Storable must carry the object.
static bool put_class(pTHX_ struct encoder *encoder, SV *object) {
    HV *class = SvSTASH(object);
    HEK *name = HvNAME_HEK(class);
    bool is_container = SvTYPE(object) == SVt_PVHV || SvTYPE(object) == SVt_PVAV;
    if (!(is_container || is_plain_scalar(object)) || !name || !is_for_perl(aTHX_ encoder))
        return false;
    IV *first = number_for(aTHX_ encoder->seen, AS_CLASS(class)), own = ++encoder->objects;
    bool is_first = !*first || *first >= own;
    uint64_t tag = is_first ? tag_of_class(aTHX_ class) : TAG_OBJECT;
    if (!tag)
        return false;
    put_head(aTHX_ encoder->out, MAJOR_TAG, tag);
    put_fixed(aTHX_ encoder->out, CBOR_PAIR, 0, 0);
    if (is_first) {
        put_chars(aTHX_ encoder->out, HEK_KEY(name), HEK_LEN(name), HEK_UTF8(name));
        *first = own;
    } else {
        put_signed(aTHX_ encoder->out, *first - 1);
    }
    return encoder->is_exact = encoder->keeps_weak = true;
}

// It walks through foreign things too, to check their depth.
static void put_reference(pTHX_ struct encoder *encoder, SV *reference, int depth) {
    SV *target = SvRV(reference);
    bool is_weak = depth && SvWEAKREF(reference);
    bool may_recur = !depth || SvREFCNT(target) > 1 || SvREFCNT(reference) > 1 ||
                     (SvFLAGS(target) & (SVf_OOK | SVs_RMG) && sv_get_backrefs(target)) ||
                     encoder->is_second_walk;
    if (encoder->is_careful)
        keep_alive(aTHX_ target); // also keeps its address its own, if a tied container made it
    if (SvOBJECT(target) && put_tagged(aTHX_ encoder, target)) {
        encoder->has_detail = true;
        return;
    }
    encoder->has_weak |= is_weak;
    if (is_weak && encoder->keeps_weak)
        put_head(aTHX_ encoder->out, MAJOR_TAG, TAG_WEAK);
    if (may_recur && put_sharing(aTHX_ encoder, target, is_weak))
        return;
    if (SvOBJECT(target) && !encoder->foreign && !put_class(aTHX_ encoder, target))
        encoder->foreign = sv_ref(NULL, target, true);

    if (depth >= MAX_DEPTH) {
        encoder->refusal = newSVpvs_flags(TOO_DEEP, SVs_TEMP);
    } else if (SvTYPE(target) == SVt_PVAV) {
        put_array(aTHX_ encoder, (AV *)target, depth + 1);
    } else if (SvTYPE(target) == SVt_PVHV) {
        put_hash(aTHX_ encoder, (HV *)target, depth + 1);
    } else if (SvOBJECT(target) && !encoder->foreign) {
        put_value(aTHX_ encoder, target, depth + 1);
    } else {
        note_foreign(aTHX_ encoder, sv_reftype(target, false));
        if (SvROK(target))
            put_reference(aTHX_ encoder, target, depth + 1);
    }
}

static void put_value(pTHX_ struct encoder *encoder, SV *value, int depth) {
    struct encoded *out = encoder->out;
    if (SvGMAGICAL(value) && !may_run_code(aTHX_ encoder))
        return;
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

static SV *put_frozen(pTHX_ struct encoder *encoder, SV *value) {
    struct encoded *out = encoder->out;
    SV *class = encoder->foreign, *refusal = sv_newmortal();
    SV *frozen = CALL_SUB("Pool::Value::freeze", value, boolSV(encoder->manner->is_canonical),
                          sv_2mortal(newRV_inc(refusal)));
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

// Returns NULL, a refusal or NEEDS_CARE.
static SV *put_whole(pTHX_ SV *value, const struct manner *manner, bool is_careful,
                     struct encoded *out) {
    struct seen seen;
    forget_all(&seen);
    struct encoder encoder = {.out = out, .manner = manner, .seen = &seen, .is_careful = is_careful};
    if (is_careful)
        value = sv_mortalcopy_flags(value, SV_GMAGIC | SV_NOSTEAL);
    out->size = 0;
    put_value(aTHX_ &encoder, value, 0);
    if (encoder.is_exact && encoder.has_detail)
        note_foreign(aTHX_ &encoder, "object");
    if ((encoder.has_shared || (encoder.has_weak && encoder.keeps_weak)) && !encoder.refusal &&
        !encoder.foreign) {
        out->size = encoder.objects = 0;
        encoder.is_second_walk = true;
        put_value(aTHX_ &encoder, value, 0);
    }
    return encoder.foreign && !encoder.refusal ? put_frozen(aTHX_ &encoder, value) : encoder.refusal;
}

SV *encode_plainly(pTHX_ SV *value, const struct manner *manner, struct encoded *out) {
    out->data = out->small;
    out->size = 0;
    out->capacity = sizeof out->small;
    out->large = NULL;
    if (manner->is_raw)
        return put_raw(aTHX_ out, value);
    if (is_plain_integer(value)) {
        out->size = write_integer(out->small, SvIVX(value));
        return NULL;
    }
    SV *refusal = put_whole(aTHX_ value, manner, false, out);
    return refusal == NEEDS_CARE ? put_whole(aTHX_ value, manner, true, out) : refusal;
}
