// Runs Raku's calls, with no Perl op between the message and the callee. Pool::Bridge deals with
// the greeting, the farewell and exceptions.

#include "bridge.h"

static GV *worker, *functions, *before_reply; // Pool::Bridge's variables
static COP *call_site;                        // where a callee seems to be called from
static CV *attempt;
static int running; // how many calls do, one inside the other

struct call {
    char kind;
    SV *message, *reply;
    SV *error;   // a copy of the exception, once there is one
    AV *values;  // what to call, and the arguments; after the call, the results
    AV *watched;
};

static bool is_method(char kind) { return kind == 'm' || kind == 'M' || kind == 'v'; }

// The class of the object that this refers to, or NULL.
static HV *class_of(SV *value) {
    return SvROK(value) && SvOBJECT(SvRV(value)) ? SvSTASH(SvRV(value)) : NULL;
}

static SV *function_of(pTHX_ SV *name, SSize_t count) {
    HE *known = hv_fetch_ent(GvHVn(functions), name, false, 0);
    return known ? HeVAL(known)
                 : CALL_SUB("Pool::Bridge::function", name, sv_2mortal(newSViv(count)));
}

static SV *operation_of(pTHX_ SV *name) {
    GV *found = gv_fetchmeth_sv(gv_stashpvs("Pool::Bridge::Operations", GV_ADD), name, 0, 0);
    if (!found)
        croak(MISMATCH);
    return (SV *)GvCV(found);
}

// A result that stays as it is while the arguments are freed.
static SV *own(pTHX_ SV *result) {
    if (SvTEMP(result) && SvREFCNT(result) == 1 && !SvMAGICAL(result))
        return SvREFCNT_inc_simple_NN(result);
    return SvREFCNT_inc(temporary_copy(aTHX_ result));
}

// Makes the call, and leaves its results in the place of its values. The arguments are freed, so
// that the reply gives back those that Perl did not keep.
static void dispatch(pTHX_ struct call *call) {
    ENTER;
    SAVETMPS;
    read_message(aTHX_ call->message, call->values, call->watched);
    SSize_t count = size_of(call->values) - 1;
    if (count < 0)
        croak(MISMATCH);
    SV *target = AvARRAY(call->values)[0];
    I32 flags = isUPPER(call->kind) || call->kind == 'o' ? G_SCALAR : G_ARRAY;
    if (is_method(call->kind))
        flags |= SvROK(target) ? 0 : G_METHOD_NAMED;
    else if (call->kind == 'o')
        target = operation_of(aTHX_ target);
    else if (!SvROK(target))
        target = function_of(aTHX_ target, count);
    HV *class = call->kind == 'v' && count ? class_of(AvARRAY(call->values)[1]) : NULL;
    SV *object = class ? SvRV(AvARRAY(call->values)[1]) : NULL;

    dSP;
    PUSHMARK(SP);
    EXTEND(SP, count);
    Copy(AvARRAY(call->values) + 1, SP + 1, count, SV *);
    PL_stack_sp = SP + count;
    SAVEVPTR(PL_curcop);
    PL_curcop = call_site;
    SSize_t returned = call_sv(target, flags);
    SSize_t first = PL_stack_sp - PL_stack_base - returned + 1;
    for (SSize_t i = 0; i < returned; i++)
        av_push(call->values, own(aTHX_ PL_stack_base[first + i]));
    PL_stack_sp = PL_stack_base + first - 1;
    SV *last = AvARRAY(call->values)[AvFILLp(call->values)];
    call->kind = class && returned == 1 && class_of(last) == class && SvRV(last) == object ? '=' : 'r';
    for (; count >= 0; count--)
        SvREFCNT_dec(av_shift(call->values));
    FREETMPS;
    LEAVE;
}

// The kind and the values of the reply to a call that died.
static void explain(pTHX_ struct call *call) {
    SV *facts[] = {call->error, &PL_sv_undef, &PL_sv_undef};
    if (is_method(call->kind) && size_of(call->values) >= 2)
        Copy(AvARRAY(call->values), facts + 1, 2, SV *);
    SV *describe = (SV *)get_cv("Pool::Bridge::failure", GV_ADD);
    AV *reply = (AV *)call_code(aTHX_ describe, G_ARRAY, facts, 3);
    av_clear(call->values);
    call->kind = *SvPV_nolen(AvARRAY(reply)[0]);
    for (SSize_t i = 1; i < size_of(reply); i++)
        av_push(call->values, SvREFCNT_inc(AvARRAY(reply)[i]));
}

static void put_all_notes(pTHX_ SV *out) {
    put_link_notes(aTHX_ out);
    put_loan_notes(aTHX_ out);
    *SvEND(out) = '\0';
}

// The reply to a method that returned its invocant is one letter, unless there are notes.
static void write_reply(pTHX_ struct call *call) {
    SV *out = call->reply;
    sift_watched(aTHX_ call->watched);
    review_links(aTHX_ running == 1);
    SvCUR_set(out, 0);
    put_letter(aTHX_ out, call->kind);
    if (call->kind != '=')
        put_list(aTHX_ out, call->values, 0, true);
    put_watched(aTHX_ out, call->watched);
    put_all_notes(aTHX_ out);
    if (call->kind != '=' || SvCUR(out) == 1)
        return;
    SV *notes = newSVpvn_flags(SvPVX(out) + 1, SvCUR(out) - 1, SVs_TEMP);
    sv_setpvs(out, "r");
    put_list(aTHX_ out, call->values, 0, false);
    sv_catsv(out, notes);
}

