//! Messages between the processes of a pool.
//!
//! Jobs go out on one `board`, from which any worker claims the oldest. All else between the host
//! and a worker goes through that worker's own `mailbox`. Both are shared memory without locks, so
//! a process may die at any instruction. Starting and stopping processes is rare, and goes over
//! sockets: see `control`.
//!
//! Whoever goes to sleep says so, fences, and looks once more. Whoever publishes fences, and then
//! looks for sleepers. One of the two always sees the other.

pub(crate) mod board;
pub(crate) mod bundle;
pub(crate) mod control;
pub(crate) mod deadline;
pub(crate) mod launch;
pub(crate) mod line;
pub(crate) mod mailbox;
pub(crate) mod message;
pub(crate) mod plan;
mod results;
mod ring;
pub(crate) mod slot;
pub(crate) mod spin;
pub(crate) mod streams;

#[cfg(test)]
mod tests;

#[cfg(not(test))]
use {
    crate::sys::Region,
    std::sync::atomic::{AtomicU64, fence},
};
#[cfg(test)]
use {
    loom::sync::atomic::{AtomicU64, fence},
    tests::memory::Region,
};

/// A size, and the one that unit tests use so that loom can try every interleaving.
const fn sized(real: usize, modelled: usize) -> usize {
    if cfg!(test) { modelled } else { real }
}

/// Words that different processes write lie this far apart, so that they share no cache line.
const LINE: usize = sized(128, 16);

/// A multiple of every page size.
const PAGE: usize = sized(1 << 16, 16);

/// Shared memory holds something that its protocol does not allow.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Corrupt;

/// Orders what this thread has published before what it reads next.
#[inline]
pub(crate) fn full_fence() {
    fence(std::sync::atomic::Ordering::SeqCst);
}
