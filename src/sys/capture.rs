//! Pointing descriptors 1 and 2 at pipes for a while, in a process whose handler may close any
//! descriptor and then open files of its own.

use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, RawFd};

use super::{check, retry};

const STREAMS: [RawFd; 2] = [libc::STDOUT_FILENO, libc::STDERR_FILENO];

/// The device and the inode.
type Name = (u64, u64);

fn name_of(fd: RawFd) -> Option<Name> {
    // SAFETY: all zeroes is a valid `stat`, which the call only fills in.
    unsafe {
        let mut file: libc::stat = std::mem::zeroed();
        (libc::fstat(fd, &raw mut file) == 0).then_some((file.st_dev, file.st_ino))
    }
}

/// A descriptor that is neither used nor closed once its number belongs to another file.
struct GuardedFd {
    fd: RawFd,
    name: Name,
}

impl GuardedFd {
    /// `None` if `fd` is closed. The copy has a high number, which a new file is unlikely to get.
    fn copy_of(fd: RawFd) -> io::Result<Option<Self>> {
        let Some(name) = name_of(fd) else { return Ok(None) };
        let high = super::descriptor_limit().min(1024).saturating_sub(16).max(3) as RawFd;
        // SAFETY: the command takes an integer and touches no memory.
        let copy = |floor: RawFd| check(unsafe { libc::fcntl(fd, libc::F_DUPFD_CLOEXEC, floor) });
        Ok(Some(Self { fd: copy(high).or_else(|_| copy(3))?, name }))
    }

    /// `None` if it was closed.
    fn get(&self) -> Option<BorrowedFd<'_>> {
        // SAFETY: it is open, as it has a name.
        let borrow = |_| unsafe { BorrowedFd::borrow_raw(self.fd) };
        name_of(self.fd).filter(|&name| name == self.name).map(borrow)
    }
}

impl Drop for GuardedFd {
    fn drop(&mut self) {
        if self.get().is_some() {
            // SAFETY: it is still the descriptor that this value took over.
            unsafe { libc::close(self.fd) };
        }
    }
}

fn point(stream: RawFd, at: RawFd) {
    // SAFETY: nothing in this library owns a standard stream. Between open descriptors, only a
    // signal makes the call fail.
    let _ = retry(|| check(unsafe { libc::dup2(at, stream) }));
}

/// Points standard output and error at these pipes for good.
pub(crate) fn print_into(pipes: [File; 2]) {
    STREAMS.into_iter().zip(pipes).for_each(|(stream, pipe)| point(stream, pipe.as_raw_fd()));
}

/// What standard output and error were before they led into a call's pipes.
pub(crate) struct Streams {
    /// `None` for one that was closed.
    before: [Option<GuardedFd>; 2],
    pipes: [Option<Name>; 2],
}

impl Streams {
    /// Keeps the present streams, for `print_into` with the same pipes.
    pub fn save(pipes: &[File; 2]) -> io::Result<Self> {
        let [out, err] = STREAMS.map(GuardedFd::copy_of);
        let pipes = pipes.each_ref().map(|pipe| name_of(pipe.as_raw_fd()));
        Ok(Self { before: [out?, err?], pipes })
    }

    /// Puts the streams back, except one that the call has pointed elsewhere itself. False if the
    /// call has closed what was kept.
    pub fn restore(self) -> bool {
        let mut is_whole = true;
        for (stream, before) in STREAMS.into_iter().zip(&self.before) {
            let is_captured = self.pipes.contains(&name_of(stream));
            match before.as_ref().map(GuardedFd::get) {
                Some(None) => is_whole = false,
                Some(Some(before)) if is_captured => point(stream, before.as_raw_fd()),
                // SAFETY: it is this call's pipe.
                None if is_captured => _ = unsafe { libc::close(stream) },
                _ => {}
            }
        }
        is_whole
    }
}

unsafe extern "C" {
    static stdout: *mut libc::FILE;
    fn __fbufsize(stream: *mut libc::FILE) -> usize;
    fn __flbf(stream: *mut libc::FILE) -> libc::c_int;
}

/// Takes the buffer of C's `stdout` away, so that a crash loses nothing, and gives it one again.
#[derive(Default)]
pub(crate) struct Stdio {
    /// The mode to go back to.
    mode: Option<libc::c_int>,
    /// The C library would not allocate another. It is never freed.
    buffer: Option<&'static mut [u8]>,
}

impl Stdio {
    /// Call it while descriptor 1 is still the process's own.
    pub fn unbuffer(&mut self) {
        super::flush_streams();
        // SAFETY: the C library keeps `stdout` valid, and it was just flushed.
        unsafe {
            self.mode = match __fbufsize(stdout) {
                1 => return,
                _ if __flbf(stdout) != 0 => Some(libc::_IOLBF),
                0 if libc::isatty(libc::STDOUT_FILENO) == 1 => Some(libc::_IOLBF),
                _ => Some(libc::_IOFBF),
            };
            libc::setvbuf(stdout, std::ptr::null_mut(), libc::_IONBF, 0);
        }
    }

    pub fn rebuffer(&mut self) {
        super::flush_streams();
        if let Some(mode) = self.mode.take() {
            let buffer = self.buffer.get_or_insert_with(|| vec![0; libc::BUFSIZ as usize].leak());
            // SAFETY: as above. The buffer lasts as long as the process, and only `stdout` uses it.
            unsafe { libc::setvbuf(stdout, buffer.as_mut_ptr().cast(), mode, buffer.len()) };
        }
    }
}
