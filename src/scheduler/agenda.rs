//! What is to be done: actions now, and timers later. It also has the clock.

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use super::jobs::Key;
use crate::model::{OfferId, Stop, Time, WorkerId};

pub(crate) type Clock = Box<dyn Fn() -> Time + Send>;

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
    /// Tell a worker how it stands with its slot, as `Scheduler::slot_of` says.
    TellSlot(WorkerId),
    Kill(WorkerId),
    Signal(WorkerId, i32),
    /// Keep only the templates of `Scheduler::editions`.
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
pub(super) enum Timer {
    /// What the job waits for in its present state.
    Job(Key),
    /// A worker takes too long to start or to leave.
    Worker(WorkerId),
    /// Workers may be started again.
    Respawn,
    Shrink,
    /// The machine's load is to be looked at again.
    Gate,
    /// The rate of the pool, or of this map, lets another job start.
    Rate(Option<u64>),
    /// A service may make runs again.
    Service,
    /// A signal is to be passed to the next worker.
    Forward,
    /// See `Action::SignalFork`.
    Signal(u64, i32, bool),
}

pub(super) struct Agenda {
    clock: Clock,
    timers: BTreeSet<(Time, Timer)>,
    actions: VecDeque<Action>,
}

impl Agenda {
    pub fn new(clock: Clock) -> Self {
        Self { clock, timers: BTreeSet::new(), actions: VecDeque::new() }
    }

    pub fn now(&self) -> Time {
        (self.clock)()
    }

    pub fn push(&mut self, action: Action) {
        self.actions.push_back(action);
    }

    pub fn has_action(&self) -> bool {
        !self.actions.is_empty()
    }

    #[inline]
    pub fn take_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    /// Sets a timer that is never moved.
    pub fn set_after(&mut self, pause: Duration, timer: Timer) {
        self.timers.insert((self.now() + pause, timer));
    }

    /// Moves a timer from the time in `slot` to `time`. `Time::NEVER` means that it is not set.
    #[inline]
    pub fn reset(&mut self, timer: Timer, slot: &mut Time, time: Time) {
        if *slot != Time::NEVER {
            self.timers.remove(&(*slot, timer));
        }
        if time != Time::NEVER {
            self.timers.insert((time, timer));
        }
        *slot = time;
    }

    #[inline]
    pub fn next_alarm(&self) -> Time {
        self.timers.first().map_or(Time::NEVER, |&(time, _)| time)
    }

    pub fn take_due(&mut self, now: Time) -> Option<Timer> {
        self.timers.first().filter(|&&(time, _)| time <= now)?;
        self.timers.pop_first().map(|(_, timer)| timer)
    }
}
