//! Every decision about jobs and workers, without a system call.
//!
//! The `handle_*` methods take what happened, and `poll_action` says what to do about it. The
//! clock is passed in, so tests own it.
//!
//! A job's way: `accept` (intake.rs) queues it, the supervisor offers it to the workers, one of
//! them starts it (attempt.rs), and `finish` records the outcome, which `take` hands out once.

mod attempt;
mod bundle;
mod condition;
mod crew;
mod dot;
mod events;
mod graph;
mod intake;
mod job;
mod loan;
mod mail;
mod map;
mod pace;
mod queue;
mod release;
mod remote;
mod report;
mod service;
mod sizing;
mod split;
#[cfg(test)]
mod tests;

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use rustc_hash::FxHashMap;

use crate::model::{Events, JobOptions, OfferId, Stats, Stop, Time, WorkerId};
use crew::Crew;
pub(crate) use events::{EventQueue, Serial, Subject};
use graph::Graph;
pub(crate) use intake::Work;
pub(crate) use job::Key;
use job::{Jobs, List};
use map::Map;
use pace::Pace;
use queue::Queue;
use remote::Remote;
pub(crate) use remote::{Sent, Served};
pub(crate) use report::Span;
use service::Service;

#[derive(Clone)]
pub(crate) struct Settings {
    /// How many workers are kept even without jobs.
    pub min_workers: usize,
    pub max_workers: usize,
    /// How many are kept beyond those that have jobs.
    pub spare_workers: usize,
    /// How long surplus workers stay, if not for good.
    pub idle_timeout: Option<Duration>,
    pub spawn_interval: Option<Duration>,
    pub max_queue: usize,
    pub start_timeout: Duration,
    pub stop: Stop,
    pub fail_fast: bool,
    /// Calls are run by the host itself.
    pub in_host: bool,
    /// Calls are sent to job servers.
    pub is_remote: bool,
    pub events: Events,
    /// Each attempt is recorded for `take_spans`.
    pub traces: bool,
    /// Nothing needs to count or see the items of maps one by one.
    pub may_bundle: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Action {
    /// Take an offer back. If that works, answer with `handle_returned`.
    Withdraw(OfferId),
    /// Ask a worker to stop its command, unless it has finished.
    Interrupt(WorkerId, OfferId),
    /// Have a worker begin no further call of its bundle, and answer with `handle_cut`.
    Cut(WorkerId, OfferId),
    /// Stop a worker, unless it has finished this job.
    Condemn(WorkerId, OfferId, Stop),
    /// Start a worker. Sooner or later, answer with `handle_ended`.
    Start(WorkerId),
    /// Have a worker exit before it takes another job.
    Retire(WorkerId),
    Kill(WorkerId),
    Signal(WorkerId, i32),
    /// Have later workers load the handler afresh.
    Reload,
    /// Stop the job with this id, which runs in a fork of the host.
    StopFork(u64, Stop),
    /// Signal that job's process, or with `true` its whole tree.
    SignalFork(u64, i32, bool),
    /// Stop watching the splits that run.
    AbandonSplits,
    /// No job or worker is left.
    Quit,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    /// What the job waits for in its present state.
    Job(Key),
    /// A worker takes too long to start or to leave.
    Worker(WorkerId),
    /// Workers may be started again.
    Respawn,
    Shrink,
    /// The machine's load is to be looked at again.
    Strain,
    /// A service may make runs again.
    Service,
    /// A signal is to be passed to the next worker.
    Forward,
    /// See `Action::SignalFork`.
    Signal(u64, i32, bool),
}

pub(crate) type Clock = Box<dyn Fn() -> Time + Send>;

/// Tells whether the machine is too busy for one more job.
pub(crate) type Probe = Box<dyn Fn() -> bool + Send>;

pub(crate) struct Scheduler {
    settings: Settings,
    clock: Clock,
    jobs: Jobs,
    /// The jobs that can be named: all but the items of maps.
    ids: FxHashMap<u64, Key>,
    last_id: u64,
    /// Jobs that are ready for a worker.
    queue: Queue,
    /// Those on the board.
    offered: List,
    /// Calls that are ready for the host to run, or to send.
    host_queue: Queue,
    /// Jobs that are ready for the host to split off.
    split_queue: Queue,
    /// Named jobs that have an outcome, in the order in which they got it.
    finished: List,
    unfinished: usize,
    /// How many of the unfinished jobs need a worker, and are not blocked.
    demand: usize,
    /// How many jobs run in forks of the host, and how many in the host or on other machines.
    forks: usize,
    running_elsewhere: usize,
    graph: Graph,
    /// Many jobs are being ended at once. None of them is unblocked by the end of another.
    is_sweeping: bool,
    service: Option<Service>,
    is_strained: Option<Probe>,
    /// No job is added to those under way until the strain timer fires.
    is_pausing: bool,
    remote: Remote,
    pub events: EventQueue,
    stats: Stats,
    pace: Pace,
    spans: Vec<Span>,
    maps: FxHashMap<u64, Map>,
    last_map: u64,
    /// Shared by a run of jobs with equal options.
    last_options: Option<Arc<JobOptions>>,
    /// The failed job for which `fail_fast` cancels all others.
    tripped: Option<u64>,
    is_closed: bool,
    crew: Crew,
    timers: BTreeSet<(Time, Timer)>,
    actions: VecDeque<Action>,
}

impl Scheduler {
    pub fn new(settings: Settings, clock: Clock, is_strained: Option<Probe>) -> Self {
        Self {
            settings,
            clock,
            jobs: Jobs::new(),
            ids: FxHashMap::default(),
            last_id: 0,
            queue: Queue::default(),
            offered: List::default(),
            host_queue: Queue::default(),
            split_queue: Queue::default(),
            finished: List::default(),
            unfinished: 0,
            demand: 0,
            forks: 0,
            running_elsewhere: 0,
            graph: Graph::default(),
            is_sweeping: false,
            service: None,
            is_strained,
            is_pausing: false,
            remote: Remote::default(),
            events: EventQueue::default(),
            stats: Stats::default(),
            pace: Pace::default(),
            spans: Vec::new(),
            maps: FxHashMap::default(),
            last_map: 0,
            last_options: None,
            tripped: None,
            is_closed: false,
            crew: Crew::new(),
            timers: BTreeSet::new(),
            actions: VecDeque::new(),
        }
    }

