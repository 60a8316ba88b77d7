// A Pool object's state in C, and the calls that put work into a pool or wait for it as a whole.

#include "binding.h"

void attach(pTHX_ SV *object, const MGVTBL *kind, void *data) {
    sv_magicext(object, NULL, PERL_MAGIC_ext, kind, data, 0)->mg_flags |= MGf_DUP;
}

int detach_copy(pTHX_ MAGIC *magic, CLONE_PARAMS *parameters) {
    PERL_UNUSED_CONTEXT;
    PERL_UNUSED_ARG(parameters);
    magic->mg_ptr = NULL;
    return 0;
}

void *attached(pTHX_ SV *reference, const MGVTBL *kind, const char *class) {
    SvGETMAGIC(reference);
    SV *object = SvROK(reference) ? SvRV(reference) : &PL_sv_undef;
    MAGIC *magic = SvTYPE(object) >= SVt_PVMG ? mg_findext(object, PERL_MAGIC_ext, kind) : NULL;
    if (!magic || !magic->mg_ptr)
        throw_error(aTHX_ "invalid",
                    sv_2mortal(newSVpvf("this is not a %s of this thread", class)));
    hold(aTHX_ object);
    return magic->mg_ptr;
}

static int free_host(pTHX_ SV *object, MAGIC *magic) {
    PERL_UNUSED_ARG(object);
    struct host *host = (struct host *)magic->mg_ptr;
    if (host && !PL_in_clean_all) {
        SvREFCNT_dec(host->jobs);
        SvREFCNT_dec(host->job_class);
        SvREFCNT_dec(host->callbacks);
        SvREFCNT_dec(host->pending);
        SvREFCNT_dec(host->trust);
        hv_clear(host->shelf); // its jobs refer to it
        SvREFCNT_dec(host->shelf);
        SvREFCNT_dec(host->shelf_order);
    }
    Safefree(host);
    return 0;
}

static const MGVTBL host_kind = {.svt_free = free_host, .svt_dup = detach_copy};

struct host *host_of(pTHX_ SV *pool) {
    return attached(aTHX_ pool, &host_kind, "Pool");
}

// adopt($pool, $handle, $raw, $is_guarded): returns a reference to the table of the pool's jobs.
XS_INTERNAL(xs_adopt) {
    ARGUMENTS(4, 4, "pool, handle, raw, is_guarded");
    static _Atomic uint64_t pools_made;
    struct host *host;
    Newx(host, 1, struct host);
    *host = (struct host){
        .object = SvRV(ST(0)),
        .handle = INT2PTR(pool_t *, SvUV(ST(1))),
        .serial = ++pools_made,
        .jobs = newHV(),
        .job_class = (HV *)SvREFCNT_inc(gv_stashpvs("Pool::Job", GV_ADD)),
        .callbacks = newHV(),
        .pending = newAV(),
        .shelf = newHV(),
        .shelf_order = newAV(),
        .trust = newHV(),
        .raw = SvTRUE(ST(2)),
        .reading = reading_of(SvTRUE(ST(2)), !SvTRUE(ST(3))),
    };
    HvSHAREKEYS_off(host->jobs);
    attach(aTHX_ host->object, &host_kind, host);
    RETURN_SV(sv_2mortal(newRV_inc((SV *)host->jobs)));
}

// Before the handle is freed. In global destruction, jobs may outlive it.
XS_INTERNAL(xs_disown) {
    ARGUMENTS(1, 1, "pool");
    host_of(aTHX_ ST(0))->handle = NULL;
    XSRETURN_EMPTY;
}

// The arguments and the result of a call that accepts a job. It takes no timeout: it waits for
// room.
struct offer {
    const void *data;
    size_t size;
    const pool_job_options *options;
    uint64_t map, id;
    struct host *host;
    attempt_fn *attempt;
    SV *callbacks; // or NULL
};

static pool_code try_submit(pool_t *handle, double timeout PERL_UNUSED_DECL, void *call) {
    struct offer *offer = call;
    return library.submit(handle, offer->data, offer->size, offer->options, &offer->id);
}

static pool_code try_run(pool_t *handle, double timeout PERL_UNUSED_DECL, void *call) {
    struct offer *offer = call;
    return library.run(handle, offer->data, offer->options, &offer->id);
}

static pool_code try_reject(pool_t *handle, double timeout PERL_UNUSED_DECL, void *call) {
    struct offer *offer = call;
    return library.reject(handle, offer->map, offer->data, offer->options, &offer->id);
}