// The part of a call that may die. It is a sub so that Perl can catch that.
XS_INTERNAL(xs_attempt) {
    dXSARGS;
    PERL_UNUSED_VAR(items);
    struct call *call = CvXSUBANY(cv).any_ptr;
    SAVEINT(running); // writing the reply can run Perl code too
    running++;
    (call->error ? explain : dispatch)(aTHX_ call);
    write_reply(aTHX_ call);
    call->kind = 0;
    XSRETURN_EMPTY;
}

static bool succeeds(pTHX_ struct call *call) {
    dSP;
    PUSHMARK(SP);
    PUTBACK;
    CvXSUBANY(attempt).any_ptr = call;
    ENTER;
    SSize_t returned = call_sv((SV *)attempt, G_VOID | G_EVAL);
    PL_stack_sp -= returned;
    LEAVE;
    return !call->kind;
}

// A reply with one integer and no note is just the integer.
static void shorten(SV *reply) {
    const size_t head = 2 + sizeof(int64_t);
    const int64_t one = 1;
    char *data = SvPVX(reply);
    if (SvCUR(reply) != head + sizeof(int64_t) || data[0] != 'r' || data[head - 1] != 'i' ||
        memcmp(data + 1, &one, sizeof one))
        return;
    memcpy(data, data + head, sizeof(int64_t));
    SvCUR_set(reply, sizeof(int64_t));
    *SvEND(reply) = '\0';
}

static SV *respond(pTHX_ SV *message) {
    STRLEN size;
    char kind = *SvPVbyte(message, size);
    if (!kind || !strchr("cCmMvo", kind) || !SvOK(GvSVn(worker)))
        return CALL_SUB("Pool::Bridge::attend", message);
    struct call call = {kind, message, new_message(aTHX), NULL, temporary_array(aTHX),
                        temporary_array(aTHX)};
    // If what Perl changed cannot be sent, the second reply says so, and the third is without it.
    for (int failures = 0; !succeeds(aTHX_ &call); failures++) {
        if (failures == 2)
            croak_sv(ERRSV);
        call.error = sv_mortalcopy(ERRSV);
        if (failures)
            call.watched = temporary_array(aTHX);
    }
    shorten(call.reply);
    SV *hook = GvSVn(before_reply);
    return SvOK(hook) ? call_code(aTHX_ keep_alive(aTHX_ hook), G_SCALAR, &call.reply, 1)
                      : call.reply;
}

// respond($message): the reply. `last` and `goto` cannot leave it.
XS_INTERNAL(xs_respond) {
    ARGUMENTS(1, 1, "message");
    SV *message = ST(0);
    PUSHSTACKi(PERLSI_MAGIC);
    SV *reply = respond(aTHX_ message);
    POPSTACK;
    RETURN_SV(reply);
}

// parse($message): a reference to an array of its values.
XS_INTERNAL(xs_parse) {
    ARGUMENTS(1, 1, "message");
    AV *values = temporary_array(aTHX);
    read_message(aTHX_ ST(0), values, temporary_array(aTHX));
    RETURN_SV(sv_2mortal(newRV_inc((SV *)values)));
}

// message($kind, \@values)
XS_INTERNAL(xs_message) {
    ARGUMENTS(2, 2, "kind, values");
    if (!SvROK(ST(1)) || SvTYPE(SvRV(ST(1))) != SVt_PVAV)
        croak_xs_usage(cv, "kind, values");
    if (!is_bridge_thread(aTHX))
        croak("Raku cannot be called from another Perl thread\n");
    SV *message = new_message(aTHX);
    review_links(aTHX_ false);
    put_letter(aTHX_ message, *SvPV_nolen(ST(0)));
    put_list(aTHX_ message, (AV *)SvRV(ST(1)), 0, false);
    put_all_notes(aTHX_ message);
    RETURN_SV(message);
}

// start_bridge(): defines the bridge's subs. Callees seem to be called from the statement that
// calls this, so that must be in a sub that stays.
XS_INTERNAL(xs_start_bridge) {
    ARGUMENTS(0, 0, "");
    call_site = PL_curcop;
    worker = gv_fetchpvs("Pool::Bridge::WORKER", GV_ADDMULTI, SVt_PV);
    functions = gv_fetchpvs("Pool::Bridge::FUNCTIONS", GV_ADDMULTI, SVt_PVHV);
    before_reply = gv_fetchpvs("Pool::Bridge::BEFORE_REPLY", GV_ADDMULTI, SVt_PV);
    attempt = newXS(NULL, xs_attempt, __FILE__);
    newXS("Pool::Bridge::serve", xs_respond, __FILE__);
    newXS("Pool::Bridge::respond", xs_respond, __FILE__);
    newXS("Pool::Bridge::Wire::parse", xs_parse, __FILE__);
    newXS("Pool::Bridge::Wire::message", xs_message, __FILE__);
    boot_bridge_links(aTHX);
    boot_bridge_loans(aTHX);
    XSRETURN_EMPTY;
}

void boot_bridge(pTHX) { newXS("Pool::XS::start_bridge", xs_start_bridge, __FILE__); }
