//! Calls whose large input stays with the thread that submits them.
//!
//! That thread passes the input to the worker itself, which saves a copy. If that stalls, it leaves
//! a copy with the job after all.

use super::Scheduler;
use super::job::{Key, State};
use crate::model::{Bytes, JobOptions};

impl Scheduler {
    /// Whether a call with these options would begin at once, and never need its input again.
    pub fn takes_loan(&self, options: &JobOptions) -> bool {
        let is_plain = options.retries == 0
            && options.delay.is_none()
            && options.limits().is_none()
            && !options.is_in_graph();
        let is_local = !self.settings.in_host && !self.settings.is_remote;
        let has_free_worker = self.crew.busy + self.offered.len() < self.crew.ready;
        is_plain && is_local && has_free_worker && !self.has_backlog()
    }

    /// The job with this id, while it depends on the input that it was lent.
    pub fn borrower(&self, id: u64) -> Option<Key> {
        let key = self.key_of(id).ok()?;
        let job = &self.jobs[key];
        (job.is_borrowing && matches!(job.state, State::Queued | State::Offered(_))).then_some(key)
    }

    /// Ends a loan early: the job gets its own copy of the input.
    pub fn end_loan(&mut self, id: u64, input: Bytes) {
        if let Some(key) = self.borrower(id) {
            (self.jobs[key].input, self.jobs[key].is_borrowing) = (input, false);
        }
    }
}
