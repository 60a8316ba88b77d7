// Perl's buffers while a call's output is captured: nothing from before gets in, and nothing stays
// behind in a worker that dies.

#include "binding.h"

// The handles that flush after each print only because a call is captured.
static IO *unbuffered[3];

static void unbuffer(pTHX) {
    GV *const globs[] = {gv_fetchpvs("STDOUT", 0, SVt_PVIO), gv_fetchpvs("STDERR", 0, SVt_PVIO),
                         PL_defoutgv};
    for (size_t i = 0; i < C_ARRAY_LENGTH(globs); i++) {
        IO *io = GvIO(globs[i]);
        if (io && !(IoFLAGS(io) & IOf_FLUSH)) {
            IoFLAGS(io) |= IOf_FLUSH;
            unbuffered[i] = (IO *)SvREFCNT_inc_simple_NN(io);
        }
    }
}

static void rebuffer(pTHX) {
    for (size_t i = 0; i < C_ARRAY_LENGTH(unbuffered); i++) {
        if (unbuffered[i]) {
            IoFLAGS(unbuffered[i]) &= ~IOf_FLUSH;
            sv_2mortal((SV *)unbuffered[i]);
            unbuffered[i] = NULL;
        }
    }
}

static void on_capture(bool begins, void *unused PERL_UNUSED_DECL) {
    dTHX;
    dSAVE_ERRNO;
    dSP;
    // A layer or a signal handler may die in a flush, which must not unwind through the library.
    PUSHMARK(SP);
    PUTBACK;
    call_pv("Pool::XS::flush_handles", G_VOID | G_DISCARD | G_EVAL | G_KEEPERR);
    if (begins)
        unbuffer(aTHX);
    else
        rebuffer(aTHX);
    RESTORE_ERRNO;
}

// heed_capture($worker): call it once, before the worker's first call.
XS_INTERNAL(xs_heed_capture) {
    ARGUMENTS(1, 1, "worker");
    pool_worker *worker = INT2PTR(pool_worker *, SvUV(ST(0)));
    Zero(unbuffered, C_ARRAY_LENGTH(unbuffered), IO *); // of a captured call that made this pool
    check(aTHX_ library.worker_on_capture(worker, on_capture, NULL), 0);
    XSRETURN_EMPTY;
}

void boot_capture(pTHX) { newXS("Pool::XS::heed_capture", xs_heed_capture, __FILE__); }