// The copy must start with nothing in its buffers.
static pool_code try_fork(pool_t *handle, double timeout PERL_UNUSED_DECL, void *call) {
    dTHX;
    struct offer *offer = call;
    PerlIO_flush(NULL);
    return library.fork(handle, run_forked, (void *)offer->data, offer->options, &offer->id);
}

// A call in the host runs before its id is known, and may need its callbacks by then.
static pool_code try_with_callbacks(pool_t *handle, double timeout, void *call) {
    struct offer *offer = call;
    SV *outer = offer->host->offered;
    offer->host->offered = offer->callbacks;
    pool_code code = offer->attempt(handle, timeout, offer);
    offer->host->offered = outer;
    return code;
}

static uint64_t make_offer(pTHX_ struct host *host, attempt_fn *attempt, struct offer *offer) {
    if (!offer->callbacks) {
        check(aTHX_ wait_for(aTHX_ host, 0, POOL_FOREVER, attempt, offer), 0);
        return offer->id;
    }
    offer->host = host;
    offer->attempt = attempt;
    CALL_SUB("Pool::Events::enable", sv_2mortal(newRV_inc(host->object)));
    check(aTHX_ wait_for(aTHX_ host, 0, POOL_FOREVER, try_with_callbacks, offer), 0);
    SV *id = sv_2mortal(newSVuv(offer->id));
    (void)hv_store_ent(host->callbacks, id, newSVsv(offer->callbacks), 0);
    return offer->id;
}

const char *text_for_c(pTHX_ SV *message) {
    SV *text = CALL_SUB("Pool::Native::c_text", message);
    return SvPV_nolen(text);
}

uint64_t reject(pTHX_ struct host *host, uint64_t map, SV *message) {
    return make_offer(aTHX_ host, try_reject,
                      &(struct offer){.data = text_for_c(aTHX_ message), .map = map});
}

const void *packed(pTHX_ SV *string, size_t size) {
    if (!SvPOK(string) || SvCUR(string) != size)
        throw_error(aTHX_ "internal", newSVpvs_flags("a struct has the wrong size", SVs_TEMP));
    return SvPVX(string);
}

// Takes what Pool::Native::job_options returned.
static void set_options(pTHX_ struct host *host, struct offer *offer, SV *options) {
    AV *parts = (AV *)hold(aTHX_ SvRV(options));
    offer->options = packed(aTHX_ AvARRAY(parts)[0], sizeof *offer->options);
    offer->callbacks = SvROK(AvARRAY(parts)[1]) ? AvARRAY(parts)[1] : NULL;
    AV *after = SvROK(AvARRAY(parts)[2]) ? (AV *)SvRV(AvARRAY(parts)[2]) : NULL;
    for (size_t i = 0; after && i < av_count(after); i++)
        check_own(aTHX_ host, AvARRAY(after)[i]);
}

XS_INTERNAL(xs_submit) {
    ARGUMENTS(1, I32_MAX, "pool, value, ...");
    struct host *host = host_of(aTHX_ ST(0));
    if (items < 2)
        throw_error(aTHX_ "invalid", newSVpvs_flags("submit needs a value", SVs_TEMP));
    bool wants_job = GIMME_V != G_VOID;
    struct offer offer = {0};
    SV *value = ST(1);
    if (items > 2) {
        hold(aTHX_ value);
        SV *pack = (SV *)get_cv("Pool::Options::for_call", GV_ADD);
        set_options(aTHX_ host, &offer, call_code(aTHX_ pack, G_SCALAR, &ST(2), items - 2));
    }
    struct encoded input;
    SV *refusal = encode_value(aTHX_ value, host->raw, &input);
    offer.data = refusal ? text_for_c(aTHX_ refusal) : input.data;
    offer.size = input.size;
    uint64_t id = make_offer(aTHX_ host, refusal ? try_reject : try_submit, &offer);
    if (!wants_job)
        XSRETURN_EMPTY;
    RETURN_SV(host->listens ? find_job(aTHX_ host, id) : new_job(aTHX_ host, id));
}

// run($pool, $command, $options): returns the Pool::Job.
XS_INTERNAL(xs_run) {
    ARGUMENTS(3, 3, "pool, command, options");
    struct host *host = host_of(aTHX_ ST(0));
    struct offer offer = {.data = packed(aTHX_ ST(1), sizeof(pool_command))};
    set_options(aTHX_ host, &offer, ST(2));
    RETURN_SV(new_job(aTHX_ host, make_offer(aTHX_ host, try_run, &offer)));
}

