// The Perl end of the bridge from Raku. Pool::Bridge::Wire describes its messages.
//
// Reading and writing may run Perl code, and so may die. All that they make has an owner from the
// start, so nothing leaks then.

#ifndef POOL_BRIDGE_H
#define POOL_BRIDGE_H

#include "binding.h"
#include "iterate.h"

#define MISMATCH "Raku sent a message that cannot be read: Pool's Perl and Raku modules do not match\n"

static inline SSize_t size_of(const AV *array) { return AvFILLp(array) + 1; }

static inline AV *temporary_array(pTHX) { return (AV *)sv_2mortal((SV *)newAV()); }

// A temporary copy. It reads a magical scalar, and takes nothing from the original.
static inline SV *temporary_copy(pTHX_ SV *value) {
    SV *copy = sv_newmortal();
    sv_setsv_flags(copy, value, SV_GMAGIC | COPY_CHEAPLY);
    return copy;
}

// Makes a scalar that has no value a reference, which takes over one count of `target`.
static inline SV *point_at(pTHX_ SV *scalar, SV *target) {
    SvUPGRADE(scalar, SVt_IV);
    SvRV_set(scalar, target);
    SvROK_on(scalar);
    return target;
}

// An element as it is stored, whatever magic the array has.
static inline SV *element_at(pTHX_ AV *array, SSize_t index) {
    SV *element = index < size_of(array) ? AvARRAY(array)[index] : NULL;
    return element ? element : &PL_sv_undef;
}

// The next element of an array or value of a hash, or a scalar itself. NULL at the end.
static inline SV *next_part(pTHX_ SV *place, struct cursor *cursor) {
    if (SvTYPE(place) == SVt_PVHV) {
        HE *entry = next_entry(aTHX_ (HV *)place, cursor);
        return entry ? HeVAL(entry) : NULL;
    }
    if (SvTYPE(place) != SVt_PVAV)
        return cursor->passed++ ? NULL : place;
    AV *array = (AV *)place;
    return (SSize_t)cursor->passed < size_of(array) ? element_at(aTHX_ array, cursor->passed++)
                                                    : NULL;
}

#define EACH_PART(part, place)                                                                     \
    for (struct cursor cursor = {0}, *once = &cursor; once; once = NULL)                           \
        for (SV *part; (part = next_part(aTHX_ place, &cursor));)

static inline bool is_shared(pTHX_ SV *part) { return SvREFCNT(part) > 1 && !SvIMMORTAL(part); }

// A message for Raku is a string that these append to.

static inline char *put_room(pTHX_ SV *out, size_t size) {
    size_t used = SvCUR(out);
    if (SvLEN(out) - used <= size)
        sv_grow(out, 2 * used + size + 1);
    SvCUR_set(out, used + size);
    return SvPVX(out) + used;
}

static inline void put_letter(pTHX_ SV *out, char letter) { *put_room(aTHX_ out, 1) = letter; }

static inline void put_word(pTHX_ SV *out, int64_t word) {
    memcpy(put_room(aTHX_ out, sizeof word), &word, sizeof word);
}

static inline void put_tagged(pTHX_ SV *out, char letter, int64_t word) {
    put_letter(aTHX_ out, letter);
    put_word(aTHX_ out, word);
}

// Writes over a word that was left open at this offset.
static inline void fill_word(SV *out, size_t offset, int64_t word) {
    memcpy(SvPVX(out) + offset, &word, sizeof word);
}

// Moves all of `notes` to the end of `out`.
static inline void put_notes(pTHX_ SV *out, SV *notes) {
    if (SvCUR(notes))
        memcpy(put_room(aTHX_ out, SvCUR(notes)), SvPVX(notes), SvCUR(notes));
    SvCUR_set(notes, 0);
}

static inline SV *new_message(pTHX) {
    SV *message = sv_2mortal(newSV(200));
    SvPOK_on(message);
    return message;
}

// bridge_read.c

// Adds a message's values to `values`, and what Perl may change to `watched`.
void read_message(pTHX_ SV *message, AV *values, AV *watched);

// bridge_write.c

// `is_sole` says that nothing else can reach the value, so that what only it holds may go whole.
void put_value(pTHX_ SV *out, SV *value, int depth, bool is_sole);
void put_list(pTHX_ SV *out, AV *values, int depth, bool is_sole);
void put_key(pTHX_ SV *out, HE *entry);

// bridge_changes.c

void watch(pTHX_ AV *watched, SV *argument);

// Lets go of those that are as they came. put_watched reports the others.
void sift_watched(pTHX_ AV *watched);
void put_watched(pTHX_ SV *out, AV *watched);

// A shallow copy of a scalar, an array or a hash.
struct snapshot {
    SV *copy;
    SV *origins; // of an array: a string of the addresses that its elements had
};

// Neither of these runs Perl code.
struct snapshot snapshot_of(pTHX_ SV *place);
bool has_changed(pTHX_ SV *place, SV *copy);

void put_difference(pTHX_ SV *out, SV *place, struct snapshot before, bool is_sole);

// Gives `place` the content of `source`, which is of its kind. Its elements stay the same scalars.
void refill(pTHX_ SV *place, SV *source);

// bridge_links.c

// The scalar, array or hash that is linked to Raku's of this id, or NULL.
SV *linked(IV id);
bool is_link(SV *place, IV *id);

// Links a new place, or has Raku told again if it is kept. Call `settle` once it is filled.
void add_link(IV id, SV *place);
void settle(pTHX_ IV id);

// Finds what Perl has changed, kept and dropped, for put_link_notes. It may run destructors, and
// those may send messages, so call it before any of a message is written.
void review_links(pTHX_ bool is_outermost);
void put_link_notes(pTHX_ SV *out);

// Lets go of each, with no note.
void end_links(pTHX);

// bridge_loans.c

// Keeps a value for Raku until it has released it as often. Returns its id.
IV lend(pTHX_ SV *target);
void release(pTHX_ IV id);

// A reference to the value with this id, or undef.
SV *lent(pTHX_ IV id);

// Whether this stands for a Raku value, and for which.
bool is_proxy(pTHX_ SV *target, IV *id);

// Appends the notes of the Raku values that Perl is done with, and any request to collect garbage.
void put_loan_notes(pTHX_ SV *out);

// The bridge's state belongs to the interpreter that loaded it, and not to a thread's copy of that.
bool is_bridge_thread(pTHX);

void boot_bridge_links(pTHX), boot_bridge_loans(pTHX);

#endif
