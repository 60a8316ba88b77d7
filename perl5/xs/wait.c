// The one loop in which the binding waits for the library, and what becomes of the library's codes.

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

// A wait whose time is up ends after this many rounds of callbacks, even if events keep coming.
#define LATE_ROUNDS 8

void run_callbacks(pTHX_ struct host *host, uint64_t job) {
    ENTER;
    SAVETMPS;
    CALL_SUB("Pool::Events::during_wait", sv_2mortal(newRV_inc(host->object)),
             sv_2mortal(newSVuv(job)));
    FREETMPS;
    LEAVE;
}

pool_code wait_for(pTHX_ struct host *host, uint64_t job, double timeout, attempt_fn *attempt,
                   void *call) {
    double deadline = timeout > 0 ? now() + timeout : 0;
    unsigned late_rounds = 0;
    if (host->listens && av_count(host->pending))
        run_callbacks(aTHX_ host, job);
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
            run_callbacks(aTHX_ host, job);
            if (timeout == 0 && ++late_rounds > LATE_ROUNDS)
                return POOL_TIMED_OUT;
        }
        if (timeout > 0)
            timeout = fmax(deadline - now(), 0);
    }
}
