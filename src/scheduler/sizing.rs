//! When workers are started and retired: growing, shrinking, and replacing them all.

use std::time::Duration;

use super::crew::Phase;
use super::{Action, Scheduler, Timer};
use crate::model::{Error, Time, WorkerId};

/// How many workers start at once. Each holds descriptors in flight until it is forked.
const MAX_STARTING: usize = 16;

impl Scheduler {
    /// How many workers there should be now.
    #[inline]
    fn wanted_workers(&self) -> usize {
        let settings = &self.settings;
        let wanted = match self.crew.trouble {
            _ if self.service.is_some() && !self.is_closed => usize::MAX,
            None => (self.demand + settings.spare_workers).max(settings.min_workers),
            // Only for a job's sake: an idle pool stays asleep.
            Some(_) => self.demand,
        };
        wanted.min(settings.max_workers)
    }

    /// Takes one step towards the workers that are wanted.
    #[inline]
    pub(super) fn plan_crew(&mut self) {
        if self.is_closed && (self.demand == 0 || self.service.is_some()) && self.dismiss_crew() {
            return;
        }
        let (wanted, crew) = (self.wanted_workers(), &self.crew);
        let active = crew.starting + crew.ready;
        let at_once = if crew.trouble.is_some() { 1 } else { MAX_STARTING };
        let may_start = crew.starting < at_once && !crew.is_resting && !crew.is_broken;
        if crew.size() < wanted && may_start {
            self.start_worker(false);
        } else if active - crew.successors > self.settings.max_workers {
            self.retire_one();
        } else if crew.outdated > 0
            && may_start
            && crew.size() == crew.ready
            && crew.trouble.is_none()
        {
            self.start_worker(true);
        }
        if let Some(idle_timeout) = self.settings.idle_timeout {
            self.plan_shrinking(wanted, idle_timeout);
        }
    }

    /// Sets the timer for when the pool will have had a worker too many for `idle_timeout`.
    fn plan_shrinking(&mut self, wanted: usize, idle_timeout: Duration) {
        let crew = &mut self.crew;
        crew.surplus_since.resize(crew.ready, Time::NEVER);
        for (place, since) in crew.surplus_since.iter_mut().enumerate() {
            if place < wanted {
                *since = Time::NEVER;
            } else if *since == Time::NEVER {
                *since = (self.clock)();
            }
        }
        let due = crew.surplus_since.last().map_or(Time::NEVER, |&since| since + idle_timeout);
        if due != crew.shrink_at {
            Self::reset_timer(&mut self.timers, Timer::Shrink, &mut crew.shrink_at, due);
        }
    }

    pub(super) fn shrink(&mut self) {
        self.crew.shrink_at = Time::NEVER;
        if self.crew.ready > self.wanted_workers() {
            self.retire_one();
        }
        // The next worker may be due too.
        self.plan_crew();
    }

    /// Retires the worker that is missed least.
    pub(super) fn retire_one(&mut self) {
        let active = self.crew.members.iter().filter(|(_, member)| member.phase != Phase::Leaving);
        let chosen = active
            .min_by_key(|&(&worker, member)| (!member.is_outdated, member.job.is_some(), worker));
        if let Some((&worker, _)) = chosen {
            self.retire(worker);
        }
    }

    fn retire(&mut self, worker: WorkerId) {
        self.set_phase(worker, Phase::Leaving);
        self.actions.push_back(Action::Retire(worker));
        self.drain_run(worker);
    }

    /// Sends the workers of a closed pool away. False if jobs still need some.
    fn dismiss_crew(&mut self) -> bool {
        if self.demand > self.service.as_ref().map_or(0, |service| service.runs) {
            return false;
        }
        if self.crew.starting + self.crew.ready > 0 {
            let staying =
                self.crew.members.iter().filter(|(_, member)| member.phase != Phase::Leaving);
            for worker in staying.map(|(&worker, _)| worker).collect::<Vec<_>>() {
                self.retire(worker);
            }
        } else if self.crew.size() == 0 && self.unfinished == 0 && !self.crew.has_quit {
            self.crew.has_quit = true;
            self.actions.push_back(Action::Quit);
        }
        true
    }

    pub fn has_workers(&self) -> bool {
        self.crew.ready > 0
    }

    pub fn max_workers(&self) -> usize {
        self.settings.max_workers
    }

    pub fn resize(&mut self, workers: usize) -> Result<(), Error> {
        self.check_open()?;
        self.settings.max_workers = workers;
        Ok(())
    }

    /// Begins to replace every worker. Each leaves once a new one is ready.
    pub fn replace(&mut self) -> Result<(), Error> {
        self.check_open()?;
        self.actions.push_back(Action::Reload);
        let crew = &mut self.crew;
        crew.members.values_mut().for_each(|member| member.is_outdated = true);
        crew.outdated = crew.size();
        if !crew.is_broken {
            (crew.trouble, crew.failures) = (None, 0);
        }
        // Those that are not up yet may be loading the old code.
        let starting = crew
            .members
            .iter()
            .filter(|(_, member)| matches!(member.phase, Phase::Starting { .. }));
        for worker in starting.map(|(&worker, _)| worker).collect::<Vec<_>>() {
            self.retire(worker);
        }
        Ok(())
    }

    /// Whether the workers that are wanted are up, and none is outdated.
    pub fn is_ready(&self) -> Result<bool, Error> {
        self.check_open()?;
        let crew = &self.crew;
        match &crew.trouble {
            _ if crew.starting > 0 => Ok(false),
            Some(verdict) => Err(Error::Unfit(verdict.reason.to_string())),
            None => Ok(crew.outdated == 0 && crew.ready >= self.wanted_workers()),
        }
    }
}
