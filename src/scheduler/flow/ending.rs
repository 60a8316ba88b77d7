//! How an attempt ends, by itself or because it is stopped, and what follows: a retry or an outcome.

use std::time::Duration;

use super::REPORT_TIME;
use crate::channel::board::Traits;
use crate::channel::bundle::Results;
use crate::model::{Bytes, Event, EventKind, Outcome, Status, Stop, Time, WorkerId, nanos};
use crate::scheduler::Scheduler;
use crate::scheduler::agenda::Action;
use crate::scheduler::jobs::{EarlyEnd, Job, Key, State};
use crate::scheduler::remote::Served;
use crate::scheduler::timeline::Span;

/// The event, with the little that it tells of an outcome.
fn with_end(event: Event, outcome: &Outcome) -> Event {
    let value = outcome.error().unwrap_or_default().as_bytes().into();
    Event { status: outcome.status, exit: outcome.exit(), value, ..event }
}

impl Scheduler {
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
        let Some(key) = self.workers.take_job(worker, &mut self.agenda) else { return };
        if let State::Running { since, .. } = *self.jobs[key].state() {
            outcome.wall_nanos = at.0.saturating_sub(since.0);
            if !is_measured {
                outcome.usage.cpu_nanos = outcome.wall_nanos;
            }
            if self.jobs[key].traits.has(Traits::BUNDLE) {
                return self.end_bundle(key, results, outcome);
            }
            self.end_attempt(key, worker, since, outcome);
        }
    }

    /// An offered job may have begun, but its worker destroyed the record of it.
    pub fn handle_lost(&mut self, key: Key, outcome: Outcome) {
        self.count_start(key, Time::NEVER);
        if self.jobs[key].traits.has(Traits::BUNDLE) {
            return self.share_out(
                key,
                Results { is_incomplete: true, ..Results::default() },
                outcome,
            );
        }
        self.jobs[key].attempts += 1;
        self.retry_or_finish(key, outcome);
    }

    pub fn handle_fork_ended(&mut self, key: Key, since: Time, outcome: Outcome) {
        self.fork_slots.retain(|&(fork, _)| fork != key);
        let wall_nanos = nanos(self.agenda.now().since(since));
        self.end_attempt(key, 0, since, Outcome { wall_nanos, ..outcome });
    }

    /// Whether the worker runs a bundle in which a failure would not yet be one item's.
    pub fn needs_cut(&self, worker: WorkerId) -> bool {
        self.workers.job_of(worker).is_some_and(|key| self.jobs[key].is_uncut())
    }

    /// The deadline that a worker had set for its job has passed.
    pub fn handle_missed_deadline(&mut self, worker: WorkerId, length: Duration) {
        let job = self.workers.job_of(worker);
        if let Some(key) = job.filter(|&key| self.jobs[key].early_end.is_none()) {
            let reason = format!("the job missed its deadline of {} s", length.as_secs_f64());
            self.end_early(key, &EarlyEnd::new(Status::Timeout, reason));
        }
    }

    /// Nothing can stop a call in the host, so an overrun shows only afterwards.
    pub fn handle_host_finished(&mut self, key: Key, outcome: Outcome) {
        let job = &self.jobs[key];
        let State::RunningInHost { since } = *job.state() else { return };
        let took = self.agenda.now().since(since);
        if let Some(timeout) =
            job.options().timeout.filter(|&limit| took > limit && job.early_end.is_none())
        {
            self.end_early(key, &EarlyEnd::timeout(timeout));
        }
        self.end_attempt(key, 0, since, Outcome { wall_nanos: nanos(took), ..outcome });
    }

    /// Records the time of an attempt that has ended. `lane` is its worker, or 0.
    #[inline(always)]
    pub(super) fn end_attempt(
        &mut self,
        key: Key,
        lane: WorkerId,
        since: Time,
        mut outcome: Outcome,
    ) {
        let job = &self.jobs[key];
        outcome.status = job.early_end.as_ref().map_or(outcome.status, |end| end.status);
        if outcome.status == Status::Crashed {
            job.options().cpu_limit.inspect(|&limit| outcome.suspect_cpu_limit(limit));
        }
        self.maps.note_time(job.item, outcome.wall_time());
        self.pace.note(&outcome);
        if self.settings.traces {
            self.timeline.push(Span::new(job, lane, since, &outcome));
        }
        self.retry_or_finish(key, outcome);
    }

    #[inline(always)]
    pub(super) fn retry_or_finish(&mut self, key: Key, mut outcome: Outcome) {
        self.set_alarm(key, Time::NEVER);
        let job = &mut self.jobs[key];
        if let Some(end) = job.early_end.take() {
            outcome.fail(end.status, &*end.reason);
            outcome.details_mut().is_pools_fault |= end.is_pools_fault;
            outcome.value = Bytes::new();
        }
        let options = job.options();
        if (1..=options.retries).contains(&job.attempts)
            && options.retry_on.contains(outcome.status)
            && !matches!(outcome.status, Status::Ok | Status::Cancelled)
            && !job.traits.has(Traits::BUNDLE)
            && !self.workers.is_broken()
            && super::streams::may_repeat(job, &mut outcome)
        {
            let pause = options.pause_after(job.attempts);
            self.jobs.set_state(key, State::Delayed);
            self.set_alarm(key, self.agenda.now() + pause);
            self.report_retry(key, outcome);
        } else {
            self.finish(key, outcome);
        }
    }

    /// No worker needs to know of this listener, so it is not among the job's traits.
    #[cold]
    fn report_retry(&mut self, key: Key, mut outcome: Outcome) {
        let job = &self.jobs[key];
        let wanted = [self.settings.events, job.options().events];
        if wanted.iter().any(|events| events.contains(EventKind::Retry)) {
            job.item.inspect(|&item| self.maps.name_command(item, &mut outcome));
            job.sign(&mut outcome);
            let event = with_end(job.new_event(EventKind::Retry, outcome.pid), &outcome);
            self.events.post(Event { outcome: Some(outcome.into()), ..event });
        }
    }

    /// Records a job's one outcome, and passes it on to those who wait for it.
    #[inline]
    pub(super) fn finish(&mut self, key: Key, mut outcome: Outcome) {
        let job = &mut self.jobs[key];
        let (id, status, size) = (job.id, outcome.status, outcome.value.len());
        let count = job.count() as u64;
        if let Some(item) = job.item.filter(|_| status != Status::Ok) {
            self.maps.name_command(item, &mut outcome);
        }
        self.events.end_reports(id);
        job.sign(&mut outcome);
        if let Some(event) = job.event(EventKind::Finish, outcome.pid) {
            let has_output =
                job.item.is_some() && job.traits.has(Traits::CAPTURE.and(Traits::COMMAND));
            let whole = has_output.then(|| Self::outcome_for_event(&mut outcome));
            self.events.post(Event { outcome: whole, ..with_end(event, &outcome) });
        }
        if status == Status::Ok || !job.keeps_input() {
            job.input = Bytes::new();
        } else {
            job.unpack();
        }
        job.streams = None;
        let (item, traits) = (job.item, job.traits);
        if traits.has(Traits::CAPTURE) && item.is_some() && status == Status::Ok {
            self.drop_output(key, &mut outcome);
        }
        self.jobs.set_state(key, State::Finished(outcome));
        if let Some(item) = item {
            self.maps.note_finished(key, item, size, &mut self.jobs);
        } else if traits.has(Traits::SERVED) {
            self.remote.post(id, Served::Finished(self.jobs.remove(key)));
        } else if let Some(service) = self.service.as_mut().filter(|_| traits.has(Traits::RUN)) {
            service.note_run_ended(&self.jobs.remove(key), &mut self.agenda);
        }
        if status != Status::Ok {
            (id..id + count).for_each(|id| self.graph.remember(id, status));
            if status.is_failure() && self.settings.fail_fast && self.jobs.blame(key) {
                self.end_all(&EarlyEnd::fail_fast(id, self.jobs.culprit_name()), |_| true);
            }
        }
        if self.graph.note_end(key, status) {
            while let Some(waiter) = self.graph.next_affected(&self.jobs) {
                self.unblock(waiter);
            }
        }
    }

    /// `take`, but if the job is the culprit of `fail_fast`, it stays that until `forgive`.
    #[inline]
    pub fn take_keeping_blame(&mut self, key: Key) -> Outcome {
        let culprit = self.jobs.culprit();
        let outcome = self.take(key);
        self.jobs.set_culprit(culprit);
        outcome
    }

    /// The culprit of `fail_fast`, if `take_keeping_blame` has taken it.
    #[inline]
    pub fn taken_culprit(&self) -> Option<u64> {
        self.jobs.culprit().filter(|_| self.jobs.is_culprit_gone())
    }

    /// Lets new jobs run again.
    pub fn forgive(&mut self) {
        self.jobs.set_culprit(None);
    }

    /// Ends a job by a decision from outside, as soon as its state allows.
    pub(super) fn end_early(&mut self, key: Key, end: &EarlyEnd) {
        let job = &mut self.jobs[key];
        match *job.state() {
            State::Finished(_) => {}
            State::New
            | State::Blocked
            | State::Queued { .. }
            | State::Paced { .. }
            | State::Delayed => {
                self.set_alarm(key, Time::NEVER);
                self.finish(key, end.outcome());
            }
            State::Offered(_)
            | State::Running { .. }
            | State::RunningInHost { .. }
            | State::Forked => {
                if job.early_end.replace(Box::new(end.clone())).is_none() {
                    self.stop_running(key);
                }
            }
            // Nothing reaches it there, so it is given up.
            State::Sent { starts, .. } => {
                // A retry that is refused counts too, or it would be made for ever.
                let is_refused_retry = end.status == Status::Error && job.attempts > 0;
                job.attempts +=
                    u32::from(starts == 0 && (end.status == Status::Timeout || is_refused_retry));
                self.retry_or_finish(key, end.outcome());
            }
        }
    }

    /// Ends the chosen unfinished jobs.
    pub(super) fn end_all(&mut self, end: &EarlyEnd, is_chosen: impl Fn(&Job) -> bool) {
        let keys = self.jobs.unfinished().filter(|&key| is_chosen(&self.jobs[key])).collect();
        self.end_each(end, keys);
    }

    /// Stops a job that runs or may do so at any moment, if there is a way.
    pub(super) fn stop_running(&mut self, key: Key) {
        let job = &self.jobs[key];
        let (stop, mut alarm) = (job.options().stop.unwrap_or(self.settings.stop), Time::NEVER);
        match *job.state() {
            State::Offered(offer_id) => self.agenda.push(Action::Withdraw(offer_id)),
            State::Forked => self.agenda.push(Action::StopFork(job.id, stop)),
            // Its worker stops it and reports its output. The alarm is for a worker that does not.
            State::Running { worker, offer_id, .. } if job.traits.has(Traits::COMMAND) => {
                self.agenda.push(Action::Interrupt(worker, offer_id));
                self.agenda.push(Action::Signal(worker, libc::SIGCONT));
                alarm = self.agenda.now() + stop.length() + REPORT_TIME;
            }
            State::Running { worker, offer_id, .. } => {
                self.agenda.push(Action::Condemn(worker, offer_id, stop))
            }
            _ => {}
        }
        self.set_alarm(key, alarm);
    }

    pub(in crate::scheduler) fn job_alarm(&mut self, key: Key) {
        let job = &mut self.jobs[key];
        job.alarm = Time::NEVER;
        match *job.state() {
            State::Delayed => self.enqueue(key),
            State::Running { worker, offer_id, .. } if job.early_end.is_some() => {
                self.agenda.push(Action::Condemn(worker, offer_id, Stop::KILL))
            }
            _ if job.is_uncut() => self.cut(key),
            _ if job.traits.has(Traits::RUN) => self.end_early(key, &EarlyEnd::cancelled()),
            _ => {
                let timeout = job.options().timeout.unwrap_or_default();
                self.end_early(key, &EarlyEnd::timeout(timeout));
            }
        }
    }
}
