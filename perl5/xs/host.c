// A Pool object's state in C, and the magic that ties such state to an object.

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
    keep_alive(aTHX_ object);
    return magic->mg_ptr;
}

static int free_host(pTHX_ SV *object, MAGIC *magic) {
    PERL_UNUSED_ARG(object);
    struct host *host = (struct host *)magic->mg_ptr;
    if (host && !PL_in_clean_all) {
        SvREFCNT_dec(host->jobs);
        SvREFCNT_dec(host->job_class);
        SvREFCNT_dec(host->callbacks);
        SvREFCNT_dec(host->notes);
        SvREFCNT_dec(host->defaults);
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

// adopt($pool, $handle, $raw, $is_guarded, \%callbacks): returns the table of the pool's jobs.
XS_INTERNAL(xs_adopt) {
    ARGUMENTS(5, 5, "pool, handle, raw, is_guarded, callbacks");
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
        .notes = newHV(),
        .defaults = (HV *)SvREFCNT_inc(SvRV(ST(4))),
        .listens = HvUSEDKEYS((HV *)SvRV(ST(4))) > 0,
        .shelf = newHV(),
        .shelf_order = newAV(),
        .trust = newHV(),
        .raw = SvTRUE(ST(2)),
        .reading = reading_of(SvTRUE(ST(2)), !SvTRUE(ST(3))),
    };
    HvSHAREKEYS_off(host->jobs);
    HvSHAREKEYS_off(host->callbacks);
    HvSHAREKEYS_off(host->notes);
    attach(aTHX_ host->object, &host_kind, host);
    RETURN_SV(sv_2mortal(newRV_inc((SV *)host->jobs)));
}

// Before the handle is freed. In global destruction, jobs may outlive it.
XS_INTERNAL(xs_disown) {
    ARGUMENTS(1, 1, "pool");
    host_of(aTHX_ ST(0))->handle = NULL;
    XSRETURN_EMPTY;
}

const char *text_for_c(pTHX_ SV *message) {
    SV *text = CALL_SUB("Pool::Native::c_text", message);
    return SvPV_nolen(text);
}

const void *packed(pTHX_ SV *string, size_t size) {
    if (!SvPOK(string) || SvCUR(string) != size)
        throw_error(aTHX_ "internal", newSVpvs_flags("a struct has the wrong size", SVs_TEMP));
    return SvPVX(string);
}

// Callbacks are kept under a token, which the library gives back as `user_data`.

void remember_callbacks(pTHX_ struct host *host, SV *callbacks, pool_job_options *options) {
    host->listens = true;
    void *token = options->user_data = INT2PTR(void *, ++host->last_token);
    (void)hv_store(host->callbacks, (char *)&token, sizeof token, newSVsv(callbacks), 0);
}

// They go with the temporaries, since freeing a closure can run Perl code.
void forget_callbacks(pTHX_ struct host *host, void *token) {
    if (token)
        (void)hv_delete(host->callbacks, (char *)&token, sizeof token, 0);
}

SV *find_callback(pTHX_ struct host *host, void *token, const char *name) {
    SV **own = hv_fetch(host->callbacks, (char *)&token, sizeof token, 0);
    SV **found = own ? hv_fetch((HV *)SvRV(*own), name, strlen(name), 0) : NULL;
    found = found ? found : hv_fetch(host->defaults, name, strlen(name), 0);
    return found ? sv_mortalcopy(*found) : NULL;
}

void boot_host(pTHX) {
    newXS("Pool::XS::adopt", xs_adopt, __FILE__);
    newXS("Pool::XS::disown", xs_disown, __FILE__);
}
