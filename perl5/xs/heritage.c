// What a worker or a fork has inherited: objects, streams and END blocks that are the host's.
//
// Objects are noted in a table of their own, so that no page of the host's has to be copied.

#include "heritage.h"

#include <perliol.h>

// A bit in a layer's flags that Perl does not use. A handle that is opened again has new layers.
#define INHERITED_LAYER 0x40000000u

// A set of SVs has a word of bits for each stretch of addresses. No SV is smaller than a step.
#define STEP 16
#define STRETCH (STEP * 8 * sizeof(uintptr_t))

static void *stretch_of(const SV *sv) { return (void *)((uintptr_t)sv / STRETCH * 8); }
static uintptr_t bit_of(const SV *sv) { return (uintptr_t)1 << ((uintptr_t)sv % STRETCH / STEP); }

static uintptr_t word_of(pTHX_ sv_set *set, const SV *sv) {
    return (uintptr_t)ptr_table_fetch(set, stretch_of(sv));
}

bool set_has(pTHX_ sv_set *set, const SV *sv) { return word_of(aTHX_ set, sv) & bit_of(sv); }

void set_add(pTHX_ sv_set *set, const SV *sv) {
    ptr_table_store(set, stretch_of(sv), (void *)(word_of(aTHX_ set, sv) | bit_of(sv)));
}

bool set_take(pTHX_ sv_set *set, const SV *sv) {
    uintptr_t word = word_of(aTHX_ set, sv);
    if (word & bit_of(sv))
        ptr_table_store(set, stretch_of(sv), (void *)(word & ~bit_of(sv)));
    return word & bit_of(sv);
}

struct heritage heritage;

static destroyable_proc_t next_hook;
static void *owner; // the interpreter, as threads that a job starts get the hook too

// The census left out the host's objects of a class without a destructor, or without a place in the
// symbol table. Once it has a destructor, all its objects in the host's arenas count as the host's.
static void catch_up_with(pTHX_ HV *class) {
    if (!heritage.arenas || (HvENAME_HEK(class) && !set_has(aTHX_ heritage.unlisted, (SV *)class)) ||
        set_has(aTHX_ heritage.searched, (SV *)class) || !has_destructor(aTHX_ class))
        return;
    set_add(aTHX_ heritage.searched, (SV *)class);
    FOR_EACH_BLESSED(object, heritage.arenas, NULL) {
        if (SvSTASH(object) == class)
            set_add(aTHX_ heritage.objects, object);
    }
}

bool is_inherited(pTHX_ SV *object) {
    catch_up_with(aTHX_ SvSTASH(object));
    return set_has(aTHX_ heritage.objects, object);
}

// A hook that was set over ours may call ours in turn.
static bool ask_next_hook(pTHX_ SV *object) {
    static _Thread_local SV *in_question;
    SV *outer = in_question;
    in_question = object;
    bool answer = outer == object || next_hook(aTHX_ object);
    in_question = outer;
    return answer;
}

// Perl asks this before it frees an object, whose address may then go to another.
static bool may_destroy(pTHX_ SV *object) {
    if (owner != PERL_GET_THX)
        return ask_next_hook(aTHX_ object);
    if (heritage.doomed)
        set_take(aTHX_ heritage.doomed, object);
    catch_up_with(aTHX_ SvSTASH(object));
    return !set_take(aTHX_ heritage.objects, object) && ask_next_hook(aTHX_ object);
}

static void set_hook(pTHX) {
    if (PL_destroyhook != may_destroy && owner == PERL_GET_THX) {
        next_hook = PL_destroyhook;
        PL_destroyhook = may_destroy;
    }
}

static Perl_ophook_t next_op_hook;

// Perl frees a file's ops as soon as it has run them. The file may have given its package a
// destructor, and loading threads::shared replaces the hook.
static void after_file(pTHX_ OP *op) {
    set_hook(aTHX);
    if (heritage.arenas && op->op_type == OP_NEXTSTATE && owner == PERL_GET_THX) {
        SV *package = (SV *)CopSTASH((COP *)op); // which may have been freed
        if (set_has(aTHX_ heritage.unlisted, package) && SvTYPE(package) == SVt_PVHV)
            catch_up_with(aTHX_ (HV *)package);
    }
    if (next_op_hook)
        next_op_hook(aTHX_ op);
}

static void inherit_stream(PerlIO *stream) {
    for (PerlIOl *layer = stream ? *stream : NULL; layer; layer = layer->next)
        layer->flags |= INHERITED_LAYER;
}

