//! How many workers there are, and what happens when one cannot start or dies.

use std::time::Duration;

use rustc_hash::FxHashMap;

use super::job::{Key, State, Verdict};
use super::{Action, Scheduler, Timer};
use crate::channel::control::Fate;
use crate::model::{Outcome, Status, Time, WorkerId};

/// How many workers start at once. Each holds descriptors in flight until it is forked.
const MAX_STARTING: usize = 16;

/// After this many failures in a row, even one that might pass is reported to the waiting jobs.
const MAX_FAILURES: u32 = 8;

const FIRST_PAUSE: Duration = Duration::from_millis(5);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// `round` is how many failures came before it. Workers that fail together count once.
    Starting {
        round: u32,
    },
    Ready,
    Leaving,
}

struct Member {
    phase: Phase,
    job: Option<Key>,
    alarm: Time,
}

#[derive(Default)]
pub(super) struct Crew {
    members: FxHashMap<WorkerId, Member>,
    last_id: WorkerId,
    starting: usize,
    ready: usize,
    /// Rounds of failed starts since a worker last became ready.
    failures: u32,
    /// Why workers cannot start, once that seems to last.
    trouble: Option<Verdict>,
    /// No worker is started until the respawn timer fires.
    pub is_resting: bool,
    /// No worker can ever be started again.
    pub is_broken: bool,
    has_quit: bool,
}

impl Crew {
    /// Why a job that needs a worker has to fail now, if it does.
    #[inline]
    pub fn refusal(&self) -> Option<Verdict> {
        let is_hopeless = self.ready + self.starting == 0 && (self.is_resting || self.is_broken);
        self.trouble.as_ref().filter(|_| is_hopeless).cloned()
    }

    #[inline]
    pub fn assign(&mut self, worker: WorkerId, key: Key) {
        self.members.get_mut(&worker).expect("only a member starts a job").job = Some(key);
    }

    #[inline]
    pub fn release(&mut self, worker: WorkerId) -> Option<Key> {
        self.members.get_mut(&worker)?.job.take()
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
    /// Starts or retires workers until there are as many as wanted.
    #[inline]
    pub(super) fn plan_crew(&mut self) {
        if self.is_closed && self.demand == 0 {
            return self.dismiss_crew();
        }
        let crew = &self.crew;
        let (wanted, at_once) = match crew.trouble {
            None => (self.demand.max(self.settings.min_workers), MAX_STARTING),
            // One probe at a time, and only for a job's sake: an idle pool stays asleep.
            Some(_) => (self.demand, 1),
        };
        let has_room = crew.members.len() < wanted.min(self.settings.max_workers);
        if has_room && crew.starting < at_once && !crew.is_resting && !crew.is_broken {
            self.start_worker();
        }
    }

    fn start_worker(&mut self) {
        self.crew.last_id += 1;
        let worker = self.crew.last_id;
        self.crew
            .members
            .insert(worker, Member { phase: Phase::Leaving, job: None, alarm: Time::NEVER });
        self.set_phase(worker, Phase::Starting { round: self.crew.failures });
        self.actions.push_back(Action::Start(worker));
    }

    fn dismiss_crew(&mut self) {
        if self.crew.starting + self.crew.ready > 0 {
            let staying =
                self.crew.members.iter().filter(|(_, member)| member.phase != Phase::Leaving);
            for worker in staying.map(|(&worker, _)| worker).collect::<Vec<_>>() {
                self.set_phase(worker, Phase::Leaving);
                self.actions.push_back(Action::Retire(worker));
            }
        } else if self.crew.members.is_empty() && self.unfinished == 0 && !self.crew.has_quit {
            self.crew.has_quit = true;
            self.actions.push_back(Action::Quit);
        }
    }

    /// Changes a worker's phase. Starting and leaving may each take `start_timeout`.
    fn set_phase(&mut self, worker: WorkerId, phase: Phase) {
        let Some(member) = self.crew.members.get_mut(&worker) else { return };
        let alarm = match phase {
            Phase::Ready => Time::NEVER,
            _ => (self.clock)() + self.settings.start_timeout,
        };
        Self::reset_timer(&mut self.timers, Timer::Worker(worker), &mut member.alarm, alarm);
        let before = std::mem::replace(&mut member.phase, phase);
        self.crew.count(before, -1);
        self.crew.count(phase, 1);
    }

    fn phase(&self, worker: WorkerId) -> Option<Phase> {
        self.crew.members.get(&worker).map(|member| member.phase)
    }

    pub fn handle_ready(&mut self, worker: WorkerId) {
        if let Some(Phase::Starting { .. }) = self.phase(worker) {
            self.set_phase(worker, Phase::Ready);
            self.crew.failures = 0;
            self.crew.trouble = None;
        }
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
        if job.is_none_or(|job| job.alarm == Time::NEVER || job.verdict.is_some()) {
            self.actions.push_back(Action::Resume(worker));
        }
    }

    /// A worker and all that it started are gone. `outcome` is for its job, if it had one.
    pub fn handle_ended(&mut self, worker: WorkerId, fate: &Fate, outcome: Outcome) {
        match fate {
            Fate::Unborn { reason, lasting } => self.fail_start(worker, reason, *lasting),
            Fate::Exited(exit) => {
                self.fail_start(worker, &format!("a worker {exit} before it was ready"), false)
            }
        }
        self.set_phase(worker, Phase::Leaving);
        let Some(mut member) = self.crew.members.remove(&worker) else { return };
        Self::reset_timer(&mut self.timers, Timer::Worker(worker), &mut member.alarm, Time::NEVER);
        if let Some(key) = member.job {
            self.conclude(key, outcome);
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
            let (in_host, is_broken) = (self.settings.in_host, self.crew.is_broken);
            self.end_all(&verdict, |job| {
                let waits = matches!(job.state, State::Queued | State::Offered(_));
                // Timers end with the keeper.
                let is_stuck = is_broken && matches!(job.state, State::Resting);
                is_stuck || (waits && job.verdict.is_none() && (job.is_command || !in_host))
            });
        }
    }
}
