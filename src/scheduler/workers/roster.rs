//! Each worker from its start to its end, and what happens when one cannot start.

use std::sync::Arc;
use std::time::Duration;

use rustc_hash::FxHashMap;

use crate::model::{Time, WorkerId};
use crate::scheduler::agenda::{Action, Agenda, Timer};
use crate::scheduler::jobs::Key;
use crate::scheduler::settings::Settings;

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
    listens: bool,
}

pub struct Workers {
    pub(super) settings: Settings,
    pub(super) members: FxHashMap<WorkerId, Member>,
    last_id: WorkerId,
    /// How many members are in each of these conditions.
    pub(super) starting: usize,
    pub(super) ready: usize,
    pub(super) outdated: usize,
    pub(super) successors: usize,
    /// Rounds of failed starts since a worker last became ready.
    pub(super) failures: u32,
    /// Why workers cannot start, once that seems to last.
    pub(super) trouble: Option<Arc<str>>,
    /// No worker is started until the respawn timer fires.
    pub(super) is_pausing: bool,
    is_broken: bool,
    has_been_ready: bool,
    pub(super) has_quit: bool,
    /// When a surplus worker leaves.
    pub(super) shrink_at: Time,
    /// For the first, second and further ready worker: since when there has been no need for it.
    pub(super) surplus_since: Vec<Time>,
}

impl Workers {
    pub fn new(settings: &Settings) -> Self {
        Self {
            settings: settings.clone(),
            members: FxHashMap::default(),
            last_id: 0,
            starting: 0,
            ready: 0,
            outdated: 0,
            successors: 0,
            failures: 0,
            trouble: None,
            is_pausing: false,
            is_broken: false,
            has_been_ready: false,
            has_quit: false,
            shrink_at: Time::NEVER,
            surplus_since: Vec::new(),
        }
    }

    pub fn ready(&self) -> usize {
        self.ready
    }

    /// How many are starting or ready.
    pub fn active(&self) -> usize {
        self.starting + self.ready
    }

    /// How many have ever been started.
    pub fn started(&self) -> u64 {
        self.last_id
    }

    pub fn idle(&self) -> usize {
        self.select(|member| member.phase == Phase::Ready && member.job.is_none()).len()
    }

    /// The workers that have a job, oldest first.
    pub fn busy(&self) -> Vec<WorkerId> {
        self.select(|member| member.job.is_some())
    }

    pub(super) fn select(&self, is_chosen: impl Fn(&Member) -> bool) -> Vec<WorkerId> {
        let chosen = self.members.iter().filter(|(_, member)| is_chosen(member));
        let mut workers: Vec<_> = chosen.map(|(&worker, _)| worker).collect();
        workers.sort_unstable();
        workers
    }

    /// Whether no worker can ever be started again.
    pub fn is_broken(&self) -> bool {
        self.is_broken
    }

    pub fn has_been_ready(&self) -> bool {
        self.has_been_ready
    }

    /// Whether none is up, and none is expected.
    pub fn is_down(&self) -> bool {
        self.trouble.is_some() && self.ready == 0
    }

    /// Why a job that needs a worker has to fail now, if it does.
    #[inline]
    pub fn refusal(&self) -> Option<&Arc<str>> {
        self.trouble.as_ref().filter(|_| self.active() == 0 && (self.is_pausing || self.is_broken))
    }

    pub fn job_of(&self, worker: WorkerId) -> Option<Key> {
        self.members.get(&worker)?.job
    }

    pub fn is_leaving(&self, worker: WorkerId) -> bool {
        self.members[&worker].phase == Phase::Leaving
    }

    pub fn listens(&self, worker: WorkerId) -> bool {
        self.members[&worker].listens
    }

    pub fn note_listening(&mut self, worker: WorkerId) {
        self.members.entry(worker).and_modify(|member| member.listens = true);
    }

    /// Gives a worker a job, and returns its process id.
    #[inline]
    pub fn assign(&mut self, worker: WorkerId, key: Key) -> i32 {
        let member = self.members.get_mut(&worker).expect("only a member starts a job");
        member.job = Some(key);
        member.pid
    }

    #[inline]
    pub fn take_job(&mut self, worker: WorkerId, agenda: &mut Agenda) -> Option<Key> {
        let member = self.members.get_mut(&worker)?;
        let key = member.job.take()?;
        if member.phase == Phase::Leaving {
            // Its time to leave counts from now.
            self.note_leaving(worker, agenda);
        }
        Some(key)
    }

