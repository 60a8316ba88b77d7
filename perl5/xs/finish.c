// The end of a worker or a fork, in place of Perl's own: the END blocks, destructors and handles
// that it has not inherited.

#include "heritage.h"

#include <perliol.h>

// How far references are followed to find which object holds which.
#define FARTHEST 100

// In a worker that leaves in order, the host hears of it as of a failed teardown.
static void complain(pTHX_ const char *what, const char *how, SV *reason) {
    SV *arguments[] = {sv_2mortal(newSVpvf("%s%s", what, how)), sv_mortalcopy(reason)};
    SV *code = MUTABLE_SV(get_cv("Pool::Worker::complain", 0));
    call_code(aTHX_ code, G_SCALAR | G_EVAL, arguments, 2);
}

static void call_or_warn(pTHX_ SV *code, SV *argument, const char *what) {
    ENTER;
    SAVETMPS;
    call_code(aTHX_ code, G_SCALAR | G_EVAL, &argument, argument != NULL);
    if (SvROK(ERRSV) || SvTRUE(ERRSV))
        complain(aTHX_ what, " failed", ERRSV);
    FREETMPS;
    LEAVE;
}

static void run_end_blocks(pTHX) {
    PL_phase = PERL_PHASE_END;
    while (PL_endav && AvFILL(PL_endav) >= heritage.end_blocks)
        call_or_warn(aTHX_ av_shift(PL_endav), NULL, "END");
    // Its END block may be the host's. It removes only what this process has made.
    CV *cleanup = get_cv("Pool::Worker::remove_temporary_files", 0);
    call_or_warn(aTHX_ MUTABLE_SV(cleanup), NULL, "File::Temp");
}

static CV *destructor_of(pTHX_ SV *object) {
    GV *method = HvNAME_HEK(SvSTASH(object)) ? gv_fetchmethod(SvSTASH(object), "DESTROY") : NULL;
    CV *code = method && isGV(method) ? GvCV(method) : NULL;
    return code && (CvROOT(code) || CvISXSUB(code)) && !CvCONST(code) ? code : NULL;
}

// The arrays here hold addresses, as a reference would keep an object from its natural end.
#define PUSH_ADDRESS(array, sv) av_push(array, newSVuv(PTR2UV(sv)))
#define ADDRESS_AT(array, index) INT2PTR(SV *, SvUVX(AvARRAY(array)[index]))

// Appends the doomed objects that `sv` leads to, each after those that it holds.
static void order(pTHX_ SV *sv, sv_set *seen, AV *ordered, int depth) {
    if (!sv || depth > FARTHEST || (SvTYPE(sv) < SVt_PVMG && !SvROK(sv)))
        return;
    if (set_has(aTHX_ seen, sv) || (SvOBJECT(sv) && set_has(aTHX_ heritage.objects, sv)))
        return;
    if (SvREFCNT(sv) > 1 || SvOBJECT(sv))
        set_add(aTHX_ seen, sv);
#define FOLLOW(part) order(aTHX_ MUTABLE_SV(part), seen, ordered, depth + 1)
    if (SvTYPE(sv) == SVt_PVAV) {
        for (SSize_t i = 0; AvREAL(sv) && i <= AvFILLp(sv); i++)
            FOLLOW(AvARRAY(sv)[i]);
    } else if (SvTYPE(sv) == SVt_PVHV) {
        for (size_t i = 0; HvARRAY(sv) && !HvNAME_HEK((HV *)sv) && i <= HvMAX(sv); i++)
            for (HE *entry = HvARRAY(sv)[i]; entry; entry = HeNEXT(entry))
                FOLLOW(HeVAL(entry));
    } else if (SvTYPE(sv) == SVt_PVCV) {
        if (CvCLONED(sv) && !CvISXSUB(sv) && CvPADLIST(sv))
            FOLLOW(PadlistARRAY(CvPADLIST(sv))[1]);
    } else if (isGV_with_GP(sv) && GvGP(sv)) {
        FOLLOW(GvSV(sv));
        FOLLOW(GvAV(sv));
        FOLLOW(GvHV(sv));
    } else if (SvROK(sv) && !SvWEAKREF(sv)) {
        FOLLOW(SvRV(sv));
    }
    if (SvOBJECT(sv) && set_has(aTHX_ heritage.doomed, sv))
        PUSH_ADDRESS(ordered, sv);
}

