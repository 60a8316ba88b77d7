// Pool::Job, and how an outcome gets from the library to it.
//
// No Perl code runs between the library's handing out an outcome and its job's owning it, so a
// signal handler that dies loses nothing. The Pool::Outcome is made only if it is needed.

#include "binding.h"

// Deep inside callbacks, the library hands out an outcome ahead of its job's events, lest the stack
// overflow. From this depth on, a job is therefore kept with its callbacks until the shutdown.
#define DEEP 45

// The key of such a job among the host's callbacks. It is longer than a token.
struct kept_key {
    uint64_t id, zero;
};

struct job {
    SV *object;
    uint64_t id, pool;    // `pool` is the serial of its host
    struct host *host;    // kept alive while the job is unfinished, and NULL from then on
    pool_outcome *native; // the library's outcome, until its bytes have been used
    pool_outcome fields;  // a copy of it, which has its own copy of the name
    SV *value, *outcome;  // once they have been asked for
    AV *notes;            // or NULL
    HV *shelf;            // its host's, while the job is on that
    SV *failed_in;        // a weak reference to its pool, if it failed and on_finish took it
    unsigned readers;     // decoders at work on `native`: they run Perl code, which may come back
    enum reading reading;
};

// The host may go with this, unless the caller holds it.
static void leave_host(pTHX_ struct job *job) {
    struct host *host = job->host;
    job->host = NULL;
    (void)hv_delete(host->jobs, (char *)&job->id, sizeof job->id, G_DISCARD);
    SvREFCNT_dec_NN(host->object);
}

static int free_job(pTHX_ SV *object, MAGIC *magic) {
    PERL_UNUSED_ARG(object);
    struct job *job = (struct job *)magic->mg_ptr;
    if (!job)
        return 0;
    if (job->native)
        library.outcome_free(job->native);
    if (!PL_in_clean_all) { // where Perl frees every scalar itself, in any order
        if (job->host)
            leave_host(aTHX_ job);
        SvREFCNT_dec(job->shelf);
        SvREFCNT_dec(job->failed_in);
        SvREFCNT_dec(job->value);
        SvREFCNT_dec(job->outcome);
        SvREFCNT_dec(job->notes);
    }
    Safefree(job->fields.name);
    Safefree(job);
    return 0;
}

static const MGVTBL job_kind = {.svt_free = free_job, .svt_dup = detach_copy};

static struct job *job_of(pTHX_ SV *reference) {
    return attached(aTHX_ reference, &job_kind, "Pool::Job");
}

void check_own(pTHX_ struct host *host, SV *job) {
    if (job_of(aTHX_ job)->pool != host->serial)
        throw_error(aTHX_ "invalid", newSVpvs_flags("after has a job of another pool", SVs_TEMP));
}

XS_INTERNAL(xs_check_own) {
    ARGUMENTS(2, 2, "pool, job");
    check_own(aTHX_ host_of(aTHX_ ST(0)), ST(1));
    XSRETURN_EMPTY;
}

// Sets *reference to a temporary that owns the job.
static struct job *make_job(pTHX_ struct host *host, uint64_t id, SV **reference) {
    struct job *job;
    Newx(job, 1, struct job);
    *job = (struct job){
        .object = newSV_type(SVt_PVMG), .id = id, .pool = host->serial, .reading = host->reading};
    *reference = sv_bless(sv_2mortal(newRV_noinc(job->object)), host->job_class);
    attach(aTHX_ job->object, &job_kind, job);
    return job;
}

SV *new_job(pTHX_ struct host *host, uint64_t id) {
    SV *reference;
    struct job *job = make_job(aTHX_ host, id, &reference);
    job->host = host;
    SvREFCNT_inc_simple_void_NN(host->object);
    (void)hv_store(host->jobs, (char *)&id, sizeof id, newSViv(PTR2IV(job)), 0);
    return reference;
}

