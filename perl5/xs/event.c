// What Pool::Events needs from C: the library's events, their jobs, and a way to answer.

#include "binding.h"

// listen($pool): has its waits run callbacks. Returns the jobs' callbacks and the pending events.
XS_INTERNAL(xs_listen) {
    ARGUMENTS(1, 1, "pool");
    struct host *host = host_of(aTHX_ ST(0));
    host->listens = true;
    EXTEND(SP, 1);
    ST(0) = sv_2mortal(newRV_inc((SV *)host->callbacks));
    ST(1) = sv_2mortal(newRV_inc((SV *)host->pending));
    XSRETURN(2);
}

// next_event($pool): moves the library's next event to the end of the pending ones and returns it,
// or undef if there is none. The order of its elements is that of the constants in Pool::Events.
XS_INTERNAL(xs_next_event) {
    ARGUMENTS(1, 1, "pool");
    struct host *host = host_of(aTHX_ ST(0));
    pool_event *event;
    pool_code code = library.next_event(host->handle, 0, &event);
    unsigned none = ALLOW(POOL_TIMED_OUT) | ALLOW(POOL_EMPTY) | ALLOW(POOL_INTERRUPTED);
    if (check(aTHX_ code, none) != POOL_OK)
        XSRETURN_UNDEF;
    SV *elements[] = {
        newSVuv(event->kind),      newSVuv(event->job),
        newSVuv(event->map),       newSVuv(event->index),
        newSVuv(event->question),  newSVpvn(event->value.data, event->value.size),
        newSViv(event->pid),       newSViv(event->status),
        newSViv(event->exit_code), newSViv(event->signal),
    };
    library.event_free(event);
    AV *array = newAV();
    for (size_t i = 0; i < C_ARRAY_LENGTH(elements); i++)
        av_push(array, elements[i]);
    av_push(host->pending, newRV_noinc((SV *)array));
    RETURN_SV(sv_2mortal(newRV_inc((SV *)array)));
}

XS_INTERNAL(xs_job) {
    ARGUMENTS(2, 2, "pool, id");
    RETURN_SV(find_job(aTHX_ host_of(aTHX_ ST(0)), SvUV(ST(1))));
}

// refuse($pool, $id, $progress): tells whether the progress holds an object that may not be made.
// If so, the job will end as an error.
XS_INTERNAL(xs_refuse) {
    ARGUMENTS(3, 3, "pool, id, progress");
    struct host *host = host_of(aTHX_ ST(0));
    uint64_t id = SvUV(ST(1));
    STRLEN size;
    const char *data = SvPVbyte(ST(2), size);
    SV *problem = decode_value(aTHX_ data, size, host->reading, sv_newmortal());
    bool is_refused = problem && strEQ(SvPVX(problem), UNTRUSTED);
    if (is_refused)
        (void)hv_store(host->trust, (char *)&id, sizeof id, newSViv(false), 0);
    RETURN_SV(boolSV(is_refused));
}

// offered($pool): the callbacks of the job that is being accepted, or undef.
XS_INTERNAL(xs_offered) {
    ARGUMENTS(1, 1, "pool");
    SV *callbacks = host_of(aTHX_ ST(0))->offered;
    RETURN_SV(callbacks ? sv_mortalcopy(callbacks) : &PL_sv_undef);
}

// answer($pool, $question, $value, $error): $error is undef, or text for C. It dies if the value
// cannot be sent.
XS_INTERNAL(xs_answer) {
    ARGUMENTS(4, 4, "pool, question, value, error");
    struct host *host = host_of(aTHX_ ST(0));
    uint64_t question = SvUV(ST(1));
    const char *error = SvOK(ST(3)) ? SvPV_nolen(ST(3)) : NULL;
    struct encoded value = {.data = ""};
    SV *refusal = error ? NULL : encode_value(aTHX_ ST(2), host->raw, &value);
    if (refusal)
        croak("%" SVf "\n", SVfARG(refusal));
    check(aTHX_ library.answer(host->handle, question, value.data, value.size, error),
          ALLOW(POOL_UNKNOWN));
    XSRETURN_EMPTY;
}

void boot_event(pTHX) {
    newXS("Pool::XS::listen", xs_listen, __FILE__);
    newXS("Pool::XS::next_event", xs_next_event, __FILE__);
    newXS("Pool::XS::job", xs_job, __FILE__);
    newXS("Pool::XS::refuse", xs_refuse, __FILE__);
    newXS("Pool::XS::offered", xs_offered, __FILE__);
    newXS("Pool::XS::answer", xs_answer, __FILE__);
}
