//! What a command's streams mean for its job: handles to keep, and retries that cannot be clean.

use crate::channel::streams::{JobStreams, Trail};
use crate::model::{Outcome, WorkerId};
use crate::scheduler::Scheduler;
use crate::scheduler::jobs::Job;
use crate::scheduler::warnings::Topic;

const REMAINS: &str = "a command was retried, but Pool cannot take back what its failed attempt \
                       wrote to a handle or a shared file: give each job a path of its own";

const SPENT: &str = "it was not retried, because stdin_from is a pipe or a socket, which cannot \
                     be read again";

impl Scheduler {
    /// Those of the job that the worker runs.
    pub fn streams_in(&self, worker: WorkerId) -> Option<&JobStreams> {
        self.jobs[self.workers.job_of(worker)?].streams.as_deref()
    }

    pub fn handle_trail(&mut self, worker: WorkerId, trail: Trail) {
        let Some(key) = self.workers.job_of(worker) else { return };
        let kept = &mut self.jobs[key].streams.get_or_insert_default().trail;
        if !std::mem::replace(kept, trail).has_remains && trail.has_remains {
            self.warn(Topic::Remains, REMAINS);
        }
    }

    /// Whether some job is under way in a worker, or only waits for one.
    pub fn has_work_for_workers(&self) -> bool {
        self.jobs.counts().demand > 0
    }
}

/// Whether a failed job can have its input again. If not, its outcome says so.
pub(super) fn may_repeat(job: &Job, outcome: &mut Outcome) -> bool {
    let is_spent = job.streams.as_ref().is_some_and(|streams| streams.trail.is_input_spent);
    if is_spent {
        outcome.fail(outcome.status, format!("{}; {SPENT}", outcome.error().unwrap_or_default()));
    }
    !is_spent
}
