// Loads Pool::XS, and binds it to the library.

#include "binding.h"

#include <dlfcn.h>

struct library library;

// bind_library($find): $find returns the address of the function that it is given the name of.
XS_INTERNAL(xs_bind_library) {
    ARGUMENTS(1, 1, "find");
    SV *find = ST(0), *name, *address;
#define BIND(function)                                                                             \
    name = newSVpvs_flags("pool_" #function, SVs_TEMP);                                            \
    address = call_code(aTHX_ find, G_SCALAR, &name, 1);                                           \
    library.function = INT2PTR(__typeof__(library.function), SvUV(address));
    LIBRARY_FUNCTIONS(BIND)
    XSRETURN_EMPTY;
}

// open_library($path): binds without Pool::Native, and tells whether that worked.
XS_INTERNAL(xs_open_library) {
    ARGUMENTS(1, 1, "path");
    if (library.error)
        XSRETURN_YES;
    struct library found;
    void *file = dlopen(SvPV_nolen(ST(0)), RTLD_NOW);
    uint32_t (*version)(void) = file ? dlsym(file, "pool_abi_version") : NULL;
#define FIND(function) &&(found.function = dlsym(file, "pool_" #function))
    if (!(version && version() == POOL_ABI_VERSION LIBRARY_FUNCTIONS(FIND)))
        XSRETURN_NO;
    library = found;
    XSRETURN_YES;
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
    newXS("Pool::XS::bind_library", xs_bind_library, __FILE__);
    newXS("Pool::XS::open_library", xs_open_library, __FILE__);
    newXS("Pool::Value::encode", xs_encode, __FILE__);
    newXS("Pool::Value::decode", xs_decode, __FILE__);
    boot_event(aTHX);
    boot_host(aTHX);
    boot_job(aTHX);
    boot_map(aTHX);
    boot_split(aTHX);
    boot_worker(aTHX);
    Perl_xs_boot_epilog(aTHX_ ax);
}