    pub(super) fn start(&mut self, is_successor: bool, agenda: &mut Agenda) {
        self.last_id += 1;
        let mut member = Member {
            phase: Phase::Starting { round: self.failures },
            job: None,
            pid: 0,
            alarm: Time::NEVER,
            is_outdated: false,
            is_successor,
            listens: false,
        };
        let deadline = agenda.now() + self.settings.start_timeout;
        agenda.reset(Timer::Worker(self.last_id), &mut member.alarm, deadline);
        self.members.insert(self.last_id, member);
        self.starting += 1;
        self.successors += usize::from(is_successor);
        agenda.push(Action::Start(self.last_id));
        if let Some(interval) = self.settings.spawn_interval {
            self.is_pausing = true;
            agenda.set_after(interval, Timer::Respawn);
        }
    }

    /// Ends a worker's present phase. Leaving, like starting, may take `start_timeout`.
    fn set_phase(&mut self, worker: WorkerId, phase: Phase, agenda: &mut Agenda) {
        let Some(member) = self.members.get_mut(&worker) else { return };
        let is_ready = phase == Phase::Ready;
        let alarm = if is_ready { Time::NEVER } else { agenda.now() + self.settings.start_timeout };
        agenda.reset(Timer::Worker(worker), &mut member.alarm, alarm);
        self.successors -= usize::from(std::mem::take(&mut member.is_successor));
        match std::mem::replace(&mut member.phase, phase) {
            Phase::Starting { .. } => self.starting -= 1,
            Phase::Ready => self.ready -= 1,
            Phase::Leaving => {}
        }
        self.ready += usize::from(is_ready);
    }

    /// False if there is no such worker.
    pub fn note_ready(&mut self, worker: WorkerId, pid: i32, agenda: &mut Agenda) -> bool {
        let Some(member) = self.members.get_mut(&worker) else { return false };
        member.pid = pid;
        if let (Phase::Starting { .. }, is_successor) = (member.phase, member.is_successor) {
            self.set_phase(worker, Phase::Ready, agenda);
            (self.failures, self.trouble, self.has_been_ready) = (0, None, true);
            let is_due = |member: &Member| member.is_outdated && member.phase == Phase::Ready;
            if is_successor && self.members.values().any(is_due) {
                self.retire_one(agenda);
            }
        }
        true
    }

    pub fn note_leaving(&mut self, worker: WorkerId, agenda: &mut Agenda) {
        self.set_phase(worker, Phase::Leaving, agenda);
    }

    /// Forgets a worker that was leaving. Returns its process id, if it was ever ready.
    pub fn remove(&mut self, worker: WorkerId, agenda: &mut Agenda) -> Option<i32> {
        let mut member = self.members.remove(&worker)?;
        agenda.reset(Timer::Worker(worker), &mut member.alarm, Time::NEVER);
        self.outdated -= usize::from(member.is_outdated);
        (member.pid != 0).then_some(member.pid)
    }

    pub fn note_broken(&mut self, reason: &str) {
        (self.is_broken, self.trouble) = (!self.has_quit, Some(reason.into()));
    }

    /// A worker's timer has fired. One that is to leave may take its time over its last job.
    pub fn note_overdue(&mut self, worker: WorkerId, agenda: &mut Agenda) {
        if self.job_of(worker).is_none() {
            let seconds = self.settings.start_timeout.as_secs_f64();
            let reason =
                format!("the handler did not load within the start_timeout of {seconds} s");
            self.fail_start(worker, &reason, true, agenda);
            agenda.push(Action::Kill(worker));
        }
    }

    /// Counts a failure, if the worker was still starting.
    pub fn fail_start(
        &mut self,
        worker: WorkerId,
        reason: &str,
        lasting: bool,
        agenda: &mut Agenda,
    ) {
        let phase = self.members.get(&worker).map(|member| member.phase);
        let Some(Phase::Starting { round }) = phase else { return };
        self.note_leaving(worker, agenda);
        self.failures += u32::from(round == self.failures);
        let counts = lasting || (self.failures >= MAX_FAILURES && round + 1 == self.failures);
        if counts && !self.is_broken {
            self.trouble = Some(reason.into());
        }
        if !std::mem::replace(&mut self.is_pausing, true) {
            let steps = self.failures + if lasting { 4 } else { 0 };
            let pause = (FIRST_PAUSE * (1 << steps.saturating_sub(1).min(16))).min(LONGEST_PAUSE);
            agenda.set_after(pause, Timer::Respawn);
        }
    }

    pub fn end_pause(&mut self) {
        self.is_pausing = false;
    }
}
