//! A lock on a file that lasts exactly as long as this process keeps it, and that no fork inherits.
//!
//! Neither of Linux's kinds of lock does that alone. A process loses a POSIX lock when it closes any
//! descriptor of the file, and the lock of an open file description lives on in forks. So this takes
//! both: the first kind on byte 0, and the second on a byte whose offset names the process. The
//! second counts only while that process lives.

use std::fs::File;
use std::io;
use std::ops::Range;

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, fcntl};

use super::Process;

/// A process id has at most so many bits.
const PID_BITS: u32 = 22;

pub(super) fn request(kind: libc::c_int, bytes: Range<i64>) -> libc::flock {
    let (l_start, l_len) = (bytes.start as _, (bytes.end - bytes.start) as _);
    libc::flock { l_type: kind as _, l_whence: libc::SEEK_SET as _, l_start, l_len, l_pid: 0 }
}

/// The byte that stands for a process, if it lives.
fn byte_of(pid: i32) -> Option<i64> {
    let process = Process::read(pid).filter(|process| !process.is_zombie)?;
    Some((process.born as i64) << PID_BITS | i64::from(pid))
}

/// False if another has the lock.
fn take(file: &File, lock: FcntlArg) -> io::Result<bool> {
    match fcntl(file, lock) {
        Err(Errno::EAGAIN | Errno::EACCES) => Ok(false),
        result => Ok(result.map(|_| true)?),
    }
}

/// A living process that has its byte, among these, locked through another description.
fn living_holder(file: &File, bytes: Range<i64>) -> io::Result<Option<i32>> {
    let mut unsearched = vec![bytes];
    while let Some(bytes) = unsearched.pop() {
        let mut lock = request(libc::F_WRLCK, bytes.clone());
        fcntl(file, FcntlArg::F_OFD_GETLK(&mut lock))?;
        if lock.l_type == libc::F_UNLCK as libc::c_short {
            continue;
        }
        let byte: i64 = lock.l_start as _;
        let pid = (byte % (1 << PID_BITS)) as i32;
        if lock.l_len != 1 {
            return Ok(Some(0));
        } else if byte_of(pid) == Some(byte) {
            return Ok(Some(pid));
        }
        let sides = [bytes.start..byte, byte + 1..bytes.end];
        unsearched.extend(sides.into_iter().filter(|side| !side.is_empty()));
    }
    Ok(None)
}

/// Locks a file, or returns the process that has it. That may be this one, and is 0 if unknown.
pub(crate) fn lock_for_process(file: &File) -> io::Result<Option<i32>> {
    let named = 1..i64::MAX;
    if !take(file, FcntlArg::F_SETLK(&request(libc::F_WRLCK, 0..1)))? {
        return Ok(Some(living_holder(file, named)?.unwrap_or(0)));
    }
    let own = byte_of(super::pid()).ok_or_else(|| io::Error::other("/proc cannot be read"))?;
    let has_own = take(file, FcntlArg::F_OFD_SETLK(&request(libc::F_WRLCK, own..own + 1)))?;
    Ok(living_holder(file, named)?.or((!has_own).then_some(super::pid())))
}

/// Gives that lock up. Closing the file is not enough while a fork has it open.
pub(crate) fn unlock_for_process(file: &File) {
    let _ = fcntl(file, FcntlArg::F_OFD_SETLK(&request(libc::F_UNLCK, 1..i64::MAX)));
}

/// The user who owns the files that this process makes.
pub(crate) fn effective_user() -> u32 {
    // SAFETY: it takes nothing and cannot fail.
    unsafe { libc::geteuid() }
}
