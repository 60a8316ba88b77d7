//! When workers are started and retired: growing, shrinking, and replacing them all.

use std::time::Duration;

use super::roster::{Member, Phase, Workers};
use crate::model::{Error, Time};
use crate::scheduler::agenda::{Action, Agenda, Timer};

/// How many workers start at once. Each keeps descriptors in flight until it is forked.
const MAX_STARTING: usize = 16;

impl Workers {
    pub fn limit(&self) -> usize {
        self.settings.max_workers
    }

    pub fn resize(&mut self, limit: usize) {
        self.settings.max_workers = limit;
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
    #[inline]
    pub fn plan(&mut self, demand: usize, agenda: &mut Agenda) {
        let (wanted, size) = (self.wanted(demand), self.members.len());
        let at_once = if self.trouble.is_some() { 1 } else { MAX_STARTING };
        let may_start = self.starting < at_once && !self.is_pausing && !self.is_broken();
        if size < wanted && may_start {
            self.start(false, agenda);
        } else if self.active() - self.successors > self.limit() {
            self.retire_one(agenda);
        } else if self.outdated > 0 && may_start && size == self.ready && self.trouble.is_none() {
            self.start(true, agenda);
        }
        if let Some(idle_timeout) = self.settings.idle_timeout {
            self.plan_shrinking(wanted, idle_timeout, agenda);
        }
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
    pub(super) fn retire_one(&mut self, agenda: &mut Agenda) {
        let active = self.members.iter().filter(|(_, member)| member.phase != Phase::Leaving);
        let chosen = active
            .min_by_key(|&(&worker, member)| (!member.is_outdated, member.job.is_some(), worker));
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
            self.retire_all(|member| member.phase != Phase::Leaving, agenda);
        } else if self.members.is_empty() && !has_jobs && !self.has_quit {
            self.has_quit = true;
            agenda.push(Action::Quit);
        }
    }

    /// Begins to replace every worker. Each leaves once a new one is ready.
    pub fn replace(&mut self, agenda: &mut Agenda) {
        agenda.push(Action::Reload);
        self.members.values_mut().for_each(|member| member.is_outdated = true);
        self.outdated = self.members.len();
        if !self.is_broken() {
            (self.trouble, self.failures) = (None, 0);
        }
        // Those that are not up yet may be loading the old code.
        self.retire_all(|member| matches!(member.phase, Phase::Starting { .. }), agenda);
    }

    /// Whether the workers that are wanted are up, and none is outdated.
    pub fn are_ready(&self, demand: usize) -> Result<bool, Error> {
        match &self.trouble {
            _ if self.starting > 0 => Ok(false),
            Some(reason) => Err(Error::Unfit(reason.to_string())),
            None => Ok(self.outdated == 0 && self.ready >= self.wanted(demand)),
        }
    }
}
