//! How a bundle is cut and how it ends, so that a failure, a timeout or a retry is one item's.
//!
//! Nobody takes the time of an item in a bundle. A bundle that runs for too long is cut, and the
//! timeout of the item that it is in counts from the cut. So that timeout is never early, and late
//! by no more than `JobOptions::bundle_limit`.

use crate::channel::bundle::Results;
use crate::model::{Outcome, Status, Time, WorkerId};
use crate::scheduler::Scheduler;
use crate::scheduler::agenda::Action;
use crate::scheduler::jobs::{Key, State};

/// What is left of a bundle goes on in this many parts, or in two for each worker if that is more.
/// Most bundles are cut only because their worker had no core, so single jobs would be a waste.
const PARTS: usize = 16;

impl Scheduler {
    /// Has a job cut, if it is a bundle that runs and may begin further items.
    pub(super) fn cut(&mut self, key: Key) {
        let job = &self.jobs[key];
        match *job.state() {
            State::Running { worker, offer_id, .. }
                if job.is_uncut() && job.early_end.is_none() =>
            {
                self.agenda.push(Action::Cut(worker, offer_id))
            }
            _ => {}
        }
    }

    /// The worker has sent these results, and will not go beyond the item after them. The bundle
    /// shrinks to that item: those before it are finished now, and those behind it are queued.
    pub fn handle_cut(&mut self, worker: WorkerId, results: &mut Results) {
        let Some(key) = self.workers.job_of(worker) else { return };
        let job = &mut self.jobs[key];
        if job.early_end.is_some() || std::mem::replace(&mut job.is_cut, true) {
            return;
        }
        let timeout = job.options().timeout;
        self.set_alarm(key, Time::NEVER);
        timeout.into_iter().for_each(|timeout| self.restart_clock(worker, timeout));
        if results.is_incomplete {
            return;
        }
        self.return_items(key, results.count + 1);
        if let Some(done) = self.jobs.detach_done(key, results.count) {
            let value = std::mem::take(results).into();
            self.finish(done, Outcome { value, ..Outcome::default() });
        }
    }

    /// Queues a bundle's items from `kept` on, none of which has begun.
    fn return_items(&mut self, key: Key, kept: usize) {
        let left = self.jobs[key].count().saturating_sub(kept);
        let size = left.div_ceil(PARTS.max(2 * self.workers.limit()));
        let parts = self.jobs.unbundle(key, kept, size);
        parts.into_iter().rev().for_each(|part| self.handle_returned(part));
    }

    /// A bundle has ended with these results. Unless it is ok, `outcome` is the next item's.
    pub(super) fn end_bundle(&mut self, key: Key, results: Results, outcome: Outcome) {
        let each = outcome.wall_time() / (results.count as u32).max(1);
        self.maps.note_times(self.jobs[key].item, each, results.count);
        self.pace.note(&outcome);
        self.pace.doubt_quickness();
        self.share_out(key, results, outcome);
    }

    /// Gives each item of a bundle that has ended its own fate.
    pub(super) fn share_out(&mut self, key: Key, results: Results, outcome: Outcome) {
        self.set_alarm(key, Time::NEVER);
        let job = &mut self.jobs[key];
        let own_end = job.early_end.take_if(|end| job.is_cut && end.status != Status::Cancelled);
        if job.early_end.is_some() {
            return self.retry_or_finish(key, outcome);
        }
        let done = results.count.min(job.count());
        if !results.is_incomplete {
            self.return_items(key, done + usize::from(outcome.status != Status::Ok));
        }
        let failed = self.jobs.unbundle(key, done, 1);
        if done == 0 {
            self.jobs.set_state(key, State::Finished(Outcome::default()));
            self.jobs.remove(key);
        } else {
            self.finish(key, Outcome { value: results.into(), ..Outcome::default() });
        }
        for key in failed {
            // Only a job that has been queued keeps a worker for its retry.
            self.jobs.set_state(key, State::Queued { at_front: true });
            (self.jobs[key].attempts, self.jobs[key].early_end) = (1, own_end.clone());
            self.retry_or_finish(key, outcome.clone());
        }
    }
}
