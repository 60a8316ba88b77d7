//! One attempt at a job: offered, started, and then finished, stopped or retried.

use std::time::Duration;

use super::job::{Jobs, Key, State, Verdict};
use super::queue::Queue;
use super::service::Service;
use super::{Action, Scheduler, Served, Timer};
use crate::channel::board::Traits;
use crate::channel::bundle::Results;
use crate::model::{Bytes, EventKind, OfferId, Outcome, Status, Time, WorkerId, nanos};

/// How long a worker or another machine has, beyond the stop sequence, to report a job's end.
pub(super) const REPORT_TIME: Duration = Duration::from_secs(5);

/// An input that has killed this many workers on its way in is not offered again.
pub(super) const MAX_DELIVERIES: u8 = 5;

impl Scheduler {
    fn queue_of(&mut self, key: Key) -> (&mut Queue, &mut Jobs) {
        let queue = if self.needs_worker(key) {
            &mut self.queue
        } else if self.jobs[key].traits.has(Traits::SPLIT) {
            &mut self.split_queue
        } else {
            &mut self.host_queue
        };
        (queue, &mut self.jobs)
    }

    #[inline]
    pub(super) fn enqueue_after_delay(&mut self, key: Key) {
        let Some(delay) = self.jobs[key].options().delay.filter(|_| !self.crew.is_broken) else {
            return self.enqueue(key);
        };
        self.jobs[key].state = State::Resting;
        self.set_alarm(key, (self.clock)() + delay);
    }

    #[inline]
    pub(super) fn enqueue(&mut self, key: Key) {
        if let Some(verdict) =
            self.crew.refusal().filter(|_| self.needs_worker(key) || self.crew.is_broken)
        {
            return self.finish(key, Outcome::failed(verdict.status, &*verdict.reason));
        }
        if self.needs_worker(key) {
            self.demand += usize::from(!std::mem::replace(&mut self.jobs[key].is_demanding, true));
        }
        let (queue, jobs) = self.queue_of(key);
        jobs[key].state = State::Queued;
        queue.list_for(jobs, key).push_back(jobs, key);
        self.make_way_for(key);
    }

    #[inline]
    pub(super) fn set_alarm(&mut self, key: Key, time: Time) {
        Self::reset_timer(&mut self.timers, Timer::Job(key), &mut self.jobs[key].alarm, time);
    }

    /// `None` while it is only lent.
    pub fn input(&self, key: Key) -> Option<&[u8]> {
        self.jobs[key].own_input()
    }

    /// The input of a call that has begun, unless a retry may need it.
    pub fn take_spent_input(&mut self, key: Key) -> Bytes {
        let job = &mut self.jobs[key];
        let is_spent = job.options.is_none() && job.traits == Traits::NONE;
        if is_spent { std::mem::take(&mut job.input) } else { Bytes::new() }
    }

    /// An offer came back without having begun.
    pub fn handle_returned(&mut self, key: Key) {
        self.offered.remove(&mut self.jobs, key);
        self.return_to_queue(key);
    }

    pub(super) fn return_to_queue(&mut self, key: Key) {
        match self.jobs[key].verdict.take() {
            Some(verdict) => self.finish(key, Outcome::failed(verdict.status, &*verdict.reason)),
            None if self.crew.refusal().is_some() => self.enqueue(key),
            None => {
                self.jobs[key].state = State::Queued;
                self.queue.list_for(&self.jobs, key).push_front(&mut self.jobs, key);
            }
        }
    }

    /// A worker died while it received the job's input.
    pub fn handle_undelivered(&mut self, key: Key) {
        let job = &mut self.jobs[key];
        job.deliveries += 1;
        if job.deliveries >= MAX_DELIVERIES && job.verdict.is_none() {
            let reason = format!(
                "{MAX_DELIVERIES} workers died while they received this large input: is memory short?"
            );
            job.verdict = Some(Box::new(Verdict { status: Status::Error, reason: reason.into() }));
        }
        self.handle_returned(key);
    }

    /// An offered job may have begun, but its worker destroyed the record of it.
    pub fn handle_lost(&mut self, key: Key, outcome: Outcome) {
        self.offered.remove(&mut self.jobs, key);
        self.jobs[key].attempts += 1;
        self.service
            .iter_mut()
            .filter(|_| self.jobs[key].traits.has(Traits::RUN))
            .for_each(Service::note_begun);
        self.conclude(key, outcome);
    }