// fork($pool, $routine, $options): returns the Pool::Job.
XS_INTERNAL(xs_fork) {
    ARGUMENTS(3, 3, "pool, routine, options");
    struct host *host = host_of(aTHX_ ST(0));
    struct offer offer = {.data = ST(1)};
    set_options(aTHX_ host, &offer, ST(2));
    uint64_t id = make_offer(aTHX_ host, try_fork, &offer);
    if (host->reading == READ_NO_OBJECTS) // a fork's value does not come from the queue
        (void)hv_store(host->trust, (char *)&id, sizeof id, newSViv(true), 0);
    RETURN_SV(new_job(aTHX_ host, id));
}

static pool_code try_poll(pool_t *handle, double timeout, void *id) {
    return library.poll(handle, *(uint64_t *)id, timeout);
}

pool_code poll_job(pTHX_ struct host *host, uint64_t id, double timeout) {
    pool_code code = wait_for(aTHX_ host, 0, timeout, try_poll, &id);
    return check(aTHX_ code, ALLOW(POOL_TIMED_OUT) | ALLOW(POOL_EMPTY) | ALLOW(POOL_UNKNOWN));
}

XS_INTERNAL(xs_poll) {
    ARGUMENTS(2, 2, "pool, timeout");
    struct host *host = host_of(aTHX_ ST(0));
    RETURN_SV(boolSV(HvUSEDKEYS(host->shelf) ||
                     poll_job(aTHX_ host, POOL_ANY, SvNV(ST(1))) == POOL_OK));
}

// cancel($handle, $id)
XS_INTERNAL(xs_cancel) {
    ARGUMENTS(2, 2, "handle, id");
    pool_t *handle = INT2PTR(pool_t *, SvUV(ST(0)));
    check(aTHX_ library.cancel(handle, SvUV(ST(1))), ALLOW(POOL_UNKNOWN));
    XSRETURN_EMPTY;
}

static pool_code try_shutdown(pool_t *handle, double timeout, void *call PERL_UNUSED_DECL) {
    return library.shutdown(handle, timeout);
}

// finish($pool, $timeout, $may_be_forked): tells whether the pool has shut down.
XS_INTERNAL(xs_finish) {
    ARGUMENTS(3, 3, "pool, timeout, may_be_forked");
    unsigned expected = ALLOW(POOL_TIMED_OUT) | (SvTRUE(ST(2)) ? ALLOW(POOL_FORKED) : 0);
    pool_code code = wait_for(aTHX_ host_of(aTHX_ ST(0)), 0, SvNV(ST(1)), try_shutdown, NULL);
    RETURN_SV(boolSV(check(aTHX_ code, expected) == POOL_OK));
}

static pool_code try_ready(pool_t *handle, double timeout, void *call PERL_UNUSED_DECL) {
    return library.ready(handle, timeout);
}

XS_INTERNAL(xs_ready) {
    ARGUMENTS(2, 2, "pool, timeout");
    pool_code code = wait_for(aTHX_ host_of(aTHX_ ST(0)), 0, SvNV(ST(1)), try_ready, NULL);
    RETURN_SV(boolSV(check(aTHX_ code, ALLOW(POOL_TIMED_OUT)) == POOL_OK));
}

static pool_code try_join(pool_t *handle, double timeout, void *call PERL_UNUSED_DECL) {
    return library.join(handle, timeout);
}

XS_INTERNAL(xs_join) {
    ARGUMENTS(1, 1, "pool");
    check(aTHX_ wait_for(aTHX_ host_of(aTHX_ ST(0)), 0, POOL_FOREVER, try_join, NULL), 0);
    XSRETURN_EMPTY;
}

void boot_host(pTHX) {
    newXS("Pool::XS::fork", xs_fork, __FILE__);
    newXS("Pool::XS::cancel", xs_cancel, __FILE__);
    newXS("Pool::XS::ready", xs_ready, __FILE__);
    newXS("Pool::XS::join", xs_join, __FILE__);
    newXS("Pool::submit", xs_submit, __FILE__);
    newXS("Pool::XS::adopt", xs_adopt, __FILE__);
    newXS("Pool::XS::disown", xs_disown, __FILE__);
    newXS("Pool::XS::run", xs_run, __FILE__);
    newXS("Pool::XS::poll", xs_poll, __FILE__);
    newXS("Pool::XS::finish", xs_finish, __FILE__);
}
