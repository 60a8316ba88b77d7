// Lets a split skip Perl's global destruction when nobody could tell.
//
// That phase writes to every glob, so a fork has to copy most of its pages just to exit. END blocks
// have run and handles are flushed by then. What remains to be seen is a destructor, or a handle
// that does something when it is closed. The C library's exit costs as much again, as it visits
// every shared object, so that is skipped too if all of them are known to do nothing then.

#include "binding.h"

#include <link.h>
#include <perliol.h>

// As Perl judges it, when it decides whether to call a destructor.
static bool is_empty(CV *code) {
    if (CvCONST(code))
        return true;
    return !CvISXSUB(code) && CvSTART(code) && CvSTART(code)->op_next &&
           CvSTART(code)->op_next->op_type == OP_LEAVESUB;
}

static bool has_destructor(pTHX_ HV *class) {
    const char *name = HvNAME(class);
    if (!name)
        return true;
    if (strEQ(name, "Pool::Compat::Children")) // its own does nothing in this phase
        return false;
    GV *method = gv_fetchmeth_pv(class, "DESTROY", -1, 0);
    if (method && GvCV(method))
        return !is_empty(GvCV(method));
    return gv_fetchmeth_pv(class, "AUTOLOAD", -1, 0) != NULL;
}

static bool is_plain(PerlIO *stream) {
    for (PerlIOl *layer = stream ? *stream : NULL; layer; layer = layer->next)
        if (!layer->tab || (strNE(layer->tab->name, "unix") && strNE(layer->tab->name, "perlio")))
            return false;
    return true;
}

static bool needs_destruction(pTHX_ SV *sv, HV **harmless) {
    if (SvTYPE(sv) == SVt_PVIO &&
        (IoTYPE(sv) == IoTYPE_PIPE || !is_plain(IoIFP(sv)) || !is_plain(IoOFP(sv))))
        return true;
    if (!SvOBJECT(sv))
        return false;
    for (MAGIC *magic = SvMAGIC(sv); magic; magic = magic->mg_moremagic)
        if ((magic->mg_type == PERL_MAGIC_ext || magic->mg_type == PERL_MAGIC_uvar) &&
            magic->mg_virtual && magic->mg_virtual->svt_free)
            return true;
    if (SvSTASH(sv) == *harmless)
        return false;
    return has_destructor(aTHX_ *harmless = SvSTASH(sv));
}

static bool is_quiet_object(const char *path) {
    static const char *const quiet[] = {
        "linux-vdso.", "/ld-linux",   "/libc.so",      "/libm.so",    "/libcrypt.so",
        "/libdl.so",   "/libgcc_s.",  "/libpthread.",  "/libperl.so", "/libpool.so",
        "/Pool/XS/",   "/auto/Cwd/",  "/auto/Fcntl/",  "/auto/IO/IO.", "/auto/List/Util/",
        "/auto/mro/",  "/auto/POSIX/", "/auto/Storable/", "/auto/Time/HiRes/"};
    for (size_t i = 0; i < sizeof quiet / sizeof *quiet; i++)
        if (strstr(path, quiet[i]))
            return true;
    return !*path; // the program
}

// How many shared objects had been loaded when they were last judged, and the verdict.
static _Thread_local struct {
    unsigned long long loads;
    bool are_quiet;
} objects;

static int find_loud_object(struct dl_phdr_info *object, size_t size, void *unused) {
    PERL_UNUSED_ARG(size);
    PERL_UNUSED_ARG(unused);
    return !is_quiet_object(object->dlpi_name);
}

static int count_loads(struct dl_phdr_info *object, size_t size, void *loads) {
    PERL_UNUSED_ARG(size);
    *(unsigned long long *)loads = object->dlpi_adds;
    return 1;
}

static unsigned long long loads(void) {
    unsigned long long count = 0;
    dl_iterate_phdr(count_loads, &count);
    return count;
}

void prepare_to_leave(void) {
    unsigned long long count = loads();
    if (count == objects.loads)
        return;
    // A program that embeds Perl has an exit of its own.
    char program[PATH_MAX] = "";
    const char *name =
        readlink("/proc/self/exe", program, sizeof program - 1) > 0 ? strrchr(program, '/') : NULL;
    objects.loads = count;
    objects.are_quiet = name && strnEQ(name, "/perl", 5) && !dl_iterate_phdr(find_loud_object, NULL);
}

// Perl asks this just before global destruction, and leaves that out if the answer is true.
static int may_skip_destruction(pTHX) {
    if (PL_exitlistlen || PL_perl_destruct_level)
        return false;
    HV *harmless = NULL;
    for (SV *arena = PL_sv_arenaroot; arena; arena = (SV *)SvANY(arena))
        for (SV *sv = arena + 1; sv < arena + SvREFCNT(arena); sv++)
            if (SvTYPE(sv) >= SVt_PVMG && SvTYPE(sv) != (svtype)SVTYPEMASK && SvREFCNT(sv) &&
                needs_destruction(aTHX_ sv, &harmless))
                return false;
    // With only those objects, no other thread could have held the loader's lock at the fork.
    if (objects.are_quiet && loads() == objects.loads) {
        fflush(NULL);
        _exit(STATUS_EXIT);
    }
    return true;
}

void leave_lightly(pTHX) {
    if (PL_threadhook == Perl_nothreadhook)
        PL_threadhook = may_skip_destruction;
}
