// The system calls that Pool::Compat needs and Perl lacks. Each returns -1 if it fails.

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

// inode_of($descriptor)
XS_INTERNAL(xs_inode_of) {
    ARGUMENTS(1, 1, "descriptor");
    Stat_t file;
    dSAVE_ERRNO;
    IV inode = fstat(SvIV(ST(0)), &file) ? -1 : (IV)file.st_ino;
    RESTORE_ERRNO;
    RETURN_SV(sv_2mortal(newSViv(inode)));
}

void boot_system(pTHX) {
    newXS("Pool::XS::inode_of", xs_inode_of, __FILE__);
    newXS("Pool::XS::memory_file", xs_memory_file, __FILE__);
    newXS("Pool::XS::watch_folders", xs_watch_folders, __FILE__);
}
