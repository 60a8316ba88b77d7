// The Perl end of the bridge from Raku. Pool::Bridge::Wire describes its messages.
//
// Reading and writing may run Perl code, and so may die. All that they make has an owner from the
// start, so nothing leaks then.

#ifndef POOL_BRIDGE_H
#define POOL_BRIDGE_H

#include "binding.h"

#define MISMATCH "Raku sent a message that cannot be read: Pool's Perl and Raku modules do not match\n"

static inline SSize_t size_of(const AV *array) { return AvFILLp(array) + 1; }

static inline AV *temporary_array(pTHX) { return (AV *)sv_2mortal((SV *)newAV()); }

// Makes a scalar that has no value a reference, which takes over one count of `target`.
static inline SV *point_at(pTHX_ SV *scalar, SV *target) {
    SvUPGRADE(scalar, SVt_IV);
    SvRV_set(scalar, target);
    SvROK_on(scalar);
    return target;
}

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

// bridge_read.c

// Adds a message's values to `values`, and what Perl may change to `watched`.
void read_message(pTHX_ SV *message, AV *values, AV *watched);

// bridge_write.c

// Whether a scalar without magic goes to Raku as an integer of one word.
bool is_word(pTHX_ SV *value, IV *word);

void put_value(pTHX_ SV *out, SV *value, int depth);
void put_list(pTHX_ SV *out, AV *values, int depth);

// Makes `out` a message. `watched` is as read_message left it, or NULL.
void write_message(pTHX_ SV *out, char kind, AV *values, AV *watched);

// bridge_changes.c

// Watches a scalar, or else what it refers to.
void watch(pTHX_ AV *watched, SV *value, bool is_referent);
void put_changes(pTHX_ SV *out, AV *watched);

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

void boot_bridge_loans(pTHX);

#endif
