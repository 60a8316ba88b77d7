// Goes through a hash, and leaves a running `each` where it was.

#ifndef POOL_ITERATE_H
#define POOL_ITERATE_H

#include "interpreter.h"

static inline bool is_tied(HV *hash) { return SvTIED_mg((SV *)hash, PERL_MAGIC_tied); }

// A place in a hash that is not tied. It holds no pointer, as Perl code may change the hash.
struct cursor {
    size_t bucket, passed;
};

// The entry at the cursor, which then moves on. NULL at the end.
static inline HE *next_entry(pTHX_ HV *hash, struct cursor *cursor) {
    HE **buckets = HvARRAY(hash);
    for (; buckets && cursor->bucket <= HvMAX(hash); cursor->bucket++, cursor->passed = 0) {
        size_t index = 0;
        for (HE *entry = buckets[cursor->bucket]; entry; entry = HeNEXT(entry))
            if (index++ >= cursor->passed && HeVAL(entry) != &PL_sv_placeholder) {
                cursor->passed = index;
                return entry;
            }
    }
    return NULL;
}

// The keys of any hash, as a temporary. It uses the hash's own iterator, which is the only way
// through a tied one, and then brings that back to the key that was to come next.
static inline AV *keys_by_iterator(pTHX_ HV *hash) {
    bool is_running = HvEITER_get(hash);
    size_t to_come = 0;
#ifdef PERL_HASH_RANDOMIZE_KEYS
    if (is_running) // or Perl warns, if the program left its `each` and then added a key
        HvAUX(hash)->xhv_last_rand = HvAUX(hash)->xhv_rand;
#endif
    while (is_running && hv_iternext(hash))
        to_come++;
    AV *keys = (AV *)sv_2mortal((SV *)newAV());
    hv_iterinit(hash);
    for (HE *entry; (entry = hv_iternext(hash));)
        av_push(keys, SvREFCNT_inc(hv_iterkeysv(entry)));
    for (size_t left = av_top_index(keys) + 1; is_running && left > to_come; left--)
        PERL_UNUSED_RESULT(hv_iternext(hash));
    return keys;
}

#endif
