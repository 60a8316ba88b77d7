//! Ending many jobs at once, at a cost that follows their number.

use crate::scheduler::Scheduler;
use crate::scheduler::jobs::{EarlyEnd, Key, State};

impl Scheduler {
    /// Ends these jobs, oldest first. Those in a worker come last: a worker that was free too
    /// early would take an offer that is about to be withdrawn.
    pub(super) fn end_each(&mut self, end: &EarlyEnd, keys: Vec<Key>) {
        if let Some(culprit) = end.culprit.and_then(|id| self.jobs.find(id)) {
            self.maps.note_culprit(culprit);
            let items = keys.iter().filter_map(|&key| self.jobs[key].item);
            items.for_each(|item| self.maps.note_struck(item.map));
        }
        let is_running = |key: Key| matches!(self.jobs[key].state(), State::Running { .. });
        let mut order: Vec<_> =
            keys.into_iter().map(|key| (is_running(key), self.jobs[key].id, key)).collect();
        order.sort_unstable();
        let was_sweeping = self.graph.set_sweeping(true);
        for (_, id, key) in order {
            // Ending one job can end others, and those of a closed map are gone at once.
            if self.jobs.get(key).is_some_and(|job| job.id == id) {
                self.end_early(key, end);
            }
        }
        self.graph.set_sweeping(was_sweeping);
        if !was_sweeping {
            let affected = self.graph.take_passed_over();
            self.unblock_each(affected);
        }
    }
}
