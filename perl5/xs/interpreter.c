// Calls from C back into Perl.

#include "interpreter.h"

SV *call_code(pTHX_ SV *code, I32 context, SV **arguments, size_t count) {
    dSP;
    PUSHSTACKi(PERLSI_MAGIC);
    PUSHMARK(SP);
    EXTEND(SP, (SSize_t)count);
    for (size_t i = 0; i < count; i++)
        PUSHs(arguments[i]);
    PUTBACK;
    ENTER; // call_sv leaves an entry on the save stack, which a long loop in C would pile up
    SSize_t returned = call_sv(code, context);
    LEAVE;
    SPAGAIN;
    SV *result = (context & G_WANT) == G_LIST
                     ? sv_2mortal((SV *)av_make(returned, SP - returned + 1))
                     : *SP;
    SP -= returned;
    PUTBACK;
    POPSTACK;
    return result;
}

CV *find_method(pTHX_ HV *class, const char *name, bool caches) {
    COP *caller = PL_curcop, quiet = *caller; // or Perl warns of each parent that is not loaded
    quiet.cop_warnings = pWARN_NONE;
    PL_curcop = &quiet;
    GV *method = gv_fetchmeth_pv(class, name, caches ? 0 : -1, 0);
    PL_curcop = caller;
    return method ? GvCV(method) : NULL;
}

bool can_allocate(size_t size) {
    void *volatile room = malloc(size + (1 << 20));
    bool has_room = room != NULL;
    free(room);
    return has_room;
}

SV *no_memory(pTHX_ size_t size) {
    return sv_2mortal(newSVpvf("memory ran out in process %d, for a copy of %" UVuf
                               " bytes in Perl (see ulimit -v and -d)",
                               (int)getpid(), (UV)size));
}

void throw_error(pTHX_ const char *kind, SV *message) {
    SV *class = newSVpvs_flags("Pool::Error", SVs_TEMP);
    croak_sv(CALL_SUB("Pool::Error::new", class, sv_2mortal(newSVpv(kind, 0)), message));
}
