//! Calls that cross to another machine: those that this pool sends, and those that it serves.

use std::time::Duration;

use super::jobs::{Jobs, Key, State};
use crate::model::{Bytes, Outcome};

/// A serving pool takes about this much work ahead for each worker, and at most so many calls.
const WORK_AHEAD: Duration = Duration::from_millis(5);
const MAX_AHEAD: usize = 512;

/// Names one sending of a call. News of an earlier one is ignored.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Sent {
    serial: u64,
    pub(super) key: Key,
}

impl Sent {
    /// The state of the call once `starts` machines have begun it.
    pub(super) fn state(self, starts: u8) -> State {
        State::Sent { serial: self.serial, starts }
    }

    /// How often the call is known to have begun, if this sending of it still counts.
    pub(super) fn starts(self, jobs: &Jobs) -> Option<u8> {
        match *jobs.get(self.key)?.state() {
            State::Sent { serial, starts } if serial == self.serial => Some(starts),
            _ => None,
        }
    }
}

/// News of a job that this pool serves.
pub(crate) enum Served {
    Started(i32),
    Progress(Bytes),
    Finished(Outcome),
}

#[derive(Default)]
pub(super) struct Remote {
    last_serial: u64,
    news: Vec<(u64, Served)>,
    /// The moving average of the served jobs' time.
    nanos: u64,
}

impl Remote {
    pub fn new_sending(&mut self, key: Key) -> Sent {
        self.last_serial += 1;
        Sent { serial: self.last_serial, key }
    }

    /// How many served calls may be unfinished. A call that waits here could have run on another
    /// machine, so only short ones are taken ahead.
    pub fn window(&self, workers: usize) -> usize {
        let ahead = (WORK_AHEAD.as_nanos() as u64).checked_div(self.nanos).unwrap_or(0) as usize;
        workers + (workers * ahead).min(MAX_AHEAD)
    }

    pub fn post(&mut self, job: u64, news: Served) {
        if let Served::Finished(outcome) = &news {
            // One long call is enough to stop taking many ahead.
            let took = outcome.wall_nanos.clamp(1, 1 << 40);
            self.nanos = if self.nanos == 0 { took } else { (self.nanos * 15 + took).div_ceil(16) };
        }
        self.news.push((job, news));
    }

    pub fn has_news(&self) -> bool {
        !self.news.is_empty()
    }

    pub fn take_news(&mut self) -> Vec<(u64, Served)> {
        std::mem::take(&mut self.news)
    }
}