bool strip_to_inherited(pTHX_ PerlIO *stream) {
    PerlIOl *layer = *stream;
    while (layer && !(layer->flags & INHERITED_LAYER))
        layer = layer->next;
    while (layer && *stream && *stream != layer) {
        PerlIO_flush(stream);
        PerlIO_pop(aTHX_ stream);
    }
    return layer != NULL;
}

static void inherit_object(pTHX_ SV *object) {
    set_add(aTHX_ heritage.objects, object);
    if (SvTYPE(object) == SVt_PVIO) {
        inherit_stream(IoIFP(object));
        inherit_stream(IoOFP(object));
    }
}

static void inherit_by_census(pTHX) {
    for (size_t i = 0; i < heritage.census.count; i++)
        if (is_blessed(heritage.census.objects[i]))
            inherit_object(aTHX_ heritage.census.objects[i]);
    heritage.unlisted = heritage.census.unlisted;
    heritage.census.unlisted = NULL;
    heritage.searched = ptr_table_new();
    heritage.arenas = PL_sv_arenaroot;
    PL_sv_root = NULL; // so that new scalars go to new arenas, where they are soon found
}

// inherit($from_host): all that exists now is the host's, or else only the standard streams are.
XS_INTERNAL(xs_inherit) {
    ARGUMENTS(1, 1, "from_host");
    heritage = (struct heritage){.objects = ptr_table_new(), .census = take_over_census()};
    if (!next_hook) { // or else this is a fork of a worker, and has the hooks already
        next_op_hook = PL_opfreehook;
        PL_opfreehook = after_file;
    }
    owner = PERL_GET_THX;
    set_hook(aTHX);
    inherit_stream(PerlIO_stdin());
    inherit_stream(PerlIO_stdout());
    inherit_stream(PerlIO_stderr());
    if (!SvTRUE(ST(0)))
        XSRETURN_EMPTY;
    heritage.end_blocks = PL_endav ? AvFILL(PL_endav) + 1 : 0;
    if (heritage.census.arenas)
        inherit_by_census(aTHX);
    else
        FOR_EACH_OBJECT(object) inherit_object(aTHX_ object);
    XSRETURN_EMPTY;
}

XS_INTERNAL(xs_adopt_end_blocks) {
    ARGUMENTS(0, 0, "");
    heritage.end_blocks = 0;
    XSRETURN_EMPTY;
}

// objects_of(@classes): every object of one of these classes, or of a subclass.
XS_INTERNAL(xs_objects_of) {
    ARGUMENTS(1, I32_MAX, "class, ...");
    AV *found = (AV *)sv_2mortal((SV *)newAV());
    sv_set *seen = ptr_table_new(), *wanted = ptr_table_new();
    FOR_EACH_OBJECT(object) {
        HV *class = SvSTASH(object);
        if (!set_has(aTHX_ seen, (SV *)class) && HvNAME_HEK(class)) {
            set_add(aTHX_ seen, (SV *)class);
            SV *reference = sv_2mortal(newRV_inc(object));
            for (I32 i = 0; i < items; i++)
                if (sv_derived_from_sv(reference, ST(i), 0))
                    set_add(aTHX_ wanted, (SV *)class);
        }
        if (set_has(aTHX_ wanted, (SV *)class))
            av_push(found, newRV_inc(object));
    }
    ptr_table_free(seen);
    ptr_table_free(wanted);
    RETURN_SV(sv_2mortal(newRV_inc((SV *)found)));
}

// variable_of(\&sub, $name): a reference to a lexical variable that the sub uses, or undef.
XS_INTERNAL(xs_variable_of) {
    ARGUMENTS(2, 2, "sub, name");
    CV *code = SvROK(ST(0)) ? (CV *)SvRV(ST(0)) : NULL;
    if (!code || SvTYPE(code) != SVt_PVCV || CvISXSUB(code) || !CvPADLIST(code))
        XSRETURN_UNDEF;
    PADNAMELIST *names = PadlistNAMES(CvPADLIST(code));
    for (SSize_t i = 1; i <= PadnamelistMAX(names); i++) {
        PADNAME *name = PadnamelistARRAY(names)[i];
        if (name && PadnamePV(name) && strEQ(PadnamePV(name), SvPV_nolen(ST(1))))
            RETURN_SV(sv_2mortal(newRV_inc(PadARRAY(PadlistARRAY(CvPADLIST(code))[1])[i])));
    }
    XSRETURN_UNDEF;
}

void boot_heritage(pTHX) {
    newXS("Pool::XS::inherit", xs_inherit, __FILE__);
    newXS("Pool::XS::adopt_end_blocks", xs_adopt_end_blocks, __FILE__);
    newXS("Pool::XS::objects_of", xs_objects_of, __FILE__);
    newXS("Pool::XS::variable_of", xs_variable_of, __FILE__);
}
