// Notes what an item holds, so that Pool::Worker can put it back after an attempt that failed.

#include "binding.h"
#include "iterate.h"
#include "seen.h"

// So many scalars are copied of what an item may share with others, which can be of any size.
#define MOST_SHARED 1000

struct noter {
    AV *log;
    int sure_depth;
    size_t spare; // what is left of MOST_SHARED
    struct seen seen;
};

static SV *copy_of_scalar(pTHX_ SV *scalar) {
    bool is_weak = SvWEAKREF(scalar);
    SV *copy = newSV(0);
    sv_setsv_flags(copy, scalar, SV_GMAGIC | COPY_CHEAPLY);
    TAINT_NOT;
    return is_weak && SvROK(copy) ? sv_rvweaken(copy) : copy;
}

static void note(pTHX_ struct noter *noter, SV *value, bool is_shared, int depth);

// These two note what the container holds, and return its copy.

static SV *note_array(pTHX_ struct noter *noter, AV *array, bool is_shared, int depth) {
    AV *copy = newAV();
    av_fill(copy, AvFILLp(array));
    for (SSize_t i = 0; i <= AvFILLp(array); i++) {
        SV *element = AvARRAY(array)[i];
        if (element) {
            note(aTHX_ noter, element, is_shared, depth);
            av_store(copy, i, copy_of_scalar(aTHX_ element));
        }
    }
    return (SV *)copy;
}

static SV *note_hash(pTHX_ struct noter *noter, HV *hash, bool is_shared, int depth) {
    HV *copy = newHV();
    struct cursor cursor = {0};
    for (HE *entry; (entry = next_entry(aTHX_ hash, &cursor));) {
        SV *key = hv_iterkeysv(entry), *element = HeVAL(entry);
        note(aTHX_ noter, element, is_shared, depth);
        (void)hv_store_ent(copy, key, copy_of_scalar(aTHX_ element), 0);
    }
    return (SV *)copy;
}

// How many scalars a copy takes, or 0 for what cannot be put back.
static size_t size_of(pTHX_ SV *target) {
    if (SvREADONLY(target) || SvTIED_mg(target, PERL_MAGIC_tied))
        return 0;
    if (SvTYPE(target) == SVt_PVAV)
        return 2 + AvFILLp((AV *)target);
    if (SvTYPE(target) == SVt_PVHV)
        return HvNAME_HEK((HV *)target) ? 0 : 1 + HvTOTALKEYS((HV *)target);
    // A blessed scalar often holds an address that the attempt may have freed.
    return SvTYPE(target) <= SVt_PVMG && !SvMAGICAL(target) && !SvOBJECT(target);
}

static void note(pTHX_ struct noter *noter, SV *value, bool is_shared, int depth) {
    if (!SvROK(value) || SvWEAKREF(value) || depth >= MAX_DEPTH)
        return;
    SV *target = SvRV(value), *copy;
    size_t size = size_of(aTHX_ target);
    is_shared |= depth >= noter->sure_depth && SvREFCNT(target) > 1;
    if (!size || (is_shared && size > noter->spare) ||
        (SvREFCNT(target) > 1 && (*number_for(aTHX_ & noter->seen, target))++))
        return;
    if (is_shared)
        noter->spare -= size;
    if (SvTYPE(target) == SVt_PVAV) {
        copy = note_array(aTHX_ noter, (AV *)target, is_shared, depth + 1);
    } else if (SvTYPE(target) == SVt_PVHV) {
        copy = note_hash(aTHX_ noter, (HV *)target, is_shared, depth + 1);
    } else {
        note(aTHX_ noter, target, is_shared, depth + 1);
        copy = copy_of_scalar(aTHX_ target);
    }
    av_push(noter->log, newRV_inc(target));
    av_push(noter->log, newRV_noinc(copy));
}

void note_for_undo(pTHX_ AV *log, SV *item, int sure_depth) {
    struct noter noter = {.log = log, .sure_depth = sure_depth, .spare = MOST_SHARED};
    forget_all(&noter.seen);
    note(aTHX_ &noter, item, false, 0);
}