    #[inline]
    pub fn handle_started(&mut self, worker: WorkerId, key: Key, offer_id: OfferId, since: Time) {
        self.offered.remove(&mut self.jobs, key);
        let pid = self.crew.assign(worker, key);
        self.jobs[key].state = State::Running { worker, offer_id, since };
        self.begin(key, pid, Some(since));
        if self.jobs[key].traits.has(Traits::RUN) {
            self.run_started(worker);
        }
    }

    /// Counts an attempt. With `since`, it is one that can be stopped.
    #[inline]
    pub(super) fn begin(&mut self, key: Key, pid: i32, since: Option<Time>) {
        if let Some(event) = self.job_event(key, EventKind::Start, pid) {
            self.events.post(event);
        }
        if self.jobs[key].traits.has(Traits::SERVED) {
            self.pass_on(key, Served::Started(pid));
        }
        let job = &mut self.jobs[key];
        job.attempts = job.attempts.saturating_add(1);
        if job.verdict.is_some() {
            self.stop_running(key);
        } else if let Some((since, timeout)) = since.zip(job.patience()) {
            // The time is the worker's word, so it must not be able to put the deadline off.
            self.set_alarm(key, since.min((self.clock)()) + timeout);
        }
    }

    /// The worker's job has ended at this time.
    #[inline]
    pub fn handle_finished(
        &mut self,
        worker: WorkerId,
        mut outcome: Outcome,
        at: Time,
        is_measured: bool,
        results: Results,
    ) {
        let Some(key) = self.release_worker(worker) else { return };
        if let State::Running { since, .. } = self.jobs[key].state {
            outcome.wall_nanos = at.0.saturating_sub(since.0);
            if !is_measured {
                outcome.usage.cpu_nanos = outcome.wall_nanos;
            }
            if self.jobs[key].traits.has(Traits::BUNDLE) {
                return self.conclude_bundle(key, results, outcome);
            }
            self.conclude_run(key, worker, since, outcome);
        }
    }

    pub fn handle_fork_started(&mut self, key: Key, pid: i32, since: Time) {
        self.begin(key, pid, Some(since));
    }

    pub fn handle_fork_ended(&mut self, key: Key, since: Time, outcome: Outcome) {
        self.forks -= 1;
        self.conclude_run(
            key,
            0,
            since,
            Outcome { wall_nanos: (self.clock)().0.saturating_sub(since.0), ..outcome },
        );
    }

    #[inline]
    pub(super) fn conclude_run(
        &mut self,
        key: Key,
        lane: WorkerId,
        since: Time,
        mut outcome: Outcome,
    ) {
        outcome.status =
            self.jobs[key].verdict.as_ref().map_or(outcome.status, |verdict| verdict.status);
        self.time_item(key, outcome.wall_time());
        self.book(key, lane, since, &outcome);
        self.conclude(key, outcome);
    }

    /// Ends an attempt: finishes the job, or has it retried.
    #[inline]
    pub(super) fn conclude(&mut self, key: Key, mut outcome: Outcome) {
        self.set_alarm(key, Time::NEVER);
        let job = &mut self.jobs[key];
        if let Some(verdict) = job.verdict.take() {
            outcome.fail(verdict.status, &*verdict.reason);
            outcome.value = Bytes::new();
        }
        let options = job.options();
        let may_retry =
            job.attempts <= options.retries && options.retry_on.contains(outcome.status);
        if may_retry
            && job.attempts > 0
            && !self.crew.is_broken
            && !matches!(outcome.status, Status::Ok | Status::Cancelled)
        {
            let pause = options.pause_after(job.attempts);
            job.state = State::Resting;
            self.stats.retries += 1;
            self.set_alarm(key, (self.clock)() + pause);
        } else {
            self.finish(key, outcome);
        }
    }

