// Making and freeing a pool, becoming a template, and the routines through which the library calls
// Perl. Those are an array of subs that each take the worker.

#include "binding.h"

enum routine { AT_LOOP, AT_SETUP, AT_TEARDOWN };

// No exception may unwind the library's frames.
static void run(pool_worker *worker, AV *routines, enum routine which) {
    dTHX;
    ENTER;
    SAVETMPS;
    save_scalar(PL_errgv);
    SV *address = sv_2mortal(newSVuv(PTR2UV(worker)));
    call_code(aTHX_ *av_fetch(routines, which, 0), G_SCALAR | G_EVAL, &address, 1);
    if (SvROK(ERRSV) || SvTRUE(ERRSV))
        PerlIO_printf(PerlIO_stderr(), "Pool: %s", SvPV_nolen(ERRSV));
    FREETMPS;
    LEAVE;
}

static void run_copy(pool_worker *worker, AV *routines, bool is_host_perl) {
    dTHX;
    forget_signals(aTHX);
    note_host(worker, is_host_perl);
    run(worker, routines, AT_LOOP);
}

static void run_forked_loop(pool_worker *worker, void *routines) { run_copy(worker, routines, true); }
static void run_for_other(pool_worker *worker, void *routines) { run_copy(worker, routines, false); }
static void run_loop(pool_worker *worker, void *routines) { run(worker, routines, AT_LOOP); }
static void run_setup(pool_worker *worker, void *routines) { run(worker, routines, AT_SETUP); }
static void run_teardown(pool_worker *worker, void *routines) { run(worker, routines, AT_TEARDOWN); }

static bool has(pTHX_ AV *routines, enum routine which) {
    SV **code = av_fetch(routines, which, 0);
    return code && SvOK(*code);
}

// spawn($packed_options, \@routines): returns the handle. The array must outlive the pool.
XS_INTERNAL(xs_spawn) {
    ARGUMENTS(2, 2, "options, routines");
    pool_options options = *(const pool_options *)packed(aTHX_ ST(0), sizeof options);
    AV *routines = options.data = SvRV(ST(1));
    if (has(aTHX_ routines, AT_LOOP))
        options.worker_loop = options.in_host ? run_loop : run_forked_loop;
    options.setup = has(aTHX_ routines, AT_SETUP) ? run_setup : NULL;
    options.teardown = has(aTHX_ routines, AT_TEARDOWN) ? run_teardown : NULL;

    options.ordered_events = true;

    dSAVE_ERRNO;
    if (options.worker_loop == run_forked_loop) {
        PerlIO_flush(NULL); // the copy must start with nothing in its buffers
        before_copy(aTHX);
    }
    pool_t *handle;
    pool_code code = library.spawn(&options, &handle);
    after_copy();
    RESTORE_ERRNO;
    check(aTHX_ code, 0);
    RETURN_SV(sv_2mortal(newSVuv(PTR2UV(handle))));
}

XS_INTERNAL(xs_free) {
    ARGUMENTS(1, 1, "handle");
    dSAVE_ERRNO;
    library.free(INT2PTR(pool_t *, SvUV(ST(0))));
    RESTORE_ERRNO;
    XSRETURN_EMPTY;
}

// worker_main(\@routines, $is_host_perl): serves as a template, and returns only by an exception.
XS_INTERNAL(xs_worker_main) {
    ARGUMENTS(1, 2, "routines, is_host_perl = false");
    pool_worker_options options = {.data = SvRV(ST(0))};
    options.worker_loop = items > 1 && SvTRUE(ST(1)) ? run_forked_loop : run_for_other;
    check(aTHX_ library.worker_main(&options), 0);
    XSRETURN_EMPTY;
}

XS_INTERNAL(xs_worker_abort) {
    ARGUMENTS(1, 1, "message");
    check(aTHX_ library.worker_abort(text_for_c(aTHX_ ST(0))), 0);
    XSRETURN_EMPTY;
}

void boot_spawn(pTHX) {
    newXS("Pool::XS::spawn", xs_spawn, __FILE__);
    newXS("Pool::XS::free", xs_free, __FILE__);
    newXS("Pool::XS::worker_main", xs_worker_main, __FILE__);
    newXS("Pool::XS::worker_abort", xs_worker_abort, __FILE__);
}
