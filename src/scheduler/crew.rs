//! Each worker from its start to its end, and what happens when one cannot start.

use std::time::Duration;

use rustc_hash::FxHashMap;

use super::job::{Key, State, Verdict};
use super::{Action, Scheduler, Timer};
use crate::channel::bundle::Results;
use crate::channel::control::Fate;
use crate::model::{Event, EventKind, Outcome, Status, Time, WorkerId};

/// After this many failures in a row, even one that might pass is reported to the waiting jobs.
const MAX_FAILURES: u32 = 8;

const FIRST_PAUSE: Duration = Duration::from_millis(5);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    /// `round` is how many failures came before it. Workers that fail together count once.
    Starting {
        round: u32,
    },
    Ready,
    Leaving,
}

pub(super) struct Member {
    pub phase: Phase,
    pub job: Option<Key>,
    /// Known once it has been ready.
    pid: i32,
    alarm: Time,
    /// It is to be replaced.
    pub is_outdated: bool,
    /// It was started on top of the others, and one of them leaves when it is ready.
    is_successor: bool,
    /// Its routine notices when it is to leave.
    pub listens: bool,
}

#[derive(Default)]
pub(super) struct Crew {
    pub members: FxHashMap<WorkerId, Member>,
    last_id: WorkerId,
    /// How many members are in each of these conditions.
    pub starting: usize,
    pub ready: usize,
    pub busy: usize,
    pub outdated: usize,
    pub successors: usize,
    /// Rounds of failed starts since a worker last became ready.
    pub failures: u32,
    /// Why workers cannot start, once that seems to last.
    pub trouble: Option<Verdict>,
    /// No worker is started until the respawn timer fires.
    pub is_resting: bool,
    /// No worker can ever be started again.
    pub is_broken: bool,
    pub has_been_ready: bool,
    pub has_quit: bool,
    /// When a surplus worker leaves.
    pub shrink_at: Time,
    /// For the first, second and further ready worker: since when there has been no need for it.
    pub surplus_since: Vec<Time>,
}

impl Crew {
    pub fn new() -> Self {
        Self { shrink_at: Time::NEVER, ..Self::default() }
    }

    #[inline]
    pub fn size(&self) -> usize {
        self.members.len()
    }

    /// Why a job that needs a worker has to fail now, if it does.
    #[inline]
    pub fn refusal(&self) -> Option<Verdict> {
        let is_hopeless = self.ready + self.starting == 0 && (self.is_resting || self.is_broken);
        self.trouble.as_ref().filter(|_| is_hopeless).cloned()
    }

    /// Returns the worker's process id.
    #[inline]
    pub fn assign(&mut self, worker: WorkerId, key: Key) -> i32 {
        let member = self.members.get_mut(&worker).expect("only a member starts a job");
        member.job = Some(key);
        self.busy += 1;
        member.pid
    }

    fn count(&mut self, phase: Phase, change: isize) {
        let count = match phase {
            Phase::Starting { .. } => &mut self.starting,
            Phase::Ready => &mut self.ready,
            Phase::Leaving => return,
        };
        *count = count.wrapping_add_signed(change);
    }
}

impl Scheduler {
    pub(super) fn start_worker(&mut self, is_successor: bool) {
        self.crew.last_id += 1;
        self.stats.workers_started += 1;
        let worker = self.crew.last_id;
        let member = Member {
            phase: Phase::Leaving,
            job: None,
            pid: 0,
            alarm: Time::NEVER,
            is_outdated: false,
            is_successor: false,
            listens: false,
        };
        self.crew.members.insert(worker, member);
        self.set_phase(worker, Phase::Starting { round: self.crew.failures });
        self.crew.members.entry(worker).and_modify(|member| member.is_successor = is_successor);
        self.crew.successors += usize::from(is_successor);
        self.actions.push_back(Action::Start(worker));
        if let Some(interval) = self.settings.spawn_interval {
            self.crew.is_resting = true;
            self.timers.insert(((self.clock)() + interval, Timer::Respawn));
        }
    }

    /// Takes a worker's job from it.
    #[inline]
    pub(super) fn release_worker(&mut self, worker: WorkerId) -> Option<Key> {
        let member = self.crew.members.get_mut(&worker)?;
        let key = member.job.take()?;
        self.crew.busy -= 1;
        if member.phase == Phase::Leaving {
            // Its time to leave counts from now.
            self.set_phase(worker, Phase::Leaving);
        }
        Some(key)
    }

    /// Changes a worker's phase. Starting and leaving may each take `start_timeout`.
    pub(super) fn set_phase(&mut self, worker: WorkerId, phase: Phase) {
        let Some(member) = self.crew.members.get_mut(&worker) else { return };
        let alarm = match phase {
            Phase::Ready => Time::NEVER,
            _ => (self.clock)() + self.settings.start_timeout,
        };
        Self::reset_timer(&mut self.timers, Timer::Worker(worker), &mut member.alarm, alarm);
        self.crew.successors -= usize::from(std::mem::take(&mut member.is_successor));
        let before = std::mem::replace(&mut member.phase, phase);
        self.crew.count(before, -1);
        self.crew.count(phase, 1);
    }

    fn phase(&self, worker: WorkerId) -> Option<Phase> {
        self.crew.members.get(&worker).map(|member| member.phase)
    }

