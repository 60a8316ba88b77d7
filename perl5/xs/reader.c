// Whether a value goes to this same binding, which reads objects without Storable.
//
// Any other reader gets Storable's form: Raku, C, and whoever is behind a job server, as that may
// be another release.

#include "binding.h"

bool is_worker_perl(pTHX_ SV *pool) {
    SV **is_alike = hv_fetchs((HV *)pool, "is_alike", 0);
    return is_alike && SvTRUE(*is_alike);
}

// The worker that this process is, if Pool's Perl module started it.
static pool_worker *own_worker;

void note_host(pool_worker *worker, bool is_perl) { own_worker = is_perl ? worker : NULL; }

bool is_caller_perl(pTHX_ SV *unused PERL_UNUSED_DECL) {
    PERL_UNUSED_CONTEXT;
    return own_worker && library.worker_is_local(own_worker);
}
