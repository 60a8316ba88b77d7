// What Perl code calls while it runs as a job, apart from the loop in serve.c.

#include "binding.h"

// Returns the value's bytes in `out`, or dies with the reason why it cannot be sent.
static inline void encode_or_die(pTHX_ SV *value, bool raw, struct encoded *out) {
    SV *refusal = encode_value(aTHX_ value, raw, out);
    if (refusal)
        croak("%" SVf "\n", SVfARG(refusal));
}

// call($code): calls it where `last` and `goto` cannot leave it.
XS_INTERNAL(xs_call) {
    ARGUMENTS(1, 1, "code");
    call_code(aTHX_ ST(0), G_SCALAR, NULL, 0);
    XSRETURN_EMPTY;
}

void forget_signals(pTHX) {
    if (!PL_sig_pending)
        return;
    PL_sig_pending = 0;
    if (PL_psig_pend)
        Zero(PL_psig_pend, SIG_SIZE, int);
}

void run_forked(pool_worker *worker, void *code) {
    dTHX;
    forget_signals(aTHX);
    SV *address = sv_2mortal(newSVuv(PTR2UV(worker)));
    call_code(aTHX_ code, G_SCALAR, &address, 1);
}

// fail($worker, $message, $detail): tells whether the host will hear of it.
XS_INTERNAL(xs_fail) {
    ARGUMENTS(3, 3, "worker, message, detail");
    const char *message = text_for_c(aTHX_ ST(1));
    STRLEN size;
    const char *detail = SvPVbyte(ST(2), size);
    pool_worker *worker = INT2PTR(pool_worker *, SvUV(ST(0)));
    RETURN_SV(boolSV(library.worker_fail(worker, message, detail, size) == POOL_OK));
}

XS_INTERNAL(xs_flush_handles) {
    ARGUMENTS(0, 0, "");
    PerlIO_flush(NULL);
    XSRETURN_EMPTY;
}

// quit($code): ends this process without END blocks and destructors.
XS_INTERNAL(xs_quit) {
    ARGUMENTS(1, 1, "code");
    int code = SvIV(ST(0));
    PerlIO_flush(NULL);
    _exit(code);
}

XS_INTERNAL(xs_progress) {
    ARGUMENTS(3, 3, "worker, value, raw");
    struct encoded value;
    encode_or_die(aTHX_ ST(1), SvTRUE(ST(2)), &value);
    pool_worker *worker = INT2PTR(pool_worker *, SvUV(ST(0)));
    check(aTHX_ library.worker_progress(worker, value.data, value.size), 0);
    XSRETURN_EMPTY;
}

// ask($worker, $value, $raw, $pool): a call in the host gives its pool, whose callback it must run.
XS_INTERNAL(xs_ask) {
    ARGUMENTS(3, 4, "worker, value, raw, pool = undef");
    struct host *host = items > 3 && SvOK(ST(3)) ? host_of(aTHX_ ST(3)) : NULL;
    pool_worker *worker = INT2PTR(pool_worker *, SvUV(ST(0)));
    bool raw = SvTRUE(ST(2));
    struct encoded question;
    encode_or_die(aTHX_ ST(1), raw, &question);
    pool_bytes answer;
    while (check(aTHX_ library.worker_ask(worker, question.data, question.size, &answer),
                 host ? ALLOW(POOL_INTERRUPTED) : 0) != POOL_OK)
        run_callbacks(aTHX_ host);
    RETURN_SV(decode_or_throw(aTHX_ answer.data, answer.size, reading_of(raw, true)));
}

// wait_readable($worker, $fd, $timeout): 1 if it is readable, undef if it is time to leave, or 0.
XS_INTERNAL(xs_wait_readable) {
    ARGUMENTS(3, 3, "worker, fd, timeout");
    pool_worker *worker = INT2PTR(pool_worker *, SvUV(ST(0)));
    pool_code code = library.worker_wait_readable(worker, SvIV(ST(1)), SvNV(ST(2)));
    check(aTHX_ code, ALLOW(POOL_TIMED_OUT) | ALLOW(POOL_INTERRUPTED) | ALLOW(POOL_CLOSED));
    RETURN_SV(code == POOL_CLOSED ? &PL_sv_undef : sv_2mortal(newSViv(code == POOL_OK)));
}

XS_INTERNAL(xs_slot) {
    ARGUMENTS(1, 1, "worker");
    uint32_t slot = library.worker_slot(INT2PTR(pool_worker *, SvUV(ST(0))));
    check(aTHX_ slot ? POOL_OK : POOL_INVALID, 0);
    RETURN_SV(sv_2mortal(newSVuv(slot)));
}

// import_slot(): copies POOL_SLOT to %ENV from the environment that the library has just made.
XS_INTERNAL(xs_import_slot) {
    ARGUMENTS(0, 0, "");
#if PERL_VERSION < 38
    // Perl must copy that before it changes it, as it may allocate in a way of its own.
    PL_origenviron = environ;
#endif
    const char *slot = getenv("POOL_SLOT");
    if (slot)
        (void)hv_stores(GvHVn(PL_envgv), "POOL_SLOT", newSVpv(slot, 0));
    XSRETURN_EMPTY;
}

XS_INTERNAL(xs_deadline) {
    ARGUMENTS(2, 2, "worker, seconds");
    check(aTHX_ library.worker_deadline(INT2PTR(pool_worker *, SvUV(ST(0))), SvNV(ST(1))), 0);
    XSRETURN_EMPTY;
}

void boot_worker(pTHX) {
    newXS("Pool::XS::call", xs_call, __FILE__);
    newXS("Pool::XS::fail", xs_fail, __FILE__);
    newXS("Pool::XS::flush_handles", xs_flush_handles, __FILE__);
    newXS("Pool::XS::quit", xs_quit, __FILE__);
    newXS("Pool::XS::progress", xs_progress, __FILE__);
    newXS("Pool::XS::slot", xs_slot, __FILE__);
    newXS("Pool::XS::import_slot", xs_import_slot, __FILE__);
    newXS("Pool::XS::deadline", xs_deadline, __FILE__);
    newXS("Pool::XS::ask", xs_ask, __FILE__);
    newXS("Pool::XS::wait_readable", xs_wait_readable, __FILE__);
}
