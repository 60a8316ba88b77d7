//! Keeping an alarm that a job left running from the next job, without a system call for each.

use std::time::Duration;

use crate::model::Time;
use crate::sys;

/// In a run of quick calls, the alarm is cleared no more often than this.
const GRAIN: Duration = Duration::from_micros(200);

/// A worker that falls idle after such a run clears it this much later.
const IDLE_DELAY: Duration = Duration::from_millis(1);

/// So many calls of each worker are checked however quick they are.
const FIRST_CALLS: u32 = 64;

pub(super) struct AlarmSweeper {
    /// How many more calls are checked. A handler that has left an alarm once is never trusted.
    checks_left: u32,
    swept_at: Time,
    is_needed: bool,
    /// `setup` has started a repeating timer, which is the worker's and no job's.
    is_off: bool,
}

impl AlarmSweeper {
    pub fn new() -> Self {
        Self { checks_left: FIRST_CALLS, swept_at: Time(0), is_needed: false, is_off: false }
    }

    pub fn after_setup(&mut self) {
        self.is_off = sys::alarm_repeats();
        if !self.is_off {
            sys::clear_alarm();
        }
    }

    /// `now` is `Time(0)` for an item of a bundle, whose time nobody takes.
    #[inline]
    pub fn after_call(&mut self, now: Time) {
        self.is_needed = true;
        if self.checks_left > 0 || now.0 > (self.swept_at + GRAIN).0 {
            self.swept_at = self.swept_at.max(now);
            self.sweep();
        }
    }

    /// When an idle worker has to call `sweep`, if at all.
    #[inline]
    pub fn due(&self) -> Option<Time> {
        self.is_needed.then(|| self.swept_at + IDLE_DELAY)
    }

    /// Clears the alarm, if a call has run since that was last done.
    pub fn sweep(&mut self) {
        let was_left = std::mem::take(&mut self.is_needed) && !self.is_off && sys::clear_alarm();
        self.checks_left = if was_left { u32::MAX } else { self.checks_left.saturating_sub(1) };
    }
}
