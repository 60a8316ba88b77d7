// A job's tag and name, which stay in the host.
//
// The caller may drop a Pool::Job before `reap` or a callback makes another. So the host keeps these
// notes under the job's token until the job has its outcome, and each Pool::Job refers to them.

#include "binding.h"

AV *new_notes(pTHX_ SV *tag, const char *name) {
    AV *notes = (AV *)sv_2mortal((SV *)newAV());
    if (name)
        sv_utf8_decode(*av_store(notes, NOTE_NAME, newSVpv(name, 0)));
    if (tag)
        sv_setsv_flags(*av_fetch(notes, NOTE_TAG, true), tag, SV_GMAGIC | COPY_CHEAPLY);
    return notes;
}

void remember_notes(pTHX_ struct host *host, AV *notes, pool_job_options *options) {
    if (!options->user_data)
        options->user_data = INT2PTR(void *, ++host->last_token);
    void *token = options->user_data;
    (void)hv_store(host->notes, (char *)&token, sizeof token, newRV_inc((SV *)notes), 0);
}

AV *find_notes(pTHX_ struct host *host, void *token) {
    SV **found = token ? hv_fetch(host->notes, (char *)&token, sizeof token, 0) : NULL;
    return found ? (AV *)SvRV(*found) : NULL;
}

// They go with the temporaries, since freeing a tag can run Perl code.
void forget_notes(pTHX_ struct host *host, void *token) {
    if (token)
        (void)hv_delete(host->notes, (char *)&token, sizeof token, 0);
}
