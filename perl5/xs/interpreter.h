// Perl's own headers, and the ways in which the C code calls back into Perl.

#ifndef POOL_INTERPRETER_H
#define POOL_INTERPRETER_H

#define PERL_NO_GET_CONTEXT
#include <EXTERN.h>
#include <perl.h>

#include <XSUB.h>

// Calls `code` on a stack of its own, so that `last` and `goto` cannot jump over the C frames.
// Returns a temporary: the result, or with G_LIST an array of the results. It may die.
SV *call_code(pTHX_ SV *code, I32 context, SV **arguments, size_t count);

// Calls the sub with this full name, in scalar context.
#define CALL_SUB(name, ...)                                                                        \
    call_code(aTHX_ MUTABLE_SV(get_cv(name, GV_ADD)), G_SCALAR, (SV *[]){__VA_ARGS__},             \
              sizeof((SV *[]){__VA_ARGS__}) / sizeof(SV *))

// The method that a class has or inherits, or NULL. It warns of nothing, and tries no AUTOLOAD.
// To cache the answer adds a name to the stash.
CV *find_method(pTHX_ HV *class, const char *name, bool caches);

// Flags for a copy that leaves the original as it is, and shares the buffer of a string.
#define COPY_CHEAPLY (SV_NOSTEAL | SV_COW_SHARED_HASH_KEYS | SV_COW_OTHER_PVS)

// Dies with a Pool::Error.
_Noreturn void throw_error(pTHX_ const char *kind, SV *message);

// Perl ends the program when it cannot allocate, so ask this before a copy that may be large.
bool can_allocate(size_t size);

static inline bool has_memory_for(size_t size) { return size < 1 << 20 || can_allocate(size); }

// A temporary that says so.
SV *no_memory(pTHX_ size_t size);

// Marks a new scalar as having come from outside the program, if Perl checks that.
static inline SV *tainted(pTHX_ SV *sv) {
    SvTAINTED_on(sv);
    return sv;
}

// Keeps `sv` alive until the temporaries are freed, whatever Perl code runs meanwhile.
static inline SV *keep_alive(pTHX_ SV *sv) {
    return sv_2mortal(SvREFCNT_inc_simple_NN(sv));
}

#endif
