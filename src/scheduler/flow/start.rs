//! From a job's queue to its start, on each of the five routes, and what it reports while it runs.

use super::MAX_DELIVERIES;
use crate::channel::board::{Offer, Traits};
use crate::model::{
    Bytes, Error, Event, EventKind, Events, JobOptions, OfferId, Status, Time, WorkerId,
};
use crate::scheduler::Scheduler;
use crate::scheduler::agenda::{Action, Timer};
use crate::scheduler::events::Relief;
use crate::scheduler::jobs::{EarlyEnd, Key, Route, State, Work};
use crate::scheduler::remote::{Sent, Served};

impl Scheduler {
    #[inline]
    pub(super) fn set_alarm(&mut self, key: Key, time: Time) {
        self.agenda.reset(Timer::Job(key), &mut self.jobs[key].alarm, time);
    }

    #[inline(always)]
    pub(super) fn enqueue_after_delay(&mut self, key: Key) {
        let Some(delay) = self.jobs[key].options().delay.filter(|_| !self.is_broken()) else {
            return self.enqueue(key);
        };
        self.jobs.set_state(key, State::Delayed);
        self.set_alarm(key, self.agenda.now() + delay);
    }

    #[inline(always)]
    pub(super) fn enqueue(&mut self, key: Key) {
        if let Some(refusal) = self.refusal(key) {
            return self.finish(key, refusal.outcome());
        }
        self.line_up(key, false);
    }

    /// Has a job wait for a new start: for its map's rate if there is one, and else in its queue.
    #[inline(always)]
    pub(super) fn line_up(&mut self, key: Key, at_front: bool) {
        if self.gate.has_any_rate() && self.jobs[key].options().rate.is_some() {
            return self.jobs.set_state(key, State::Paced { at_front });
        }
        self.queue(key, at_front);
    }

    /// Puts a job in its queue, ahead of the offers with a lower priority.
    #[inline(always)]
    pub(super) fn queue(&mut self, key: Key, at_front: bool) {
        self.jobs.set_state(key, State::Queued { at_front });
        if self.jobs.has_priorities() {
            while let Some(offer) = self.jobs.recall_offer_behind(key) {
                self.agenda.push(Action::Withdraw(offer));
            }
        }
    }

    /// Why a job cannot be queued, if it cannot.
    #[inline]
    fn refusal(&self, key: Key) -> Option<EarlyEnd> {
        let reason = self.workers.refusal()?;
        (self.jobs[key].route() == Route::Worker || self.is_broken())
            .then(|| EarlyEnd::refused(reason.clone()))
    }

    pub(in crate::scheduler) fn has_queued(&self, route: Route) -> bool {
        self.jobs.first_queued(route).is_some()
    }

    /// The job that is next on a route, if the gate lets it start now.
    #[inline]
    fn next_to_start(&self, route: Route) -> Option<Key> {
        self.jobs.first_queued(route).filter(|_| self.admits(route))
    }

    #[inline]
    fn admits(&self, route: Route) -> bool {
        self.gate.admits(route, &self.jobs, &self.workers, &self.agenda)
    }

    /// Sends a job on its route.
    #[inline(always)]
    fn start(&mut self, key: Key, state: State) {
        self.jobs.set_state(key, state);
        self.gate.note_start(self.jobs[key].route(), &self.jobs, &mut self.agenda);
        if self.gate.has_any_rate() {
            self.count_sending(key);
        }
    }

    /// Whether jobs wait for a worker that are not on offer.
    #[inline]
    pub fn has_backlog(&self) -> bool {
        self.has_queued(Route::Worker)
    }

    /// The job to offer to the workers next. Answer with `handle_offered` if there was room.
    #[inline]
    pub fn next_offer(&mut self) -> Option<(Key, Offer<'_>)> {
        let key = self.next_to_start(Route::Worker).filter(|_| self.measure_load())?;
        let job = &self.jobs[key];
        Some((
            key,
            Offer { input: job.offered_input(), traits: job.traits, timeout: job.time_limit() },
        ))
    }

    /// Brings the gate's view of the machine up to date. False if that is too busy for another job.
    #[inline]
    pub fn measure_load(&mut self) -> bool {
        self.gate.measure_load(&self.jobs, &mut self.agenda)
    }

    #[inline]
    pub fn handle_offered(&mut self, key: Key, offer_id: OfferId) {
        self.start(key, State::Offered(offer_id));
    }

