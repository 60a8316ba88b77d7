//! Measuring what calls use, without a system call for each.

use std::time::Duration;

use crate::model::{Time, Usage};
use crate::sys;

/// The kernel is asked no more often than this. A shorter call counts as all CPU time.
const GRAIN: Duration = Duration::from_micros(200);

#[derive(Default)]
pub(super) struct Meter {
    reading: Usage,
    read_at: Time,
    started: Time,
    /// The peak of memory that the host was last told of.
    told_peak: u64,
}

impl Meter {
    fn read(&mut self, now: Time) {
        (self.reading, self.read_at) = (sys::own_usage(), now);
    }

    #[inline]
    pub fn start(&mut self, now: Time) {
        self.started = now;
        if now.since(self.read_at) > GRAIN {
            self.read(now);
        }
    }

    /// What the call has used, if that is worth telling.
    #[inline]
    pub fn stop(&mut self, now: Time) -> Option<Usage> {
        let wall = now.0 - self.started.0;
        let cpu_nanos = if now.since(self.started) > GRAIN {
            let (before, unaccounted) = (self.reading.cpu_nanos, self.started.0 - self.read_at.0);
            self.read(now);
            self.reading.cpu_nanos.saturating_sub(before + unaccounted)
        } else if self.told_peak != self.reading.peak_memory {
            wall
        } else {
            return None;
        };
        self.told_peak = self.reading.peak_memory;
        Some(Usage { cpu_nanos, peak_memory: self.told_peak })
    }

    pub fn peak_memory(&self) -> u64 {
        self.reading.peak_memory
    }
}
