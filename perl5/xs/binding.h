// What the parts of Pool::XS share: the library's functions, the wait, and a pool's state.

#ifndef POOL_BINDING_H
#define POOL_BINDING_H

#include "codec.h"
#include "functions.h"

#include <pool.h>

// Nothing here is linked to the library: `open_library` looks its functions up.
#define DECLARE(name) __typeof__(pool_##name) *name;
extern struct library { LIBRARY_FUNCTIONS(DECLARE) } library;
#undef DECLARE

// Returns the code if it is POOL_OK or in `expected`, a set of ALLOW bits. Otherwise it throws.
#define ALLOW(code) (1u << (code))
pool_code check(pTHX_ pool_code code, unsigned expected);

// One try at a call that may block for `timeout` seconds.
typedef pool_code attempt_fn(pool_t *handle, double timeout, void *call);

// The part of a Pool object that C needs. It lives as long as `object`.
struct host {
    SV *object;
    pool_t *handle; // NULL once the pool is freed
    HV *jobs;       // by id, the address of each unfinished job that the caller holds
    HV *job_class;
    HV *defaults;   // by name, the pool's own callbacks
    HV *callbacks;  // by token, those of each job or map that has its own
    HV *notes;      // by token, the tag and the name of each unreaped job that has one
    UV last_token;
    HV *shelf;      // by id in decimal, jobs that left the library for an event loop's sake
    AV *shelf_order; // their ids for `reap`, among some of jobs that have since been taken
    HV *trust;      // by id, true for an unfinished fork, false for a job with refused progress
    uint64_t serial; // which no other pool of this process has had
    int depth;      // how many rounds of callbacks run, one inside the other
    bool listens;   // whether any callback was ever given
    bool raw;
    enum reading reading; // of the values of its calls
};

// Makes a call that may block, and lets Perl's signal handlers and the pool's callbacks run
// meanwhile. It dies only between attempts, so what a successful one took is never lost.
pool_code wait_for(pTHX_ struct host *host, double timeout, attempt_fn *attempt, void *call);

// Runs the callbacks that are due. The library decides which those are.
void run_callbacks(pTHX_ struct host *host);

// Keeps a hash of callbacks, and sets the token in `options`.
void remember_callbacks(pTHX_ struct host *host, SV *callbacks, pool_job_options *options);
void forget_callbacks(pTHX_ struct host *host, void *token);

// The callback of this name under the token, or else the pool's, or NULL.
SV *find_callback(pTHX_ struct host *host, void *token, const char *name);

// A temporary array of a job's tag and name, either of which may be NULL.
enum note { NOTE_TAG, NOTE_NAME };
AV *new_notes(pTHX_ SV *tag, const char *name);

// Keeps such notes under the token in `options`, which it sets if there is none.
void remember_notes(pTHX_ struct host *host, AV *notes, pool_job_options *options);
void forget_notes(pTHX_ struct host *host, void *token);
AV *find_notes(pTHX_ struct host *host, void *token);

// Gives a Pool::Job its notes, unless they are NULL, and returns it.
SV *with_notes(pTHX_ SV *job, AV *notes);

// The struct that magic of this kind ties to the object behind `reference`. It throws if none does.
void *attached(pTHX_ SV *reference, const MGVTBL *kind, const char *class);

// Ties `data` to `object`. A copy of the object in another thread has none.
void attach(pTHX_ SV *object, const MGVTBL *kind, void *data);
int detach_copy(pTHX_ MAGIC *magic, CLONE_PARAMS *parameters);

// The host of a Pool object, kept alive until the temporaries are freed.
struct host *host_of(pTHX_ SV *pool);

// Accepts a job, or the next item of a map, that fails with this message. Returns its id.
uint64_t reject(pTHX_ struct host *host, uint64_t map, SV *message);

// Waits until a job has an outcome, and leaves it with the library.
pool_code poll_job(pTHX_ struct host *host, uint64_t id, double timeout);

// A temporary Pool::Job for an accepted job.
SV *new_job(pTHX_ struct host *host, uint64_t id);

// The same, but the one that the caller holds if there is one.
SV *find_job(pTHX_ struct host *host, uint64_t id);

// Gives a Pool::Job its outcome, which keeps it from `reap`, if that needs no wait.
void take_outcome(pTHX_ SV *job);

// Throws unless the Pool::Job is one of this host's.
void check_own(pTHX_ struct host *host, SV *job);

// A message as a temporary C string in UTF-8.
const char *text_for_c(pTHX_ SV *message);

// The struct that Pool::Native packed into a string.
const void *packed(pTHX_ SV *string, size_t size);

// In a new fork: the signals that Perl has yet to handle are the parent's.
void forget_signals(pTHX);

// Around a call that may copy the host for a worker or a fork: see census.c.
void before_copy(pTHX), after_copy(void);

// In a new worker or fork: says whether its host is this same binding.
void note_host(pool_worker *worker, bool is_perl);

// Before a split: does the part of `leave_lightly` that children need not repeat.
void prepare_to_leave(void);

// In a new split: makes its exit cheaper, where that changes nothing else.
void leave_lightly(pTHX);

// Runs a Perl sub, which is given the worker, in the fork that the library has just made.
void run_forked(pool_worker *worker, void *code);

// As PerlIO_flush(NULL), but quick when there is nothing to do.
void flush_handles(pTHX);

// The reply of a handler in list context is empty, or its one value, or these bytes and an array of
// its values. A string in place of that array says why they could not be sent.
#define RESULT_LIST "\xdaPooL"

// Adds pairs of references to `log`: to an array, a hash or a scalar in the item, and to a copy of
// that. From `sure_depth` on it notes only a limited amount of what something else refers to.
void note_for_undo(pTHX_ AV *log, SV *item, int sure_depth);

static inline SV *field_of(pTHX_ HV *hash, const char *name) {
    SV **found = hv_fetch(hash, name, strlen(name), 0);
    return found ? *found : &PL_sv_undef;
}

// NULL unless the field is a reference.
static inline AV *array_in(pTHX_ HV *hash, const char *name) {
    SV *field = field_of(aTHX_ hash, name);
    return SvROK(field) ? (AV *)SvRV(field) : NULL;
}

// A new Pool::Outcome that is a copy of the library's. `value` is its decoded value, or NULL.
SV *new_outcome(pTHX_ const pool_outcome *outcome, enum reading reading, SV *value);

// Each defines the subs of its file.
void boot_event(pTHX), boot_host(pTHX), boot_job(pTHX), boot_map(pTHX), boot_worker(pTHX);
void boot_failing(pTHX), boot_finish(pTHX), boot_heritage(pTHX), boot_system(pTHX);
void boot_capture(pTHX);
void boot_control(pTHX), boot_spawn(pTHX), boot_split(pTHX), boot_submit(pTHX), boot_wait(pTHX);
void boot_bridge(pTHX), boot_multicall(pTHX);
void boot_handle(pTHX), boot_results(pTHX), boot_serve(pTHX);

// Begins a sub that takes from `least` to `most` arguments.
#define ARGUMENTS(least, most, usage)                                                              \
    dXSARGS;                                                                                       \
    if (items < (least) || items > (most))                                                         \
    croak_xs_usage(cv, usage)

// Ends a sub with one result. It is made first, as that may move Perl's stack.
#define RETURN_SV(expression)                                                                      \
    do {                                                                                           \
        SV *returned = (expression);                                                               \
        ST(0) = returned;                                                                          \
        XSRETURN(1);                                                                               \
    } while (0)

#endif
