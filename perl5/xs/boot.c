// Loads Pool::XS, and binds it to the library.

#include "binding.h"

#include <dlfcn.h>

struct library library;

static void *library_file;

// Returns NULL, or why the file cannot serve.
static SV *open_library(pTHX_ const char *path) {
    if (access(path, F_OK) != 0)
        return newSVpvf("cannot find Pool's library at %s", path);
    void *file = dlopen(path, RTLD_NOW);
    if (!file)
        return newSVpvf("cannot load Pool's library: %s", dlerror());
    uint32_t (*version)(void) = dlsym(file, "pool_abi_version");
    if (!version)
        return newSVpvf("%s is not Pool's library", path);
    if (version() != POOL_ABI_VERSION)
        return newSVpvf("%s has ABI version %u, but this module needs %u", path,
                        (unsigned)version(), (unsigned)POOL_ABI_VERSION);
    struct library found;
#define FIND(function)                                                                             \
    if (!(found.function = dlsym(file, "pool_" #function)))                                        \
        return newSVpvf("%s lacks pool_" #function, path);
    LIBRARY_FUNCTIONS(FIND)
    library = found;
    library_file = file;
    return NULL;
}

// open_library($path): returns undef, or why it failed. Only the first library that opens counts.
XS_INTERNAL(xs_open_library) {
    ARGUMENTS(1, 1, "path");
    dSAVE_ERRNO;
    SV *problem = library_file ? NULL : open_library(aTHX_ SvPV_nolen(ST(0)));
    RESTORE_ERRNO;
    RETURN_SV(problem ? sv_2mortal(problem) : &PL_sv_undef);
}

// encode($value): its CBOR, or undef if it cannot be sent.
XS_INTERNAL(xs_encode) {
    ARGUMENTS(1, 1, "value");
    struct encoded out;
    if (encode_value(aTHX_ ST(0), false, &out))
        XSRETURN_UNDEF;
    RETURN_SV(newSVpvn_flags(out.data, out.size, SVs_TEMP));
}

// decode($bytes, $is_guarded): if it is guarded, it makes no objects.
XS_INTERNAL(xs_decode) {
    ARGUMENTS(1, 2, "bytes, is_guarded = false");
    enum reading reading = items > 1 && SvTRUE(ST(1)) ? READ_NO_OBJECTS : READ_ALL;
    STRLEN size;
    SV *bytes = sv_mortalcopy_flags(ST(0), SV_GMAGIC | COPY_CHEAPLY);
    const char *data = SvPVbyte(bytes, size);
    RETURN_SV(decode_or_throw(aTHX_ data, size, reading));
}

__attribute__((visibility("default"))) XS_EXTERNAL(boot_Pool__XS) {
    dXSBOOTARGSAPIVERCHK;
    PERL_UNUSED_VAR(items);
    newXS("Pool::XS::open_library", xs_open_library, __FILE__);
    newXS("Pool::Value::encode", xs_encode, __FILE__);
    newXS("Pool::Value::decode", xs_decode, __FILE__);
    boot_bridge(aTHX);
    boot_capture(aTHX);
    boot_control(aTHX);
    boot_event(aTHX);
    boot_failing(aTHX);
    boot_finish(aTHX);
    boot_handle(aTHX);
    boot_heritage(aTHX);
    boot_host(aTHX);
    boot_job(aTHX);
    boot_map(aTHX);
    boot_multicall(aTHX);
    boot_results(aTHX);
    boot_serve(aTHX);
    boot_spawn(aTHX);
    boot_split(aTHX);
    boot_submit(aTHX);
    boot_wait(aTHX);
    boot_system(aTHX);
    boot_worker(aTHX);
    Perl_xs_boot_epilog(aTHX_ ax);
}
