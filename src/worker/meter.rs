//! Measuring what calls use, without a system call for each.

use std::time::Duration;

use crate::model::{Time, Usage};
use crate::sys;

/// The kernel is asked no more often than this. A shorter call counts as all CPU time.
const GRAIN: Duration = Duration::from_micros(200);

/// A call's peak of memory may include this many bytes that only an earlier job had.
const SLACK: u64 = 512 << 10;

/// While the peak of memory does not rise, it is reset no more often than this.
const RESET_EVERY: Duration = Duration::from_millis(2);

#[derive(Default)]
pub(super) struct Meter {
    /// Of the worker itself.
    reading: Usage,
    read_at: Time,
    /// The CPU time of all that the worker has reaped, as of the start of the present call.
    reaped_nanos: u64,
    started: Time,
    /// When the last quick call ended, if no slow one has come since.
    quick_until: Time,
    /// The peak of memory that the host was last told of.
    told_peak: u64,
    highest_peak: u64,
    lowest_peak: Option<u64>,
    /// When the peak was last reset, and to what.
    reset: (Time, u64),
}

impl Meter {
    fn read(&mut self, now: Time) {
        (self.reading, self.read_at) = (sys::own_usage(), now);
        self.highest_peak = self.highest_peak.max(self.reading.peak_memory);
    }

    #[inline]
    pub fn start(&mut self, now: Time) {
        self.started = now;
        let is_stale = now.since(self.read_at) > GRAIN;
        if is_stale {
            self.read(now);
        }
        if now.since(self.quick_until) > GRAIN {
            if is_stale {
                // A command may have run meanwhile.
                self.reaped_nanos = sys::reaped_usage().cpu_nanos;
            }
            self.forget_peak(now);
        }
    }

    /// Lowers the peak of memory to what the worker has now, if that can make a difference.
    fn forget_peak(&mut self, now: Time) {
        let peak = self.reading.peak_memory;
        let has_grown = peak > *self.lowest_peak.get_or_insert(peak) + SLACK;
        if has_grown && (peak > self.reset.1 + SLACK || now.since(self.reset.0) > RESET_EVERY) {
            sys::reset_peak_memory();
            self.read(now);
            self.reset = (now, self.reading.peak_memory);
            self.lowest_peak = self.lowest_peak.min(Some(self.reading.peak_memory));
        }
    }

    /// What the call has used, if that is worth telling.
    #[inline]
    pub fn stop(&mut self, now: Time) -> Option<Usage> {
        let cpu_nanos = if now.since(self.started) > GRAIN {
            let unaccounted = self.started.0 - self.read_at.0;
            let (before, reaped_before) = (self.reading.cpu_nanos, self.reaped_nanos);
            self.read(now);
            self.reaped_nanos = sys::reaped_usage().cpu_nanos;
            self.reading.cpu_nanos.saturating_sub(before + unaccounted)
                + self.reaped_nanos.saturating_sub(reaped_before)
        } else {
            self.quick_until = now;
            if self.told_peak == self.reading.peak_memory {
                return None;
            }
            now.0 - self.started.0
        };
        self.told_peak = self.reading.peak_memory;
        Some(Usage { cpu_nanos, peak_memory: self.told_peak })
    }

    /// Over the worker's life.
    pub fn peak_memory(&self) -> u64 {
        self.highest_peak
    }
}