    #[inline]
    pub fn poll_action(&mut self) -> Option<Action> {
        if self.actions.is_empty() {
            if self.service.is_some() {
                self.plan_service();
            }
            self.plan_crew();
        }
        self.actions.pop_front()
    }

    /// When `handle_time` is next due.
    #[inline]
    pub fn next_alarm(&self) -> Time {
        self.timers.first().map_or(Time::NEVER, |&(time, _)| time)
    }

    /// Fires the timers that were due at `now`.
    pub fn handle_time(&mut self, now: Time) {
        while let Some(&(time, timer)) = self.timers.first().filter(|&&(time, _)| time <= now) {
            self.timers.remove(&(time, timer));
            match timer {
                Timer::Job(key) => self.job_alarm(key),
                Timer::Worker(worker) => self.worker_alarm(worker),
                Timer::Respawn => self.crew.is_resting = false,
                Timer::Shrink => self.shrink(),
                Timer::Strain => self.is_pausing = false,
                Timer::Service => {
                    self.service.iter_mut().for_each(|service| service.is_resting = false)
                }
                Timer::Forward => self.forward_next(),
                Timer::Signal(job, signal, whole_tree) => {
                    self.actions.push_back(Action::SignalFork(job, signal, whole_tree))
                }
            }
        }
    }

    /// Moves a timer from the time in `slot` to `time`. `Time::NEVER` means that it is not set.
    fn reset_timer(
        timers: &mut BTreeSet<(Time, Timer)>,
        timer: Timer,
        slot: &mut Time,
        time: Time,
    ) {
        if *slot != Time::NEVER {
            timers.remove(&(*slot, timer));
        }
        if time != Time::NEVER {
            timers.insert((time, timer));
        }
        *slot = time;
    }

    /// Whether a result could lead to an action, so that it must be read even if nobody waits.
    #[inline]
    pub fn needs_results(&self) -> bool {
        let may_shrink =
            self.settings.idle_timeout.is_some() && self.crew.ready > self.settings.min_workers;
        let is_rationed = self.is_strained.is_some() && self.has_backlog();
        self.is_closed
            || self.stats.blocked > 0
            || self.service.is_some()
            || may_shrink
            || is_rationed
    }
}
