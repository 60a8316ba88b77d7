// Lets a split skip Perl's global destruction when nobody could tell.
//
// That phase writes to every glob, so a fork has to copy most of its pages just to exit. END blocks
// have run and handles are flushed by then. What remains to be seen is a destructor, or a handle
// that does something when it is closed.

#include "binding.h"

#include <perliol.h>

// As Perl judges it, when it decides whether to call a destructor.
static bool is_empty(CV *code) {
    if (CvCONST(code))
        return true;
    return !CvISXSUB(code) && CvSTART(code) && CvSTART(code)->op_next &&
           CvSTART(code)->op_next->op_type == OP_LEAVESUB;
}

static bool has_destructor(pTHX_ HV *class) {
    const char *name = HvNAME(class);
    if (!name)
        return true;
    if (strEQ(name, "Pool::Compat::Children")) // its own does nothing in this phase
        return false;
    GV *method = gv_fetchmeth_pv(class, "DESTROY", -1, 0);
    if (method && GvCV(method))
        return !is_empty(GvCV(method));
    return gv_fetchmeth_pv(class, "AUTOLOAD", -1, 0) != NULL;
}

static bool is_plain(PerlIO *stream) {
    for (PerlIOl *layer = stream ? *stream : NULL; layer; layer = layer->next)
        if (!layer->tab || (strNE(layer->tab->name, "unix") && strNE(layer->tab->name, "perlio")))
            return false;
    return true;
}

static bool needs_destruction(pTHX_ SV *sv, HV **harmless) {
    if (SvTYPE(sv) == SVt_PVIO &&
        (IoTYPE(sv) == IoTYPE_PIPE || !is_plain(IoIFP(sv)) || !is_plain(IoOFP(sv))))
        return true;
    if (!SvOBJECT(sv))
        return false;
    for (MAGIC *magic = SvMAGIC(sv); magic; magic = magic->mg_moremagic)
        if ((magic->mg_type == PERL_MAGIC_ext || magic->mg_type == PERL_MAGIC_uvar) &&
            magic->mg_virtual && magic->mg_virtual->svt_free)
            return true;
    if (SvSTASH(sv) == *harmless)
        return false;
    return has_destructor(aTHX_ *harmless = SvSTASH(sv));
}

// Perl asks this just before global destruction, and leaves that out if the answer is true.
static int may_skip_destruction(pTHX) {
    if (PL_exitlistlen || PL_perl_destruct_level)
        return false;
    HV *harmless = NULL;
    for (SV *arena = PL_sv_arenaroot; arena; arena = (SV *)SvANY(arena))
        for (SV *sv = arena + 1; sv < arena + SvREFCNT(arena); sv++)
            if (SvTYPE(sv) >= SVt_PVMG && SvTYPE(sv) != (svtype)SVTYPEMASK && SvREFCNT(sv) &&
                needs_destruction(aTHX_ sv, &harmless))
                return false;
    return true;
}

void leave_lightly(pTHX) {
    if (PL_threadhook == Perl_nothreadhook)
        PL_threadhook = may_skip_destruction;
}
