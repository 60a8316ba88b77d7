//! Bells in a process whose handler may close every descriptor, and then open files of its own.
//!
//! A check before each use would cost a quick job a system call. So a bell moves to a high number,
//! which a new file gets only after all lower ones: using it fails, and that shows the loss. To
//! take so many numbers takes time, so a bell that has not been checked lately is checked too.

use std::cell::Cell;
use std::os::fd::{AsFd, BorrowedFd, IntoRawFd, RawFd};
use std::time::Duration;

use nix::errno::Errno;

use super::Bell;
use crate::model::Time;

pub(super) const F_SETSIG: libc::c_int = 10;
pub(super) const F_GETSIG: libc::c_int = 11;

/// Tells a bell from other files, as the signal that it would raise with O_ASYNC, which it lacks.
const TAG: libc::c_int = 61;

/// Bells lie just below this number, or below the descriptor limit.
const CEILING: u64 = 1024;

const TRUSTED_FOR: Duration = Duration::from_micros(500);

/// A bell that is never used once its number belongs to another file. It is never closed.
pub(crate) struct GuardedBell {
    fd: Cell<RawFd>,
    trusted_until: Cell<Time>,
    is_lost: Cell<bool>,
}

/// Tags a descriptor and moves it to a high number, if one is free.
fn shelter(fd: RawFd) -> RawFd {
    let floor = super::descriptor_limit().min(CEILING).saturating_sub(8).max(3) as RawFd;
    // SAFETY: these commands take integers, and the caller gives `fd` up.
    unsafe {
        libc::fcntl(fd, F_SETSIG, TAG);
        let high = if fd < 0 { fd } else { libc::fcntl(fd, libc::F_DUPFD_CLOEXEC, floor) };
        if high < 0 {
            return fd;
        }
        libc::close(fd);
        high
    }
}

impl GuardedBell {
    pub fn new(Bell(fd): Bell) -> Self {
        let fd = shelter(fd.into_raw_fd()).into();
        Self { fd, trusted_until: Time(0).into(), is_lost: false.into() }
    }

    /// Whether it was found closed.
    pub fn is_lost(&self) -> bool {
        self.is_lost.get()
    }

    fn is_ours(&self) -> bool {
        let now = super::now();
        if now >= self.trusted_until.get() {
            // SAFETY: the command takes nothing and touches no memory.
            if unsafe { libc::fcntl(self.fd.get(), F_GETSIG) } != TAG {
                return false;
            }
            self.trusted_until.set(now + TRUSTED_FOR);
        }
        true
    }

    /// False if it is lost.
    pub fn ring(&self) -> bool {
        // SAFETY: the buffer is eight bytes long.
        let write =
            || Errno::result(unsafe { libc::write(self.fd.get(), [1_u64].as_ptr().cast(), 8) });
        self.is_lost.set(self.is_lost() || !self.is_ours() || write() == Err(Errno::EBADF));
        !self.is_lost()
    }

    pub fn clear(&self) {
        if nix::unistd::read(self, &mut [0; 8]) == Err(Errno::EBADF) {
            self.replace();
        }
    }

    /// Nobody can ring a lost bell, so a timer that rings each millisecond takes its place.
    #[cold]
    fn replace(&self) {
        let tick = libc::timespec { tv_sec: 0, tv_nsec: 1_000_000 };
        let times = libc::itimerspec { it_interval: tick, it_value: tick };
        // SAFETY: the pointers are null or to a local.
        let timer = unsafe {
            let timer =
                libc::timerfd_create(libc::CLOCK_MONOTONIC, libc::TFD_CLOEXEC | libc::TFD_NONBLOCK);
            libc::timerfd_settime(timer, 0, &raw const times, std::ptr::null_mut());
            timer
        };
        // With no descriptor to spare, a number that none can have makes each sleep end at once.
        self.fd.set(if timer < 0 { RawFd::MAX } else { shelter(timer) });
        self.is_lost.set(true);
    }
}

impl AsFd for GuardedBell {
    fn as_fd(&self) -> BorrowedFd<'_> {
        if !self.is_ours() {
            self.replace();
        }
        // SAFETY: it is this bell's, or a number that is not open, on which calls merely fail.
        unsafe { BorrowedFd::borrow_raw(self.fd.get()) }
    }
}

/// Has the process that `set_owner` attached to a bell ring it, for one that has lost the bell.
pub(crate) struct Relay(Option<i32>);

impl Relay {
    /// Offers this process as the relay. It has to call `ring_relayed` after each SIGCHLD.
    pub fn offer(bell: impl AsFd) {
        super::set_owner(bell, super::pid());
    }

    pub fn ring_relayed(bell: impl AsFd) {
        let _ = nix::unistd::write(bell, &1_u64.to_ne_bytes());
    }

    pub fn of(bell: &Bell) -> Self {
        Self(super::owner_of(bell.0.as_fd()).filter(|&pid| pid > 1))
    }

    pub fn ring(&self) {
        if let Some(pid) = self.0 {
            // SAFETY: it takes only integers. A process that has no use for SIGCHLD ignores it.
            unsafe { libc::kill(pid, libc::SIGCHLD) };
        }
    }
}
