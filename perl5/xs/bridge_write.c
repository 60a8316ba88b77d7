// Writes values for Raku.

#include "bridge.h"

// Perl's false, true and count of nothing are an integer, a float and a string at once.
static bool is_number(const SV *value) {
    const U32 all = SVf_IOK | SVf_NOK | SVf_POK;
    if (!SvPOK(value))
        return SvNIOK(value);
    if (SvIOK(value) && !SvIVX(value) && SvCUR(value) == 1 && *SvPVX_const(value) == '0')
        return true; // the string would be true in Raku
    if ((SvFLAGS(value) & all) == all && SvCUR(value) <= 1 && (UV)SvIVX(value) <= 1)
        return SvCUR(value) ? *SvPVX_const(value) == '0' + SvIVX(value) : !SvIVX(value);
#if PERL_VERSION < 36 // where a number that was used as a string looks like one
    char digits[32];
    if (SvIOK(value))
        return (size_t)snprintf(digits, sizeof digits, SvIsUV(value) ? "%" UVuf : "%" IVdf,
                                SvIVX(value)) == SvCUR(value) &&
               !memcmp(digits, SvPVX_const(value), SvCUR(value));
#endif
    return false;
}

// Perl makes no difference between 2.0 and 2, so a whole number is an integer.
static bool is_word(pTHX_ SV *value, IV *word) {
    PERL_UNUSED_CONTEXT;
    if (SvROK(value) || !is_number(value))
        return false;
    if (SvIOK(value) && (!SvNOK(value) || SvNVX(value) != 0)) {
        *word = SvIVX(value);
        return !SvIsUV(value) || *word >= 0;
    }
    NV number = SvNVX(value);
    if (!(fabs((double)number) < 0x1p53))
        return false;
    *word = (IV)number;
    return number == (NV)*word && (*word || !signbit(number));
}

static void put_bytes(pTHX_ SV *out, const char *data, size_t size) {
    put_word(aTHX_ out, size);
    memcpy(put_room(aTHX_ out, size), data, size);
}

// Raku has no surrogates and nothing past Unicode, and its decoder drops one leading BOM.
static void put_string(pTHX_ SV *out, const char *data, size_t size, bool is_utf8) {
    const U8 *bytes = (const U8 *)data;
    bool is_text = !size || (is_utf8 ? is_c9strict_utf8_string(bytes, size)
                                     : is_invariant_string(bytes, size));
    size_t mark = is_text && size >= 3 && !memcmp(data, "\xef\xbb\xbf", 3) ? 3 : 0;
    put_tagged(aTHX_ out, is_text ? 's' : 'b', mark + size);
    char *at = put_room(aTHX_ out, mark + size);
    memcpy(at, data, mark);
    memcpy(at + mark, data, size);
}

static void put_element(pTHX_ SV *out, AV *array, SSize_t index, int depth, bool is_sole) {
    SV **element = av_fetch(array, index, false);
    SV *value = element ? *element : &PL_sv_undef;
    put_value(aTHX_ out, value, depth, is_sole && SvREFCNT(value) == 1);
}

void put_list(pTHX_ SV *out, AV *values, int depth, bool is_sole) {
    SSize_t count = av_top_index(values) + 1;
    put_word(aTHX_ out, count);
    for (SSize_t i = 0; i < count; i++)
        put_element(aTHX_ out, values, i, depth, is_sole);
}

static void put_object(pTHX_ SV *out, SV *object, int depth, bool is_sole) {
    const char *name = HvNAME(SvSTASH(object));
    bool is_array = name && SvTYPE(object) == SVt_PVAV;
    if (is_array && strEQ(name, "Pool::Bridge::List")) {
        put_letter(aTHX_ out, 'a');
        put_list(aTHX_ out, (AV *)object, depth, is_sole);
    } else if (is_array && strEQ(name, "Pool::Bridge::Named")) {
        put_letter(aTHX_ out, 'p');
        put_element(aTHX_ out, (AV *)object, 0, depth, false);
        put_element(aTHX_ out, (AV *)object, 1, depth, false);
    } else {
        STRLEN size;
        SV *class = sv_ref(NULL, object, true);
        const char *text = SvPVutf8(class, size);
        put_tagged(aTHX_ out, 'O', lend(aTHX_ object));
        put_bytes(aTHX_ out, text, size);
    }
}

static char letter_of(SV *target) {
    switch (SvTYPE(target)) {
    case SVt_PVAV:
        return 'A';
    case SVt_PVHV:
        return 'H';
    case SVt_PVCV:
        return 'C';
    case SVt_PVIO:
    case SVt_PVFM:
        return 'F';
    default:
        return isGV_with_GP(target) ? 'F' : 0;
    }
}

// A key is always text. One of bytes is read as Latin-1, which is the same key to Perl.
void put_key(pTHX_ SV *out, HE *entry) {
    const char *key = HeKEY(entry);
    STRLEN size = HeKLEN(entry);
    if (!HeKUTF8(entry) && size && !is_invariant_string((const U8 *)key, size)) {
        SV *text = newSVpvn_flags(key, size, SVs_TEMP);
        key = SvPVutf8(text, size);
    }
    put_string(aTHX_ out, key, size, true);
}

