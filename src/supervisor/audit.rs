//! Finds offers that went missing: claimed by a worker that died before it said so, or
//! overwritten by a stray write.

use std::time::Duration;

use super::Supervisor;
use super::link::{Activity, Link, Standing};
use crate::channel::mailbox::ClaimState;
use crate::model::{Exit, OfferId, Time};
use crate::scheduler::Scheduler;
use crate::sys;

/// How soon to look again at a claim that a worker is in the middle of.
const RECHECK: Duration = Duration::from_millis(5);

impl Supervisor {
    /// The offers that no live worker has or can get, and whether there may be more of them.
    fn lost_offers(&mut self, scheduler: &mut Scheduler) -> (Vec<OfferId>, bool) {
        // A worker records its claim on an offer before it takes it, and lets go only after it has owned up.
        // So these three looks, in this order, cannot all miss it.
        let mut lost = self.board.missing();
        if lost.is_empty() {
            return (lost, false);
        }
        let claimed: Vec<_> =
            self.links.iter().filter_map(|link| link.mailbox.claimed(ClaimState::Active)).collect();
        self.collect(scheduler);
        lost.retain(|&offer_id| self.board.is_unaccounted(offer_id));
        let count = lost.len();
        lost.retain(|offer_id| !claimed.contains(offer_id));
        let is_unsure = lost.len() < count;
        (lost, is_unsure)
    }

    /// Has lost offers made again. None of them had begun.
    pub(super) fn audit(&mut self, scheduler: &mut Scheduler) {
        let (lost, is_unsure) = self.lost_offers(scheduler);
        self.audit_at = if is_unsure { sys::now() + RECHECK } else { Time::NEVER };
        if lost.is_empty() {
            return;
        }
        for link in &mut self.links {
            if link.mailbox.is_overwritten() && link.standing != Standing::Corrupt {
                link.disown(&mut self.keeper);
            }
        }
        // What a corrupt worker took is settled when it is gone.
        if self.links.iter().all(|link| link.standing != Standing::Corrupt) {
            for offer_id in lost.into_iter().rev() {
                self.board
                    .account(offer_id)
                    .into_iter()
                    .for_each(|key| scheduler.handle_returned(key));
            }
        }
    }

    /// Ends the jobs that a worker may have begun before it overwrote its record of them.
    pub(super) fn blame_overwrite(
        &mut self,
        link: &Link,
        exit: Option<Exit>,
        scheduler: &mut Scheduler,
    ) {
        let (mut blamed, _) = self.lost_offers(scheduler);
        let oldest = blamed.first().copied();
        let last_taken = link.mailbox.claimed(ClaimState::Overwritten);
        blamed.retain(|&offer_id| self.board.was_taken(offer_id) || Some(offer_id) <= last_taken);
        if blamed.is_empty() && last_taken.is_none() && matches!(link.activity, Activity::Free) {
            // Something that it ran did this, and workers take the oldest job first.
            blamed.extend(oldest);
        }
        for key in blamed.into_iter().filter_map(|offer_id| self.board.account(offer_id)) {
            scheduler.handle_lost(key, link.crash(exit));
        }
    }
}
