//! Keeps the gate's rates informed, and queues a map's items as its rate lets them through.

use crate::model::Time;
use crate::scheduler::Scheduler;
use crate::scheduler::jobs::{Key, Route};

impl Scheduler {
    /// Whether the pool has a rate. Then the scheduler has to hear of each start at once.
    #[inline]
    pub fn has_rate(&self) -> bool {
        self.gate.has_rate()
    }

    /// Whether more jobs can be offered once the workers have taken those on the board.
    #[inline]
    pub fn awaits_starts(&self) -> bool {
        self.has_backlog()
            || (self.gate.has_any_rate()
                && self.jobs.offered_count() > 0
                && (self.has_rate() || self.jobs.has_paced()))
    }

    /// Whether the pool's rate would let a job start outside the workers now.
    pub fn is_start_due(&self) -> bool {
        self.gate.is_due(Route::Fork, &self.jobs, &self.workers, &self.agenda)
    }

    /// A thread begins to wait until it may fork or split, or with `false` has done so.
    pub fn note_fork_wait(&mut self, is_waiting: bool) {
        self.gate.note_fork_wait(is_waiting);
    }

    #[cold]
    pub(in crate::scheduler) fn plan_rates(&mut self) {
        let now = self.agenda.now();
        while let Some(key) = self.gate.let_item_through(now, &self.jobs) {
            self.queue(key, false);
        }
        self.gate.watch_map_rates(now, &self.jobs, &mut self.agenda);
        self.gate.watch_rate(now, &self.jobs, &mut self.agenda);
    }

    /// A job has been sent on its route. Only an offer has not begun with that.
    #[cold]
    pub(super) fn count_sending(&mut self, key: Key) {
        let now = self.agenda.now();
        if self.jobs[key].route() != Route::Worker {
            self.count_start(key, now);
        }
        self.gate.watch_rate(now, &self.jobs, &mut self.agenda);
    }

    /// The time may be a worker's word, so it must not be able to put the next start off.
    #[inline]
    pub(super) fn count_start(&mut self, key: Key, since: Time) {
        if self.gate.has_any_rate() {
            self.gate.count_start(self.jobs[key].item, since.min(self.agenda.now()));
        }
    }
}