SV *find_job(pTHX_ struct host *host, uint64_t id) {
    SV **known = hv_fetch(host->jobs, (char *)&id, sizeof id, 0);
    struct job *job = known ? INT2PTR(struct job *, SvIVX(*known)) : NULL;
    if (job)
        return sv_2mortal(newRV_inc(job->object));
    struct kept_key key = {.id = id};
    SV **kept = hv_fetch(host->callbacks, (char *)&key, sizeof key, 0);
    return kept ? sv_mortalcopy(*kept) : new_job(aTHX_ host, id);
}

static void keep_notes(struct job *job, AV *notes) {
    if (notes && !job->notes)
        job->notes = (AV *)SvREFCNT_inc_simple_NN(notes);
}

SV *with_notes(pTHX_ SV *job, AV *notes) {
    if (notes)
        keep_notes(job_of(aTHX_ job), notes);
    return job;
}

// Makes an error of a job that sent an object which may not be made.
static void distrust(struct job *job) {
    job->fields.status = POOL_JOB_ERROR;
    job->fields.error = UNTRUSTED;
    job->fields.value = (pool_bytes){"", 0};
}

static void finish(pTHX_ struct host *host, struct job *job, pool_outcome *outcome) {
    job->native = outcome;
    job->fields = *outcome;
    job->fields.name = savepv(outcome->name);
    if (outcome->user_data) {
        keep_notes(job, find_notes(aTHX_ host, outcome->user_data));
        forget_notes(aTHX_ host, outcome->user_data);
    }
    struct kept_key key = {.id = job->id};
    if (host->depth < DEEP)
        forget_callbacks(aTHX_ host, outcome->user_data);
    else
        (void)hv_store(host->callbacks, (char *)&key, sizeof key, newRV_inc(job->object), 0);
    SV *trust = job->reading == READ_NO_OBJECTS
                    ? hv_delete(host->trust, (char *)&job->id, sizeof job->id, 0)
                    : NULL;
    if (trust && SvIVX(trust))
        job->reading = READ_ALL;
    else if (trust && outcome->status == POOL_JOB_OK)
        distrust(job);
    if (job->host)
        leave_host(aTHX_ job);
}

static void drop_native(struct job *job) {
    if (!job->native || job->readers)
        return;
    library.outcome_free(job->native);
    job->native = NULL;
    job->fields.value = job->fields.out = job->fields.err = (pool_bytes){"", 0};
}

struct reaping {
    uint64_t id;
    pool_outcome *outcome;
};

static pool_code try_reap(pool_t *handle, double timeout, void *call) {
    struct reaping *reaping = call;
    return library.reap(handle, reaping->id, timeout, &reaping->outcome);
}

// The outcome of a job, or of any. NULL if there is none, and then `code` says why.
static pool_outcome *reap(pTHX_ struct host *host, uint64_t id, double timeout, pool_code *code) {
    struct reaping reaping = {.id = id};
    *code = wait_for(aTHX_ host, timeout, try_reap, &reaping);
    check(aTHX_ *code, ALLOW(POOL_TIMED_OUT) | ALLOW(POOL_EMPTY) | ALLOW(POOL_UNKNOWN));
    return *code == POOL_OK ? reaping.outcome : NULL;
}

// Tells the library that the program itself takes a failed job, which is what ends fail_fast.
static void take_again(pTHX_ struct job *job) {
    pool_outcome *none;
    if (SvROK(job->failed_in))
        library.reap(host_of(aTHX_ job->failed_in)->handle, job->id, 0, &none);
}

