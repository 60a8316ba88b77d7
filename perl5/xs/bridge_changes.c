// Compares a scalar, an array or a hash with a copy of it as it came, and says what has changed.

#include "bridge.h"

static SV *copy_of(pTHX_ SV *value) {
    SV *copy = newSV(0);
    sv_setsv_flags(copy, value, COPY_CHEAPLY);
    return copy;
}

// XS turns a number into a string just to read it, so that is no change.
static bool differ(pTHX_ SV *now, SV *before) {
    if (!SvOK(now) || !SvOK(before))
        return SvOK(now) || SvOK(before);
    if (SvROK(now) || SvROK(before))
        return !SvROK(now) || !SvROK(before) || SvRV(now) != SvRV(before);
    if (SvPOK(now) || !SvNIOK(now) || !SvNIOK(before))
        return (SvNIOK(now) && !SvPOK(now)) || !sv_eq_flags(now, before, 0);
    if (SvIOK(now) && SvIOK(before))
        return SvIVX(now) != SvIVX(before) || (SvIVX(now) < 0 && SvIsUV(now) != SvIsUV(before));
    NV new = SvNV_nomg(now), old = SvNV_nomg(before);
    return new != old && !(Perl_isnan(new) && Perl_isnan(old));
}

// The value in `hash` for the key of another hash's entry. With `value`, it stores that.
static SV *at_key(pTHX_ HV *hash, HE *entry, SV *value) {
    SV **found = hv_common(hash, NULL, HeKEY(entry), HeKLEN(entry),
                           HeKFLAGS(entry) & (HVhek_UTF8 | HVhek_WASUTF8),
                           HV_FETCH_JUST_SV | (value ? HV_FETCH_ISSTORE : 0), value, HeHASH(entry));
    return found ? *found : NULL;
}

// To look for a key that a restricted hash lacks is fatal, and a tied one would run Perl code.
static bool has_key(pTHX_ HV *hash, HE *entry) {
    const U32 aside = SvFLAGS(hash) & (SVf_READONLY | SVs_RMG | SVs_GMG | SVs_SMG);
    SvFLAGS(hash) &= ~aside;
    bool is_there = at_key(aTHX_ hash, entry, NULL);
    SvFLAGS(hash) |= aside;
    return is_there;
}

struct snapshot snapshot_of(pTHX_ SV *place) {
    if (SvTYPE(place) == SVt_PVHV) {
        HV *copy = newHV();
        struct cursor cursor = {0};
        for (HE *entry; (entry = next_entry(aTHX_ (HV *)place, &cursor));)
            at_key(aTHX_ copy, entry, copy_of(aTHX_ HeVAL(entry)));
        return (struct snapshot){(SV *)copy, NULL};
    }
    if (SvTYPE(place) != SVt_PVAV)
        return (struct snapshot){copy_of(aTHX_ place), NULL};
    AV *array = (AV *)place, *copy = newAV();
    if (!size_of(array))
        return (struct snapshot){(SV *)copy, NULL};
    av_extend(copy, AvFILLp(array));
    EACH_PART(part, place)
        av_push(copy, copy_of(aTHX_ part));
    return (struct snapshot){(SV *)copy,
                             newSVpvn((char *)AvARRAY(array), size_of(array) * sizeof(SV *))};
}

static bool is_new(pTHX_ HE *entry, HV *copy) {
    SV *before = at_key(aTHX_ copy, entry, NULL);
    return !before || differ(aTHX_ HeVAL(entry), before);
}

bool has_changed(pTHX_ SV *place, SV *copy) {
    if (SvTYPE(place) == SVt_PVHV) {
        struct cursor cursor = {0};
        size_t count = 0;
        for (HE *entry; (entry = next_entry(aTHX_ (HV *)place, &cursor)); count++)
            if (is_new(aTHX_ entry, (HV *)copy))
                return true;
        return count != (size_t)HvUSEDKEYS((HV *)copy);
    }
    if (SvTYPE(place) != SVt_PVAV)
        return differ(aTHX_ place, copy);
    if (size_of((AV *)place) != size_of((AV *)copy))
        return true;
    for (SSize_t i = 0; i < size_of((AV *)copy); i++)
        if (differ(aTHX_ element_at(aTHX_ (AV *)place, i), AvARRAY((AV *)copy)[i]))
            return true;
    return false;
}

// By address, the index that each element had.
static HV *index_origins(pTHX_ SV *origins) {
    HV *indices = (HV *)sv_2mortal((SV *)newHV());
    for (size_t i = 0; origins && i < SvCUR(origins) / sizeof(SV *); i++)
        (void)hv_store(indices, SvPVX(origins) + i * sizeof(SV *), sizeof(SV *), newSViv(i), 0);
    return indices;
}

// An element that has only moved goes as the index that it had, so it keeps its type in Raku.
static void put_elements(pTHX_ SV *out, AV *array, struct snapshot before, bool is_sole) {
    AV *copy = (AV *)before.copy;
    HV *indices = NULL;
    SSize_t count = size_of(array);
    put_word(aTHX_ out, count);
    for (SSize_t i = 0; i < count; i++) {
        SV *element = element_at(aTHX_ array, i);
        SSize_t from = i;
        if (i >= size_of(copy) || ((SV **)SvPVX(before.origins))[i] != element) {
            indices = indices ? indices : index_origins(aTHX_ before.origins);
            SV **index = hv_fetch(indices, (char *)&element, sizeof element, false);
            from = index ? SvIVX(*index) : i;
        }
        if (from < size_of(copy) && !differ(aTHX_ element, AvARRAY(copy)[from]))
            put_tagged(aTHX_ out, 'j', from);
        else
            put_value(aTHX_ out, element, 0, is_sole);
    }
}

