//! Watches the deadlines that workers set for themselves.
//!
//! A worker wakes the pool's thread only for a deadline that passes before that thread's alarm. Once
//! a worker has set one, the thread sleeps no longer than that deadline's length, so the next ones
//! pass after the alarm. When a whole such sleep has brought no new one, it sleeps for good again.

use std::time::Duration;

use super::Supervisor;
use super::link::{Activity, Link};
use crate::model::Time;
use crate::scheduler::Scheduler;
use crate::sys;

impl Link {
    /// Its deadline's clock stands while the host leaves what its call prints unread.
    fn running_deadline(&self) -> Option<Time> {
        self.mailbox
            .deadline()
            .time()
            .filter(|_| !self.capture.as_ref().is_some_and(|it| it.is_held()))
    }
}

impl Supervisor {
    /// Has the workers stopped whose deadlines had passed at `now`.
    pub(super) fn enforce_deadlines(&mut self, now: Time, scheduler: &mut Scheduler) {
        for index in 0..self.links.len() {
            let link = &mut self.links[index];
            let missed =
                link.running_deadline().and_then(|_| link.mailbox.deadline().take_missed(now));
            let Some(length) = missed else { continue };
            // It cannot get past the call that set the deadline, so this finds it in that one.
            link.collect(&mut self.board, scheduler, &mut self.keeper);
            let (worker, &Activity::Running(offer_id)) = (link.worker, &link.activity) else {
                continue;
            };
            if link.is_heard() && link.mailbox.check_seal().is_ok() {
                if scheduler.needs_cut(worker) {
                    self.cut(worker, offer_id, scheduler);
                }
                scheduler.handle_missed_deadline(worker, length);
            }
        }
    }

    /// When to call `enforce_deadlines` again.
    pub(super) fn watch_deadlines(&mut self, now: Time) -> Time {
        let mut next = Time::NEVER;
        for link in &mut self.links {
            let deadline = link.mailbox.deadline();
            if link.watched_until <= now {
                link.watched_until = Time::NEVER;
            }
            if let Some(length) = deadline.take_shortest() {
                link.watched_until = link.watched_until.min(now + length);
            }
            next = next.min(link.watched_until).min(link.running_deadline().unwrap_or(Time::NEVER));
        }
        next
    }

    /// The first deadline that is set at this moment.
    pub(super) fn first_deadline(&self) -> Time {
        let times = self.links.iter().filter_map(Link::running_deadline);
        times.min().unwrap_or(Time::NEVER)
    }

    /// The workers have been stopped for so long.
    pub(super) fn postpone_deadlines(&self, pause: Duration) {
        self.links.iter().for_each(|link| link.mailbox.deadline().postpone(pause, sys::now()));
    }
}