static bool has_foreign_key(pTHX_ HV *hash) {
    struct cursor cursor = {0};
    for (HE *entry; HvHASKFLAGS(hash) && (entry = next_entry(aTHX_ hash, &cursor));)
        if (HeKUTF8(entry) && !is_c9strict_utf8_string((U8 *)HeKEY(entry), HeKLEN(entry)))
            return true;
    return false;
}

// Whether nobody could tell an array or a hash, which has one holder, from a copy of it.
static bool may_go_whole(pTHX_ SV *target) {
    if ((SvTYPE(target) != SVt_PVAV && SvTYPE(target) != SVt_PVHV) || SvMAGICAL(target) ||
        SvREADONLY(target) || sv_get_backrefs(target))
        return false;
    EACH_PART(part, target)
        if (is_shared(aTHX_ part) || SvGMAGICAL(part) || SvWEAKREF(part))
            return false;
    return SvTYPE(target) == SVt_PVAV || !has_foreign_key(aTHX_ (HV *)target);
}

static void put_whole(pTHX_ SV *out, SV *target, int depth) {
    if (SvTYPE(target) == SVt_PVAV) {
        put_letter(aTHX_ out, '[');
        put_list(aTHX_ out, (AV *)target, depth, true);
        return;
    }
    put_tagged(aTHX_ out, '{', HvUSEDKEYS((HV *)target));
    struct cursor cursor = {0};
    for (HE *entry; (entry = next_entry(aTHX_ (HV *)target, &cursor));) {
        put_key(aTHX_ out, entry);
        put_value(aTHX_ out, HeVAL(entry), depth, true);
    }
}

// What lies deeper than half the limit stays here, so plain data of any depth can be sent.
static void put_referent(pTHX_ SV *out, SV *target, int depth, bool is_sole) {
    is_sole = is_sole && SvREFCNT(target) == 1;
    if (++depth > MAX_DEPTH)
        croak(TOO_DEEP "\n");
    IV id;
    if (is_proxy(aTHX_ target, &id)) {
        put_tagged(aTHX_ out, 'l', id);
    } else if (SvOBJECT(target)) {
        put_object(aTHX_ out, target, depth, is_sole);
    } else if (is_sole && depth <= MAX_DEPTH / 2 && may_go_whole(aTHX_ target)) {
        put_whole(aTHX_ out, target, depth);
    } else if (is_link(target, &id)) {
        put_tagged(aTHX_ out, 'l', id);
    } else if (letter_of(target)) {
        put_tagged(aTHX_ out, letter_of(target), lend(aTHX_ target));
    } else {
        put_letter(aTHX_ out, 'r');
        put_value(aTHX_ out, target, depth, is_sole);
    }
}

static void put_number(pTHX_ SV *out, SV *value) {
    if (SvIOK(value) && SvIsUV(value)) {
        char digits[32];
        put_letter(aTHX_ out, 'I');
        put_bytes(aTHX_ out, digits, snprintf(digits, sizeof digits, "%" UVuf, SvUVX(value)));
        return;
    }
    double number = (double)SvNVX(value);
    put_letter(aTHX_ out, 'd');
    memcpy(put_room(aTHX_ out, sizeof number), &number, sizeof number);
}

// Whether a string is also a number that says something else, as $! is, or that is written just so.
// "0E0" and "007" stay strings, whatever they were used as.
static bool is_dual(pTHX_ SV *value, SV **number) {
    if (!SvPOK(value) || !SvNIOK(value))
        return false;
    *number = sv_2mortal(!SvIOK(value)   ? newSVnv(SvNVX(value))
                         : SvIsUV(value) ? newSVuv(SvUVX(value))
                                         : newSViv(SvIVX(value)));
    return !grok_number(SvPVX_const(value), SvCUR(value), NULL) ||
           sv_eq_flags(temporary_copy(aTHX_ *number), value, 0);
}

void put_value(pTHX_ SV *out, SV *value, int depth, bool is_sole) {
    IV word;
    if (SvGMAGICAL(value))
        value = temporary_copy(aTHX_ value);
    if (SvROK(value)) {
        put_referent(aTHX_ out, SvRV(value), depth, is_sole && !SvWEAKREF(value));
    } else if (isGV_with_GP(value)) {
        put_referent(aTHX_ out, temporary_copy(aTHX_ value), depth, false);
    } else if (!SvOK(value)) {
        put_letter(aTHX_ out, 'u');
    } else if (is_word(aTHX_ value, &word)) {
        put_tagged(aTHX_ out, 'i', word);
    } else if (is_number(value)) {
        put_number(aTHX_ out, value);
    } else {
        SV *number;
        if (is_dual(aTHX_ value, &number)) {
            put_letter(aTHX_ out, 'D');
            put_value(aTHX_ out, number, depth, false);
        }
        STRLEN size;
        const char *data = SvPV_nomg_const(value, size);
        put_string(aTHX_ out, data, size, SvUTF8(value));
    }
}