static void put_entries(pTHX_ SV *out, HV *hash, HV *copy, bool is_sole) {
    size_t offset = SvCUR(out), count = 0;
    struct cursor cursor = {0};
    put_word(aTHX_ out, 0);
    for (HE *entry; (entry = next_entry(aTHX_ hash, &cursor));) {
        if (!is_new(aTHX_ entry, copy))
            continue;
        put_key(aTHX_ out, entry);
        put_value(aTHX_ out, HeVAL(entry), 0, is_sole);
        fill_word(out, offset, ++count);
    }
    offset = SvCUR(out), count = 0, cursor = (struct cursor){0};
    put_word(aTHX_ out, 0);
    for (HE *entry; (entry = next_entry(aTHX_ copy, &cursor));) {
        if (has_key(aTHX_ hash, entry))
            continue;
        put_key(aTHX_ out, entry);
        fill_word(out, offset, ++count);
    }
}

void put_difference(pTHX_ SV *out, SV *place, struct snapshot before, bool is_sole) {
    if (SvTYPE(place) == SVt_PVAV)
        put_elements(aTHX_ out, (AV *)place, before, is_sole);
    else if (SvTYPE(place) == SVt_PVHV)
        put_entries(aTHX_ out, (HV *)place, (HV *)before.copy, is_sole);
    else
        put_value(aTHX_ out, place, 0, is_sole);
}

static void refill_array(pTHX_ AV *array, AV *source) {
    av_fill(array, AvFILLp(source));
    for (SSize_t i = 0; i < size_of(source); i++) {
        SV *element = element_at(aTHX_ array, i), *value = AvARRAY(source)[i];
        if (!SvIMMORTAL(element))
            refill(aTHX_ element, value);
        else if (differ(aTHX_ element, value))
            av_store(array, i, SvREFCNT_inc_simple_NN(value));
    }
}

static void refill_hash(pTHX_ HV *hash, HV *source) {
    AV *gone = temporary_array(aTHX);
    struct cursor cursor = {0};
    for (HE *entry; (entry = next_entry(aTHX_ hash, &cursor));)
        if (!has_key(aTHX_ source, entry))
            av_push(gone, newSVhek(HeKEY_hek(entry)));
    EACH_PART(key, (SV *)gone)
        (void)hv_delete_ent(hash, key, G_DISCARD, 0);
    cursor = (struct cursor){0};
    for (HE *entry; (entry = next_entry(aTHX_ source, &cursor));) {
        SV *value = at_key(aTHX_ hash, entry, NULL);
        if (value && !SvIMMORTAL(value))
            refill(aTHX_ value, HeVAL(entry));
        else
            at_key(aTHX_ hash, entry, SvREFCNT_inc(HeVAL(entry)));
    }
}

// The value is Raku's, so a lock that Perl has put on it binds only Perl.
void refill(pTHX_ SV *place, SV *source) {
    const U32 lock = SvFLAGS(place) & SVf_READONLY;
    SvFLAGS(place) &= ~lock;
    if (SvTYPE(place) == SVt_PVAV)
        refill_array(aTHX_ (AV *)place, (AV *)source);
    else if (SvTYPE(place) == SVt_PVHV)
        refill_hash(aTHX_ (HV *)place, (HV *)source);
    else if (SvPOK(source) != SvPOK(place) || differ(aTHX_ source, place))
        sv_setsv_mg(place, source);
    SvFLAGS(place) |= lock;
}

// `watched` has two entries for each argument: the scalar itself, and its copy.
void watch(pTHX_ AV *watched, SV *argument) {
    av_push(watched, SvREFCNT_inc_simple_NN(argument));
    av_push(watched, copy_of(aTHX_ argument));
}

static int warn_of_late_write(pTHX_ SV *argument, MAGIC *magic) {
    PERL_UNUSED_ARG(argument);
    if (!magic->mg_private)
        warn("Raku does not see this write to an argument of a call that has returned. "
             "Pass \\($variable) for Perl to keep");
    magic->mg_private = 1;
    return 0;
}

void sift_watched(pTHX_ AV *watched) {
    static const MGVTBL kept = {.svt_set = warn_of_late_write};
    for (SSize_t i = 0; i < size_of(watched); i += 2) {
        SV *place = AvARRAY(watched)[i], *copy = AvARRAY(watched)[i + 1];
        if (!copy)
            continue;
        AvARRAY(watched)[i + 1] = NULL;
        if (SvREFCNT(place) > 1)
            sv_magicext(place, NULL, PERL_MAGIC_ext, &kept, NULL, 0);
        SvGETMAGIC(place);
        if (!differ(aTHX_ place, copy)) {
            AvARRAY(watched)[i] = NULL;
            SvREFCNT_dec(place);
        }
        SvREFCNT_dec(copy);
    }
}

void put_watched(pTHX_ SV *out, AV *watched) {
    for (SSize_t i = 0; i < size_of(watched); i += 2) {
        SV *place = AvARRAY(watched)[i];
        if (!place)
            continue;
        put_tagged(aTHX_ out, 'w', i / 2);
        put_value(aTHX_ out, place, 0, SvREFCNT(place) == 1);
    }
}
