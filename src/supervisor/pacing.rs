//! Pauses the jobs whose reports the host has not read, and keeps the time that a job waits on the
//! host from counting towards its timeout.

use std::time::Duration;

use super::link::{Activity, Link};
use super::{Fork, Supervisor};
use crate::channel::full_fence;
use crate::channel::mailbox::Sleep;
use crate::model::Time;
use crate::scheduler::Scheduler;
use crate::sys;

/// Reading a report of a paused job counts as the job's time up to this much. Otherwise an endless
/// flood, which is paused nearly all the time, would hardly ever time out.
const READING_TIME: Duration = Duration::from_micros(20);

/// The stopped clock of a job that has a timeout.
pub(super) struct StoppedClock {
    left: Duration,
    looked_at: Time,
    unread: usize,
}

impl StoppedClock {
    /// Counts the time in which the host has read a report, and tells whether none is left.
    fn is_used_up(&mut self, unread: usize) -> bool {
        if unread < std::mem::replace(&mut self.unread, unread) {
            let now = sys::now();
            let spent = now.since(std::mem::replace(&mut self.looked_at, now));
            self.left = self.left.saturating_sub(spent.min(READING_TIME));
        }
        self.left.is_zero()
    }
}

impl Supervisor {
    #[inline]
    pub(super) fn pace(&mut self, scheduler: &mut Scheduler) {
        if self.has_paused || scheduler.events.may_pause() {
            self.has_paused = false;
            for link in &mut self.links {
                link.pace(scheduler);
                self.has_paused |= link.is_paused;
            }
            for fork in &mut self.forks {
                self.has_paused |= fork.pace(scheduler);
            }
        }
    }
}

impl Fork {
    /// Tells whether it is paused. Only the lines of one with `capture` can lead to that.
    fn pace(&mut self, scheduler: &mut Scheduler) -> bool {
        let Some(capture) = &mut self.capture else { return false };
        let (is_paused, unread) =
            (scheduler.is_paused(self.key), scheduler.events.unread(self.job));
        if !is_paused {
            capture.release();
        }
        if let Some(clock) = self.clock.take_if(|clock| !is_paused || clock.is_used_up(unread)) {
            scheduler.restart_fork_clock(self.key, clock.left);
        } else if self.clock.is_none() && capture.is_held() {
            let left = scheduler.stop_clock_of(self.key);
            self.clock = left.map(|left| StoppedClock { left, looked_at: sys::now(), unread });
        }
        is_paused
    }
}

impl Link {
    fn pace(&mut self, scheduler: &mut Scheduler) {
        let job = scheduler.job_in(self.worker).unwrap_or(0);
        let is_paused = scheduler.events.is_paused(job);
        if is_paused != std::mem::replace(&mut self.is_paused, is_paused) {
            self.mailbox.set_paused(is_paused);
            full_fence();
            if !is_paused && self.mailbox.sleeps(Sleep::Paused) {
                self.wake();
            }
        }
        if let Some(pause) =
            self.capture.as_mut().filter(|_| !is_paused).and_then(|it| it.release())
        {
            self.mailbox.deadline().postpone(pause, sys::now());
        }
        if self.is_asking() {
            return;
        }
        let unread = scheduler.events.unread(job);
        if !is_paused {
            self.restart_clock(scheduler);
        } else if let Some(clock) = &mut self.clock {
            if clock.is_used_up(unread) {
                self.restart_clock(scheduler);
            }
        } else if self.mailbox.sleeps(Sleep::Paused)
            || self.capture.as_ref().is_some_and(|capture| capture.is_held())
        {
            self.stop_clock(scheduler, unread);
        }
    }

    pub(super) fn stop_clock(&mut self, scheduler: &mut Scheduler, unread: usize) {
        if let Some(left) = scheduler.stop_clock(self.worker) {
            self.clock = Some(StoppedClock { left, looked_at: sys::now(), unread });
        }
    }

    pub(super) fn restart_clock(&mut self, scheduler: &mut Scheduler) {
        if let Some(clock) = self.clock.take() {
            scheduler.restart_clock(self.worker, clock.left);
        }
    }

    /// Another piece of a large result has come. The job gets back the time since the last one, so
    /// a worker that stalls in the middle still times out.
    #[cold]
    pub(super) fn note_piece(&mut self, scheduler: &mut Scheduler) {
        if !matches!(self.activity, Activity::Running(_)) || self.has_large_reports {
            return;
        }
        let now = sys::now();
        let Some(last) = self.last_piece.replace(now) else { return };
        scheduler.extend_clock(self.worker, now.since(last));
    }
}
