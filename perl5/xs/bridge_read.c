// Reads a message from Raku.

#include "bridge.h"

#include <sys/resource.h>

#define STACK_IF_UNLIMITED (128 << 20)

struct reader {
    const char *at, *end;
};

static const char *take(pTHX_ struct reader *in, size_t size) {
    if (size > (size_t)(in->end - in->at))
        croak(MISMATCH);
    in->at += size;
    return in->at - size;
}

static int64_t take_word(pTHX_ struct reader *in) {
    int64_t word;
    memcpy(&word, take(aTHX_ in, sizeof word), sizeof word);
    return word;
}

// A size or a count. Each thing that it counts takes at least a byte.
static size_t take_size(pTHX_ struct reader *in) {
    size_t size = take_word(aTHX_ in);
    if (size > (size_t)(in->end - in->at))
        croak(MISMATCH);
    return size;
}

static bool is_wide(const char *text, size_t size) {
    return size && !is_invariant_string((const U8 *)text, size);
}

static void read_string(pTHX_ struct reader *in, SV *into, bool is_text) {
    size_t size = take_size(aTHX_ in);
    const char *data = take(aTHX_ in, size);
    sv_setpvn(into, data, size);
    if (is_text && is_wide(data, size))
        SvUTF8_on(into);
}

static void read_value(pTHX_ struct reader *in, SV *into, int depth);

static void read_array(pTHX_ struct reader *in, AV *array, int depth) {
    size_t count = take_size(aTHX_ in);
    if (count)
        av_extend(array, count - 1);
    while (count--) {
        SV *element = newSV(0);
        av_push(array, element);
        read_value(aTHX_ in, element, depth);
    }
}

static SV *read_key(pTHX_ struct reader *in, HV *hash, int depth) {
    if (in->at < in->end && (*in->at == 's' || *in->at == 'b')) {
        bool is_text = *in->at++ == 's';
        size_t size = take_size(aTHX_ in);
        const char *key = take(aTHX_ in, size);
        if (size > I32_MAX)
            croak("a hash key is too long for Perl\n");
        return *hv_store(hash, key, is_text && is_wide(key, size) ? -(I32)size : (I32)size,
                         newSV(0), 0);
    }
    SV *key = sv_newmortal();
    read_value(aTHX_ in, key, depth);
    return HeVAL(hv_store_ent(hash, key, newSV(0), 0));
}

static void read_hash(pTHX_ struct reader *in, HV *hash, size_t count, int depth) {
    while (count--)
        read_value(aTHX_ in, read_key(aTHX_ in, hash, depth), depth);
}

static void read_proxy(pTHX_ struct reader *in, SV *into, char letter) {
    SV *id = sv_2mortal(newSViv(take_word(aTHX_ in)));
    SV *kind = newSVpvn_flags(&letter, 1, SVs_TEMP);
    SV *proxy = CALL_SUB("Pool::Bridge::Proxies::proxy", kind, id);
    sv_setsv(into, proxy);
}

static void read_dual(pTHX_ struct reader *in, SV *into, int depth) {
    SV *number = sv_newmortal();
    read_value(aTHX_ in, number, depth);
    read_value(aTHX_ in, into, depth);
    if (!SvPOK(into) || !SvNIOK(number))
        return;
    SvUPGRADE(into, SVt_PVNV);
    if (SvIOK(number) && !SvIsUV(number)) {
        SvIV_set(into, SvIVX(number));
        SvIOK_on(into);
    } else {
        SvNV_set(into, SvNV(number));
        SvNOK_on(into);
    }
}

static char letter_of_link(SV *place) {
    return SvTYPE(place) == SVt_PVAV ? '[' : SvTYPE(place) == SVt_PVHV ? '{' : '\\';
}

// `into` is NULL for a note, which only refills. Reading may run Perl code that lets go of the link.
static void read_link(pTHX_ struct reader *in, SV *into, char letter, int depth) {
    IV id = take_word(aTHX_ in);
    SV *known = linked(id);
    SV *place = sv_2mortal(letter == '[' ? (SV *)newAV() : letter == '{' ? (SV *)newHV() : newSV(0));
    SvTEMP_off(place);
    if (letter_of_link(known ? known : place) != letter)
        croak(MISMATCH);
    if (into) {
        point_at(aTHX_ into, SvREFCNT_inc(known ? known : place));
        add_link(id, SvRV(into));
    } else if (known) {
        SAVEFREESV(SvREFCNT_inc_simple_NN(known));
    }
    if (letter == '[')
        read_array(aTHX_ in, (AV *)place, depth);
    else if (letter == '{')
        read_hash(aTHX_ in, (HV *)place, take_size(aTHX_ in), depth);
    else
        read_value(aTHX_ in, place, depth);
    if (known)
        refill(aTHX_ known, place);
    settle(aTHX_ id);
}

