//! The times at which one rate lets jobs start.
//!
//! A meter counts real starts. A job that was let through and has not begun is *pending*, and
//! keeps its place until it begins or ends. Unused time is not saved up.

use std::time::Duration;

use super::agenda::{Agenda, Timer};
use crate::model::Time;

/// The time in which `rate` jobs start. What it has over a second pays for `SLACK`, and for jobs
/// that take unequal times from their start to their first deed.
const PERIOD_NANOS: f64 = 1.01e9;

/// A start that is this late at the most does not put the next one off. Without that, the time
/// that a timer and a worker take to wake would be added to every interval.
const SLACK: Duration = Duration::from_millis(2);

/// One more job may be pending for each so many jobs a second, up to a limit. At a high rate, the
/// news of one start would come too late for the next.
const RATE_PER_PENDING: f64 = 1000.0;
const MAX_PENDING: usize = 64;

/// Workers and items are got ready for the starts of so many seconds.
const FORESIGHT: f64 = 0.1;

/// How many jobs that wait for this rate should have a worker and an input ready.
pub(super) fn foreseen(rate: f64) -> usize {
    ((rate * FORESIGHT).ceil() as u32).max(1) as usize
}

pub(super) struct Meter {
    rate: f64,
    interval: Duration,
    most_pending: usize,
    /// When the next job may start. `None` before the first.
    due: Option<Time>,
    /// The map that has this rate, unless the pool has.
    map: Option<u64>,
    alarm: Time,
}

impl Meter {
    pub fn new(rate: f64, map: Option<u64>) -> Self {
        Self {
            rate,
            interval: Duration::from_nanos((PERIOD_NANOS / rate).ceil() as u64),
            most_pending: ((rate / RATE_PER_PENDING) as usize).clamp(1, MAX_PENDING),
            due: None,
            map,
            alarm: Time::NEVER,
        }
    }

    pub fn foreseen(&self) -> usize {
        foreseen(self.rate)
    }

    pub fn most_pending(&self) -> usize {
        self.most_pending
    }

    /// From when on one more job may be let through. `Time::NEVER` if another has to begin first.
    pub fn opens_at(&self, pending: usize) -> Time {
        if pending >= self.most_pending {
            return Time::NEVER;
        }
        self.due.unwrap_or_default() + self.interval * pending as u32
    }

    pub fn note_start(&mut self, at: Time) {
        let place = self.due.filter(|&due| at <= due + SLACK).unwrap_or(at);
        self.due = Some(place + self.interval);
    }

    /// Keeps a timer set for just as long as a job waits for a time that is still to come.
    pub fn watch(&mut self, is_awaited: bool, pending: usize, now: Time, agenda: &mut Agenda) {
        let opens_at = self.opens_at(pending);
        let alarm = if is_awaited && opens_at > now { opens_at } else { Time::NEVER };
        if alarm != self.alarm {
            agenda.reset(Timer::Rate(self.map), &mut self.alarm, alarm);
        }
    }
}