static void sort_in(pTHX_ SV *sv, AV *handles, AV *objects) {
    if (SvTYPE(sv) == SVt_PVIO) {
        if (IoIFP(sv))
            PUSH_ADDRESS(handles, sv);
    } else if (!is_inherited(aTHX_ sv) && destructor_of(aTHX_ sv)) {
        set_add(aTHX_ heritage.doomed, sv);
        PUSH_ADDRESS(objects, sv);
    }
}

// Finds the worker's own handles and its objects that have a destructor.
static void survey(pTHX_ AV *handles, AV *objects) {
    heritage.doomed = ptr_table_new();
    struct census *census = &heritage.census;
    if (!census->arenas) {
        FOR_EACH_OBJECT(sv) sort_in(aTHX_ sv, handles, objects);
        return;
    }
    update_census(aTHX_ census, gv_stashpvs("Pool::Worker", 0)); // its guard has done its work
    for (size_t i = 0; i < census->count; i++)
        sort_in(aTHX_ census->objects[i], handles, objects);
}

// An object goes before those that it holds, so that its destructor can still use them.
static void destroy_objects(pTHX_ AV *objects) {
    AV *ordered = newAV();
    sv_set *seen = ptr_table_new();
    for (SSize_t i = 0; i <= AvFILLp(objects); i++)
        order(aTHX_ ADDRESS_AT(objects, i), seen, ordered, 0);
    for (SSize_t i = AvFILLp(ordered); i >= 0; i--) {
        SV *object = ADDRESS_AT(ordered, i);
        CV *code = set_take(aTHX_ heritage.doomed, object) ? destructor_of(aTHX_ object) : NULL;
        if (!code)
            continue;
        bool is_last = PL_destroyhook(aTHX_ object); // not if another thread shares it
        set_add(aTHX_ heritage.objects, object);
        SV *reference = newRV_inc(SvREFCNT_inc_simple_NN(object));
        if (is_last)
            call_or_warn(aTHX_ MUTABLE_SV(code), reference, "a destructor");
        SvOBJECT_off(object); // in a cycle, a later destructor must not call its methods
        SvREFCNT_dec(SvSTASH(object));
        SvSTASH_set(object, NULL);
    }
}

// Returns the error number if output was lost. An earlier flush that failed has dropped its bytes.
static int close_output(pTHX_ IO *io, PerlIO *out) {
    int earlier = IoTYPE(io) != IoTYPE_SOCKET && PerlIO_error(out) ? PerlIOBase(out)->err : 0;
    if (PerlIO_close(out) != 0)
        return errno;
    return earlier == EAGAIN || earlier == EINTR ? 0 : earlier;
}

static void close_handle(pTHX_ IO *io) {
    PerlIO *in = IoIFP(io), *out = IoOFP(io);
    if (!in || strip_to_inherited(aTHX_ in))
        return;
    IoIFP(io) = IoOFP(io) = NULL;
    if (IoTYPE(io) == IoTYPE_PIPE) {
        PerlProc_pclose(in);
        return;
    }
    int error = out && *out ? close_output(aTHX_ io, out) : 0;
    if (error)
        complain(aTHX_ "cannot close a file", "", sv_2mortal(newSVpvf("%s\n", Strerror(error))));
    if (in != out)
        PerlIO_close(in);
}

// Pipes come last, since closing one waits for its command.
static void close_handles(pTHX_ AV *handles) {
    for (SSize_t i = 0; i <= AvFILLp(handles); i++) // a layer in Perl may drop other handles
        SvREFCNT_inc_simple_void_NN(ADDRESS_AT(handles, i));
    PerlIO_flush(NULL);
    for (int pipes = 0; pipes < 2; pipes++)
        for (SSize_t i = AvFILLp(handles); i >= 0; i--)
            if ((IoTYPE(ADDRESS_AT(handles, i)) == IoTYPE_PIPE) == pipes)
                close_handle(aTHX_ (IO *)ADDRESS_AT(handles, i));
    PerlIO_flush(NULL);
}