    /// An offer, or an item of a bundle, came back without having begun.
    pub fn handle_returned(&mut self, key: Key) {
        match self.jobs[key].early_end.take().map(|end| *end).or_else(|| self.refusal(key)) {
            Some(end) => self.finish(key, end.outcome()),
            None => self.queue(key, true),
        }
    }

    /// A worker died while it received the job's input.
    pub fn handle_undelivered(&mut self, key: Key) {
        let job = &mut self.jobs[key];
        job.deliveries += 1;
        if job.deliveries >= MAX_DELIVERIES && job.early_end.is_none() {
            let reason = format!(
                "{MAX_DELIVERIES} workers died while they received this large input: is memory short?"
            );
            job.early_end = Some(Box::new(EarlyEnd::new(Status::Error, reason)));
        }
        self.handle_returned(key);
    }

    #[inline]
    pub fn handle_started(&mut self, worker: WorkerId, key: Key, offer_id: OfferId, since: Time) {
        let pid = self.workers.assign(worker, key);
        self.count_start(key, since);
        self.jobs.set_state(key, State::Running { worker, offer_id, since });
        self.begin_attempt(key, pid, Some(since));
        if self.jobs[key].traits.has(Traits::RUN) && self.workers.is_leaving(worker) {
            self.drain_run(worker);
        }
    }

    pub fn has_host_call(&self) -> bool {
        self.settings.in_host && self.next_to_start(Route::Host).is_some()
    }

    /// Begins a call that the host runs itself. Answer with `handle_host_finished`.
    pub fn start_in_host(&mut self, pid: i32) -> Option<(Key, Bytes)> {
        let key = self.next_to_start(Route::Host)?;
        self.start(key, State::RunningInHost { since: self.agenda.now() });
        self.begin_attempt(key, pid, None);
        let job = &self.jobs[key];
        Some((key, job.traits.split(&job.input).0.into()))
    }

    pub fn has_call_to_send(&self) -> bool {
        self.settings.is_remote && self.next_to_start(Route::Remote).is_some()
    }

    /// Whether a call waits to be sent, if only for a rate.
    pub fn has_unsent_call(&self) -> bool {
        self.has_queued(Route::Remote) || self.jobs.has_paced()
    }

    /// The next call to send to a job server, with its input, options and events.
    pub fn send_call(
        &mut self,
        is_timed_from_now: bool,
    ) -> Option<(Sent, &[u8], &JobOptions, Events)> {
        let key = self.next_to_start(Route::Remote)?;
        let sent = self.remote.new_sending(key);
        self.start(key, sent.state(0));
        if let Some(timeout) = self.jobs[key].options().timeout.filter(|_| is_timed_from_now) {
            self.set_alarm(key, self.agenda.now() + timeout);
        }
        let job = &self.jobs[key];
        Some((sent, job.traits.split(&job.input).0, job.options(), job.traits.events()))
    }

    /// Whether another job may run in a fork of the host.
    pub fn may_fork(&self) -> Result<bool, Error> {
        self.check_open()?;
        // Timers end with the keeper. The caller learns of that when it goes on.
        Ok(self.is_broken() || (self.room() > 0 && self.admits(Route::Fork)))
    }

    /// What to tell a caller that would not wait until `may_fork`.
    pub fn fork_refusal(&self) -> Error {
        let limit = self.workers.limit();
        let has_room = self.room() > 0 && self.jobs.counts().forks < limit;
        if has_room && self.has_rate() && !(self.gate.has_limits() && self.is_start_due()) {
            return Error::Full { option: "what rate allows at this moment", limit: 0 };
        }
        if has_room && self.gate.has_limits() {
            return Error::Full {
                option: "workers, beyond max_load or min_free_memory,",
                limit: 1,
            };
        }
        Error::Full { option: "workers", limit }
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
        let key = self.register(Work::Call(Bytes::new(), Traits::FORK), options)?;
        if self.jobs.culprit().is_some() {
            self.admit(key);
            return Ok((self.jobs.last_id(), None));
        }
        self.start(key, State::Forked);
        Ok((self.jobs.last_id(), Some(key)))
    }

