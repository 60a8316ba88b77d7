//! Whose turn it is at the terminal, and the clocks that stand still while a job cannot run.

use std::time::Duration;

use crate::channel::control::TerminalOrder;
use crate::model::{OfferId, Time, WorkerId};
use crate::scheduler::Scheduler;
use crate::scheduler::agenda::Action;
use crate::scheduler::jobs::{EarlyEnd, Key, State};

const NO_TERMINAL: &str = "the job needs the terminal, but the program has lost it, or is in the \
                           background with no shell to bring it forward";

#[derive(Clone, Copy, PartialEq)]
enum Asker {
    Job(WorkerId, OfferId),
    /// A worker in its setup, or with `true` in its teardown.
    Worker(WorkerId, bool),
    Fork(Key, u64),
}

/// A process group that has the terminal, or waits for it. The first in line has its turn.
pub(in crate::scheduler) struct Turn {
    asker: Asker,
    group: i32,
    /// The keeper has had an order to lend it the terminal.
    has_begun: bool,
    /// It needs such an order.
    is_asking: bool,
    /// While it waits: what is left of its time limit, if it has one.
    waits: Option<Option<Duration>>,
}

impl Scheduler {
    /// A worker is stopped until this group, its own or its command's, has the terminal.
    pub fn handle_prompt(&mut self, worker: WorkerId, group: i32) {
        match self.asker_in(worker) {
            Some(asker) => {
                // The turn at the terminal, or its refusal, is for one item.
                self.key_of_asker(asker).into_iter().for_each(|key| self.cut(key));
                self.ask(asker, group);
            }
            // Something that an earlier job has left behind gets no turn.
            None => self.handle_paused(worker),
        }
    }

    pub fn handle_fork_prompt(&mut self, key: Key, group: i32) {
        self.ask(Asker::Fork(key, self.jobs[key].id), group);
    }

    fn asker_in(&self, worker: WorkerId) -> Option<Asker> {
        match self.workers.job_of(worker).map(|key| self.jobs[key].state()) {
            Some(&State::Running { offer_id, .. }) => Some(Asker::Job(worker, offer_id)),
            _ => self.workers.transit(worker).map(|was_ready| Asker::Worker(worker, was_ready)),
        }
    }

    fn is_current(&self, asker: Asker) -> bool {
        match asker {
            Asker::Job(worker, _) | Asker::Worker(worker, _) => {
                self.asker_in(worker) == Some(asker)
            }
            Asker::Fork(key, id) => self
                .jobs
                .get(key)
                .is_some_and(|job| job.id == id && matches!(job.state(), State::Forked)),
        }
    }

    fn key_of_asker(&self, asker: Asker) -> Option<Key> {
        match asker {
            Asker::Job(worker, _) | Asker::Worker(worker, _) => self.workers.job_of(worker),
            Asker::Fork(key, _) => Some(key),
        }
    }

    fn ask(&mut self, asker: Asker, group: i32) {
        let place = self.turns.iter().position(|turn| turn.asker == asker).unwrap_or_else(|| {
            self.turns.push(Turn { asker, group, has_begun: false, is_asking: false, waits: None });
            self.turns.len() - 1
        });
        if self.turns[place].waits.is_none() {
            let limit = self.swap_limit(asker, Time::NEVER);
            let left = (limit != Time::NEVER).then(|| limit.since(self.agenda.now()));
            (self.turns[place].waits, self.turns[place].is_asking) = (Some(left), true);
        }
    }

    /// Sets when the asker times out, and returns the earlier time.
    fn swap_limit(&mut self, asker: Asker, time: Time) -> Time {
        if let Asker::Worker(worker, _) = asker {
            return self.workers.swap_alarm(worker, time, &mut self.agenda);
        }
        self.key_of_asker(asker).map_or(Time::NEVER, |key| self.swap_job_limit(key, time))
    }

    fn swap_job_limit(&mut self, key: Key, time: Time) -> Time {
        let (job, before) = (&self.jobs[key], self.jobs[key].alarm);
        if job.options().timeout.is_none() || job.early_end.is_some() || job.is_uncut() {
            return Time::NEVER;
        }
        self.set_alarm(key, time);
        before
    }

    /// The worker's job waits on the host. Returns what is left of its timeout, if that was running.
    pub fn stop_clock(&mut self, worker: WorkerId) -> Option<Duration> {
        self.stop_clock_of(self.workers.job_of(worker)?)
    }

    /// The same for any job.
    pub fn stop_clock_of(&mut self, key: Key) -> Option<Duration> {
        let now = self.agenda.now();
        // An alarm that is overdue stays, as the news of a suspension may yet put it off.
        if self.jobs[key].alarm <= now {
            return None;
        }
        let limit = self.swap_job_limit(key, Time::NEVER);
        (limit != Time::NEVER).then(|| limit.since(now))
    }

