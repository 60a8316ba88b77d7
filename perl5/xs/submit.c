// The calls that put a job into a pool.

#include "binding.h"

// The arguments and the result of a call that accepts a job. It takes no timeout: it waits for
// room.
struct request {
    const void *data;
    size_t size;
    const pool_job_options *options;
    uint64_t map, id;
    struct host *host;
    attempt_fn *attempt;
    SV *callbacks, *tag; // or NULL
    AV *notes;           // the same
};

static pool_code try_submit(pool_t *handle, double timeout PERL_UNUSED_DECL, void *call) {
    struct request *request = call;
    return library.submit(handle, request->data, request->size, request->options, &request->id);
}

static pool_code try_run(pool_t *handle, double timeout PERL_UNUSED_DECL, void *call) {
    struct request *request = call;
    return library.run(handle, request->data, request->options, &request->id);
}

static pool_code try_reject(pool_t *handle, double timeout PERL_UNUSED_DECL, void *call) {
    struct request *request = call;
    return library.reject(handle, request->map, request->data, request->options, &request->id);
}

static void run_fork(pool_worker *worker, void *code) {
    note_host(worker, true);
    run_forked(worker, code);
}

// The copy must start with nothing in its buffers.
static pool_code try_fork(pool_t *handle, double timeout PERL_UNUSED_DECL, void *call) {
    dTHX;
    struct request *request = call;
    PerlIO_flush(NULL);
    before_copy(aTHX);
    bool knew = TAINTING_get && set_caller_knows_taint(aTHX_ true); // for the copy
    pool_code code =
        library.fork(handle, run_fork, (void *)request->data, request->options, &request->id);
    after_copy();
    if (TAINTING_get)
        set_caller_knows_taint(aTHX_ knew);
    return code;
}

// Callbacks and notes are remembered first, as a call in the host runs before the library returns.
static pool_code try_with_token(pool_t *handle, double timeout, void *call) {
    dTHX;
    struct request *request = call, own = *request;
    pool_job_options options = own.options ? *own.options : (pool_job_options){0};
    if (own.callbacks) {
        if (!hv_fetchs((HV *)SvRV(own.callbacks), "on_finish", 0))
            options.events &= ~POOL_EVENT_FINISH; // which would keep it from a callback's `reap`
        remember_callbacks(aTHX_ own.host, own.callbacks, &options);
    }
    if (own.notes)
        remember_notes(aTHX_ own.host, own.notes, &options);
    own.options = &options;
    pool_code code = own.attempt(handle, timeout, &own);
    if (code != POOL_OK) {
        forget_callbacks(aTHX_ own.host, options.user_data);
        forget_notes(aTHX_ own.host, options.user_data);
    }
    request->id = own.id;
    return code;
}

static uint64_t accept_job(pTHX_ struct host *host, attempt_fn *attempt, struct request *request) {
    request->host = host;
    request->attempt = attempt;
    const char *name = request->options ? request->options->name : NULL;
    request->notes = request->tag || name ? new_notes(aTHX_ request->tag, name) : NULL;
    attempt = request->callbacks || request->notes ? try_with_token : attempt;
    check(aTHX_ wait_for(aTHX_ host, POOL_FOREVER, attempt, request), 0);
    return request->id;
}

uint64_t reject(pTHX_ struct host *host, uint64_t map, SV *message) {
    return accept_job(aTHX_ host, try_reject,
                      &(struct request){.data = text_for_c(aTHX_ message), .map = map});
}

// Takes what Pool::Native::job_options returned.
static void set_options(pTHX_ struct host *host, struct request *request, SV *options) {
    AV *parts = (AV *)keep_alive(aTHX_ SvRV(options));
    request->options = packed(aTHX_ AvARRAY(parts)[0], sizeof *request->options);
    request->callbacks = SvROK(AvARRAY(parts)[1]) ? AvARRAY(parts)[1] : NULL;
    AV *after = SvROK(AvARRAY(parts)[2]) ? (AV *)SvRV(AvARRAY(parts)[2]) : NULL;
    for (size_t i = 0; after && i < av_count(after); i++)
        check_own(aTHX_ host, AvARRAY(after)[i]);
    if (SvOK(AvARRAY(parts)[3]))
        request->tag = AvARRAY(parts)[3];
}

