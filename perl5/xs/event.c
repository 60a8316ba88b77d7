// Runs the callback for one of the library's events. Their order is the library's concern.

#include "binding.h"

static const char *callback_name(uint32_t kind) {
    switch (kind) {
    case POOL_EVENT_START: return "on_start";
    case POOL_EVENT_FINISH: return "on_finish";
    case POOL_EVENT_WORKER_START: return "on_worker_start";
    case POOL_EVENT_WORKER_END: return "on_worker_end";
    case POOL_EVENT_PROGRESS: return "on_progress";
    case POOL_EVENT_QUESTION: return "on_question";
    case POOL_EVENT_STDOUT: return "on_stdout";
    case POOL_EVENT_STDERR: return "on_stderr";
    case POOL_EVENT_WARNING: return "on_warning";
    case POOL_EVENT_RETRY: return "on_retry";
    default: return "";
    }
}

#define NUMBER(number) sv_2mortal(newSViv(number))
#define NUMBER_IF(condition, number) ((condition) ? NUMBER(number) : sv_newmortal())

static SV *bytes_of(pTHX_ const pool_event *event) {
    return tainted(aTHX_ newSVpvn_flags(event->value.data, event->value.size, SVs_TEMP));
}

// A callback's first argument: a Pool::Job, a Pool::Item, a worker's pid or a warning's text.
static SV *subject_of(pTHX_ struct host *host, const pool_event *event) {
    if (event->kind == POOL_EVENT_WARNING) {
        SV *text = bytes_of(aTHX_ event);
        sv_utf8_decode(text);
        return text;
    }
    if (event->origin == POOL_ORIGIN_WORKER)
        return NUMBER(event->pid);
    bool is_end = event->kind == POOL_EVENT_FINISH;
    if (event->origin == POOL_ORIGIN_JOB) {
        SV *job = find_job(aTHX_ host, event->job);
        with_notes(aTHX_ job, find_notes(aTHX_ host, event->user_data));
        if (is_end)
            take_outcome(aTHX_ job);
        return job;
    }
    SV *class = newSVpvs_flags("Pool::Item", SVs_TEMP), *id = NUMBER(event->job);
    SV *index = NUMBER_IF(event->origin == POOL_ORIGIN_ITEM, event->index);
    if (!is_end)
        return CALL_SUB("Pool::Item::new", class, id, index);
    if (event->outcome)
        return CALL_SUB("Pool::Item::new", class, id, index,
                        sv_2mortal(new_outcome(aTHX_ event->outcome, host->reading, NULL)));
    return CALL_SUB("Pool::Item::new", class, id, index, NUMBER(event->status),
                    NUMBER(event->exit_code), NUMBER(event->signal), NUMBER(event->pid),
                    bytes_of(aTHX_ event));
}

// NULL if a job's progress has an object that may not be made. The job will end as an error then.
static SV *progress_of(pTHX_ struct host *host, const pool_event *event) {
    SV *value = sv_newmortal();
    SV *problem = decode_value(aTHX_ event->value.data, event->value.size, host->reading, value);
    if (!problem)
        return value;
    if (event->origin != POOL_ORIGIN_JOB || !strEQ(SvPVX(problem), UNTRUSTED))
        throw_error(aTHX_ "value", problem);
    (void)hv_store(host->trust, (char *)&event->job, sizeof event->job, newSViv(false), 0);
    return NULL;
}

static void run_callback(pTHX_ struct host *host, const pool_event *event) {
    SV *callback = find_callback(aTHX_ host, event->user_data, callback_name(event->kind));
    if (event->kind == POOL_EVENT_QUESTION) {
        CALL_SUB("Pool::Events::answer", sv_2mortal(newRV_inc(host->object)),
                 NUMBER(event->question), callback ? callback : &PL_sv_undef,
                 subject_of(aTHX_ host, event), bytes_of(aTHX_ event));
        return;
    }
    if (!callback)
        return;
    SV *arguments[3] = {subject_of(aTHX_ host, event)};
    size_t count = 1;
    if (event->kind == POOL_EVENT_WORKER_END) {
        arguments[count++] = NUMBER_IF(event->exit_code >= 0, event->exit_code);
        arguments[count++] = NUMBER_IF(event->signal, event->signal);
    } else if (event->kind == POOL_EVENT_PROGRESS) {
        arguments[count++] = progress_of(aTHX_ host, event);
    } else if (event->kind == POOL_EVENT_RETRY) {
        arguments[count++] = sv_2mortal(new_outcome(aTHX_ event->outcome, host->reading, NULL));
    } else if (event->kind & (POOL_EVENT_STDOUT | POOL_EVENT_STDERR)) {
        arguments[count++] = bytes_of(aTHX_ event);
    }
    if (arguments[count - 1])
        call_code(aTHX_ callback, G_VOID, arguments, count);
}

static void free_event(pTHX_ void *event) {
    PERL_UNUSED_CONTEXT;
    library.event_free(event);
}

// handle_event($pool, $may_be_forked): tells whether an event was due. To the library, the
// callback lasts until its event is freed, which an exception and `exit` do as well.
XS_INTERNAL(xs_handle_event) {
    ARGUMENTS(2, 2, "pool, may_be_forked");
    struct host *host = host_of(aTHX_ ST(0));
    unsigned none = ALLOW(POOL_TIMED_OUT) | ALLOW(POOL_EMPTY) | ALLOW(POOL_INTERRUPTED) |
                    (SvTRUE(ST(1)) ? ALLOW(POOL_FORKED) : 0);
    pool_event *event;
    if (check(aTHX_ library.next_event(host->handle, 0, &event), none) != POOL_OK)
        XSRETURN_NO;
    ENTER;
    SAVEDESTRUCTOR_X(free_event, event);
    run_callback(aTHX_ host, event);
    LEAVE;
    XSRETURN_YES;
}

// answer($pool, $question, $value, $error): $error is undef, or text for C. It dies if the value
// cannot be sent.
XS_INTERNAL(xs_answer) {
    ARGUMENTS(4, 4, "pool, question, value, error");
    struct host *host = host_of(aTHX_ ST(0));
    uint64_t question = SvUV(ST(1));
    const char *error = SvOK(ST(3)) ? SvPV_nolen(ST(3)) : NULL;
    struct encoded value = {.data = ""};
    SV *refusal = error ? NULL : encode_for(aTHX_ host->object, ST(2), host->raw, &value);
    if (refusal)
        croak("%" SVf "\n", SVfARG(refusal));
    check(aTHX_ library.answer(host->handle, question, value.data, value.size, error),
          ALLOW(POOL_UNKNOWN));
    XSRETURN_EMPTY;
}

void boot_event(pTHX) {
    newXS("Pool::XS::handle_event", xs_handle_event, __FILE__);
    newXS("Pool::XS::answer", xs_answer, __FILE__);
}
