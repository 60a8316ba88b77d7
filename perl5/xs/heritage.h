// Telling what a worker has made from what it has inherited.

#ifndef POOL_HERITAGE_H
#define POOL_HERITAGE_H

#include "binding.h"

// A set of SVs, by address, from ptr_table_new. It neither changes them nor keeps them alive.
typedef PTR_TBL_t sv_set;
bool set_has(pTHX_ sv_set *set, const SV *sv);
void set_add(pTHX_ sv_set *set, const SV *sv);
bool set_take(pTHX_ sv_set *set, const SV *sv); // tells whether it was there

// A list of all handles and objects with a destructor: see census.c.
struct census {
    SV **objects;
    size_t count;
    SV *arenas;        // the newest that was searched, or NULL if there is no census
    PTR_TBL_t *others; // by stash, how many references to it are not from objects
    sv_set *unlisted;  // the stashes that had no destructor, and may have had objects
};

// The objects of `spared`, which may be NULL, are not worth a search.
void update_census(pTHX_ struct census *census, HV *spared);

// In a new worker or fork: the census of its host, if that took one.
struct census take_over_census(void);

bool has_destructor(pTHX_ HV *class);

// Whether this object is in `heritage.objects`, or belongs there.
bool is_inherited(pTHX_ SV *object);

// An object leaves these sets when it is freed.
extern struct heritage {
    sv_set *objects;    // those whose destructors must not run here
    sv_set *doomed;     // NULL, or those whose destructors are about to be called
    SSize_t end_blocks; // how many of the oldest are the host's
    bool is_finished;

    // With a census, `objects` has only those of classes that it lists or that are `searched`.
    struct census census;
    sv_set *unlisted, *searched; // stashes
    SV *arenas;                  // the host's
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

static inline bool is_blessed(const SV *sv) {
    return SvOBJECT(sv) && SvTYPE(sv) != (svtype)SVTYPEMASK;
}

// Goes through what is blessed in the arenas from `first` up to `stop`. It only reads.
#define FOR_EACH_BLESSED(sv, first, stop)                                                          \
    for (SV *arena = (first); arena != (stop); arena = (SV *)SvANY(arena))                         \
        for (SV *sv = fetch_next_ahead(arena), *end = arena + SvREFCNT(arena); sv < end; sv++)     \
            if (is_blessed(sv))

// The same for all objects but one that is being freed. The IO of each handle is an object.
#define FOR_EACH_OBJECT(sv) FOR_EACH_BLESSED(sv, PL_sv_arenaroot, NULL) if (SvREFCNT(sv))

#endif