// `into` is a new scalar.
static void read_value(pTHX_ struct reader *in, SV *into, int depth) {
    if (depth > MAX_DEPTH)
        croak(TOO_DEEP "\n");
    char letter = *take(aTHX_ in, 1);
    switch (letter) {
    case 'u':
        return;
    case 't':
    case 'f': // Perl's own false is an empty string to XS, so a database would store that
        sv_setiv(into, letter == 't');
        return;
    case 'i':
        sv_setiv(into, take_word(aTHX_ in));
        return;
    case 'd': {
        double number;
        memcpy(&number, take(aTHX_ in, sizeof number), sizeof number);
        sv_setnv(into, number);
        return;
    }
    case 's':
    case 'b':
        read_string(aTHX_ in, into, letter == 's');
        return;
    case 'I': {
        SV *digits = sv_newmortal();
        read_string(aTHX_ in, digits, false);
        SV *number = CALL_SUB("Pool::Bridge::Wire::large_integer", digits);
        sv_setsv(into, number);
        return;
    }
    case 'o': {
        SV *reference = lent(aTHX_ take_word(aTHX_ in));
        if (SvROK(reference))
            point_at(aTHX_ into, SvREFCNT_inc_simple_NN(SvRV(reference)));
        return;
    }
    case 'r':
        read_value(aTHX_ in, point_at(aTHX_ into, newSV(0)), depth + 1);
        return;
    case 'a':
        read_array(aTHX_ in, (AV *)point_at(aTHX_ into, (SV *)newAV()), depth + 1);
        return;
    case 'h':
        point_at(aTHX_ into, (SV *)newHV());
        read_hash(aTHX_ in, (HV *)SvRV(into), take_size(aTHX_ in) / 2, depth + 1);
        return;
    case '[':
    case '{':
    case '\\':
        read_link(aTHX_ in, into, letter, depth + 1);
        return;
    case '=': {
        SV *place = linked(take_word(aTHX_ in));
        if (!place)
            croak(MISMATCH);
        point_at(aTHX_ into, SvREFCNT_inc_simple_NN(place));
        return;
    }
    case 'D':
        read_dual(aTHX_ in, into, depth + 1);
        return;
    case 'A':
    case 'C':
    case 'F':
    case 'H':
    case 'O':
    case 'R':
        read_proxy(aTHX_ in, into, letter);
        return;
    default:
        croak(MISMATCH);
    }
}

static SV *new_value(pTHX_ AV *values) {
    SV *value = newSV(0);
    av_push(values, value);
    return value;
}

// Each call inside a callback takes more of C's stack. The last quarter is left for the callee.
static void check_stack(pTHX) {
    static uintptr_t lowest;
    uintptr_t here = (uintptr_t)__builtin_frame_address(0);
    if (!lowest) {
        struct rlimit stack;
        bool is_limited = !getrlimit(RLIMIT_STACK, &stack) && stack.rlim_cur < here;
        lowest = here - (is_limited ? stack.rlim_cur : STACK_IF_UNLIMITED) / 4 * 3;
    }
    if (here < lowest)
        croak("calls between Raku and Perl are nested too deeply for Perl's stack (ulimit -s)\n");
}

void read_message(pTHX_ SV *message, AV *values, AV *watched) {
    STRLEN size;
    const char *data = SvPVbyte(message, size);
    struct reader in = {data, data + size};
    take(aTHX_ &in, 1);
    while (in.at < in.end && *in.at != 'x') {
        if (*in.at == 'c') {
            ENTER;
            read_link(aTHX_ &in, NULL, take(aTHX_ &in, 2)[1], 1);
            LEAVE;
            continue;
        }
        bool is_watched = *in.at == 'w';
        in.at += is_watched;
        SV *value = new_value(aTHX_ values);
        read_value(aTHX_ &in, value, 0);
        if (is_watched)
            watch(aTHX_ watched, value);
    }
    for (in.at += in.at < in.end; in.at < in.end;)
        release(aTHX_ take_word(aTHX_ &in));
    check_stack(aTHX); // last, as the notes count even if the call fails
}
