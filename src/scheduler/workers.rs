//! The pool's workers: each from its start to its end, and how many there should be.

mod editions;
mod reload;
mod slots;

use std::cmp::Reverse;
use std::sync::Arc;
use std::time::Duration;

use rustc_hash::FxHashMap;

use super::agenda::{Action, Agenda, Timer};
use super::jobs::Key;
use super::settings::Settings;
use crate::channel::control::Edition;
use crate::model::{Error, Time, WorkerId};
pub(super) use editions::Asker;
use editions::Editions;

/// After this many failures in a row, even one that might pass is reported to the waiting jobs.
const MAX_FAILURES: u32 = 8;

/// How many workers start at once. Each keeps descriptors in flight until it is forked.
const MAX_STARTING: usize = 16;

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
    /// Known once it has been ready.
    pid: i32,
    alarm: Time,
    edition: Edition,
    /// It is to be replaced.
    is_outdated: bool,
    /// It was started on top of the others, and the one with its slot leaves for it.
    is_successor: bool,
    /// It began as a successor and has not yet needed its slot, so it holds no place in the pool.
    is_extra: bool,
    slot: u32,
    /// A successor does not, until the worker that it replaces is gone.
    owns_slot: bool,
    /// Its routine notices when it is to leave.
    listens: bool,
}

#[derive(Default)]
pub(super) struct Workers {
    settings: Settings,
    members: FxHashMap<WorkerId, Member>,
    last_id: WorkerId,
    /// How many members are in each of these conditions.
    starting: usize,
    ready: usize,
    outdated: usize,
    successors: usize,
    extras: usize,
    editions: Editions,
    /// Rounds of failed starts since a worker last became ready.
    failures: u32,
    /// Why workers cannot start, once that seems to last.
    trouble: Option<Arc<str>>,
    /// No worker is started until the respawn timer fires.
    is_pausing: bool,
    is_broken: bool,
    has_been_ready: bool,
    has_quit: bool,
    /// When a surplus worker leaves.
    shrink_at: Time,
    /// For the first, second and further ready worker: since when there has been no need for it.
    surplus_since: Vec<Time>,
}

impl Workers {
    pub fn new(settings: &Settings) -> Self {
        Self { settings: settings.clone(), shrink_at: Time::NEVER, ..Self::default() }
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
        self.members.values().filter(|it| it.phase == Phase::Ready && it.job.is_none()).count()
    }

    /// The workers that have a job, oldest first.
    pub fn busy(&self) -> Vec<WorkerId> {
        self.select(|member| member.job.is_some())
    }

