//! The host's side of jobs: accept them, cancel them, hand out their outcomes.

use std::time::Duration;

use crate::channel::board::Traits;
use crate::model::{Bytes, Error, JobOptions, Outcome, Status};
use crate::scheduler::Scheduler;
use crate::scheduler::agenda::{Action, Timer};
use crate::scheduler::jobs::{EarlyEnd, Key, Route, State, Work};

impl Scheduler {
    /// How many more jobs may be accepted.
    #[inline]
    pub fn room(&self) -> usize {
        self.settings.max_queue.saturating_sub(self.jobs.counts().unfinished)
    }

    /// Whether `accept` would succeed.
    #[inline]
    pub fn check_room(&self) -> Result<(), Error> {
        self.check_open()?;
        match self.room() {
            0 => Err(Error::Full { option: "max_queue", limit: self.settings.max_queue }),
            _ => Ok(()),
        }
    }

    #[inline]
    pub fn check_open(&self) -> Result<(), Error> {
        if self.is_closed { Err(Error::Closed) } else { Ok(()) }
    }

    /// Accepts a job, for which the caller has checked the room, and returns its id.
    #[inline]
    pub fn accept(&mut self, work: Work, options: &JobOptions) -> Result<u64, Error> {
        let key = self.register(work, options)?;
        self.admit(key);
        Ok(self.jobs.last_id())
    }

    /// Enters a job in the table and in the graph.
    #[inline(always)]
    pub(super) fn register(&mut self, work: Work, options: &JobOptions) -> Result<Key, Error> {
        let is_in_graph = options.is_in_graph();
        if is_in_graph {
            self.graph.check(options, &self.jobs)?;
        }
        let shared = self.jobs.share(options);
        if shared.is_some() {
            let traits = if let Work::Call(_, traits) = work { traits } else { Traits::NONE };
            self.check_capture(options, traits, false)?;
        }
        let key = self.jobs.insert(work, shared, None);
        if is_in_graph {
            self.jobs.set_state(key, State::Blocked);
            self.graph.add(key, &self.jobs);
        }
        Ok(key)
    }

    /// Queues a new job, unless it has to wait or is doomed already.
    #[inline(always)]
    pub(super) fn admit(&mut self, key: Key) {
        let job = &mut self.jobs[key];
        if let Some(rejection) = job.early_end.take() {
            self.end_early(key, &rejection);
        } else if let Some(culprit) = self.jobs.culprit() {
            self.end_early(key, &EarlyEnd::fail_fast(culprit, self.jobs.culprit_name()));
        } else if matches!(self.jobs[key].state(), State::Blocked) {
            self.unblock(key);
        } else {
            self.enqueue_after_delay(key);
        }
    }

    /// Queues or skips a blocked job, if its condition is decided.
    pub(super) fn unblock(&mut self, key: Key) {
        match self.graph.decision(key) {
            None => {}
            Some(true) => self.enqueue_after_delay(key),
            Some(false) => {
                let after = self.jobs[key].options().after.as_deref().unwrap_or_default();
                let shown: String = after.chars().take(200).collect();
                let reason = format!("the job was skipped, because it runs only after {shown}");
                self.end_early(key, &EarlyEnd::new(Status::Skipped, reason));
            }
        }
    }

    /// The same for each of these keys and ids that is still blocked when its turn comes.
    pub(super) fn unblock_each(&mut self, jobs: Vec<(Key, u64)>) {
        for (key, id) in jobs {
            if self.jobs.is_blocked(key, id) {
                self.unblock(key);
            }
        }
    }

    /// Lets the held jobs go, or skips them all if they cannot be put in order.
    pub fn release(&mut self) -> Result<(), Error> {
        let held = self.graph.take_held(&self.jobs);
        let linked = self.graph.link(&held, &self.jobs);
        if let Err(error) = &linked {
            let reason = format!("the job was skipped with all that were held, because {error}");
            let keys = held.iter().map(|&(key, _)| key).collect();
            self.end_each(&EarlyEnd::new(Status::Skipped, reason), keys);
        }
        self.unblock_each(held);
        linked
    }