    /// That job goes on, unless it has come to wait for the terminal too.
    pub fn restart_clock(&mut self, worker: WorkerId, left: Duration) {
        self.asker_in(worker).into_iter().for_each(|asker| self.restart_clock_of(asker, left));
    }

    pub fn restart_fork_clock(&mut self, key: Key, left: Duration) {
        self.restart_clock_of(Asker::Fork(key, self.jobs[key].id), left);
    }

    fn restart_clock_of(&mut self, asker: Asker, left: Duration) {
        let turn = self.turns.iter_mut().find(|turn| turn.asker == asker);
        if let Some(waits) = turn.and_then(|turn| turn.waits.as_mut()) {
            *waits = Some(left);
        } else if let Some(key) = self.key_of_asker(asker) {
            self.swap_job_limit(key, self.agenda.now() + left);
        }
    }

    /// The worker's job has waited on the host for so long.
    pub fn extend_clock(&mut self, worker: WorkerId, waited: Duration) {
        if let Some(key) = self.workers.job_of(worker) {
            self.swap_job_limit(key, self.jobs[key].alarm + waited);
        }
    }

    /// A callback for this job has run since `began`. A call in the host has waited for that.
    pub fn excuse_host_call(&mut self, id: u64, began: Time) {
        let Some(job) = self.jobs.find(id) else { return };
        if let (&State::RunningInHost { since }, Some(_)) = (job.state(), job.options().timeout) {
            let since = since + self.agenda.now().since(began.max(since));
            let item = || self.jobs.iter().find(|(_, job)| job.id == id).map(|(key, _)| key);
            if let Some(key) = self.jobs.key_of(id).ok().or_else(item) {
                self.jobs.set_state(key, State::RunningInHost { since });
            }
        }
    }

    /// The keeper has given this group the terminal, or with `false` never can.
    pub fn handle_lent(&mut self, group: i32, is_lent: bool) {
        let Some(turn) = self.turns.first_mut().filter(|turn| turn.group == group) else { return };
        let (asker, left) = (turn.asker, turn.waits.take().flatten());
        if !self.is_current(asker) {
            return;
        }
        if let Some(left) = left {
            self.swap_limit(asker, self.agenda.now() + left);
        }
        match (asker, self.key_of_asker(asker)) {
            // The worker of a command has stopped itself to say what the command needs.
            (Asker::Job(worker, _), _) if is_lent => {
                self.agenda.push(Action::Signal(worker, libc::SIGCONT))
            }
            _ if is_lent => {}
            (Asker::Worker(worker, _), _) => {
                self.handle_unfit(worker, NO_TERMINAL);
                self.agenda.push(Action::Kill(worker));
            }
            (_, Some(key)) if self.jobs[key].early_end.is_none() => {
                self.end_early(key, &EarlyEnd::refused(NO_TERMINAL))
            }
            _ => {}
        }
    }

    /// Whether a job has the terminal or waits for it.
    #[inline]
    pub fn has_prompts(&self) -> bool {
        !self.turns.is_empty()
    }

    /// The worker whose turn it is, unless it is a fork's.
    pub fn worker_at_terminal(&self) -> Option<WorkerId> {
        match self.turns.first()?.asker {
            Asker::Job(worker, _) | Asker::Worker(worker, _) => Some(worker),
            Asker::Fork(..) => None,
        }
    }

    /// What the keeper has to do next. The host must not see an outcome until that is done.
    pub fn poll_terminal(&mut self) -> Option<TerminalOrder> {
        while !self.is_current(self.turns.first()?.asker) {
            let turn = self.turns.remove(0);
            if turn.has_begun {
                return Some(TerminalOrder::TakeBack);
            }
        }
        let turn = &mut self.turns[0];
        turn.has_begun = true;
        std::mem::take(&mut turn.is_asking).then_some(TerminalOrder::Lend(turn.group))
    }

    /// The host and its jobs have been stopped since this time, which counts towards no limit.
    pub fn handle_suspended(&mut self, since: Time) {
        self.last_suspension = (since, self.agenda.now());
        let pause = self.last_suspension.1.since(since);
        let keys: Vec<_> = self.jobs.iter().map(|(key, _)| key).collect();
        for key in keys {
            let alarm = self.jobs[key].alarm;
            match *self.jobs[key].state() {
                State::Delayed => {}
                State::RunningInHost { since } => {
                    self.jobs.set_state(key, State::RunningInHost { since: since + pause })
                }
                _ => self.set_alarm(key, alarm + pause),
            }
        }
        self.workers.postpone_alarms(pause, &mut self.agenda);
    }
}
