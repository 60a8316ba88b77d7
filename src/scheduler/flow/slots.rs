//! The slots of workers and of forks, as those who start them need to know.

use crate::channel::slot::{Slot, Tenure};
use crate::model::WorkerId;
use crate::scheduler::Scheduler;
use crate::scheduler::jobs::Key;

impl Scheduler {
    /// `None` if the worker is gone.
    pub fn slot_of(&self, worker: WorkerId) -> Option<Slot> {
        let has_runs = self.service.as_ref().is_some_and(|it| it.options().gearman.is_none());
        self.workers.slot_of(worker).map(|slot| match slot.tenure {
            Tenure::Awaited if has_runs => Slot { tenure: Tenure::Shared, ..slot },
            _ => slot,
        })
    }

    pub fn handle_slot_wanted(&mut self, worker: WorkerId) {
        self.workers.note_slot_wanted(worker, &mut self.agenda);
    }

    /// Gives a fork that was just accepted a slot that no other fork has. As many forks may run as
    /// there are slots, so it can only try to keep clear of the workers.
    pub fn take_fork_slot(&mut self, key: Key) -> u32 {
        let mut uses = self.workers.slot_uses();
        for &(_, slot) in &self.fork_slots {
            uses.get_mut(slot as usize - 1).into_iter().for_each(|level| *level = u8::MAX);
        }
        let slot = (1..).zip(uses).min_by_key(|&(_, level)| level).map_or(1, |(slot, _)| slot);
        self.fork_slots.push((key, slot));
        slot
    }
}
