//! How long jobs take, and what follows from that for those who wait.

use std::time::Duration;

use crate::model::Outcome;

/// After so many jobs that each took less than this, the next ones are expected to.
const QUICK_RUN: u32 = 32;
const QUICK: Duration = Duration::from_micros(5);

/// A shorter nap is not worth its timer. A longer one would delay a result for too long.
const NAPS: (Duration, Duration) = (Duration::from_micros(200), Duration::from_millis(2));

#[derive(Default)]
pub(super) struct Pace {
    /// Of all attempts.
    wall_nanos: u64,
    cpu_nanos: u64,
    /// Goes up with each quick job, and halves with any other.
    quick_jobs: u32,
    /// A moving average, which a single long job does not move far.
    typical_nanos: u64,
}

impl Pace {
    /// Counts an attempt that has ended.
    #[inline]
    pub fn note(&mut self, outcome: &Outcome) {
        self.wall_nanos = self.wall_nanos.saturating_add(outcome.wall_nanos);
        self.cpu_nanos = self.cpu_nanos.saturating_add(outcome.usage.cpu_nanos);
        self.quick_jobs = if outcome.wall_nanos < QUICK.as_nanos() as u64 {
            (self.quick_jobs + 1).min(4 * QUICK_RUN)
        } else {
            self.quick_jobs / 2
        };
        let nanos = outcome.wall_nanos.min(2 * NAPS.1.as_nanos() as u64);
        self.typical_nanos = (self.typical_nanos * 7 + nanos) / 8;
    }

    /// The wall time and the CPU time of all attempts that have ended.
    pub fn totals(&self) -> (Duration, Duration) {
        (Duration::from_nanos(self.wall_nanos), Duration::from_nanos(self.cpu_nanos))
    }

    #[inline]
    pub fn are_jobs_quick(&self) -> bool {
        self.quick_jobs >= QUICK_RUN
    }

    pub fn doubt_quickness(&mut self) {
        self.quick_jobs = 0;
    }

    /// For how long a waiting thread should sleep through results, if at all. Waking it for each
    /// takes time from the workers, so it naps where several are due and the workers have jobs for
    /// much longer.
    pub fn nap(&self, workers: usize, offered: usize) -> Option<Duration> {
        let typical = Duration::from_nanos(self.typical_nanos);
        let interval = typical.checked_div(workers as u32)?;
        let nap = (interval * offered as u32 / 4).min(NAPS.1);
        (typical < NAPS.1 && nap >= NAPS.0.max(2 * interval)).then_some(nap)
    }
}