    pub fn handle_ready(&mut self, worker: WorkerId, pid: i32) {
        let Some(member) = self.crew.members.get_mut(&worker) else { return };
        member.pid = pid;
        if self.settings.events.contains(EventKind::WorkerStart) {
            self.events.post(Event::new(EventKind::WorkerStart, pid));
        }
        if let (Phase::Starting { .. }, is_successor) = (member.phase, member.is_successor) {
            self.set_phase(worker, Phase::Ready);
            (self.crew.failures, self.crew.trouble, self.crew.has_been_ready) = (0, None, true);
            if is_successor
                && self
                    .crew
                    .members
                    .values()
                    .any(|member| member.is_outdated && member.phase == Phase::Ready)
            {
                self.retire_one();
            }
        }
    }

    /// A worker takes no more jobs, of its own accord.
    pub fn handle_leaving(&mut self, worker: WorkerId) {
        self.set_phase(worker, Phase::Leaving);
    }

    /// A worker cannot start, and says why. It is about to end.
    pub fn handle_unfit(&mut self, worker: WorkerId, reason: &str) {
        self.fail_start(worker, reason, true);
    }

    /// A signal has stopped a worker. Only a job's deadline is sure to end that, so without one
    /// the worker is continued: otherwise its job, or one that it is claiming, would hang.
    pub fn handle_paused(&mut self, worker: WorkerId) {
        let job =
            self.crew.members.get(&worker).and_then(|member| member.job).map(|key| &self.jobs[key]);
        if job.is_none_or(|job| job.options().timeout.is_none() || job.verdict.is_some()) {
            self.actions.push_back(Action::Signal(worker, libc::SIGCONT));
        }
    }

    /// A worker and all that it started are gone. `outcome` is for its job, if it had one.
    pub fn handle_ended(
        &mut self,
        worker: WorkerId,
        fate: &Fate,
        outcome: Outcome,
        results: Results,
    ) {
        match fate {
            Fate::Unborn { reason, lasting } => self.fail_start(worker, reason, *lasting),
            Fate::Exited(exit) => {
                self.fail_start(worker, &format!("a worker {exit} before it was ready"), false)
            }
        }
        self.set_phase(worker, Phase::Leaving);
        self.handle_finished(worker, outcome, (self.clock)(), true, results);
        let Some(mut member) = self.crew.members.remove(&worker) else { return };
        Self::reset_timer(&mut self.timers, Timer::Worker(worker), &mut member.alarm, Time::NEVER);
        self.crew.outdated -= usize::from(member.is_outdated);
        if member.pid != 0 && self.settings.events.contains(EventKind::WorkerEnd) {
            let exit = if let Fate::Exited(exit) = fate { Some(*exit) } else { None };
            self.events.post(Event { exit, ..Event::new(EventKind::WorkerEnd, member.pid) });
        }
        self.refuse_waiting();
    }

    /// No worker can be started any more. `handle_ended` follows for those that there are.
    pub fn handle_broken(&mut self, reason: &str) {
        self.crew.is_broken = !self.crew.has_quit;
        self.crew.trouble = Some(Verdict { status: Status::Error, reason: reason.into() });
        self.refuse_waiting();
    }

    pub fn is_broken(&self) -> bool {
        self.crew.is_broken
    }

    pub(super) fn worker_alarm(&mut self, worker: WorkerId) {
        if self.crew.members.get(&worker).is_some_and(|member| member.job.is_some()) {
            // It is to leave, but may take its time over its last job.
            return;
        }
        let seconds = self.settings.start_timeout.as_secs_f64();
        let reason = format!("the handler did not load within the start_timeout of {seconds} s");
        self.fail_start(worker, &reason, true);
        self.actions.push_back(Action::Kill(worker));
    }

    /// Counts a failure, if the worker was still starting.
    fn fail_start(&mut self, worker: WorkerId, reason: &str, lasting: bool) {
        let Some(Phase::Starting { round }) = self.phase(worker) else { return };
        self.set_phase(worker, Phase::Leaving);
        let crew = &mut self.crew;
        crew.failures += u32::from(round == crew.failures);
        let counts = lasting || (crew.failures >= MAX_FAILURES && round + 1 == crew.failures);
        if counts && !crew.is_broken {
            crew.trouble = Some(Verdict { status: Status::Error, reason: reason.into() });
        }
        if !crew.is_resting {
            crew.is_resting = true;
            let steps = crew.failures + if lasting { 4 } else { 0 };
            let pause = (FIRST_PAUSE * (1 << steps.saturating_sub(1).min(16))).min(LONGEST_PAUSE);
            self.timers.insert(((self.clock)() + pause, Timer::Respawn));
        }
        self.refuse_waiting();
    }

    /// Fails the jobs that wait for a worker, if none is to be had.
    fn refuse_waiting(&mut self) {
        if let Some(verdict) = self.crew.refusal().filter(|_| self.unfinished > 0) {
            let is_broken = self.crew.is_broken;
            self.end_all(&verdict, |job| {
                let waits = matches!(job.state, State::Queued | State::Offered(_));
                // Timers end with the keeper.
                let is_stuck = is_broken
                    && matches!(job.state, State::Resting | State::Sent { .. } | State::Queued);
                is_stuck || (waits && job.verdict.is_none() && job.is_demanding)
            });
        }
    }
}
