//! A pool in numbers.

use std::time::Duration;

use super::Status;

/// What a pool does now, and has done so far.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Stats {
    /// Workers that are starting or ready.
    pub workers: u64,
    /// Jobs that run.
    pub running: u64,
    /// Jobs that wait for a worker or a retry.
    pub queued: u64,
    /// Jobs that are held, or wait for other jobs.
    pub blocked: u64,
    /// Jobs accepted so far.
    pub submitted: u64,
    /// Retries so far.
    pub retries: u64,
    /// Workers started so far.
    pub workers_started: u64,
    /// The wall time of all attempts that have ended.
    pub wall_time: Duration,
    /// Their CPU time.
    pub cpu_time: Duration,
    /// Workers whose teardown failed, crashed or took too long.
    pub failed_teardowns: u64,
    /// Times that the handler could not be loaded afresh, after `replace` or SIGHUP.
    pub failed_reloads: u64,
    pub(crate) outcomes: [u64; 6],
}

impl Stats {
    /// How many jobs have ended in this way.
    pub fn finished(&self, status: Status) -> u64 {
        self.outcomes[status as usize]
    }
}
