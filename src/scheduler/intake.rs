//! The host's side of a job: accept it, cancel it, hand out its outcome.

use std::sync::Arc;

use super::Scheduler;
use super::job::{Item, Job, Key, State, Verdict};
use crate::channel::board::Traits;
use crate::model::{Bytes, DEFAULT_OPTIONS, Error, Event, EventKind, JobOptions, Outcome, Status};

/// What a job is to do.
pub(crate) enum Work {
    /// Go to a worker, with this input.
    Call(Bytes, Traits),
    /// The same, with a bundle of so many calls.
    Bundle(Bytes, usize),
    /// The same, with an input that is lent: see `loan`.
    Loan,
    /// End as an error with this message.
    Reject(String),
}

impl Work {
    pub(super) fn count(&self) -> usize {
        if let Self::Bundle(_, count) = *self { count } else { 1 }
    }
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
        if self.room() == 0 {
            Err(Error::Full { option: "max_queue", limit: self.settings.max_queue })
        } else {
            Ok(())
        }
    }

    #[inline]
    pub fn check_open(&self) -> Result<(), Error> {
        if self.is_closed { Err(Error::Closed) } else { Ok(()) }
    }

    /// Accepts a job, for which the caller has checked the room, and returns its id.
    #[inline]
    pub fn accept(&mut self, work: Work, options: &JobOptions) -> Result<u64, Error> {
        let (key, rejection) = self.register(work, options)?;
        let id = self.last_id;
        self.admit(key, rejection);
        Ok(id)
    }

    #[inline]
    fn register(
        &mut self,
        work: Work,
        options: &JobOptions,
    ) -> Result<(Key, Option<String>), Error> {
        let is_in_graph = options.is_in_graph();
        if is_in_graph {
            self.check_ties(options)?;
        }
        let shared = self.share(options);
        let (key, rejection) = self.insert(work, shared, None);
        self.ids.insert(self.last_id, key);
        if is_in_graph {
            self.tie(key, options);
        }
        Ok((key, rejection))
    }

    /// Whether another job may run in a fork of the host.
    pub fn may_fork(&self) -> Result<bool, Error> {
        self.check_open()?;
        Ok(self.forks < self.settings.max_workers && self.room() > 0)
    }

    /// Accepts a job that is to run in a fork of the host. With its key, the caller has to fork
    /// and to answer with `handle_fork_ended`. Without, it has ended already.
    pub fn accept_fork(&mut self, options: &JobOptions) -> Result<(u64, Option<Key>), Error> {
        if options.retries > 0 || options.hold || options.after.is_some() || options.delay.is_some()
        {
            return Err(Error::invalid(
                "a fork starts at once and only once: it takes no retries, hold, after or delay",
            ));
        }
        let (key, _) = self.register(Work::Call(Bytes::new(), Traits::FORK), options)?;
        let id = self.last_id;
        if self.tripped.is_some() {
            self.admit(key, None);
            return Ok((id, None));
        }
        self.stats.blocked -= u64::from(options.is_in_graph());
        self.forks += 1;
        self.jobs[key].state = State::Forked;
        Ok((id, Some(key)))
    }

    #[inline]
    pub(super) fn share(&mut self, options: &JobOptions) -> Option<Arc<JobOptions>> {
        if std::ptr::eq(options, &DEFAULT_OPTIONS) || *options == DEFAULT_OPTIONS {
            return None;
        }
        if self.last_options.as_deref() != Some(options) {
            self.last_options = Some(Arc::new(options.clone()));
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
        let (count, is_borrowing) = (work.count(), matches!(work, Work::Loan));
        let (mut input, mut traits, rejection) = match work {
            Work::Bundle(input, _) => (input, Traits::BUNDLE, None),
            Work::Call(input, traits) => (input, traits.with_events(self.settings.events), None),
            Work::Loan => (Bytes::new(), Traits::NONE.with_events(self.settings.events), None),
            Work::Reject(message) => {
                (Bytes::new(), Traits::NONE.with_events(self.settings.events), Some(message))
            }
        };
        if let Some(options) = &options {
            traits = traits.with_events(options.events);
            traits =
                options.limits().map_or(traits, |limits| traits.with_limits(&mut input, limits));
        }
        let key = self.jobs.insert(Job {
            count,
            is_borrowing,
            ..Job::new(self.last_id + 1, input, traits, options, item)
        });
        self.last_id += count as u64;
        self.unfinished += count;
        (key, rejection)
    }

    /// Queues a new job, unless it is doomed already.
    #[inline]
    pub(super) fn admit(&mut self, key: Key, rejection: Option<String>) {
        if let Some(message) = rejection {
            self.end_early(key, &Verdict { status: Status::Error, reason: message.into() });
        } else if let Some(culprit) = self.tripped {
            self.end_early(key, &Verdict::fail_fast(culprit));
        } else if matches!(self.jobs[key].state, State::Blocked) {
            self.unblock(key);
        } else {
            self.enqueue_after_delay(key);
        }
    }

    #[inline]
    pub(super) fn needs_worker(&self, key: Key) -> bool {
        let traits = self.jobs[key].traits;
        !traits.has(Traits::SPLIT)
            && (!(self.settings.in_host || self.settings.is_remote) || traits.has(Traits::COMMAND))
    }

    pub(super) fn key_of(&self, id: u64) -> Result<Key, Error> {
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
        let was_sweeping = std::mem::replace(&mut self.is_sweeping, true);
        for (id, key) in keys {
            // Ending one job can end others, and those of a closed map are gone at once.
            if self.jobs.get(key).is_some_and(|job| job.id == id) {
                self.end_early(key, verdict);
            }
        }
        self.is_sweeping = was_sweeping;
        if !was_sweeping && self.stats.blocked > 0 {
            let blocked = self.jobs.iter().filter(|(_, job)| matches!(job.state, State::Blocked));
            for (key, id) in blocked.map(|(key, job)| (key, job.id)).collect::<Vec<_>>() {
                if self.is_blocked(key, id) {
                    self.unblock(key);
                }
            }
        }
    }

    /// Records a job's one outcome. The job must be in no list.
    #[inline]
    pub(super) fn finish(&mut self, key: Key, mut outcome: Outcome) {
        if let Some(event) = self.job_event(key, EventKind::Finish, outcome.pid) {
            let value = outcome.error().unwrap_or_default().as_bytes().into();
            self.events.post(Event {
                status: outcome.status,
                exit: outcome.exit(),
                value,
                ..event
            });
        }
        let job = &mut self.jobs[key];
        let (id, status, size) = (job.id, outcome.status, outcome.value.len());
        self.unfinished -= job.count;
        self.demand -= usize::from(job.is_demanding);
        self.stats.outcomes[status as usize] += job.count as u64;
        (outcome.job, outcome.attempts) = (id, job.attempts);
        outcome.user_data = job.options().user_data;
        job.input = Bytes::new();
        job.state = State::Finished(outcome);
        match job.item {
            None if job.traits.has(Traits::RUN) => self.run_finished(key),
            None if job.traits.has(Traits::SERVED) => self.served_finished(key),
            None => self.finished.push_back(&mut self.jobs, key),
            Some(item) => self.finish_item(key, item, size),
        }
        let ties = if self.graph.ties.is_empty() { None } else { self.graph.ties.remove(&key) };
        if status != Status::Ok {
            self.graph.remember(id, status);
            if status.is_failure()
                && self.settings.fail_fast
                && self.tripped.is_none()
                && self.jobs.contains(key)
            {
                self.tripped = Some(id);
                self.end_all(&Verdict::fail_fast(id), |_| true);
            }
        }
        if let Some(ties) = ties {
            self.spread_end(ties, status);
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

    /// The id of the job that `peek(None)` finds.
    pub fn first_finished(&self) -> Option<u64> {
        self.finished.first().map(|key| self.jobs[key].id)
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
        if !std::mem::replace(&mut self.is_closed, true) {
            // What is wrong with held jobs shows in their outcomes.
            let _ = self.release();
            self.stop_serving();
            self.abandon_splits();
        }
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
