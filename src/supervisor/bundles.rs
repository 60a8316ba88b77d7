//! Reading the results of a worker's bundle, and cutting the bundle short.

use super::Supervisor;
use super::link::{Link, Standing, make_room};
use crate::channel::mailbox::ClaimState;
use crate::channel::{Corrupt, bundle};
use crate::model::{OfferId, WorkerId};
use crate::scheduler::Scheduler;

impl Supervisor {
    /// Once the worker's claim is changed, its results tell the last item that it can begin.
    pub(super) fn cut(&mut self, worker: WorkerId, offer_id: OfferId, scheduler: &mut Scheduler) {
        let Some(link) = self.link(worker) else { return };
        let is_cut = link.mailbox.change_claim(offer_id, ClaimState::Interrupted);
        let Some(index) = self.catch_up(worker, offer_id, scheduler) else { return };
        if is_cut {
            scheduler.handle_cut(worker, &mut self.links[index].results);
        } else {
            // It has let go, so the bundle's end had to be in the mailbox.
            self.links[index].disown(&mut self.keeper);
        }
    }

    /// Reads all that a worker has published, also the results that it has not told of.
    /// Returns the place of its link, if it still runs this offer and is not being stopped.
    pub(super) fn catch_up(
        &mut self,
        worker: WorkerId,
        offer_id: OfferId,
        scheduler: &mut Scheduler,
    ) -> Option<usize> {
        let index = self.links.iter().position(|link| link.worker == worker)?;
        let link = &mut self.links[index];
        // If the messages then show no end of this offer, these results are not a later one's.
        let end = link.mailbox.results_in.look();
        link.collect(&mut self.board, scheduler, &mut self.keeper);
        if !link.is_running(offer_id) || !link.is_heard() {
            return None;
        }
        let added = link.mailbox.check_seal().and_then(|()| link.add_results(end));
        added.inspect_err(|Corrupt| link.disown(&mut self.keeper)).ok().map(|()| index)
    }
}

impl Link {
    /// Takes in the results that a worker had published when it died.
    pub(super) fn add_last_results(&mut self) {
        if self.is_heard() && self.add_results(self.mailbox.results_in.look()).is_err() {
            self.standing = Standing::Corrupt;
        }
    }

    /// Takes in the ring of results up to this position.
    pub(super) fn add_results(&mut self, end: u64) -> Result<(), Corrupt> {
        let size = self.mailbox.results_in.reach(end)?;
        if !self.has_room_for_results(size) {
            self.mailbox.results_in.skip();
            return Ok(());
        }
        let count = self.mailbox.results_in.take(&mut self.results.bundle)?;
        self.count_results(count)
    }

    /// Takes in a result that came as a message.
    pub(super) fn add_item(&mut self) -> Result<(), Corrupt> {
        // The time until the next large result is the next item's own.
        self.last_piece = None;
        if !self.has_room_for_results(self.body.len()) {
            return Ok(());
        }
        bundle::push(&mut self.results.bundle, &self.body);
        self.count_results(1)
    }

    fn has_room_for_results(&mut self, size: usize) -> bool {
        let results = &mut self.results;
        if size > 0
            && !results.is_incomplete
            && !make_room(&mut results.bundle, size + bundle::OVERHEAD)
        {
            self.shortage.get_or_insert(("a result", size));
            // The worker goes on, so the items behind this one must not run again.
            results.is_incomplete = true;
        }
        !results.is_incomplete
    }

    fn count_results(&mut self, count: usize) -> Result<(), Corrupt> {
        self.results.count += count;
        if self.results.count <= bundle::MAX_ITEMS { Ok(()) } else { Err(Corrupt) }
    }
}
