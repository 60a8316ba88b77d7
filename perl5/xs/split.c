// Splits, for Pool::Compat::Children. Each sub takes the library's handle, and waits at most once:
// after a signal it returns, so that the caller can look at what the handler did.

#include "binding.h"

#include <poll.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#define NAP_MILLISECONDS 2
#define NOTHING_YET (ALLOW(POOL_TIMED_OUT) | ALLOW(POOL_EMPTY) | ALLOW(POOL_INTERRUPTED))

static pool_t *handle_of(pTHX_ SV *address) { return INT2PTR(pool_t *, SvUV(address)); }

static double timeout_of(pTHX_ SV *seconds) {
    return SvOK(seconds) ? fmax(SvNV(seconds), 0) : POOL_FOREVER;
}

// open_splits($workers): returns the handle of a new pool.
XS_INTERNAL(xs_open_splits) {
    ARGUMENTS(1, 1, "workers");
    pool_t *handle;
    dSAVE_ERRNO;
    pool_options options = {.workers = SvUV(ST(0)), .interruptible = true};
    check(aTHX_ library.spawn(&options, &handle), 0);
    RESTORE_ERRNO;
    RETURN_SV(sv_2mortal(newSVuv(PTR2UV(handle))));
}

// reserve($handle, [$packed_options]): returns the id.
XS_INTERNAL(xs_reserve) {
    ARGUMENTS(1, 2, "handle, options");
    const pool_job_options *options = items > 1 ? packed(aTHX_ ST(1), sizeof *options) : NULL;
    uint64_t id;
    check(aTHX_ library.reserve(handle_of(aTHX_ ST(0)), options, &id), 0);
    RETURN_SV(sv_2mortal(newSVuv(id)));
}

// next_split($handle, $timeout): returns an id or undef.
XS_INTERNAL(xs_next_split) {
    ARGUMENTS(2, 2, "handle, timeout");
    uint64_t id;
    dSAVE_ERRNO;
    pool_code code = library.next_split(handle_of(aTHX_ ST(0)), timeout_of(aTHX_ ST(1)), &id);
    RESTORE_ERRNO;
    if (check(aTHX_ code, NOTHING_YET | ALLOW(POOL_UNREAPED)) != POOL_OK)
        XSRETURN_UNDEF;
    RETURN_SV(sv_2mortal(newSVuv(id)));
}

// split($handle, $id, $worker): returns what Perl's fork would, and sets $worker in the child.
XS_INTERNAL(xs_split) {
    ARGUMENTS(3, 3, "handle, id, worker");
    pool_t *handle = handle_of(aTHX_ ST(0));
    uint64_t id = SvUV(ST(1));
    int pid = -1;
    pool_worker *worker = NULL;
    sigset_t all, mask;
    PerlIO_flush(NULL);
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &mask);
    dSAVE_ERRNO;
    prepare_to_leave();
    errno = EAGAIN; // for a refusal that no system call made
    pool_code code = library.split(handle, id, &pid, &worker);
    if (code == POOL_OK)
        RESTORE_ERRNO;
    if (pid == 0) {
        forget_signals(aTHX);
        leave_lightly(aTHX);
    }
    pthread_sigmask(SIG_SETMASK, &mask, NULL);
    if (check(aTHX_ code, ALLOW(POOL_SYSTEM)) != POOL_OK)
        XSRETURN_UNDEF;
    if (pid == 0)
        sv_setuv_mg(ST(2), PTR2UV(worker));
    RETURN_SV(sv_2mortal(newSViv(pid)));
}

XS_INTERNAL(xs_reply) {
    ARGUMENTS(2, 2, "worker, bytes");
    STRLEN size;
    const char *data = SvPVbyte(ST(1), size);
    check(aTHX_ library.worker_reply(INT2PTR(pool_worker *, SvUV(ST(0))), data, size), 0);
    XSRETURN_EMPTY;
}

static int wait_status(const pool_outcome *outcome) {
    if (outcome->signal)
        return outcome->signal | (outcome->core_dumped ? WCOREFLAG : 0);
    return outcome->exit_code < 0 ? -1 : W_EXITCODE(outcome->exit_code, 0);
}

// Frees the outcome, and returns a temporary hash of it.
static SV *end_of(pTHX_ pool_outcome *outcome) {
    static const char *const names[] = {"ok", "error", "crashed", "timeout", "cancelled", "skipped"};
    HV *end = newHV();
    (void)hv_stores(end, "id", newSVuv(outcome->job));
    (void)hv_stores(end, "pid", newSViv(outcome->pid));
    (void)hv_stores(end, "status", newSVpv(names[outcome->status], 0));
    (void)hv_stores(end, "wait_status", newSViv(wait_status(outcome)));
    if (outcome->value.size)
        (void)hv_stores(end, "value", newSVpvn(outcome->value.data, outcome->value.size));
    library.outcome_free(outcome);
    return sv_2mortal(newRV_noinc((SV *)end));
}

