// Finds what Perl has changed in the arguments of a call.
//
// `watched` has two entries for each: the scalar or array itself, and a copy of it as it came.

#include "bridge.h"

static SV *copy_of(pTHX_ SV *value) {
    SV *copy = newSV(0);
    sv_setsv_flags(copy, value, COPY_CHEAPLY);
    return copy;
}

void watch(pTHX_ AV *watched, SV *value, bool is_referent) {
    if (is_referent && !SvROK(value))
        croak(MISMATCH);
    SV *place = is_referent ? SvRV(value) : value;
    av_push(watched, SvREFCNT_inc_simple_NN(place));
    av_push(watched, SvTYPE(place) == SVt_PVAV
                         ? (SV *)av_make(size_of((AV *)place), AvARRAY((AV *)place))
                         : copy_of(aTHX_ place));
}

static bool differ(pTHX_ SV *now, SV *before) {
    SvGETMAGIC(now);
    if (!SvOK(now) || !SvOK(before))
        return SvOK(now) || SvOK(before);
    if (SvROK(now) || SvROK(before))
        return !SvROK(now) || !SvROK(before) || SvRV(now) != SvRV(before);
    if (SvPOK(now) || SvPOK(before) || !SvNIOK(now))
        return !sv_eq_flags(now, before, 0);
    if (SvIOK(now) && SvIOK(before))
        return SvIVX(now) != SvIVX(before);
    NV new = SvNV_nomg(now), old = SvNV_nomg(before);
    return new != old && !(Perl_isnan(new) && Perl_isnan(old));
}

static bool has_changed(pTHX_ AV *array, AV *before) {
    if (av_top_index(array) + 1 != size_of(before))
        return true;
    for (SSize_t i = 0; i < size_of(before); i++) {
        SV **element = av_fetch(array, i, false);
        if (differ(aTHX_ element ? *element : &PL_sv_undef, AvARRAY(before)[i]))
            return true;
    }
    return false;
}

void put_changes(pTHX_ SV *out, AV *watched) {
    for (SSize_t i = 0; i < size_of(watched); i += 2) {
        SV *place = AvARRAY(watched)[i], *before = AvARRAY(watched)[i + 1];
        if (SvTYPE(place) != SVt_PVAV) {
            if (!differ(aTHX_ place, before))
                continue;
            put_tagged(aTHX_ out, 'w', i / 2);
            put_value(aTHX_ out, place, 0);
        } else if (has_changed(aTHX_ (AV *)place, (AV *)before)) {
            put_tagged(aTHX_ out, 'w', i / 2);
            put_letter(aTHX_ out, 'a');
            put_list(aTHX_ out, (AV *)place, 0);
        }
    }
}
