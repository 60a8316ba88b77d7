// The one loop in which the binding waits, the waits for a pool as a whole, and their codes.

#include "binding.h"

// A wait this short is the cheapest, but may miss a signal. A long one follows, which cannot.
#define FIRST_WAIT 0.002

pool_code check(pTHX_ pool_code code, unsigned expected) {
    if (code != POOL_OK && !(code < 32 && expected & ALLOW(code)))
        croak_sv(CALL_SUB("Pool::XS::error", sv_2mortal(newSViv(code)),
                          sv_2mortal(newSVpv(library.error(), 0))));
    return code;
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec / 1e9;
}

// A round of callbacks ends after so many, or after so many seconds, so that a flood of events
// leaves room for other work. Outside a wait no other round may follow, so it runs at least some.
#define ROUND_MOST 256
#define ROUND_TIME 0.005
#define ROUND_LEAST 16

// A wait whose time is up ends after this many rounds, or after two if they take this long.
#define LATE_ROUNDS 8
#define LATE_TIME 0.1

// handle_events($pool, $is_in_wait): one round.
XS_INTERNAL(xs_handle_events) {
    ARGUMENTS(2, 2, "pool, is_in_wait");
    SV *pool = ST(0), *is_in_wait = ST(1);
    SV *handle = (SV *)get_cv("Pool::XS::handle_event", GV_ADD);
    struct host *host = host_of(aTHX_ pool);
    unsigned least = SvTRUE(is_in_wait) ? 1 : ROUND_LEAST;
    double until = now() + ROUND_TIME;
    ENTER;
    SAVETMPS;
    SAVEINT(host->depth);
    host->depth++;
    for (unsigned count = 0; count < ROUND_MOST && (count < least || now() < until); count++) {
        SV *was_due = call_code(aTHX_ handle, G_SCALAR, (SV *[]){pool, is_in_wait}, 2);
        if (!SvTRUE(was_due))
            break;
        FREETMPS;
    }
    LEAVE;
    XSRETURN_EMPTY;
}

void run_callbacks(pTHX_ struct host *host) {
    ENTER;
    SAVETMPS;
    CALL_SUB("Pool::Events::run_due", sv_2mortal(newRV_inc(host->object)), &PL_sv_yes);
    FREETMPS;
    LEAVE;
}

pool_code wait_for(pTHX_ struct host *host, double timeout, attempt_fn *attempt, void *call) {
    double deadline = timeout > 0 ? now() + timeout : 0;
    double late_since = 0;
    unsigned late_rounds = 0;
    for (bool is_first = true;; is_first = false) {
        bool is_brief = is_first && (timeout < 0 || timeout > FIRST_WAIT);
        dSAVE_ERRNO;
        pool_code code = attempt(host->handle, is_brief ? FIRST_WAIT : timeout, call);
        RESTORE_ERRNO;
        if (code != POOL_INTERRUPTED && !(code == POOL_TIMED_OUT && is_brief))
            return code;

        // The library holds nothing of ours here, so any Perl code may run, use the pool, or die.
        PERL_ASYNC_CHECK();
        if (host->listens && code == POOL_INTERRUPTED) {
            if (timeout == 0 && !late_rounds++)
                late_since = now();
            if (late_rounds > LATE_ROUNDS || (late_rounds > 2 && now() > late_since + LATE_TIME))
                return POOL_TIMED_OUT;
            run_callbacks(aTHX_ host);
        }
        if (timeout > 0)
            timeout = fmax(deadline - now(), 0);
    }
}

static pool_code try_poll(pool_t *handle, double timeout, void *id) {
    return library.poll(handle, *(uint64_t *)id, timeout);
}

pool_code poll_job(pTHX_ struct host *host, uint64_t id, double timeout) {
    pool_code code = wait_for(aTHX_ host, timeout, try_poll, &id);
    return check(aTHX_ code, ALLOW(POOL_TIMED_OUT) | ALLOW(POOL_EMPTY) | ALLOW(POOL_UNKNOWN));
}

XS_INTERNAL(xs_poll) {
    ARGUMENTS(2, 2, "pool, timeout");
    struct host *host = host_of(aTHX_ ST(0));
    RETURN_SV(boolSV(HvUSEDKEYS(host->shelf) ||
                     poll_job(aTHX_ host, POOL_ANY, SvNV(ST(1))) == POOL_OK));
}

// cancel($handle, $id)
XS_INTERNAL(xs_cancel) {
    ARGUMENTS(2, 2, "handle, id");
    pool_t *handle = INT2PTR(pool_t *, SvUV(ST(0)));
    check(aTHX_ library.cancel(handle, SvUV(ST(1))), ALLOW(POOL_UNKNOWN));
    XSRETURN_EMPTY;
}

static pool_code try_shutdown(pool_t *handle, double timeout, void *call PERL_UNUSED_DECL) {
    return library.shutdown(handle, timeout);
}

// finish($pool, $timeout, $may_be_forked): tells whether the pool has shut down.
XS_INTERNAL(xs_finish) {
    ARGUMENTS(3, 3, "pool, timeout, may_be_forked");
    unsigned expected = ALLOW(POOL_TIMED_OUT) | (SvTRUE(ST(2)) ? ALLOW(POOL_FORKED) : 0);
    struct host *host = host_of(aTHX_ ST(0));
    pool_code code = wait_for(aTHX_ host, SvNV(ST(1)), try_shutdown, NULL);
    if (code == POOL_OK && library.await_events(host->handle, 0) == POOL_OK)
        hv_clear(host->callbacks); // no event is left for those of jobs that nobody has reaped
    RETURN_SV(boolSV(check(aTHX_ code, expected) == POOL_OK));
}

static pool_code try_ready(pool_t *handle, double timeout, void *call PERL_UNUSED_DECL) {
    return library.ready(handle, timeout);
}

XS_INTERNAL(xs_ready) {
    ARGUMENTS(2, 2, "pool, timeout");
    pool_code code = wait_for(aTHX_ host_of(aTHX_ ST(0)), SvNV(ST(1)), try_ready, NULL);
    RETURN_SV(boolSV(check(aTHX_ code, ALLOW(POOL_TIMED_OUT)) == POOL_OK));
}

static pool_code try_join(pool_t *handle, double timeout, void *call PERL_UNUSED_DECL) {
    return library.join(handle, timeout);
}

XS_INTERNAL(xs_join) {
    ARGUMENTS(1, 1, "pool");
    check(aTHX_ wait_for(aTHX_ host_of(aTHX_ ST(0)), POOL_FOREVER, try_join, NULL), 0);
    XSRETURN_EMPTY;
}

void boot_wait(pTHX) {
    newXS("Pool::XS::handle_events", xs_handle_events, __FILE__);
    newXS("Pool::XS::poll", xs_poll, __FILE__);
    newXS("Pool::XS::cancel", xs_cancel, __FILE__);
    newXS("Pool::XS::finish", xs_finish, __FILE__);
    newXS("Pool::XS::ready", xs_ready, __FILE__);
    newXS("Pool::XS::join", xs_join, __FILE__);
}
