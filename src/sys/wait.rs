//! The clock, and ways to sleep until something happens.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::sync::atomic::AtomicU32;

use nix::sys::eventfd::{EfdFlags, EventFd};

use super::{SignalsBlocked, above_stdio, check};
use crate::model::Time;

#[inline]
pub(crate) fn now() -> Time {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the pointer is to a local, and this clock always exists.
    unsafe { libc::clock_gettime(libc::CLOCK_MONOTONIC, &raw mut time) };
    Time(time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64)
}

fn remaining(until: Time) -> libc::timespec {
    let left = until.since(now());
    let seconds = left.as_secs().min(i32::MAX as u64);
    libc::timespec { tv_sec: seconds as _, tv_nsec: left.subsec_nanos().into() }
}

/// A descriptor that is readable from when it is rung until it is cleared.
pub(crate) struct Bell(pub(super) OwnedFd);

impl Bell {
    pub fn new() -> io::Result<Self> {
        let fd = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)
            .map_err(|error| super::name_denial("eventfd", error))?;
        Ok(Self(above_stdio(fd)?))
    }

    pub fn ring(&self) {
        // Only a full counter fails, and then the bell already rings.
        let _ = nix::unistd::write(&self.0, &1_u64.to_ne_bytes());
    }

    pub fn clear(&self) {
        // Only a silent bell fails.
        let _ = nix::unistd::read(&self.0, &mut [0; 8]);
    }
}

impl From<OwnedFd> for Bell {
    fn from(fd: OwnedFd) -> Self {
        Self(fd)
    }
}

impl AsFd for Bell {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// One descriptor to wait for, or none.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(crate) struct Watch(libc::pollfd);

impl Watch {
    fn new(fd: Option<RawFd>, events: i16) -> Self {
        Self(libc::pollfd { fd: fd.unwrap_or(-1), events, revents: 0 })
    }

    pub fn read(fd: Option<impl AsFd>) -> Self {
        Self::new(fd.map(|fd| fd.as_fd().as_raw_fd()), libc::POLLIN)
    }

    pub fn write(fd: Option<impl AsFd>) -> Self {
        Self::new(fd.map(|fd| fd.as_fd().as_raw_fd()), libc::POLLOUT)
    }

    pub fn or_write(self, wanted: bool) -> Self {
        Self::new(Some(self.0.fd), self.0.events | if wanted { libc::POLLOUT } else { 0 })
    }

    pub fn is_ready(self) -> bool {
        self.0.revents != 0
    }
}

/// A sleep that a signal handler ended.
pub(crate) struct Interrupted;

/// Sleeps until a descriptor is ready or the time has come. With `blocked`, the signals that it
/// holds back are let through for the length of the sleep.
pub(crate) fn poll(
    watches: &mut [Watch],
    until: Time,
    blocked: Option<&SignalsBlocked>,
) -> Result<(), Interrupted> {
    let left = (until != Time::NEVER).then(|| remaining(until));
    let left = left.as_ref().map_or(std::ptr::null(), std::ptr::from_ref);
    let mask = blocked.map_or(std::ptr::null(), |blocked| std::ptr::from_ref(blocked.before()));
    // SAFETY: a `Watch` is a pollfd, and the other pointers are null or borrowed.
    match check(unsafe { libc::ppoll(watches.as_mut_ptr().cast(), watches.len() as _, left, mask) })
    {
        Err(error) if error.kind() == io::ErrorKind::Interrupted => Err(Interrupted),
        _ => Ok(()),
    }
}

/// Sleeps while `word` is 0, until `unpark` is called or the time has come.
pub(crate) fn park(word: &AtomicU32, until: Time) -> Result<(), Interrupted> {
    // With a time limit, the kernel does not restart the call after a handler.
    let left = remaining(until);
    let operation = libc::FUTEX_WAIT | libc::FUTEX_PRIVATE_FLAG;
    // SAFETY: both pointers are borrowed for the length of the call.
    match check(unsafe {
        libc::syscall(libc::SYS_futex, word.as_ptr(), operation, 0, &raw const left)
    }) {
        Err(error) if error.kind() == io::ErrorKind::Interrupted => Err(Interrupted),
        _ => Ok(()),
    }
}

pub(crate) fn unpark(word: &AtomicU32) {
    word.store(1, std::sync::atomic::Ordering::Release);
    let operation = libc::FUTEX_WAKE | libc::FUTEX_PRIVATE_FLAG;
    // SAFETY: the pointer is borrowed for the length of the call.
    unsafe { libc::syscall(libc::SYS_futex, word.as_ptr(), operation, 1) };
}
