//! Which slot each worker has, and how a successor takes over that of the worker that it replaces.
//!
//! One worker at a time owns a slot, until it and all that it started are gone. A successor starts
//! with the number of another worker, which is sent away only once the successor needs the slot:
//! when it is ready, or when its `setup` asks. So code that does not load costs no worker.

use super::{Member, Phase, Workers};
use crate::channel::slot::{Slot, Tenure};
use crate::model::{Time, WorkerId};
use crate::scheduler::agenda::{Action, Agenda};

impl Workers {
    pub fn slot_of(&self, worker: WorkerId) -> Option<Slot> {
        let member = self.members.get(&worker)?;
        let tenure = match member.phase {
            _ if member.owns_slot => Tenure::Own,
            Phase::Leaving if member.is_extra => Tenure::Denied,
            _ => Tenure::Awaited,
        };
        Some(Slot { number: member.slot, tenure })
    }

    /// For each slot from the first: how much it is in use. That is 0 if no worker has its number, 1
    /// if only one without a place in the pool has, 2 for any other, and 3 if that one has a job.
    pub fn slot_uses(&self) -> Vec<u8> {
        let mut uses = vec![0; self.limit()];
        for member in self.members.values() {
            if let Some(level) = uses.get_mut(member.slot as usize - 1) {
                let own = if member.is_extra { 1 } else { 2 + u8::from(member.job.is_some()) };
                *level = own.max(*level);
            }
        }
        uses
    }

    /// The slot for a new worker. There is a free one for any but a successor.
    pub(super) fn choose_slot(&self, is_successor: bool) -> u32 {
        let active = self.members.iter().filter(|(_, it)| it.phase != Phase::Leaving);
        let missed_least = active.filter(|_| is_successor).min_by_key(|&(&worker, it)| {
            (it.phase != Phase::Ready, !it.is_outdated, it.job.is_some(), worker)
        });
        let least_used = || (1..).zip(self.slot_uses()).min_by_key(|&(_, level)| level);
        missed_least.map(|(_, it)| it.slot).or_else(|| Some(least_used()?.0)).unwrap_or(1)
    }

    /// Gives a successor its place in the pool, and sends away the worker that has its slot.
    pub(super) fn take_place(&mut self, worker: WorkerId, agenda: &mut Agenda) {
        let Some(&Member { slot, is_extra: true, .. }) = self.members.get(&worker) else { return };
        self.send_away(|it| it.slot == slot && !it.is_extra, agenda);
        self.members.entry(worker).and_modify(|member| member.is_extra = false);
        self.extras -= 1;
        self.pass_slot_on(slot, agenda);
    }

    /// A worker that has no job waits for its slot. That is not part of its time to start or leave.
    pub fn note_slot_wanted(&mut self, worker: WorkerId, agenda: &mut Agenda) {
        match self.slot_of(worker).map(|slot| slot.tenure) {
            Some(Tenure::Awaited) => {
                self.swap_alarm(worker, Time::NEVER, agenda);
                self.take_place(worker, agenda);
            }
            _ => agenda.push(Action::TellSlot(worker)),
        }
    }

    /// If nobody owns this slot, the worker that has waited longest gets it.
    pub(super) fn pass_slot_on(&mut self, slot: u32, agenda: &mut Agenda) {
        let in_line = self.members.iter_mut().filter(|(_, it)| it.slot == slot && !it.is_extra);
        let first = in_line.min_by_key(|(worker, it)| (!it.owns_slot, **worker));
        let Some((&worker, member)) = first.filter(|(_, it)| !it.owns_slot) else { return };
        member.owns_slot = true;
        agenda.push(Action::TellSlot(worker));
        if member.phase != Phase::Ready && member.alarm == Time::NEVER {
            self.swap_alarm(worker, agenda.now() + self.settings.start_timeout, agenda);
        }
    }

    /// Sends chosen workers away, whether they are ready or still starting.
    pub(super) fn send_away(&mut self, is_chosen: impl Fn(&Member) -> bool, agenda: &mut Agenda) {
        self.end_starts(&is_chosen, agenda);
        self.retire_all(|it| it.phase == Phase::Ready && is_chosen(it), agenda);
    }
}
