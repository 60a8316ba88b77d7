//! The files that commands read and write: their modes, their other ends, and turns at writing.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::MetadataExt;

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, fcntl};

use super::lock::request;
use super::{FileId, Watch};
use crate::model::Time;

fn flags_of(fd: impl AsFd) -> OFlag {
    OFlag::from_bits_retain(fcntl(fd, FcntlArg::F_GETFL).unwrap_or(0))
}

/// Whether it was opened for writing, or with `false` for reading.
pub(crate) fn is_open_for(fd: impl AsFd, writing: bool) -> bool {
    let flags = flags_of(fd);
    let opposite = if writing { OFlag::O_RDONLY } else { OFlag::O_WRONLY };
    flags & OFlag::O_ACCMODE != opposite && !flags.contains(OFlag::O_PATH)
}

pub(crate) fn is_appending(fd: impl AsFd) -> bool {
    flags_of(fd).contains(OFlag::O_APPEND)
}

pub(crate) fn set_appending(file: &File) -> io::Result<()> {
    fcntl(file, FcntlArg::F_SETFL(flags_of(file) | OFlag::O_APPEND))?;
    Ok(())
}

pub(crate) fn set_blocking(file: &File) -> io::Result<()> {
    fcntl(file, FcntlArg::F_SETFL(flags_of(file) - OFlag::O_NONBLOCK))?;
    Ok(())
}

/// Whether a write would begin at once, or fail.
pub(crate) fn is_writable(file: &File) -> bool {
    let mut watch = [Watch::write(Some(file))];
    super::poll(&mut watch, Time(0), None).is_ok() && watch[0].is_ready()
}

/// Whether a FIFO has a writer that has written nothing yet, or bytes. It takes none of them.
pub(crate) fn has_writer(fifo: &File) -> io::Result<bool> {
    let (_reader, scratch) = super::pipe()?;
    // SAFETY: it takes only integers.
    let copied =
        unsafe { libc::tee(fifo.as_raw_fd(), scratch.as_raw_fd(), 1, libc::SPLICE_F_NONBLOCK) };
    Ok(copied > 0 || (copied < 0 && Errno::last() == Errno::EAGAIN))
}

/// Whether what is written to these two ends up in one place.
pub(crate) fn is_same_place(one: &std::fs::Metadata, other: &std::fs::Metadata) -> bool {
    // The master of every pseudo-terminal is the one file /dev/ptmx.
    FileId::of(one) == FileId::of(other) && one.rdev() != libc::makedev(5, 2)
}

/// Whether a process has one of these files as its standard output or error.
pub(crate) fn writes_to(pid: i32, files: &[FileId]) -> bool {
    let streams = [1, 2].map(|fd| std::fs::metadata(format!("/proc/{pid}/fd/{fd}")));
    streams.iter().flatten().any(|stream| files.contains(&FileId::of(stream)))
}

/// A process's turn at writing to a file of any kind, among all that ask for one.
///
/// It is a POSIX lock on a byte that no file reaches, so the kernel frees it when the process dies.
/// Whoever waits for it locks the byte before that first, so a busy writer cannot keep it for good.
#[derive(Default)]
pub(crate) struct Turn {
    /// How many of the two bytes it has got.
    steps: i64,
}

impl Turn {
    const FIRST_BYTE: i64 = i64::MAX - 4;

    /// False if it has to ask again later.
    pub fn take(&mut self, file: &File) -> bool {
        while self.steps < 2 {
            if !Self::lock(file, Self::FIRST_BYTE + self.steps) {
                return false;
            }
            self.steps += 1;
            if self.steps == 2 {
                Self::unlock(file, 1);
            }
        }
        true
    }

    pub fn give_up(&mut self, file: &File) {
        if std::mem::take(&mut self.steps) > 0 {
            Self::unlock(file, 2);
        }
    }

    /// It goes without where there are no locks, or where a program has locked the whole file.
    fn lock(file: &File, byte: i64) -> bool {
        let mut lock = request(libc::F_WRLCK, byte..byte + 1);
        if !matches!(fcntl(file, FcntlArg::F_SETLK(&lock)), Err(Errno::EAGAIN | Errno::EACCES)) {
            return true;
        }
        fcntl(file, FcntlArg::F_GETLK(&mut lock)).is_err() || lock.l_start < Self::FIRST_BYTE
    }

    fn unlock(file: &File, bytes: i64) {
        let range = Self::FIRST_BYTE..Self::FIRST_BYTE + bytes;
        let _ = fcntl(file, FcntlArg::F_SETLK(&request(libc::F_UNLCK, range)));
    }
}
