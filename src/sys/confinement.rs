//! What a confined process may not do: calls that a container denies, and files past `ulimit -f`.

use std::fs::File;
use std::io::{self, Write};

use nix::sys::resource::{Resource, getrlimit};
use nix::sys::signal::{SigSet, Signal};

use super::SignalsBlocked;

/// Whether a call that needs no privilege failed because it is filtered out or missing.
pub(super) fn is_denied(error: &io::Error) -> bool {
    matches!(error.raw_os_error(), Some(libc::EPERM | libc::EACCES | libc::ENOSYS))
}

/// Puts the call's name into the error, if the call is denied.
pub(super) fn name_denial(call: &str, error: impl Into<io::Error>) -> io::Error {
    let error = error.into();
    if is_denied(&error) {
        return io::Error::other(format!("this system denies {call}, which Pool needs"));
    }
    error
}

/// The largest size to which this process may bring a file, even one that is only in memory.
pub(crate) fn file_size_limit() -> u64 {
    getrlimit(Resource::RLIMIT_FSIZE).map_or(u64::MAX, |(soft, _)| soft)
}

/// Runs a write that may pass the file size limit. It then fails, and raises no SIGXFSZ.
pub(crate) fn without_size_signal<T>(write: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
    if file_size_limit() == u64::MAX {
        return write();
    }
    let _blocked = SignalsBlocked::new();
    write().inspect_err(|error| {
        if error.raw_os_error() == Some(libc::EFBIG) {
            let set = SigSet::from(Signal::SIGXFSZ);
            let at_once = libc::timespec { tv_sec: 0, tv_nsec: 0 };
            // SAFETY: the pointers are null or to locals.
            unsafe { libc::sigtimedwait(set.as_ref(), std::ptr::null_mut(), &raw const at_once) };
        }
    })
}

/// A file whose writes fail at the file size limit, and raise no SIGXFSZ.
pub(crate) struct QuietFile(pub File);

impl Write for QuietFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        without_size_signal(|| self.0.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Fails if a call is denied without which the keeper cannot work.
pub(crate) fn check_keeper_calls() -> io::Result<()> {
    let adoption = nix::sys::prctl::get_child_subreaper();
    adoption.map_err(|error| name_denial("prctl", error))?;
    super::ChildSignals::new().map(drop).map_err(|error| name_denial("signalfd", error))
}
