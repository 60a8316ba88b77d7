// The system calls that Pool::Compat needs and Perl lacks. Each returns a descriptor, or -1.

#include "binding.h"

#include <sys/inotify.h>
#include <sys/syscall.h>

XS_INTERNAL(xs_memory_file) {
    ARGUMENTS(0, 0, "");
    enum { CLOSE_ON_EXEC = 1 };
    RETURN_SV(sv_2mortal(newSViv(syscall(SYS_memfd_create, "pool", CLOSE_ON_EXEC))));
}

// watch_folders(@paths): the descriptor is readable once a file has come or gone in one of them.
XS_INTERNAL(xs_watch_folders) {
    ARGUMENTS(0, I32_MAX, "...");
    int fd = inotify_init1(IN_CLOEXEC);
    for (I32 i = 0; i < items; i++)
        inotify_add_watch(fd, SvPV_nolen(ST(i)), IN_CREATE | IN_DELETE | IN_MOVE);
    RETURN_SV(sv_2mortal(newSViv(fd)));
}

void boot_system(pTHX) {
    newXS("Pool::XS::memory_file", xs_memory_file, __FILE__);
    newXS("Pool::XS::watch_folders", xs_watch_folders, __FILE__);
}
