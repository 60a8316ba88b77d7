//! Descriptors: pipes, and what a new process keeps.

use std::fs::{self, File};
use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};

use nix::fcntl::{FcntlArg, FdFlag, OFlag, fcntl};
use nix::sys::socket::{SockType, getsockopt, sockopt};

use super::check;

/// Moves a descriptor off 0, 1 and 2. A host that closed those would otherwise print into ours.
pub(crate) fn above_stdio(fd: impl Into<OwnedFd>) -> io::Result<OwnedFd> {
    let fd = fd.into();
    if fd.as_raw_fd() > 2 { Ok(fd) } else { fd.try_clone() }
}

/// A pipe's read end and write end.
pub(crate) fn pipe() -> io::Result<(File, File)> {
    let (read, write) = nix::unistd::pipe2(OFlag::O_CLOEXEC)?;
    Ok((above_stdio(read)?.into(), above_stdio(write)?.into()))
}

pub(crate) fn set_nonblocking(fd: impl AsFd) -> io::Result<()> {
    fcntl(fd, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
    Ok(())
}

pub(crate) fn is_open(fd: RawFd) -> bool {
    // SAFETY: F_GETFD only tells whether the descriptor is open.
    unsafe { libc::fcntl(fd, libc::F_GETFD) != -1 }
}

/// Locks a file until it is closed. False if another has it.
pub(crate) fn try_lock(file: &File) -> io::Result<bool> {
    // SAFETY: it takes only integers.
    match check(unsafe { libc::flock(file.as_raw_fd(), libc::LOCK_EX | libc::LOCK_NB) }) {
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(false),
        result => result.map(|_| true),
    }
}

/// Writes to standard error without a lock that a fork could inherit.
pub(crate) fn write_stderr(text: &str) {
    let _ = super::without_size_signal(|| Ok(nix::unistd::write(io::stderr(), text.as_bytes())?));
}

/// Takes over a socket that this process was started with. Call it once for each.
pub(crate) fn inherit_socket(fd: RawFd) -> io::Result<OwnedFd> {
    if !is_open(fd) {
        return Err(io::Error::last_os_error());
    }
    // SAFETY: it is open, and stays so during this function.
    let borrowed = unsafe { BorrowedFd::borrow_raw(fd) };
    if getsockopt(&borrowed, sockopt::SockType)? != SockType::SeqPacket {
        return Err(io::ErrorKind::InvalidInput.into());
    }
    fcntl(borrowed, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC))?;
    // SAFETY: our parent passed it for this purpose, so nothing else here owns it.
    Ok(unsafe { OwnedFd::from_raw_fd(fd) })
}

/// Gives up every descriptor but 0, 1, 2 and `keep`. Each number stays taken, by a descriptor
/// that can be neither read nor written: a stale handle must not reach a file opened later.
pub(crate) fn retire_descriptors(keep: &[RawFd]) -> io::Result<()> {
    let names = fs::read_dir("/proc/self/fd")?.filter_map(|entry| entry.ok());
    let open: Vec<RawFd> =
        names.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).collect();
    let dead =
        nix::fcntl::open("/", OFlag::O_PATH | OFlag::O_CLOEXEC, nix::sys::stat::Mode::empty())?;
    for fd in open {
        if fd > 2 && fd != dead.as_raw_fd() && !keep.contains(&fd) {
            // SAFETY: the owner of `fd`, if there is one, still holds an open descriptor.
            unsafe { libc::dup3(dead.as_raw_fd(), fd, libc::O_CLOEXEC) };
        }
    }
    Ok(())
}

/// Has the kernel kill this process's group when the other end of `pipe` is closed or written.
pub(crate) fn die_with_writer(pipe: &File) -> io::Result<()> {
    const F_SETSIG: libc::c_int = 10;
    let fd = pipe.as_raw_fd();
    // SAFETY: these commands take an integer and touch no memory.
    unsafe {
        check(libc::fcntl(fd, libc::F_SETOWN, -libc::getpid()))?;
        check(libc::fcntl(fd, F_SETSIG, libc::SIGKILL))?;
        check(libc::fcntl(fd, libc::F_SETFL, libc::O_ASYNC | libc::O_NONBLOCK))?;
    }
    Ok(())
}

unsafe extern "C" {
    static stdout: *mut libc::FILE;
}

pub(crate) fn flush_stdout() {
    // SAFETY: the C library keeps `stdout` valid.
    unsafe { libc::fflush(stdout) };
}

/// Writes out what C's streams hold, so that a fork does not write it again. `fflush(NULL)` would
/// wait for any thread that is blocked in a read, so streams that are in use are passed over.
pub(crate) fn flush_streams() {
    unsafe extern "C" {
        fn _IO_list_lock();
        fn _IO_list_unlock();
        fn _IO_iter_begin() -> *mut libc::c_void;
        fn _IO_iter_next(place: *mut libc::c_void) -> *mut libc::c_void;
        fn _IO_iter_file(place: *mut libc::c_void) -> *mut libc::FILE;
        fn __fpending(stream: *mut libc::FILE) -> usize;
        fn ftrylockfile(stream: *mut libc::FILE) -> libc::c_int;
        fn funlockfile(stream: *mut libc::FILE);
    }
    flush_stdout();
    // SAFETY: glibc's list of streams ends with null, and cannot change while it is locked.
    unsafe {
        _IO_list_lock();
        let mut place = _IO_iter_begin();
        while !place.is_null() {
            let stream = _IO_iter_file(place);
            if ftrylockfile(stream) == 0 {
                if __fpending(stream) > 0 {
                    libc::fflush(stream);
                }
                funlockfile(stream);
            }
            place = _IO_iter_next(place);
        }
        _IO_list_unlock();
    }
}

/// Attaches a process to an open file, for all who share it. No signal follows without O_ASYNC.
pub(crate) fn set_owner(fd: impl AsFd, pid: i32) {
    // SAFETY: the command takes an integer and touches no memory.
    unsafe { libc::fcntl(fd.as_fd().as_raw_fd(), libc::F_SETOWN, pid) };
}

/// The process that `set_owner` attached, unless it has been reaped.
pub(crate) fn owner_of(fd: impl AsFd) -> Option<i32> {
    // SAFETY: the command takes nothing and touches no memory.
    Some(unsafe { libc::fcntl(fd.as_fd().as_raw_fd(), libc::F_GETOWN) }).filter(|&pid| pid > 0)
}
