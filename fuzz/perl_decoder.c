// A libFuzzer target for the Perl binding's decoder, in an embedded perl: `make fuzz-perl`.
//
// Any input must give a value or a refusal, and leak no scalar. A value must encode, and decode
// again. Storable and the loading of modules are switched off, as they trust their input.

#include "codec.h"

#define REQUIRE(condition)                                                                         \
    ((condition) ? (void)0 : (fputs("failed: " #condition "\n", stderr), abort()))

static PerlInterpreter *my_perl;

EXTERN_C void boot_DynaLoader(pTHX_ CV *cv);

static void init_xs(pTHX) { newXS("DynaLoader::boot_DynaLoader", boot_DynaLoader, __FILE__); }

int LLVMFuzzerInitialize(int *argc, char ***argv) {
    static char setup[] = "use Pool::Value; use Math::BigFloat;"
                          "*Pool::Value::load_class = sub { 'loading is off' };"
                          "*Pool::Value::thaw = sub { ${$_[1]} = 'Storable is off'; undef }";
    static char *arguments[] = {"perl", "-Iperl5/lib", "-e", setup, NULL};
    PERL_SYS_INIT3(argc, argv, &environ);
    my_perl = perl_alloc();
    perl_construct(my_perl);
    REQUIRE(perl_parse(my_perl, init_xs, 4, arguments, NULL) == 0 && perl_run(my_perl) == 0);
    return 0;
}

// Empties every container in a value, as Perl frees no cycle. Each is kept until the temporaries
// go.
static void dismantle(SV *value) {
    AV *pending = (AV *)sv_2mortal((SV *)newAV());
    av_push(pending, newSVsv(value));
    while (av_count(pending)) {
        SV *next = sv_2mortal(av_pop(pending));
        if (!SvROK(next) || SvTYPE(SvRV(next)) < SVt_PVAV)
            continue;
        if (SvTYPE(SvRV(next)) == SVt_PVAV) {
            while (av_count((AV *)SvRV(next)))
                av_push(pending, av_pop((AV *)SvRV(next)));
        } else {
            HV *hash = (HV *)SvRV(next);
            hv_iterinit(hash);
            for (HE *entry; (entry = hv_iternext(hash));)
                av_push(pending, SvREFCNT_inc(HeVAL(entry)));
            hv_clear(hash);
        }
    }
}

static bool always(pTHX_ SV *pool PERL_UNUSED_DECL) { return true; }

static void check_round_trip(SV *value) {
    const struct manner manner = {.is_for_perl = always};
    struct encoded first, second;
    SV *refusal = encode_plainly(aTHX_ value, &manner, &first);
    if (refusal) { // a path through shared references can be deeper than the input was
        REQUIRE(strEQ(SvPVX(refusal), TOO_DEEP));
        return;
    }
    if (memmem(first.data, first.size, "\xdaPool", 5)) // it needs Storable
        return;
    SV *copy = sv_newmortal();
    REQUIRE(!decode_value(aTHX_ first.data, first.size, READ_ALL, copy));
    bool has_sharing = memmem(first.data, first.size, "\xd8\x1c", 2);
    bool has_weak = memmem(first.data, first.size, "Pooq", 4);
    bool has_objects = memmem(first.data, first.size, "Pooo", 4); // whose order decides their size
    if (!has_sharing && !has_weak && !has_objects) // the order of keys may differ, but nothing else
        REQUIRE(!encode_plainly(aTHX_ copy, &manner, &second) && second.size == first.size);
    dismantle(copy);
}

// Returns how many more scalars there are afterwards.
static IV try_input(const uint8_t *data, size_t size) {
    IV before = PL_sv_count;
    ENTER;
    SAVETMPS;
    SV *value = sv_newmortal();
    if (!decode_value(aTHX_ (const char *) data, size, READ_ALL, value)) {
        if (!memmem(data, size, "::", 2)) // it may hold an unsound object of a class that is loaded
            check_round_trip(value);
        dismantle(value);
    }
    FREETMPS;
    LEAVE;
    return PL_sv_count - before;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    // Nothing can reach a cycle that only a weak reference led to, so that one leaks by right.
    bool may_leak = memmem(data, size, "Pooq", 4) && memchr(data, TAG_SHARED, size);
    // Perl fills caches when it first takes a path, but a leak comes every time.
    for (int tries = 1; try_input(data, size) > 0 && !may_leak; tries++)
        REQUIRE(tries < 8);
    return 0;
}
