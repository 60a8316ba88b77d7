// Flushing Perl's handles after each call, which mostly finds nothing to do.

#include "binding.h"

#include <perliol.h>

// Perl's table of handles begins at index 1, and has more slots than this. Each new handle takes
// the first free one, and a slot has a `head` from its first use on.
#define SLOTS_SEARCHED 16

static bool may_hold_data(const PerlIOl *layer) {
    bool is_plain = layer->tab == &PerlIO_perlio || layer->tab == &PerlIO_unix;
    return !is_plain || layer->flags & (PERLIO_F_WRBUF | PERLIO_F_RDBUF);
}

static bool is_all_flushed(pTHX) {
    for (int slot = 1; PL_perlio && slot <= SLOTS_SEARCHED; slot++) {
        if (!PL_perlio[slot].head)
            return true;
        for (const PerlIOl *layer = PL_perlio[slot].next; layer; layer = layer->next)
            if (may_hold_data(layer))
                return false;
    }
    return false;
}

void flush_handles(pTHX) {
    if (!is_all_flushed(aTHX))
        PerlIO_flush(NULL);
}
