// The objects of a large process that matter at its end: handles, and those with a destructor.
//
// To search a million scalars takes longer than to fork them. But each object holds a reference to
// its class's stash, so the stashes tell whether a list from an earlier search is still whole. The
// host keeps that list, and each worker goes on with its copy.

#include "heritage.h"

// With fewer scalars, a worker searches them sooner than it goes through the stashes.
#define LARGE_HOST 100000

struct class {
    HV *stash;
    UV found;
    bool matters;
};

// The classes that may have objects.
struct classes {
    struct class *all;
    size_t count;
    PTR_TBL_t *places; // by stash: its index in `all` plus 2, or 1 if it has no objects
    HV *last;          // the class of the object before, and its place
    uintptr_t last_place;
};

// Makes room for one more element. The room doubles whenever the count is a power of two.
#define MAKE_ROOM(array, count, type)                                                              \
    if (!((count) & ((count)-1)))                                                                  \
    Renew(array, 2 * (count) + 1, type)

bool has_destructor(pTHX_ HV *class) {
    if (!HvNAME_HEK(class))
        return false;
    const struct mro_meta *known = HvMROMETA(class);
    bool is_known = known->destroy_gen && known->destroy_gen == PL_sub_generation;
    CV *code = is_known ? known->destroy : find_method(aTHX_ class, "DESTROY", false);
    return code ? !CvCONST(code) : !is_known && find_method(aTHX_ class, "AUTOLOAD", false);
}

static void find_classes(pTHX_ struct classes *classes, HV *stash) {
    if (!stash || ptr_table_fetch(classes->places, stash))
        return;
    uintptr_t place = 1;
    if (SvREFCNT(stash) > 1) {
        MAKE_ROOM(classes->all, classes->count, struct class);
        classes->all[classes->count] = (struct class){.stash = stash};
        place = 2 + classes->count++;
    }
    ptr_table_store(classes->places, stash, (void *)place);
    for (size_t i = 0; HvARRAY(stash) && i <= HvMAX(stash); i++)
        for (HE *entry = HvARRAY(stash)[i]; entry; entry = HeNEXT(entry))
            if (HeKLEN(entry) >= 2 && HeKEY(entry)[HeKLEN(entry) - 1] == ':' &&
                isGV_with_GP(HeVAL(entry)) && GvGP(HeVAL(entry)))
                find_classes(aTHX_ classes, GvHV(HeVAL(entry)));
}

static void consider(pTHX_ struct census *census, struct classes *classes, SV *object) {
    if (classes->last != SvSTASH(object)) {
        classes->last = SvSTASH(object);
        classes->last_place = (uintptr_t)ptr_table_fetch(classes->places, classes->last);
    }
    struct class *class = classes->last_place > 1 ? classes->all + classes->last_place - 2 : NULL;
    if (class)
        class->found++;
    if (SvTYPE(object) == SVt_PVIO || !class || class->matters) {
        MAKE_ROOM(census->objects, census->count, SV *);
        census->objects[census->count++] = object;
    }
}

// Keeps the objects that still exist, and adds those of the arenas that Perl has made since.
static void gather(pTHX_ struct census *census, struct classes *classes) {
    SV **former = census->objects;
    size_t count = census->count;
    census->objects = NULL;
    census->count = 0;
    for (size_t i = 0; i < classes->count; i++)
        classes->all[i].found = 0;
    for (size_t i = 0; i < count; i++)
        if (is_blessed(former[i]) && SvREFCNT(former[i]))
            consider(aTHX_ census, classes, former[i]);
    Safefree(former);
    FOR_EACH_BLESSED(object, PL_sv_arenaroot, census->arenas) {
        if (SvREFCNT(object))
            consider(aTHX_ census, classes, object);
    }
    census->arenas = PL_sv_arenaroot;
}

// The references to a stash that are not from objects: its glob's, and one for each `our`.
static uintptr_t others_of(const struct class *class) {
    return SvREFCNT(class->stash) - class->found;
}

// A worker, which has a class to spare, goes by a count that is unchanged. The host needs proof, as
// an `our` may have gone while an object came, and a worker would destroy the one that it missed.
static bool is_whole(pTHX_ struct census *census, const struct classes *classes, HV *spared) {
    for (const struct class *class = classes->all; class < classes->all + classes->count; class++)
        if (class->matters && class->stash != spared && others_of(class) != 1 &&
            (!spared || others_of(class) != (uintptr_t)ptr_table_fetch(census->others, class->stash)))
            return false;
    return true;
}

void update_census(pTHX_ struct census *census, HV *spared) {
    struct classes classes = {.places = ptr_table_new()};
    find_classes(aTHX_ &classes, PL_defstash);
    HV *handles = gv_stashpvs("IO::File", 0);
    ptr_table_free(census->unlisted);
    census->unlisted = ptr_table_new();
    for (struct class *class = classes.all; class < classes.all + classes.count; class++) {
        class->matters = class->stash == handles || has_destructor(aTHX_ class->stash);
        if (!class->matters)
            set_add(aTHX_ census->unlisted, (SV *)class->stash);
    }
    bool is_first = !census->arenas;
    gather(aTHX_ census, &classes);
    if (is_first || !is_whole(aTHX_ census, &classes, spared)) {
        if (!is_first) {
            census->count = 0;
            census->arenas = NULL;
            gather(aTHX_ census, &classes);
        }
        ptr_table_free(census->others);
        census->others = ptr_table_new();
        for (struct class *class = classes.all; class < classes.all + classes.count; class++)
            if (class->matters)
                ptr_table_store(census->others, class->stash, (void *)others_of(class));
    }
    Safefree(classes.all);
    ptr_table_free(classes.places);
}

// That of the main thread. It is fresh from just before a copy is made until just after.
static struct census hosts;
static _Thread_local bool is_fresh;

void before_copy(pTHX) {
#ifdef MULTIPLICITY
    if (aTHX != PL_curinterp)
        return;
#endif
    if (PL_sv_count < LARGE_HOST)
        return;
    dSAVE_ERRNO;
    update_census(aTHX_ &hosts, NULL);
    RESTORE_ERRNO;
    is_fresh = true;
}

void after_copy(void) { is_fresh = false; }

struct census take_over_census(void) {
    struct census none = {0}, taken = is_fresh ? hosts : none;
    hosts = none;
    is_fresh = false;
    return taken;
}