    /// Ends a job by a decision from outside, as soon as its state allows.
    pub(super) fn end_early(&mut self, key: Key, verdict: &Verdict) {
        let job = &mut self.jobs[key];
        match job.state {
            State::Finished(_) => return,
            State::Offered(_)
            | State::Running { .. }
            | State::RunningInHost { .. }
            | State::Forked => {
                if job.verdict.replace(Box::new(verdict.clone())).is_none() {
                    match job.state {
                        State::Offered(offer_id) => {
                            self.actions.push_back(Action::Withdraw(offer_id))
                        }
                        _ => self.stop_running(key),
                    }
                }
                return;
            }
            State::Queued => {
                let (queue, jobs) = self.queue_of(key);
                queue.remove(jobs, key);
            }
            State::Resting => self.set_alarm(key, Time::NEVER),
            // Nothing reaches it there, so it is given up.
            State::Sent { starts, .. } => {
                // A retry that is refused counts too, or it would be made for ever.
                let is_refused_retry = verdict.status == Status::Error && job.attempts > 0;
                job.attempts += u32::from(
                    starts == 0 && (verdict.status == Status::Timeout || is_refused_retry),
                );
                self.running_elsewhere -= usize::from(starts > 0);
                return self.conclude(key, Outcome::failed(verdict.status, &*verdict.reason));
            }
            State::Blocked => self.stats.blocked -= 1,
            State::Moving => {}
        }
        self.finish(key, Outcome::failed(verdict.status, &*verdict.reason));
    }

    fn stop_running(&mut self, key: Key) {
        let job = &self.jobs[key];
        let stop = job.options().stop.unwrap_or(self.settings.stop);
        if matches!(job.state, State::Forked) {
            self.actions.push_back(Action::StopFork(job.id, stop));
            return self.set_alarm(key, Time::NEVER);
        }
        let State::Running { worker, offer_id, .. } = job.state else { return };
        if job.traits.has(Traits::COMMAND) {
            // Its worker stops it and reports its output. The alarm is for a worker that does not.
            self.actions.extend([
                Action::Interrupt(worker, offer_id),
                Action::Signal(worker, libc::SIGCONT),
            ]);
            self.set_alarm(key, (self.clock)() + stop.length() + REPORT_TIME);
        } else {
            self.actions.push_back(Action::Condemn(worker, offer_id, stop));
            self.set_alarm(key, Time::NEVER);
        }
    }

    pub(super) fn job_alarm(&mut self, key: Key) {
        let job = &mut self.jobs[key];
        job.alarm = Time::NEVER;
        match job.state {
            State::Resting => self.enqueue(key),
            State::Running { worker, offer_id, .. } if job.verdict.is_some() => {
                self.actions.push_back(Action::Condemn(worker, offer_id, crate::model::Stop::KILL));
            }
            State::Running { worker, offer_id, .. } if job.traits.has(Traits::BUNDLE) => {
                self.actions.push_back(Action::Cut(worker, offer_id))
            }
            _ if job.traits.has(Traits::RUN) => self.end_early(key, &Verdict::cancelled()),
            _ => {
                let timeout = job.options().timeout.unwrap_or_default();
                self.end_early(key, &Verdict::timeout(timeout));
            }
        }
    }

    pub fn has_host_call(&self) -> bool {
        self.settings.in_host && self.host_queue.first().is_some()
    }

    /// Begins a call that the host runs itself. Answer with `handle_host_finished`.
    pub fn start_in_host(&mut self, pid: i32) -> Option<(Key, Bytes)> {
        let key = self.host_queue.first()?;
        self.host_queue.remove(&mut self.jobs, key);
        self.running_elsewhere += 1;
        self.jobs[key].state = State::RunningInHost { since: (self.clock)() };
        self.begin(key, pid, None);
        let job = &self.jobs[key];
        Some((key, job.traits.split(&job.input).0.into()))
    }

    /// Nothing can stop such a call, so an overrun shows only afterwards.
    pub fn handle_host_finished(&mut self, key: Key, outcome: Outcome) {
        let job = &self.jobs[key];
        let State::RunningInHost { since } = job.state else { return };
        let took = (self.clock)().since(since);
        if let Some(timeout) =
            job.options().timeout.filter(|&limit| took > limit && job.verdict.is_none())
        {
            self.end_early(key, &Verdict::timeout(timeout));
        }
        self.running_elsewhere -= 1;
        self.conclude_run(key, 0, since, Outcome { wall_nanos: nanos(took), ..outcome });
    }
}

impl Verdict {
    fn timeout(timeout: Duration) -> Self {
        let reason = format!("the job timed out after {} s", timeout.as_secs_f64());
        Self { status: Status::Timeout, reason: reason.into() }
    }
}
