//! Every decision about jobs and workers, without a system call.
//!
//! The `handle_*` methods take what happened, and `poll_action` says what to do about it. The
//! clock is passed in, so tests own it.
//!
//! Each field of `Scheduler` is a part that keeps its own state and does not see the whole. Only
//! this file and those in `flow` join the parts. A job's way leads through three of them: `intake`
//! accepts it, `start` lets it begin once the gate admits it, and `ending` records its outcome.

mod agenda;
mod events;
mod flow;
mod gate;
mod graph;
mod jobs;
mod maps;
mod pace;
mod rate;
mod remote;
mod service;
mod settings;
#[cfg(test)]
mod tests;
mod timeline;
mod warnings;
mod workers;

use std::time::Duration;

use crate::model::{Stats, Time};
pub(crate) use agenda::Action;
use agenda::{Agenda, Clock, Timer};
pub(crate) use events::{EventQueue, Serial, Subject};
pub(crate) use flow::commands::Planned;
pub(crate) use flow::journals::Stretch;
use flow::terminal::Turn;
use gate::Gate;
pub(crate) use gate::Probe;
use graph::Graph;
use jobs::{Jobs, Route};
pub(crate) use jobs::{Key, Work};
use maps::Maps;
use pace::Pace;
use remote::Remote;
pub(crate) use remote::{Sent, Served};
use service::Service;
pub(crate) use settings::Settings;
pub(crate) use timeline::Span;
use warnings::Warnings;
use workers::Workers;

pub(crate) struct Scheduler {
    settings: Settings,
    agenda: Agenda,
    jobs: Jobs,
    gate: Gate,
    workers: Workers,
    /// The slot of each fork that runs.
    fork_slots: Vec<(Key, u32)>,
    graph: Graph,
    maps: Maps,
    service: Option<Service>,
    remote: Remote,
    pace: Pace,
    turns: Vec<Turn>,
    /// When the host last stopped, and when it went on.
    last_suspension: (Time, Time),
    pub events: EventQueue,
    warnings: Warnings,
    timeline: Vec<Span>,
    is_closed: bool,
    has_captured: bool,
}

impl Scheduler {
    pub fn new(settings: Settings, clock: Clock, probe: Option<Probe>) -> Self {
        Self {
            agenda: Agenda::new(clock),
            jobs: Jobs::new(&settings),
            gate: Gate::new(probe, settings.rate),
            workers: Workers::new(&settings),
            fork_slots: Vec::new(),
            graph: Graph::default(),
            maps: Maps::new(&settings),
            service: None,
            remote: Remote::default(),
            pace: Pace::default(),
            turns: Vec::new(),
            last_suspension: (Time(0), Time(0)),
            events: EventQueue::default(),
            warnings: Warnings::default(),
            timeline: Vec::new(),
            is_closed: false,
            has_captured: false,
            settings,
        }
    }

    #[inline]
    pub fn poll_action(&mut self) -> Option<Action> {
        if !self.agenda.has_action() {
            if self.service.is_some() {
                self.warn_of_run();
                self.plan_service();
            }
            if self.warnings.failed_start.is_some() {
                self.warn_of_start();
            }
            if self.gate.has_any_rate() {
                self.plan_rates();
            }
            self.plan_workers();
            self.gate.watch_load(&self.jobs, &mut self.agenda);
        }
        let action = self.agenda.take_action()?;
        if let Action::Retire(worker) = action {
            self.drain_run(worker);
        }
        Some(action)
    }

    /// When `handle_time` is next due.
    #[inline]
    pub fn next_alarm(&self) -> Time {
        self.agenda.next_alarm()
    }

    /// Fires the timers that were due at `now`.
    pub fn handle_time(&mut self, now: Time) {
        while let Some(timer) = self.agenda.take_due(now) {
            match timer {
                Timer::Job(key) => self.job_alarm(key),
                Timer::Worker(worker) => {
                    self.hear_of_overdue(worker);
                    self.workers.note_overdue(worker, &mut self.agenda);
                    self.refuse_waiting();
                }
                Timer::Respawn => self.workers.end_pause(),
                Timer::Shrink => {
                    self.workers.shrink(self.demand(), &mut self.agenda);
                    // The next worker may be due too.
                    self.plan_workers();
                }
                Timer::Gate => self.gate.end_pause(&self.jobs, &mut self.agenda),
                // The gate reads the clock itself.
                Timer::Rate(_) => {}
                Timer::Service => self.service.iter_mut().for_each(Service::end_pause),
                Timer::Forward => {
                    self.service.iter_mut().for_each(|it| it.forward_next(&mut self.agenda))
                }
                Timer::Signal(job, signal, whole_tree) => {
                    self.agenda.push(Action::SignalFork(job, signal, whole_tree))
                }
            }
        }
    }

    /// Whether a result could lead to an action, so that it must be read even if nobody waits.
    #[inline]
    pub fn needs_results(&self) -> bool {
        self.is_closed
            || self.has_prompts()
            || self.jobs.counts().blocked > 0
            || self.service.is_some()
            || self.workers.may_shrink()
            || (self.has_rate() && self.has_backlog())
            || (self.gate.has_limits() && (self.has_backlog() || self.has_queued(Route::Remote)))
    }

    pub fn stats(&self) -> Stats {
        let counts = self.jobs.counts();
        let running = counts.in_workers + counts.forks + counts.running_elsewhere;
        let (wall_time, cpu_time) = self.pace.totals();
        Stats {
            workers: self.workers.active() as u64,
            running: running as u64,
            queued: (counts.unfinished - running - counts.blocked) as u64,
            blocked: counts.blocked as u64,
            submitted: self.jobs.last_id(),
            retries: counts.retries,
            workers_started: self.workers.started(),
            wall_time,
            cpu_time,
            failed_teardowns: self.warnings.failed_teardowns,
            failed_reloads: self.warnings.failed_reloads,
            outcomes: counts.outcomes,
        }
    }

    #[inline]
    pub fn finished_count(&self) -> u64 {
        self.jobs.last_id() - self.jobs.counts().unfinished as u64
    }

    /// Whether any of the jobs with these ids has finished.
    pub fn has_any_finished(&self, mut ids: impl Iterator<Item = u64>) -> bool {
        ids.any(|id| self.jobs.find(id).is_none_or(|job| job.is_finished()))
    }

    /// How many jobs have finished, and how many there will be as far as is known.
    #[inline]
    pub fn progress(&self) -> (u64, u64) {
        let skipped = self.maps.skipped();
        (self.finished_count() + skipped, self.jobs.last_id() + skipped + self.maps.items_to_come())
    }

    pub fn take_spans(&mut self) -> std::vec::Drain<'_, Span> {
        self.timeline.drain(..)
    }

    pub fn describe_graph(&self) -> String {
        graph::describe(&self.graph, &self.jobs)
    }

    #[inline]
    pub fn are_jobs_quick(&self) -> bool {
        self.pace.are_jobs_quick()
    }

    pub fn doubt_quickness(&mut self) {
        self.pace.doubt_quickness();
    }

    /// For how long a waiting thread should sleep through results, if at all.
    pub fn nap(&self) -> Option<Duration> {
        self.pace.nap(self.workers.ready(), self.jobs.offered_count())
    }
}