// NULL if the time passes first.
static struct job *finished_job(pTHX_ SV *reference, double timeout) {
    struct job *job = job_of(aTHX_ reference);
    if (job->shelf) {
        HV *shelf = (HV *)sv_2mortal((SV *)job->shelf);
        job->shelf = NULL;
        (void)hv_delete_ent(shelf, sv_2mortal(newSVuv(job->id)), G_DISCARD, 0);
    }
    if (job->failed_in)
        take_again(aTHX_ job);
    if (!job->host)
        return job;
    struct host *host = job->host;
    keep_alive(aTHX_ host->object);
    pool_code code;
    pool_outcome *outcome = reap(aTHX_ host, job->id, timeout, &code);
    if (outcome)
        finish(aTHX_ host, job, outcome);
    else if (job->host && code == POOL_TIMED_OUT)
        return NULL;
    else if (job->host) // or else a signal handler or a callback took the outcome meanwhile
        throw_error(aTHX_ "unknown",
                    sv_2mortal(newSVpvf("the pool no longer knows job %" UVuf, (UV)job->id)));
    return job;
}

// shelve($pool): moves the outcomes that wait from the library to their jobs, so that the pool's
// descriptor is no longer readable for them. `reap` still hands those jobs out.
XS_INTERNAL(xs_shelve) {
    ARGUMENTS(1, 1, "pool");
    struct host *host = host_of(aTHX_ ST(0));
    AV *order = host->shelf_order;
    if (av_count(order) > 2 * (size_t)HvUSEDKEYS(host->shelf))
        for (size_t left = av_count(order); left > 0; left--) {
            SV *id = sv_2mortal(av_shift(order));
            if (hv_exists_ent(host->shelf, id, 0))
                av_push(order, SvREFCNT_inc_simple_NN(id));
        }
    // A reap that finds nothing would count as the taking of a job that went to on_finish.
    for (pool_outcome *outcome; library.poll(host->handle, POOL_ANY, 0) == POOL_OK &&
                                library.reap(host->handle, POOL_ANY, 0, &outcome) == POOL_OK;) {
        SV *reference = find_job(aTHX_ host, outcome->job), *id = newSVuv(outcome->job);
        struct job *job = job_of(aTHX_ reference);
        finish(aTHX_ host, job, outcome);
        job->shelf = (HV *)SvREFCNT_inc_simple_NN(host->shelf);
        (void)hv_store_ent(host->shelf, id, newSVsv(reference), 0);
        av_push(order, id);
    }
    XSRETURN_EMPTY;
}

// The time that a wait's options allow, by the sub of this name.
static double timeout_of(pTHX_ const char *parser, SV **options, size_t count) {
    if (!count)
        return POOL_FOREVER;
    SV *parse = (SV *)get_cv(parser, GV_ADD);
    SV *seconds = call_code(aTHX_ parse, G_SCALAR, options, count);
    return SvNV(seconds);
}

XS_INTERNAL(xs_reap) {
    ARGUMENTS(1, I32_MAX, "pool, ...");
    struct host *host = host_of(aTHX_ ST(0));
    double timeout = timeout_of(aTHX_ "Pool::Options::for_reap", &ST(1), items - 1);
    while (av_count(host->shelf_order)) {
        SV *shelved = hv_delete_ent(host->shelf, sv_2mortal(av_shift(host->shelf_order)), 0, 0);
        if (shelved)
            RETURN_SV(shelved);
    }
    pool_outcome *outcome = reap(aTHX_ host, POOL_ANY, timeout, &(pool_code){0});
    if (!outcome)
        XSRETURN_UNDEF;

    SV *reference, **known = hv_fetch(host->jobs, (char *)&outcome->job, sizeof outcome->job, 0);
    struct job *job =
        known ? INT2PTR(struct job *, SvIVX(*known)) : make_job(aTHX_ host, outcome->job, &reference);
    if (known)
        reference = sv_2mortal(newRV_inc(job->object));
    finish(aTHX_ host, job, outcome);
    RETURN_SV(reference);
}

