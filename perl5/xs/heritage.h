// Telling what a worker has made from what it has inherited.

#ifndef POOL_HERITAGE_H
#define POOL_HERITAGE_H

#include "binding.h"

// A set of SVs, by address, from ptr_table_new. It neither changes them nor keeps them alive.
typedef PTR_TBL_t sv_set;
bool set_has(pTHX_ sv_set *set, const SV *sv);
void set_add(pTHX_ sv_set *set, const SV *sv);
bool set_take(pTHX_ sv_set *set, const SV *sv); // tells whether it was there

// An object leaves these sets when it is freed.
extern struct heritage {
    sv_set *objects;    // those whose destructors must not run here
    sv_set *doomed;     // NULL, or those whose destructors are about to be called
    SSize_t end_blocks; // how many of the oldest are the host's
    bool is_finished;
} heritage;

// If the stream is inherited, it takes off the layers that were added here, and returns true.
bool strip_to_inherited(pTHX_ PerlIO *stream);

// The next arena is rarely near, so the processor does not fetch it ahead by itself.
static inline SV *fetch_next_ahead(SV *arena) {
    const char *next = (const char *)SvANY(arena);
    for (size_t offset = 0; next && offset < PERL_ARENA_SIZE; offset += 64)
        __builtin_prefetch(next + offset);
    return arena + 1;
}

// Goes through all that is blessed, which includes the IO of each handle. It only reads.
#define FOR_EACH_OBJECT(sv)                                                                        \
    for (SV *arena = PL_sv_arenaroot; arena; arena = (SV *)SvANY(arena))                           \
        for (SV *sv = fetch_next_ahead(arena), *end = arena + SvREFCNT(arena); sv < end; sv++)     \
            if (SvOBJECT(sv) && SvTYPE(sv) != (svtype)SVTYPEMASK && SvREFCNT(sv))

#endif