// reap_split($handle, $timeout): returns a hash of how some job ended, or undef.
XS_INTERNAL(xs_reap_split) {
    ARGUMENTS(2, 2, "handle, timeout");
    pool_outcome *outcome;
    dSAVE_ERRNO;
    pool_code code =
        library.reap(handle_of(aTHX_ ST(0)), POOL_ANY, timeout_of(aTHX_ ST(1)), &outcome);
    RESTORE_ERRNO;
    if (check(aTHX_ code, NOTHING_YET) != POOL_OK)
        XSRETURN_UNDEF;
    RETURN_SV(end_of(aTHX_ outcome));
}

// reap_ended($handle, $id): the same for a job whose process has ended. No signal cuts it short.
// Without an id it returns undef.
XS_INTERNAL(xs_reap_ended) {
    ARGUMENTS(2, 2, "handle, id");
    if (!SvOK(ST(1)))
        XSRETURN_UNDEF;
    pool_outcome *outcome;
    pool_code code;
    dSAVE_ERRNO;
    double timeout = 0;
    do {
        code = library.reap(handle_of(aTHX_ ST(0)), SvUV(ST(1)), timeout, &outcome);
        timeout = POOL_FOREVER;
    } while (code == POOL_TIMED_OUT || code == POOL_INTERRUPTED);
    RESTORE_ERRNO;
    check(aTHX_ code, 0);
    RETURN_SV(end_of(aTHX_ outcome));
}

// A key of `pids`, other than `except`, that is no running child, or NULL. It reaps nothing.
static SV *find_ended(pTHX_ HV *pids, IV except, bool *is_zombie) {
    hv_iterinit(pids);
    for (HE *entry; (entry = hv_iternext(pids));) {
        SV *key = hv_iterkeysv(entry);
        IV pid = SvIV(key);
        siginfo_t child = {0};
        if (except && pid == except)
            continue;
        if (waitid(P_PID, pid, &child, WEXITED | WNOHANG | WNOWAIT) < 0 || child.si_pid) {
            *is_zombie = child.si_pid;
            hv_iterinit(pids);
            return key;
        }
    }
    return NULL;
}

// ended_among($handle, \%pids, $timeout, $except): waits for one of these processes to end. It
// returns the pid and whether that is still to be reaped, or nothing. No Perl handler runs between
// the look and the sleep, so none can take the child that would have ended the sleep.
XS_INTERNAL(xs_ended_among) {
    ARGUMENTS(4, 4, "handle, pids, timeout, except");
    if (!SvROK(ST(1)) || SvTYPE(SvRV(ST(1))) != SVt_PVHV)
        croak("the table of processes is not a hash");
    HV *pids = (HV *)SvRV(ST(1));
    pool_t *handle = handle_of(aTHX_ ST(0));
    double timeout = timeout_of(aTHX_ ST(2));
    IV except = SvIV(ST(3));
    bool is_zombie;
    dSAVE_ERRNO;
    SV *pid = find_ended(aTHX_ pids, except, &is_zombie);
    if (!pid && timeout != 0 && !PL_sig_pending && hv_iterinit(pids)) {
        pool_code code = handle ? library.poll(handle, POOL_ANY, timeout) : POOL_EMPTY;
        check(aTHX_ code, NOTHING_YET);
        pid = find_ended(aTHX_ pids, except, &is_zombie);
        // The library cannot wait while it has no job, or has an outcome that is for someone else.
        if (!pid && (code == POOL_OK || code == POOL_EMPTY) && !PL_sig_pending)
            poll(NULL, 0, NAP_MILLISECONDS);
    }
    RESTORE_ERRNO;
    if (!pid)
        XSRETURN_EMPTY;
    ST(0) = pid;
    ST(1) = boolSV(is_zombie);
    XSRETURN(2);
}

// hang_up_with($parent): has this child get SIGHUP when that process, its parent, is gone.
XS_INTERNAL(xs_hang_up_with) {
    ARGUMENTS(1, 1, "parent");
    prctl(PR_SET_PDEATHSIG, SIGHUP);
    if (getppid() != SvIV(ST(0)))
        raise(SIGHUP);
    XSRETURN_EMPTY;
}

void boot_split(pTHX) {
    newXS("Pool::XS::hang_up_with", xs_hang_up_with, __FILE__);
    newXS("Pool::XS::open_splits", xs_open_splits, __FILE__);
    newXS("Pool::XS::reserve", xs_reserve, __FILE__);
    newXS("Pool::XS::next_split", xs_next_split, __FILE__);
    newXS("Pool::XS::split", xs_split, __FILE__);
    newXS("Pool::XS::reply", xs_reply, __FILE__);
    newXS("Pool::XS::reap_split", xs_reap_split, __FILE__);
    newXS("Pool::XS::reap_ended", xs_reap_ended, __FILE__);
    newXS("Pool::XS::ended_among", xs_ended_among, __FILE__);
}