void take_outcome(pTHX_ SV *reference) {
    struct job *job = job_of(aTHX_ reference);
    struct host *host = job->host;
    pool_outcome *outcome;
    if (!host || library.reap(host->handle, job->id, 0, &outcome) != POOL_OK)
        return;
    if (outcome->status != POOL_JOB_OK && outcome->status != POOL_JOB_CANCELLED)
        job->failed_in = sv_rvweaken(newRV_inc(host->object));
    finish(aTHX_ host, job, outcome);
}

// The order of the elements is that of the constants in Pool::Outcome.
SV *new_outcome(pTHX_ const pool_outcome *outcome, enum reading reading, SV *value) {
    TAINT_NOT;
    pool_outcome bare;
    size_t size = outcome->out.size + outcome->err.size + outcome->value.size;
    if (!has_memory_for(size)) {
        bare = *outcome;
        bare.truncated |= bare.out.size || bare.err.size;
        bare.out = bare.err = bare.value = (pool_bytes){"", 0};
        if (bare.status == POOL_JOB_OK && !value) {
            bare.status = POOL_JOB_ERROR;
            bare.error = SvPVX(no_memory(aTHX_ size));
        }
        outcome = &bare;
    }
    SV *elements[] = {
        newSViv(outcome->status),
        newSViv(outcome->exit_code),
        newSViv(outcome->signal),
        newSViv(outcome->pid),
        newSVuv(outcome->attempts),
        newSViv(outcome->truncated),
        outcome->error ? tainted(aTHX_ newSVpv(outcome->error, 0)) : newSV(0),
        tainted(aTHX_ newSVpvn(outcome->out.data, outcome->out.size)),
        tainted(aTHX_ newSVpvn(outcome->err.data, outcome->err.size)),
        tainted(aTHX_ newSVpvn(outcome->value.data, outcome->value.size)),
        newSViv(reading == READ_RAW),
        newSVnv(outcome->wall_time),
        newSVnv(outcome->cpu_time),
        newSVuv(outcome->peak_memory),
        newSViv(outcome->core_dumped),
        newSViv(reading == READ_NO_OBJECTS),
        newSVuv(outcome->job),
        outcome->name ? newSVpv(outcome->name, 0) : newSV(0),
    };
    AV *array = newAV();
    av_extend(array, C_ARRAY_LENGTH(elements));
    for (size_t i = 0; i < C_ARRAY_LENGTH(elements); i++)
        av_push(array, elements[i]);
    if (value)
        av_push(array, SvREFCNT_inc_simple_NN(value));
    return sv_bless(newRV_noinc((SV *)array), gv_stashpvs("Pool::Outcome", GV_ADD));
}

static bool is_ok_call(const struct job *job) {
    return job->fields.status == POOL_JOB_OK && job->fields.exit_code < 0;
}

// Gives an ok call its value, or makes an error of it. Otherwise returns why it cannot be decoded.
static SV *read_value(pTHX_ struct job *job) {
    if (job->value || job->outcome || !is_ok_call(job))
        return NULL;
    pool_bytes bytes = job->fields.value;
    SV *value = sv_newmortal();
    job->readers++; // it stays up after an exception, and then `native` goes with the job
    SV *problem = decode_value(aTHX_ bytes.data, bytes.size, job->reading, value);
    job->readers--;
    if (problem && !strEQ(SvPVX(problem), UNTRUSTED))
        return problem;
    if (problem)
        distrust(job);
    else if (!job->value)
        job->value = SvREFCNT_inc_simple_NN(value);
    drop_native(job);
    return NULL;
}

// A temporary reference to the Pool::Outcome of a finished job.
static SV *outcome_of(pTHX_ struct job *job) {
    if (job->reading == READ_NO_OBJECTS) // its status depends on its value
        read_value(aTHX_ job);
    if (!job->outcome) {
        SV *reference = sv_2mortal(new_outcome(aTHX_ &job->fields, job->reading, job->value));
        job->outcome = SvREFCNT_inc_simple_NN(SvRV(reference));
        drop_native(job);
    }
    return sv_2mortal(newRV_inc(job->outcome));
}

