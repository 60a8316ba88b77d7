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

void throw_error(pTHX_ const char *kind, SV *message) {
    SV *class = newSVpvs_flags("Pool::Error", SVs_TEMP);
    croak_sv(CALL_SUB("Pool::Error::new", class, sv_2mortal(newSVpv(kind, 0)), message));
}
