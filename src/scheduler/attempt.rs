//! One attempt at a job: offered, started, and then finished, stopped or retried.

use std::time::Duration;

use super::job::{Key, List, State, Verdict};
use super::{Action, Scheduler, Timer};
use crate::channel::board::Offer;
use crate::model::{Bytes, Outcome, Status, Ticket, Time, WorkerId};

/// How long a worker has, beyond the stop sequence, to report that its command is gone.
const REPORT_TIME: Duration = Duration::from_secs(5);

/// An input that has killed this many workers on its way in is not offered again.
const MAX_DELIVERIES: u8 = 5;

impl Scheduler {
    fn queue_of(&mut self, key: Key) -> (&mut List, &mut super::Jobs) {
        let queue = if self.needs_worker(key) { &mut self.queue } else { &mut self.host_queue };
        (queue, &mut self.jobs)
    }

    #[inline]
    pub(super) fn enqueue(&mut self, key: Key) {
        if let Some(verdict) = self.crew.refusal().filter(|_| self.needs_worker(key)) {
            return self.finish(key, Outcome::failed(verdict.status, &*verdict.reason));
        }
        let (queue, jobs) = self.queue_of(key);
        jobs[key].state = State::Queued;
        queue.push_back(jobs, key);
    }

    #[inline]
    fn set_alarm(&mut self, key: Key, time: Time) {
        Self::reset_timer(&mut self.timers, Timer::Job(key), &mut self.jobs[key].alarm, time);
    }

    /// The job to offer to the workers next. Answer with `handle_offered` if there was room.
    #[inline]
    pub fn next_offer(&self) -> Option<(Key, Offer<'_>)> {
        let key = self.queue.first()?;
        let job = &self.jobs[key];
        Some((
            key,
            Offer { input: &job.input, is_command: job.is_command, timeout: job.options().timeout },
        ))
    }

    #[inline]
    pub fn handle_offered(&mut self, key: Key, ticket: Ticket) {
        self.queue.remove(&mut self.jobs, key);
        self.jobs[key].state = State::Offered(ticket);
    }

    pub fn input(&self, key: Key) -> &[u8] {
        &self.jobs[key].input
    }

    /// An offer came back without having begun.
    pub fn handle_returned(&mut self, key: Key) {
        match self.jobs[key].verdict.take() {
            Some(verdict) => self.finish(key, Outcome::failed(verdict.status, &*verdict.reason)),
            None if self.crew.refusal().is_some() => self.enqueue(key),
            None => {
                self.jobs[key].state = State::Queued;
                self.queue.push_front(&mut self.jobs, key);
            }
        }
    }

    /// A worker died while it received the job's input.
    pub fn handle_undelivered(&mut self, key: Key) {
        let job = &mut self.jobs[key];
        job.deliveries += 1;
        if job.deliveries >= MAX_DELIVERIES && job.verdict.is_none() {
            let reason = format!(
                "{MAX_DELIVERIES} workers died while they received this input of {} bytes: is memory short?",
                job.input.len()
            );
            job.verdict = Some(Box::new(Verdict { status: Status::Error, reason: reason.into() }));
        }
        self.handle_returned(key);
    }

    /// An offered job may have begun, but its worker destroyed the record of it.
    pub fn handle_lost(&mut self, key: Key, outcome: Outcome) {
        self.jobs[key].attempts += 1;
        self.conclude(key, outcome);
    }

    #[inline]
    pub fn handle_started(&mut self, worker: WorkerId, key: Key, ticket: Ticket, since: Time) {
        self.crew.assign(worker, key);
        let job = &mut self.jobs[key];
        job.state = State::Running { worker, ticket, since };
        job.attempts = job.attempts.saturating_add(1);
        if job.verdict.is_some() {
            self.stop_running(key);
        } else if let Some(timeout) = job.options().timeout {
            // The time is the worker's word, so it must not be able to put the deadline off.
            self.set_alarm(key, since.min((self.clock)()) + timeout);
        }
    }

    /// The worker's job has ended, and the worker lives on.
    #[inline]
    pub fn handle_finished(&mut self, worker: WorkerId, outcome: Outcome, at: Time) {
        let Some(key) = self.crew.release(worker) else { return };
        if let State::Running { since, .. } = self.jobs[key].state {
            self.time_item(key, at.since(since));
        }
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
            && !self.crew.is_broken
            && !matches!(outcome.status, Status::Ok | Status::Cancelled)
        {
            let pause = options.pause_after(job.attempts);
            job.state = State::Resting;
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
            State::Offered(_) | State::Running { .. } | State::RunningInHost { .. } => {
                if job.verdict.replace(Box::new(verdict.clone())).is_none() {
                    match job.state {
                        State::Offered(ticket) => self.actions.push_back(Action::Withdraw(ticket)),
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
            State::Moving => {}
        }
        self.finish(key, Outcome::failed(verdict.status, &*verdict.reason));
    }

    fn stop_running(&mut self, key: Key) {
        let job = &self.jobs[key];
        let State::Running { worker, ticket, .. } = job.state else { return };
        let stop = job.options().stop.unwrap_or(self.settings.stop);
        if job.is_command {
            // Its worker stops it and reports its output. The alarm is for a worker that does not.
            self.actions.extend([Action::Interrupt(worker, ticket), Action::Resume(worker)]);
            self.set_alarm(key, (self.clock)() + stop.length() + REPORT_TIME);
        } else {
            self.actions.push_back(Action::Condemn(worker, ticket, stop));
            self.set_alarm(key, Time::NEVER);
        }
    }

    pub(super) fn job_alarm(&mut self, key: Key) {
        let job = &mut self.jobs[key];
        job.alarm = Time::NEVER;
        match job.state {
            State::Resting => self.enqueue(key),
            State::Running { worker, ticket, .. } if job.verdict.is_some() => {
                self.actions.push_back(Action::Condemn(worker, ticket, crate::Stop::KILL));
            }
            _ => {
                let timeout = job.options().timeout.unwrap_or_default();
                self.end_early(key, &Verdict::timeout(timeout));
            }
        }
    }

    pub fn has_host_call(&self) -> bool {
        self.host_queue.first().is_some()
    }

    /// Begins a call that the host runs itself. Answer with `handle_host_finished`.
    pub fn start_in_host(&mut self) -> Option<(Key, Bytes)> {
        let key = self.host_queue.first()?;
        self.host_queue.remove(&mut self.jobs, key);
        let job = &mut self.jobs[key];
        job.state = State::RunningInHost { since: (self.clock)() };
        job.attempts = job.attempts.saturating_add(1);
        Some((key, job.input.clone()))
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
        self.time_item(key, took);
        self.conclude(key, outcome);
    }
}

impl Verdict {
    fn timeout(timeout: Duration) -> Self {
        let reason = format!("the job timed out after {} s", timeout.as_secs_f64());
        Self { status: Status::Timeout, reason: reason.into() }
    }
}
