//! When a sleeping worker is woken for the jobs on offer.
//!
//! A wake-up costs the host more than a quick job costs a worker. So after a run of quick jobs, a
//! short backlog is left to the workers that are awake. In case one of those jobs is slow after
//! all, the pool's thread looks again a moment later.

use std::time::Duration;

use super::Supervisor;
use super::link::Link;
use crate::model::Time;
use crate::scheduler::Scheduler;
use crate::sys;

const SHORT_BACKLOG: usize = 256;
const SECOND_LOOK: Duration = Duration::from_millis(1);

#[derive(Default)]
pub(super) struct Waking {
    /// A wake-up was put off since the pool's thread last looked.
    is_put_off: bool,
    /// That thread is going to look again.
    is_watched: bool,
    /// How many jobs had finished when it last did.
    finished: u64,
}

impl Supervisor {
    /// How many sleeping workers are needed for each offer to have a worker that will see it, and
    /// whether any worker is awake.
    #[inline]
    fn shortfall(&self) -> (usize, bool) {
        if self.board.waiting() == 0 {
            return (0, false);
        }
        let (mut asleep, mut looking, mut is_any_awake) = (0, 0, false);
        for link in &self.links {
            if link.sleeps_for_job() {
                asleep += 1;
            } else {
                looking += usize::from(link.is_free());
                is_any_awake |= link.takes_jobs();
            }
        }
        (self.board.waiting().saturating_sub(looking).min(asleep), is_any_awake)
    }

    #[inline]
    fn may_put_off(&self, scheduler: &Scheduler, is_any_awake: bool) -> bool {
        is_any_awake && scheduler.are_jobs_quick() && self.board.waiting() < SHORT_BACKLOG
    }

    /// Whether `wake_workers` would wake one.
    #[inline]
    pub(super) fn would_wake(&self, scheduler: &Scheduler) -> bool {
        let (count, is_any_awake) = self.shortfall();
        count > 0 && !self.may_put_off(scheduler, is_any_awake)
    }

    #[inline]
    pub(super) fn wake_workers(&mut self, scheduler: &Scheduler) {
        match self.shortfall() {
            (0, _) => {}
            (_, is_any_awake) if self.may_put_off(scheduler, is_any_awake) => {
                self.waking.is_put_off = true;
                if !std::mem::replace(&mut self.waking.is_watched, true) {
                    self.bells.supervisor.ring();
                }
            }
            _ => self.wake_all_needed(),
        }
    }

    pub fn wake_all_needed(&self) {
        for _ in 0..self.shortfall().0 {
            self.links.iter().find(|link| link.sleeps_for_job()).map(Link::wake);
        }
    }

    /// For the pool's thread: wakes workers if the jobs have stalled. Returns when to look again.
    pub(super) fn look_again(&mut self, scheduler: &mut Scheduler) -> Time {
        let finished = scheduler.finished_count();
        if std::mem::replace(&mut self.waking.finished, finished) == finished
            && self.waking.is_put_off
        {
            scheduler.doubt_quickness();
            self.wake_all_needed();
        }
        self.waking.is_watched = std::mem::take(&mut self.waking.is_put_off);
        if self.waking.is_watched { sys::now() + SECOND_LOOK } else { Time::NEVER }
    }
}
