// A worker's loop, for as long as its calls succeed. Pool::Worker deals with those that do not.

#include "binding.h"

#include <pthread.h>

// Goes up in the child of each fork. It is much cheaper to look at than the process id.
static unsigned generation;

static void note_fork(void) { generation++; }

static void watch_forks(void) { pthread_atfork(NULL, NULL, note_fork); }

// serve($worker, $handler, $raw, $in_host): returns when the worker is to stop, and dies with the
// exception of a call that failed.
XS_INTERNAL(xs_serve) {
    ARGUMENTS(4, 4, "worker, handler, raw, in_host");
    pool_worker *worker = INT2PTR(pool_worker *, SvUV(ST(0)));
    SV *handler = ST(1);
    bool raw = SvTRUE(ST(2)), in_host = SvTRUE(ST(3));
    unsigned own_generation = generation;
    ENTER;
    SAVETMPS;
    for (pool_bytes input; library.worker_next(worker, &input) == POOL_OK;) {
        SV *argument = decode_or_throw(aTHX_ input.data, input.size, raw);
        SvTEMP_off(argument); // or the handler's first copy of it could take its buffer away
        SV *result = call_code(aTHX_ handler, G_SCALAR, &argument, 1);
        if (!in_host && generation != own_generation) { // the handler forked, and this is its child
            PerlIO_flush(NULL);
            _exit(0);
        }
        struct encoded reply;
        SV *refusal = encode_value(aTHX_ result, raw, &reply);
        if (refusal)
            croak("%" SVf "\n", SVfARG(refusal));
        if (!in_host)
            PerlIO_flush(NULL);
        library.worker_reply(worker, reply.data, reply.size);
        FREETMPS;
    }
    LEAVE;
    XSRETURN_EMPTY;
}

void boot_worker(pTHX) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, watch_forks);
    newXS("Pool::XS::serve", xs_serve, __FILE__);
}
