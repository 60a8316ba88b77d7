// The calls that steer or describe a pool, and never wait. Each takes the library's handle first.

#include "binding.h"

#define HANDLE INT2PTR(pool_t *, SvUV(ST(0)))

// Defines a sub that makes one call and returns nothing.
#define COMMAND(name, count, call, expected)                                                       \
    XS_INTERNAL(xs_##name) {                                                                       \
        ARGUMENTS(count, count, "handle, ...");                                                    \
        check(aTHX_ call, expected);                                                               \
        XSRETURN_EMPTY;                                                                            \
    }

COMMAND(release, 1, library.release(HANDLE), 0)
COMMAND(replace, 1, library.replace(HANDLE), 0)
COMMAND(resize, 2, library.resize(HANDLE, SvUV(ST(1))), 0)
COMMAND(serve, 2, library.serve(HANDLE, packed(aTHX_ ST(1), sizeof(pool_service_options))), 0)
COMMAND(signal, 5, library.signal(HANDLE, SvUV(ST(1)), SvIV(ST(2)), SvTRUE(ST(3)), SvNV(ST(4))),
        ALLOW(POOL_UNKNOWN))

XS_INTERNAL(xs_fd) {
    ARGUMENTS(1, 1, "handle");
    int fd;
    check(aTHX_ library.fd(HANDLE, &fd), 0);
    RETURN_SV(sv_2mortal(newSViv(fd)));
}

// Returns the bytes of a pool_statistics.
XS_INTERNAL(xs_stats) {
    ARGUMENTS(1, 1, "handle");
    pool_statistics statistics;
    check(aTHX_ library.stats(HANDLE, &statistics), 0);
    RETURN_SV(newSVpvn_flags((char *)&statistics, sizeof statistics, SVs_TEMP));
}

XS_INTERNAL(xs_graph) {
    ARGUMENTS(1, 1, "handle");
    char *text;
    check(aTHX_ library.graph(HANDLE, &text), 0);
    SV *graph = sv_2mortal(newSVpv(text, 0));
    library.text_free(text);
    sv_utf8_decode(graph);
    RETURN_SV(graph);
}

void boot_control(pTHX) {
    newXS("Pool::XS::release", xs_release, __FILE__);
    newXS("Pool::XS::replace", xs_replace, __FILE__);
    newXS("Pool::XS::resize", xs_resize, __FILE__);
    newXS("Pool::XS::start_service", xs_serve, __FILE__);
    newXS("Pool::XS::signal", xs_signal, __FILE__);
    newXS("Pool::XS::fd", xs_fd, __FILE__);
    newXS("Pool::XS::stats", xs_stats, __FILE__);
    newXS("Pool::XS::graph", xs_graph, __FILE__);
}