    /// Accepts a job that is to be split off.
    pub fn reserve(&mut self, options: &JobOptions) -> Result<u64, Error> {
        self.check_room()?;
        if options.retries > 0 {
            return Err(Error::invalid("a split runs only once: it takes no retries"));
        }
        self.accept(Work::Call(Bytes::new(), Traits::SPLIT), options)
    }

    /// Whether a call with these options would begin at once, and never need its input again.
    pub fn takes_loan(&self, options: &JobOptions) -> bool {
        let is_plain = options.retries == 0
            && options.delay.is_none()
            && !self.has_rate()
            && options.limits().is_none()
            && !options.is_in_graph();
        let is_local = !self.settings.in_host && !self.settings.is_remote;
        let taken = self.jobs.counts().in_workers + self.jobs.offered_count();
        is_plain && is_local && taken < self.workers.ready() && !self.has_backlog()
    }

    /// The job with this id, while it depends on the input that it was lent.
    pub fn borrower(&self, id: u64) -> Option<Key> {
        let key = self.jobs.key_of(id).ok()?;
        (self.jobs[key].is_borrowing && self.jobs[key].is_waiting()).then_some(key)
    }

    /// Ends a loan that has stalled: the job gets its own copy of the input.
    pub fn end_loan(&mut self, id: u64, input: Bytes) {
        if let Some(key) = self.borrower(id) {
            (self.jobs[key].input, self.jobs[key].is_borrowing) = (input, false);
        }
    }

    pub fn cancel(&mut self, id: u64) -> Result<(), Error> {
        self.end_early(self.jobs.key_of(id)?, &EarlyEnd::cancelled());
        Ok(())
    }

    pub fn cancel_all(&mut self) {
        self.end_all(&EarlyEnd::cancelled(), |_| true);
    }

    /// Sends a signal to a job that runs in a fork of the host, if it still does after `delay`.
    pub fn signal(
        &mut self,
        id: u64,
        signal: i32,
        whole_tree: bool,
        delay: Duration,
    ) -> Result<(), Error> {
        if !matches!(self.jobs[self.jobs.key_of(id)?].route(), Route::Fork | Route::Split) {
            return Err(Error::invalid(format!("job {id} does not run in a fork of the host")));
        }
        if delay.is_zero() {
            self.agenda.push(Action::SignalFork(id, signal, whole_tree));
        } else {
            self.agenda.set_after(delay, Timer::Signal(id, signal, whole_tree));
        }
        Ok(())
    }

    /// The job that `take` would hand out, if it has finished. `None` for `id` means any job.
    #[inline]
    pub fn peek(&self, id: Option<u64>) -> Result<Option<Key>, Error> {
        match id {
            Some(id) => self.jobs.key_of(id).map(|key| self.jobs[key].is_finished().then_some(key)),
            None if self.jobs.has_named() => Ok(self.jobs.first_finished()),
            None => Err(Error::Empty),
        }
    }

    #[inline]
    pub fn has_outcome(&self) -> bool {
        self.jobs.first_finished().is_some()
    }

    /// The id of the job that `peek(None)` finds.
    pub fn first_finished(&self) -> Option<u64> {
        self.jobs.first_finished().map(|key| self.jobs[key].id)
    }

    /// Hands out the outcome of the job that `peek` found, and forgets the job.
    #[inline]
    pub fn take(&mut self, key: Key) -> Outcome {
        self.jobs.remove(key)
    }

    /// Refuses new jobs. Once the accepted ones have finished, the workers leave.
    pub fn close(&mut self) {
        if std::mem::replace(&mut self.is_closed, true) {
            return;
        }
        // What is wrong with held jobs shows in their outcomes.
        let _ = self.release();
        let cancelled = EarlyEnd::cancelled();
        if self.service.is_some() {
            self.end_all(&cancelled, |job| job.traits.has(Traits::RUN) && job.attempts == 0);
        }
        // A closed pool does not wait for its splits: those that run are left to themselves.
        if self.jobs.iter().any(|(_, job)| job.route() == Route::Split) {
            self.end_all(&cancelled, |job| {
                job.route() == Route::Split && !matches!(job.state(), State::Forked)
            });
            self.agenda.push(Action::AbandonSplits);
        }
    }

    pub fn is_drained(&self) -> bool {
        self.is_closed && self.jobs.counts().unfinished == 0
    }
}
