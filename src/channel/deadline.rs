//! The deadline that a worker sets for itself, as three words of its mailbox.
//!
//! The host takes a deadline that has passed by a compare-and-swap, and the worker clears one by a
//! swap. So either the host stops nobody, or the worker knows that it must not go on.

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::time::Duration;

use super::AtomicU64;
use crate::model::{Time, nanos};

const NONE: u64 = 0;
const MISSED: u64 = u64::MAX;

/// The host has taken the worker's deadline, and is having the worker stopped.
pub(crate) struct Missed;

pub(crate) struct Deadline<'a> {
    /// When it passes, or `NONE` or `MISSED`.
    pub(super) time: &'a AtomicU64,
    /// The nanoseconds that the handler asked for.
    pub(super) length: &'a AtomicU64,
    /// The complement of the shortest length since the host last took it, so that 0 is none.
    pub(super) shortest: &'a AtomicU64,
}

impl Deadline<'_> {
    /// Worker: sets one, where there is none.
    pub fn set(&self, time: Time, length: Duration) {
        self.length.store(nanos(length), Relaxed);
        self.shortest.fetch_max(!nanos(length), Relaxed);
        self.time.store(time.0.min(MISSED - 1), Release);
    }

    /// Worker: clears it, and returns when it would have passed.
    pub fn clear(&self) -> Result<Time, Missed> {
        let time = self.time.swap(NONE, AcqRel);
        if time == MISSED { Err(Missed) } else { Ok(Time(time)) }
    }

    /// When it passes, if there is one.
    pub fn time(&self) -> Option<Time> {
        Some(self.time.load(Acquire)).filter(|time| ![NONE, MISSED].contains(time)).map(Time)
    }

    /// Host: takes it if it had passed at `now`, and returns its length.
    pub fn take_missed(&self, now: Time) -> Option<Duration> {
        let time = self.time().filter(|&time| time <= now)?;
        let length = Duration::from_nanos(self.length.load(Relaxed));
        self.time.compare_exchange(time.0, MISSED, AcqRel, Acquire).ok().map(|_| length)
    }

    /// Host: puts it off by a pause that ends `now`, unless the worker changes it meanwhile. One
    /// that was set during the pause gets no more than its length.
    pub fn postpone(&self, pause: Duration, now: Time) {
        if let Some(time) = self.time() {
            let afresh = now + Duration::from_nanos(self.length.load(Relaxed));
            let later = (time + pause).min(afresh).max(time).0.min(MISSED - 1);
            let _ = self.time.compare_exchange(time.0, later, AcqRel, Acquire);
        }
    }

    /// Host: the shortest that was set since the last call, even if it has been cleared.
    pub fn take_shortest(&self) -> Option<Duration> {
        let is_set = self.shortest.load(Relaxed) != 0;
        is_set.then(|| Duration::from_nanos(!self.shortest.swap(0, Relaxed)))
    }
}
