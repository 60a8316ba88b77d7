// Notes what an item holds, so that Pool::Worker can put it back after an attempt that failed.

#include "binding.h"
#include "iterate.h"

static void note(pTHX_ AV *log, SV *value, int sure_depth, int depth) {
    if (!value || !SvROK(value) || SvWEAKREF(value) || depth >= MAX_DEPTH)
        return;
    SV *target = SvRV(value), *copy;
    if ((depth >= sure_depth && SvREFCNT(target) > 1) || SvREADONLY(target) ||
        SvTIED_mg(target, PERL_MAGIC_tied))
        return;
    if (SvTYPE(target) == SVt_PVAV) {
        AV *array = (AV *)target;
        for (SSize_t i = 0; i <= AvFILLp(array); i++)
            note(aTHX_ log, AvARRAY(array)[i], sure_depth, depth + 1);
        copy = (SV *)av_make(AvFILLp(array) + 1, AvARRAY(array));
    } else if (SvTYPE(target) == SVt_PVHV) {
        struct cursor cursor = {0};
        for (HE *entry; (entry = next_entry(aTHX_ (HV *)target, &cursor));)
            note(aTHX_ log, HeVAL(entry), sure_depth, depth + 1);
        copy = (SV *)newHVhv((HV *)target);
    } else {
        return;
    }
    av_push(log, newRV_inc(target));
    av_push(log, newRV_noinc(copy));
}

void note_for_undo(pTHX_ AV *log, SV *item, int sure_depth) { note(aTHX_ log, item, sure_depth, 0); }
