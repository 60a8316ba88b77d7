//! The host's side of a job: accept it, cancel it, hand out its outcome.

use std::sync::Arc;

use super::Scheduler;
use super::job::{Item, Job, Key, Links, State, Verdict};
use crate::model::{Bytes, Error, JobOptions, Outcome, Status, Time};

/// What a job is to do.
pub(crate) enum Work {
    Call(Bytes),
    Command(Bytes),
    /// End as an error with this message.
    Reject(String),
}

impl Scheduler {
    /// How many more jobs may be accepted.
    #[inline]
    pub fn room(&self) -> usize {
        self.settings.max_queue.saturating_sub(self.unfinished)
    }

    /// Whether `accept` would succeed.
    #[inline]
    pub fn check_room(&self) -> Result<(), Error> {
        self.check_open()?;
        if self.room() == 0 { Err(Error::Full { limit: self.settings.max_queue }) } else { Ok(()) }
    }

    #[inline]
    pub fn check_open(&self) -> Result<(), Error> {
        if self.is_closed { Err(Error::Closed) } else { Ok(()) }
    }

    /// Accepts a job, for which the caller has checked the room, and returns its id.
    #[inline]
    pub fn accept(&mut self, work: Work, options: &JobOptions) -> u64 {
        let options = self.share(options);
        let (key, rejection) = self.insert(work, options, None);
        self.ids.insert(self.last_id, key);
        self.admit(key, rejection);
        self.last_id
    }

    #[inline]
    pub(super) fn share(&mut self, options: &JobOptions) -> Option<Arc<JobOptions>> {
        if *options == JobOptions::DEFAULT {
            return None;
        }
        if self.last_options.as_deref() != Some(options) {
            self.last_options = Some(Arc::new(*options));
        }
        self.last_options.clone()
    }

    #[inline]
    pub(super) fn insert(
        &mut self,
        work: Work,
        options: Option<Arc<JobOptions>>,
        item: Option<Item>,
    ) -> (Key, Option<String>) {
        let (input, is_command, rejection) = match work {
            Work::Call(input) => (input, false, None),
            Work::Command(input) => (input, true, None),
            Work::Reject(message) => (Bytes::new(), false, Some(message)),
        };
        self.last_id += 1;
        let key = self.jobs.insert(Job {
            id: self.last_id,
            input,
            is_command,
            options,
            item,
            state: State::Moving,
            verdict: None,
            attempts: 0,
            deliveries: 0,
            alarm: Time::NEVER,
            links: Links::default(),
        });
        self.unfinished += 1;
        self.demand += usize::from(self.needs_worker(key));
        (key, rejection)
    }

    /// Queues a new job, unless it is doomed already.
    #[inline]
    pub(super) fn admit(&mut self, key: Key, rejection: Option<String>) {
        if let Some(message) = rejection {
            self.finish(key, Outcome::failed(Status::Error, message));
        } else if let Some(culprit) = self.tripped {
            self.end_early(key, &Verdict::fail_fast(culprit));
        } else {
            self.enqueue(key);
        }
    }

    #[inline]
    pub(super) fn needs_worker(&self, key: Key) -> bool {
        !self.settings.in_host || self.jobs[key].is_command
    }

    fn key_of(&self, id: u64) -> Result<Key, Error> {
        self.ids.get(&id).copied().ok_or(Error::Unknown { what: "job", id })
    }

    pub fn cancel(&mut self, id: u64) -> Result<(), Error> {
        self.end_early(self.key_of(id)?, &Verdict::cancelled());
        Ok(())
    }

    pub fn cancel_all(&mut self) {
        self.end_all(&Verdict::cancelled(), |_| true);
    }

    /// Ends the chosen unfinished jobs, oldest first.
    pub(super) fn end_all(&mut self, verdict: &Verdict, chosen: impl Fn(&Job) -> bool) {
        let jobs = self.jobs.iter().filter(|(_, job)| !job.is_finished() && chosen(job));
        let mut keys: Vec<_> = jobs.map(|(key, job)| (job.id, key)).collect();
        keys.sort_unstable();
        for (_, key) in keys {
            // Ending one job can end others, and those of a closed map are gone at once.
            if self.jobs.contains(key) {
                self.end_early(key, verdict);
            }
        }
    }

    /// Records a job's one outcome. The job must be in no list.
    #[inline]
    pub(super) fn finish(&mut self, key: Key, mut outcome: Outcome) {
        self.unfinished -= 1;
        self.demand -= usize::from(self.needs_worker(key));
        let job = &mut self.jobs[key];
        outcome.job = job.id;
        outcome.attempts = job.attempts;
        let (id, has_failed) =
            (job.id, matches!(outcome.status, Status::Error | Status::Crashed | Status::Timeout));
        let size = outcome.value.len();
        job.input = Bytes::new();
        job.state = State::Finished(outcome);
        match job.item {
            None => self.finished.push_back(&mut self.jobs, key),
            Some(item) => self.finish_item(key, item, size),
        }
        if has_failed
            && self.settings.fail_fast
            && self.tripped.is_none()
            && self.jobs.contains(key)
        {
            self.tripped = Some(id);
            self.end_all(&Verdict::fail_fast(id), |_| true);
        }
    }

    /// The job that `take` would hand out, if it has finished. `None` for `id` means any job.
    #[inline]
    pub fn peek(&self, id: Option<u64>) -> Result<Option<Key>, Error> {
        match id {
            Some(id) => self.key_of(id).map(|key| self.jobs[key].is_finished().then_some(key)),
            None if self.ids.is_empty() => Err(Error::Empty),
            None => Ok(self.finished.first()),
        }
    }

    #[inline]
    pub fn has_outcome(&self) -> bool {
        self.finished.first().is_some()
    }

    /// Hands out the outcome of the job that `peek` found, and forgets the job.
    #[inline]
    pub fn take(&mut self, key: Key) -> Outcome {
        self.finished.remove(&mut self.jobs, key);
        let outcome = self.forget(key);
        self.ids.remove(&outcome.job);
        outcome
    }

    #[inline]
    pub(super) fn forget(&mut self, key: Key) -> Outcome {
        let State::Finished(outcome) = self.jobs.remove(key).state else {
            unreachable!("only a finished job is forgotten")
        };
        self.tripped = self.tripped.filter(|&culprit| culprit != outcome.job);
        outcome
    }

    /// Refuses new jobs. Once the accepted ones have finished, the workers leave.
    pub fn close(&mut self) {
        self.is_closed = true;
    }

    pub fn is_drained(&self) -> bool {
        self.is_closed && self.unfinished == 0
    }
}

impl Verdict {
    pub(super) fn cancelled() -> Self {
        Self { status: Status::Cancelled, reason: "the job was cancelled".into() }
    }

    fn fail_fast(culprit: u64) -> Self {
        let reason = format!("the job was cancelled because job {culprit} failed");
        Self { status: Status::Cancelled, reason: reason.into() }
    }
}