static bool has_perl_layer(PerlIO *stream) {
    for (PerlIOl *layer = stream ? *stream : NULL; layer; layer = layer->next)
        if (layer->tab && strEQ(layer->tab->name, "via"))
            return true;
    return false;
}

// The objects of layers in Perl, and those that they hold, are needed as long as the layers are.
static void spare_layers(pTHX) {
    AV *needed = newAV();
    sv_set *seen = ptr_table_new();
    FOR_EACH_OBJECT(sv) {
        if (HvNAME_HEK(SvSTASH(sv)) && gv_fetchmeth_pv(SvSTASH(sv), "PUSHED", -1, 0))
            order(aTHX_ sv, seen, needed, 0);
    }
    for (SSize_t i = 0; i <= AvFILLp(needed); i++)
        set_take(aTHX_ heritage.doomed, ADDRESS_AT(needed, i));
}

// As at Perl's own end, a layer in Perl is popped while the file below it is open.
static void pop_perl_layers(pTHX_ PerlIO *stream) {
    while (has_perl_layer(stream) && !strip_to_inherited(aTHX_ stream)) {
        PerlIOl *top = *stream;
        PerlIO_flush(stream);
        PerlIO_pop(aTHX_ stream);
        if (*stream == top)
            return;
    }
}

// If there are layers in Perl, it destroys the objects that may write to them, and then pops them.
static bool end_perl_layers(pTHX_ AV *handles, AV *objects) {
    AV *layered = newAV();
    for (SSize_t i = 0; i <= AvFILLp(handles); i++) {
        SV *io = ADDRESS_AT(handles, i);
        if (has_perl_layer(IoIFP(io)) || has_perl_layer(IoOFP(io)))
            av_push(layered, SvREFCNT_inc_simple_NN(io));
    }
    if (AvFILLp(layered) < 0)
        return false;
    spare_layers(aTHX);
    destroy_objects(aTHX_ objects);
    for (SSize_t i = AvFILLp(layered); i >= 0; i--) {
        pop_perl_layers(aTHX_ IoOFP(AvARRAY(layered)[i]));
        pop_perl_layers(aTHX_ IoIFP(AvARRAY(layered)[i]));
    }
    return true;
}

static void finish(pTHX);

// `exit` in an END block or a destructor must not unwind into the host's code.
static void finish_and_exit(pTHX_ void *unused PERL_UNUSED_DECL) {
    if (heritage.is_finished)
        return;
    finish(aTHX);
    exit(STATUS_EXIT);
}

// It frees nothing, as the process is about to end.
static void finish(pTHX) {
    ENTER;
    SAVEDESTRUCTOR_X(finish_and_exit, NULL);
    run_end_blocks(aTHX);
    PerlIO_flush(NULL);
    PL_phase = PERL_PHASE_DESTRUCT;
    AV *handles = newAV(), *objects = newAV();
    survey(aTHX_ handles, objects);
    if (end_perl_layers(aTHX_ handles, objects))
        survey(aTHX_ handles = newAV(), objects = newAV());
    if (AvFILLp(objects) >= 0) {
        destroy_objects(aTHX_ objects);
        survey(aTHX_ handles = newAV(), newAV());
    }
    close_handles(aTHX_ handles);
    heritage.is_finished = true;
    LEAVE;
}

// wind_up($exits): finishes, and then returns, or exits with $? as the END blocks left it.
XS_INTERNAL(xs_wind_up) {
    ARGUMENTS(1, 1, "exits");
    bool exits = SvTRUE(ST(0));
    finish(aTHX);
    if (exits)
        exit(STATUS_EXIT);
    XSRETURN_EMPTY;
}

void boot_finish(pTHX) { newXS("Pool::XS::wind_up", xs_wind_up, __FILE__); }