// Takes `tag` out of the pairs, so that the rest is the same from one call to the next. Returns how
// many elements are left.
static size_t take_tag(pTHX_ struct request *request, SV **pairs, size_t count) {
    if (count % 2)
        return count;
    size_t left = 0;
    for (size_t i = 0; i < count; i += 2) {
        SV *name = pairs[i], *value = pairs[i + 1];
        if (SvPOK(name) && !SvGMAGICAL(name) && memEQs(SvPVX(name), SvCUR(name), "tag")) {
            request->tag = keep_alive(aTHX_ value);
        } else {
            pairs[left++] = name;
            pairs[left++] = value;
        }
    }
    return left;
}

XS_INTERNAL(xs_submit) {
    ARGUMENTS(1, I32_MAX, "pool, value, ...");
    struct host *host = host_of(aTHX_ ST(0));
    if (items < 2)
        throw_error(aTHX_ "invalid", newSVpvs_flags("submit needs a value", SVs_TEMP));
    bool wants_job = GIMME_V != G_VOID;
    struct request request = {0};
    SV *value = ST(1);
    size_t count = items > 2 ? take_tag(aTHX_ &request, &ST(2), items - 2) : 0;
    if (count) {
        keep_alive(aTHX_ value);
        SV *pack = (SV *)get_cv("Pool::Options::for_call", GV_ADD);
        set_options(aTHX_ host, &request, call_code(aTHX_ pack, G_SCALAR, &ST(2), count));
    }
    struct encoded input;
    SV *refusal = encode_for(aTHX_ host->object, value, host->raw, &input);
    request.data = refusal ? text_for_c(aTHX_ refusal) : input.data;
    request.size = input.size;
    uint64_t id = accept_job(aTHX_ host, refusal ? try_reject : try_submit, &request);
    if (!wants_job)
        XSRETURN_EMPTY;
    SV *job = host->listens ? find_job(aTHX_ host, id) : new_job(aTHX_ host, id);
    RETURN_SV(request.notes ? with_notes(aTHX_ job, request.notes) : job);
}

// run($pool, $command, $options): returns the Pool::Job.
XS_INTERNAL(xs_run) {
    ARGUMENTS(3, 3, "pool, command, options");
    struct host *host = host_of(aTHX_ ST(0));
    struct request request = {.data = packed(aTHX_ ST(1), sizeof(pool_command))};
    set_options(aTHX_ host, &request, ST(2));
    uint64_t id = accept_job(aTHX_ host, try_run, &request);
    RETURN_SV(with_notes(aTHX_ new_job(aTHX_ host, id), request.notes));
}

// fork($pool, $routine, $options): returns the Pool::Job.
XS_INTERNAL(xs_fork) {
    ARGUMENTS(3, 3, "pool, routine, options");
    struct host *host = host_of(aTHX_ ST(0));
    struct request request = {.data = ST(1)};
    set_options(aTHX_ host, &request, ST(2));
    uint64_t id = accept_job(aTHX_ host, try_fork, &request);
    if (host->reading == READ_NO_OBJECTS) // a fork's value does not come from the queue
        (void)hv_store(host->trust, (char *)&id, sizeof id, newSViv(true), 0);
    RETURN_SV(with_notes(aTHX_ new_job(aTHX_ host, id), request.notes));
}

void boot_submit(pTHX) {
    boot_taint(aTHX);
    newXS("Pool::submit", xs_submit, __FILE__);
    newXS("Pool::XS::run", xs_run, __FILE__);
    newXS("Pool::XS::fork", xs_fork, __FILE__);
}
