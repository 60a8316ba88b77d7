// Carries taint between two Perl processes that run under -T or -t.
//
// Such a process taints all that it decodes, unless the value comes in TAG_TAINT_KNOWN. That holds
// a pair: where the value is tainted, as Pool::Taint describes it, and the value.

#include "binding.h"

// Whether the call that this process works on came with TAG_TAINT_KNOWN.
static SV *caller_knows(pTHX) { return get_sv("Pool::Taint::CALLER_KNOWS", GV_ADDMULTI); }

bool set_caller_knows_taint(pTHX_ bool knows) {
    bool knew = SvTRUE(caller_knows(aTHX));
    TAINT_NOT;
    sv_setiv(caller_knows(aTHX), knows);
    return knew;
}

static SV *encode_with_taint(pTHX_ SV *value, const struct manner *manner, struct encoded *out) {
    value = sv_mortalcopy_flags(value, SV_GMAGIC | COPY_CHEAPLY);
    SV *refusal = encode_plainly(aTHX_ value, manner, out);
    if (refusal)
        return refusal;
    struct encoded places;
    SV *found = SvROK(value) ? CALL_SUB("Pool::Taint::places", value) : boolSV(SvTAINTED(value));
    refusal = encode_plainly(aTHX_ found, manner, &places);
    SV *whole = newSVpvs_flags(TAINT_KNOWN_PAIR, SVs_TEMP);
    sv_catpvn(whole, places.data, places.size);
    sv_catpvn(whole, out->data, out->size);
    out->data = SvPVX(whole);
    out->size = SvCUR(whole);
    return refusal;
}

static SV *encode_tainting(pTHX_ SV *value, const struct manner *manner, bool reader_knows,
                           struct encoded *out) {
    SV *refusal = reader_knows && !manner->is_raw ? encode_with_taint(aTHX_ value, manner, out)
                                                  : encode_plainly(aTHX_ value, manner, out);
    TAINT_NOT; // as after a sub in Perl
    return refusal;
}

SV *encode_tainting_reply(pTHX_ SV *value, const struct manner *manner, struct encoded *out) {
    return encode_tainting(aTHX_ value, manner, SvTRUE(caller_knows(aTHX)), out);
}

SV *encode_tainting_call(pTHX_ SV *value, const struct manner *manner, struct encoded *out) {
    SV **knows = hv_fetchs((HV *)manner->pool, "knows_taint", 0);
    return encode_tainting(aTHX_ value, manner, knows && SvTRUE(*knows), out);
}

// taint($scalar): taints the scalar itself, even one that is read-only.
XS_INTERNAL(xs_taint) {
    ARGUMENTS(1, 1, "scalar");
    SV *scalar = ST(0);
    if (SvIMMORTAL(scalar) || !SvOK(scalar))
        XSRETURN_EMPTY;
    U32 read_only = SvFLAGS(scalar) & (SVf_READONLY | SVf_PROTECT);
    SvFLAGS(scalar) &= ~read_only;
    SvTAINTED_on(scalar);
    SvFLAGS(scalar) |= read_only;
    XSRETURN_EMPTY;
}

// check_environment(): dies or warns if `system` would, for %ENV.
XS_INTERNAL(xs_check_environment) {
    ARGUMENTS(0, 0, "");
    TAINT_ENV();
    TAINT_NOT;
    XSRETURN_EMPTY;
}

void boot_taint(pTHX) {
    newXS("Pool::XS::taint", xs_taint, __FILE__);
    newXS("Pool::XS::check_environment", xs_check_environment, __FILE__);
}