    /// The job to split off next while fewer than `most` run, or `None` if that takes waiting.
    /// Outcomes come first, so that the host learns of each end before the start that it allowed.
    pub fn next_split(&self, most: usize) -> Result<Option<u64>, Error> {
        if self.peek(None)?.is_some() {
            return Err(Error::Unreaped);
        }
        let next = self.next_to_start(Route::Split).filter(|_| self.jobs.counts().forks < most);
        Ok(next.map(|key| self.jobs[key].id))
    }

    /// Has a reserved job run now, whatever it waits for. The caller has to fork, and to answer
    /// with `handle_fork_ended`.
    pub fn begin_split(&mut self, id: u64) -> Result<(Key, JobOptions), Error> {
        self.check_open()?;
        let key = self.jobs.key_of(id)?;
        let job = &self.jobs[key];
        if job.route() != Route::Split {
            return Err(Error::invalid(format!("job {id} was not reserved")));
        }
        if !matches!(job.state(), State::Queued { .. } | State::Blocked | State::Delayed) {
            return Err(Error::invalid(format!("job {id} has begun or ended already")));
        }
        self.set_alarm(key, Time::NEVER);
        self.start(key, State::Forked);
        Ok((key, self.jobs[key].options().clone()))
    }

    pub fn handle_fork_started(&mut self, key: Key, pid: i32, since: Time) {
        // The host may have been suspended between the fork and this call.
        let (stopped, resumed) = self.last_suspension;
        self.begin_attempt(key, pid, Some(since + resumed.since(stopped.max(since))));
    }

    /// Counts an attempt. With `since`, it is one that can be stopped.
    #[inline(always)]
    pub(super) fn begin_attempt(&mut self, key: Key, pid: i32, since: Option<Time>) {
        let job = &mut self.jobs[key];
        if let Some(event) = job.event(EventKind::Start, pid) {
            self.events.post(event);
        }
        if job.traits.has(Traits::SERVED) {
            self.remote.post(job.id, Served::Started(pid));
        }
        job.attempts = job.attempts.saturating_add(1);
        if job.early_end.is_some() {
            self.stop_running(key);
        } else if let Some((since, limit)) = since.zip(job.time_limit()) {
            // The time is the worker's word, so it must not be able to put the deadline off.
            self.set_alarm(key, since.min(self.agenda.now()) + limit);
        }
    }

    /// `None` while it is only lent.
    pub fn input(&self, key: Key) -> Option<&[u8]> {
        self.jobs[key].own_input()
    }

    pub fn take_spent_input(&mut self, key: Key) -> Bytes {
        self.jobs[key].take_spent_input()
    }

    #[inline]
    pub fn events_of(&self, key: Key) -> Events {
        self.jobs[key].traits.events()
    }

    /// The id of the job that a worker runs.
    pub fn job_in(&self, worker: WorkerId) -> Option<u64> {
        self.workers.job_of(worker).map(|key| self.jobs[key].id)
    }

    /// What a callback that waits has to do about paused jobs. With `may_nest`, it can run others.
    #[inline]
    pub fn relief(&self, may_nest: bool) -> Option<Relief> {
        let is_stuck = |paused| {
            let counts = self.jobs.counts();
            let may_start =
                self.jobs.offered_count() > 0 || self.has_backlog() || self.jobs.has_paced();
            counts.in_workers + counts.forks <= paused
                && counts.running_elsewhere + counts.sent == 0
                && !(may_start && counts.in_workers < self.workers.limit())
                && !self.jobs.iter().any(|(_, job)| matches!(job.state(), State::Delayed))
        };
        self.events.may_pause().then(|| self.events.relief(may_nest, is_stuck)).flatten()
    }

    /// `report_event` for the job that a worker runs.
    pub fn handle_report(
        &mut self,
        worker: WorkerId,
        kind: EventKind,
        pid: i32,
        value: Bytes,
    ) -> Option<u64> {
        self.report_event(self.workers.job_of(worker)?, kind, pid, value)
    }

    /// Passes on a running job's progress, output or question. Returns the id of a question.
    pub fn report_event(
        &mut self,
        key: Key,
        kind: EventKind,
        pid: i32,
        value: Bytes,
    ) -> Option<u64> {
        let job = &self.jobs[key];
        if kind == EventKind::Progress && job.traits.has(Traits::SERVED) {
            self.remote.post(job.id, Served::Progress(value));
            return None;
        }
        let event = Event { value, ..job.event(kind, pid)? };
        if kind == EventKind::Question {
            return Some(self.events.post_question(event, job.route() == Route::Host));
        }
        self.events.post(event);
        None
    }
}
