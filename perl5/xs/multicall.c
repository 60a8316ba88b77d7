// Tells a sub how it came by its @_ and its $_.

#include "binding.h"

// in_multicall(): whether `sort`, or XS such as List::Util's, runs the calling sub without a call.
// It then has no arguments, and sees the @_ of some sub further out.
XS_INTERNAL(xs_in_multicall) {
    ARGUMENTS(0, 0, "");
    I32 at = cxstack_ix;
    while (at >= 0 && CxTYPE(&cxstack[at]) != CXt_SUB)
        at--;
    EXTEND(SP, 1);
    RETURN_SV(boolSV(at >= 0 && CxMULTICALL(&cxstack[at])));
}

static bool loops_over_topic(pTHX_ const PERL_CONTEXT *cx) {
    return CxFOREACH(cx) && cx->cx_type & CXp_FOR_GV &&
           cx->blk_loop.itervar_u.gv == PL_defgv;
}

// in_topic_loop(): whether a `foreach` over $_ is under way.
XS_INTERNAL(xs_in_topic_loop) {
    ARGUMENTS(0, 0, "");
    I32 at = cxstack_ix;
    while (at >= 0 && !loops_over_topic(aTHX_ & cxstack[at]))
        at--;
    EXTEND(SP, 1);
    RETURN_SV(boolSV(at >= 0));
}

void boot_multicall(pTHX) {
    newXS("Pool::XS::in_multicall", xs_in_multicall, __FILE__);
    newXS("Pool::XS::in_topic_loop", xs_in_topic_loop, __FILE__);
}