XS_INTERNAL(xs_outcome) {
    ARGUMENTS(1, I32_MAX, "job, ...");
    double timeout = timeout_of(aTHX_ "Pool::Options::for_outcome", &ST(1), items - 1);
    struct job *job = finished_job(aTHX_ ST(0), timeout);
    RETURN_SV(job ? outcome_of(aTHX_ job) : &PL_sv_undef);
}

XS_INTERNAL(xs_result) {
    ARGUMENTS(1, I32_MAX, "job, ...");
    double timeout = timeout_of(aTHX_ "Pool::Options::for_result", &ST(1), items - 1);
    struct job *job = finished_job(aTHX_ ST(0), timeout);
    if (!job)
        croak_sv(CALL_SUB("Pool::Job::_lateness", ST(0), sv_2mortal(newSVnv(timeout))));
    pool_bytes bytes = job->fields.value;
    IV number;
    if (job->reading == READ_ALL && is_ok_call(job) && read_integer(bytes.data, bytes.size, &number))
        RETURN_SV(sv_2mortal(newSViv(number)));
    SV *problem = read_value(aTHX_ job);
    if (problem)
        throw_error(aTHX_ "value", problem);
    if (job->outcome || !is_ok_call(job))
        RETURN_SV(CALL_SUB("Pool::Outcome::result", outcome_of(aTHX_ job)));
    RETURN_SV(sv_mortalcopy_flags(job->value, SV_GMAGIC | COPY_CHEAPLY));
}

XS_INTERNAL(xs_id) {
    ARGUMENTS(1, 1, "job");
    RETURN_SV(sv_2mortal(newSVuv(job_of(aTHX_ ST(0))->id)));
}

static SV *note_of(pTHX_ SV *reference, enum note note) {
    AV *notes = job_of(aTHX_ reference)->notes;
    SV **found = notes ? av_fetch(notes, note, false) : NULL;
    return found ? sv_mortalcopy_flags(*found, SV_GMAGIC | COPY_CHEAPLY) : &PL_sv_undef;
}

XS_INTERNAL(xs_tag) {
    ARGUMENTS(1, 1, "job");
    RETURN_SV(note_of(aTHX_ ST(0), NOTE_TAG));
}

XS_INTERNAL(xs_name) {
    ARGUMENTS(1, 1, "job");
    RETURN_SV(note_of(aTHX_ ST(0), NOTE_NAME));
}

XS_INTERNAL(xs_done) {
    ARGUMENTS(1, 1, "job");
    struct job *job = job_of(aTHX_ ST(0));
    if (!job->host)
        XSRETURN_YES;
    keep_alive(aTHX_ job->host->object);
    RETURN_SV(boolSV(poll_job(aTHX_ job->host, job->id, 0) != POOL_TIMED_OUT));
}

XS_INTERNAL(xs_cancel) {
    ARGUMENTS(1, 1, "job");
    struct job *job = job_of(aTHX_ ST(0));
    if (job->host)
        check(aTHX_ library.cancel(job->host->handle, job->id), ALLOW(POOL_UNKNOWN));
    RETURN_SV(sv_2mortal(newRV_inc(job->object)));
}

void boot_job(pTHX) {
    newXS("Pool::reap", xs_reap, __FILE__);
    newXS("Pool::XS::shelve", xs_shelve, __FILE__);
    newXS("Pool::XS::check_own", xs_check_own, __FILE__);
    newXS("Pool::Job::outcome", xs_outcome, __FILE__);
    newXS("Pool::Job::result", xs_result, __FILE__);
    newXS("Pool::Job::id", xs_id, __FILE__);
    newXS("Pool::Job::tag", xs_tag, __FILE__);
    newXS("Pool::Job::name", xs_name, __FILE__);
    newXS("Pool::Job::done", xs_done, __FILE__);
    newXS("Pool::Job::cancel", xs_cancel, __FILE__);
}
