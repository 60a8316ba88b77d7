// Why Perl is unwinding its stack, which it does not tell a destructor.

#include "binding.h"

#include <unwind.h>

#define VARIABLE(name) get_sv("Pool::Ending::" name, GV_ADD)

#ifdef MULTIPLICITY
#define IS_MAIN_THREAD (aTHX == PL_curinterp)
#else
#define IS_MAIN_THREAD true
#endif

static _Unwind_Reason_Code look_for_failure(struct _Unwind_Context *frame, void *is_found) {
    if (_Unwind_GetRegionStart(frame) != (uintptr_t)Perl_my_failure_exit)
        return _URC_NO_REASON;
    *(bool *)is_found = true;
    return _URC_END_OF_STACK;
}

// Perl frees the temporaries of the failed statement once it has left the main program.
static bool has_died(pTHX) {
    const PERL_SI *stack = PL_curstackinfo;
    while (stack->si_prev)
        stack = stack->si_prev;
    return stack->si_cxix < 0 && PL_phase == PERL_PHASE_RUN && PL_statusvalue &&
           !(PL_exit_flags & PERL_EXIT_EXPECTED) && IS_MAIN_THREAD;
}

// is_dying(): whether an uncaught exception is unwinding. Within the main program only the C stack
// shows that, as $? may as well come from `system` or an assignment.
XS_INTERNAL(xs_is_dying) {
    ARGUMENTS(0, 0, "");
    bool is_found = false;
    _Unwind_Backtrace(look_for_failure, &is_found);
    RETURN_SV(boolSV(is_found || has_died(aTHX)));
}

XS_INTERNAL(xs_has_called_exit) {
    ARGUMENTS(0, 0, "");
    RETURN_SV(boolSV(PL_exit_flags & PERL_EXIT_EXPECTED));
}

static _Atomic despatch_signals_proc_t next_hook;

static bool is_interrupt_pending(pTHX) {
    static const int interrupts[] = {SIGHUP, SIGINT, SIGQUIT, SIGALRM, SIGTERM};
    for (size_t i = 0; PL_psig_pend && i < sizeof interrupts / sizeof *interrupts; i++)
        if (PL_psig_pend[interrupts[i]])
            return true;
    return false;
}

static bool is_in_destructor(pTHX) {
    for (const PERL_SI *stack = PL_curstackinfo; stack; stack = stack->si_prev)
        if (stack->si_type == PERLSI_DESTROY)
            return true;
    return false;
}

static int free_leftovers(pTHX_ SV *holder PERL_UNUSED_DECL, MAGIC *magic) {
    sv_setiv(VARIABLE("is_unwinding"), 1);
    av_clear((AV *)magic->mg_obj);
    sv_setiv(VARIABLE("is_unwinding"), 0);
    return 0;
}

// The unwinding is over once the program runs again, but for the temporaries of the statement that
// caught the exception. One of those may be the last to hold a pool.
static void end_unwinding(pTHX) {
    static const MGVTBL holder_kind = {.svt_free = free_leftovers};
    if (!SvTRUE(VARIABLE("is_unwinding")))
        return;
    if (is_in_destructor(aTHX)) {
        PL_sig_pending = 1;
        return;
    }
    sv_setiv(VARIABLE("is_unwinding"), 0);
    AV *leftovers = newAV();
    while (PL_tmps_ix > PL_tmps_floor) {
        SV *temporary = PL_tmps_stack[PL_tmps_ix--];
        if (temporary) {
            SvTEMP_off(temporary);
            av_push(leftovers, temporary);
        }
    }
    sv_magicext(sv_newmortal(), (SV *)leftovers, PERL_MAGIC_ext, &holder_kind, NULL, 0);
    SvREFCNT_dec(leftovers);
}

// Throws the exception that a destructor could not, once the program is out of all destructors.
static void throw_deferred(pTHX) {
    SV *deferred = VARIABLE("deferred");
    if (!SvROK(deferred) || PL_phase != PERL_PHASE_RUN)
        return;
    if (is_in_destructor(aTHX)) {
        PL_sig_pending = 1;
        return;
    }
    SV *exception = keep_alive(aTHX_ SvRV(deferred));
    sv_setsv(deferred, &PL_sv_undef);
    croak_sv(exception);
}

static void note_unwinding(pTHX_ void *is_harmless) {
    if (*(bool *)is_harmless)
        return;
    PL_sig_pending = 1; // for end_unwinding
    sv_setiv(VARIABLE("is_unwinding"), 1);
    sv_inc(VARIABLE("interrupts"));
    if (PL_exit_flags & PERL_EXIT_EXPECTED)
        sv_setiv(VARIABLE("has_failed"), 1);
}

// Runs Perl's signal handlers, and notes if that of an interrupt dies or exits.
static void handle_signals(pTHX) {
    bool is_harmless = !is_interrupt_pending(aTHX) && !SvROK(VARIABLE("deferred"));
    ENTER;
    SAVEDESTRUCTOR_X(note_unwinding, &is_harmless);
    next_hook(aTHX);
    throw_deferred(aTHX);
    is_harmless = true;
    LEAVE;
    end_unwinding(aTHX);
}

XS_INTERNAL(xs_watch_interrupts) {
    ARGUMENTS(0, 0, "");
    if (PL_signalhook != handle_signals) {
        next_hook = PL_signalhook;
        PL_signalhook = handle_signals;
    }
    XSRETURN_EMPTY;
}

// Has Perl look at $Pool::Ending::deferred before its next statement.
XS_INTERNAL(xs_check_deferred) {
    ARGUMENTS(0, 0, "");
    PL_sig_pending = 1;
    XSRETURN_EMPTY;
}

void boot_failing(pTHX) {
    newXS("Pool::XS::is_dying", xs_is_dying, __FILE__);
    newXS("Pool::XS::has_called_exit", xs_has_called_exit, __FILE__);
    newXS("Pool::XS::watch_interrupts", xs_watch_interrupts, __FILE__);
    newXS("Pool::XS::check_deferred", xs_check_deferred, __FILE__);
}