    fn select(&self, is_chosen: impl Fn(&Member) -> bool) -> Vec<WorkerId> {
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

    /// If the worker is starting or leaving: whether it has been ready.
    pub fn transit(&self, worker: WorkerId) -> Option<bool> {
        self.members.get(&worker).filter(|it| it.phase != Phase::Ready).map(|it| it.pid != 0)
    }

    /// Sets when the worker's time to start or to leave is up, and returns the earlier time.
    pub fn swap_alarm(&mut self, worker: WorkerId, time: Time, agenda: &mut Agenda) -> Time {
        let Some(member) = self.members.get_mut(&worker) else { return Time::NEVER };
        let before = member.alarm;
        agenda.reset(Timer::Worker(worker), &mut member.alarm, time);
        before
    }

    pub fn postpone_alarms(&mut self, pause: Duration, agenda: &mut Agenda) {
        for (&worker, member) in &mut self.members {
            let time = member.alarm + pause;
            agenda.reset(Timer::Worker(worker), &mut member.alarm, time);
        }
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

    fn start(&mut self, edition: Edition, is_successor: bool, agenda: &mut Agenda) {
        self.last_id += 1;
        let mut member = Member {
            phase: Phase::Starting { round: self.failures },
            job: None,
            pid: 0,
            alarm: Time::NEVER,
            edition,
            is_outdated: false,
            is_successor,
            is_extra: is_successor,
            slot: self.choose_slot(is_successor),
            owns_slot: !is_successor,
            listens: false,
        };
        let deadline = agenda.now() + self.settings.start_timeout;
        agenda.reset(Timer::Worker(self.last_id), &mut member.alarm, deadline);
        self.members.insert(self.last_id, member);
        self.starting += 1;
        self.successors += usize::from(is_successor);
        self.extras += usize::from(is_successor);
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
        if let Phase::Starting { .. } = member.phase {
            let edition = member.edition;
            self.set_phase(worker, Phase::Ready, agenda);
            if self.editions.note_ready(edition) {
                self.follow_editions(agenda);
            }
            (self.failures, self.trouble, self.has_been_ready) = (0, None, true);
            self.take_place(worker, agenda);
        } else {
            // It has run `setup`, so it gets the full time to leave.
            self.note_leaving(worker, agenda);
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
        self.extras -= usize::from(member.is_extra);
        self.pass_slot_on(member.slot, agenda);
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
        let Some(&Member { phase: Phase::Starting { round }, edition, is_successor, .. }) =
            self.members.get(&worker)
        else {
            return;
        };
        self.note_leaving(worker, agenda);
        // Where there is older code to go on with, it is the reload that fails and not the pool.
        if is_successor || self.editions.fallback.is_some() {
            if self.editions.is_hopeless(lasting) {
                self.give_up_reload(edition, reason, agenda);
            }
            return;
        }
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

    pub fn limit(&self) -> usize {
        self.settings.max_workers
    }

    /// Idle workers go first, so that no more jobs start than the new limit allows. A busy one whose
    /// slot is beyond the limit goes too, and is replaced when its job has ended.
    pub fn resize(&mut self, limit: usize, agenda: &mut Agenda) {
        self.settings.max_workers = limit;
        for _ in limit..self.active() - self.successors {
            self.retire_one(agenda);
        }
        self.send_away(|member| member.slot as usize > limit, agenda);
    }

    pub fn may_shrink(&self) -> bool {
        self.settings.idle_timeout.is_some() && self.ready > self.settings.min_workers
    }

    /// How many workers there should be, if jobs could use `demand` of them.
    #[inline]
    fn wanted(&self, demand: usize) -> usize {
        let settings = &self.settings;
        let wanted = match self.trouble {
            None => demand.saturating_add(settings.spare_workers).max(settings.min_workers),
            // Only for a job's sake: an idle pool stays asleep.
            Some(_) => demand,
        };
        wanted.min(self.limit())
    }

    /// Takes one step towards the workers that are wanted.
    #[inline(always)]
    pub fn plan(&mut self, demand: usize, agenda: &mut Agenda) {
        let (wanted, size) = (self.wanted(demand), self.members.len() - self.extras);
        if self.outdated > 0 || self.editions.is_reloading() {
            self.plan_reload(wanted, size, agenda);
        }
        if size < wanted && self.may_start() {
            self.start(self.editions.current, false, agenda);
        }
        if let Some(idle_timeout) = self.settings.idle_timeout {
            self.plan_shrinking(wanted, idle_timeout, agenda);
        }
    }

    fn has_any_to_replace(&self) -> bool {
        self.members.values().any(|member| member.is_outdated && member.phase == Phase::Ready)
    }

    #[inline]
    fn may_start(&self) -> bool {
        let at_once = if self.trouble.is_some() { 1 } else { MAX_STARTING };
        self.starting - self.successors < at_once && !self.is_pausing && !self.is_broken()
    }

    /// Sets the timer for when the pool will have had a worker too many for `idle_timeout`.
    fn plan_shrinking(&mut self, wanted: usize, idle_timeout: Duration, agenda: &mut Agenda) {
        self.surplus_since.resize(self.ready, Time::NEVER);
        for (place, since) in self.surplus_since.iter_mut().enumerate() {
            if place < wanted {
                *since = Time::NEVER;
            } else if *since == Time::NEVER {
                *since = agenda.now();
            }
        }
        let due = self.surplus_since.last().map_or(Time::NEVER, |&since| since + idle_timeout);
        if due != self.shrink_at {
            agenda.reset(Timer::Shrink, &mut self.shrink_at, due);
        }
    }

    pub fn shrink(&mut self, demand: usize, agenda: &mut Agenda) {
        self.shrink_at = Time::NEVER;
        if self.ready > self.wanted(demand) {
            self.retire_one(agenda);
        }
    }

    /// Retires the worker that is missed least.
    fn retire_one(&mut self, agenda: &mut Agenda) {
        let active = self.members.iter().filter(|(_, member)| member.phase != Phase::Leaving);
        let active = active.filter(|(_, member)| !member.is_successor);
        let chosen =
            active.min_by_key(|(_, it)| (!it.is_outdated, it.job.is_some(), Reverse(it.slot)));
        if let Some((&worker, _)) = chosen {
            self.note_leaving(worker, agenda);
            agenda.push(Action::Retire(worker));
        }
    }

    fn retire_all(&mut self, is_chosen: impl Fn(&Member) -> bool, agenda: &mut Agenda) {
        for worker in self.select(is_chosen) {
            self.note_leaving(worker, agenda);
            agenda.push(Action::Retire(worker));
        }
    }

    /// Sends all workers away. Once they are gone and no job is left, the pool quits.
    pub fn dismiss(&mut self, has_jobs: bool, agenda: &mut Agenda) {
        if self.active() > 0 {
            self.end_starts(|member| member.is_successor, agenda);
            self.retire_all(|member| member.phase != Phase::Leaving, agenda);
        } else if self.members.is_empty() && !has_jobs && !self.has_quit {
            self.has_quit = true;
            agenda.push(Action::Quit);
        }
    }

    /// As `are_ready`, for the caller who is told: a failed reload is reported once.
    pub fn report_ready(&mut self, demand: usize) -> Result<(), Error> {
        let readiness = self.are_ready(demand);
        self.editions.verdict.take_if(|_| readiness.is_err());
        readiness.map(drop)
    }

    /// Whether the workers that are wanted are up, and none is outdated.
    pub fn are_ready(&self, demand: usize) -> Result<bool, Error> {
        let is_on_trial = self.editions.trial.is_some() && !self.is_broken();
        let is_back = self.outdated == 0 || self.trouble.is_some();
        if let Some(reason) = self.editions.verdict.as_ref().filter(|_| is_back) {
            return Err(Error::Unfit(reason.clone()));
        }
        match &self.trouble {
            _ if self.starting > 0 || is_on_trial => Ok(false),
            Some(reason) => Err(Error::Unfit(reason.to_string())),
            None => Ok(self.outdated == 0 && self.ready >= self.wanted(demand)),
        }
    }
}
