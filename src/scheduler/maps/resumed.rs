//! What a map with a journal has beside its jobs: the items whose results the journal has already,
//! and the digests under which the others will be recorded.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::{MAX_WINDOW_BYTES, Map, Maps, unknown};
use crate::channel::board::Traits;
use crate::channel::bundle;
use crate::model::{Batch, Digest, Error, Record, Recorded, Status};
use crate::scheduler::jobs::{Job, State};

/// A batch takes no further result from the journal once it has so many bytes of them.
const BATCH_BYTES: usize = 1 << 20;

/// The most room that a map gives beyond its window, for items that the journal is likely to have.
const MAX_EXTRA_ROOM: usize = 2048;

#[derive(Default)]
pub(super) struct Resumed {
    /// The recorded items that have not been handed out, by position.
    recorded: VecDeque<(u64, Recorded)>,
    /// How many of the latest items were recorded ones.
    streak: usize,
    /// Of the unfinished items, by position.
    digests: FxHashMap<u64, Digest>,
}

impl Resumed {
    /// Recorded items take no worker, so the window is no measure of how many to ask for.
    #[inline]
    pub fn extra_room(&self, item_bytes: usize) -> usize {
        if self.streak == 0 || !self.recorded.is_empty() {
            return 0;
        }
        self.streak.min(MAX_EXTRA_ROOM).min(MAX_WINDOW_BYTES / item_bytes.max(1))
    }
}

impl Map {
    /// The recorded item that may be handed out next.
    #[inline]
    pub(super) fn next_recorded(&self) -> Option<(u64, Recorded)> {
        self.resumed.recorded.front().copied().filter(|it| !self.ordered || it.0 == self.turn)
    }

    /// Hands out the recorded items that are next in line, until `bytes` says that the batch is
    /// full. The batch gets the places of their results, which the host then reads.
    #[inline]
    pub(super) fn hand_out_recorded(&mut self, batch: &mut Batch, bytes: &mut usize) {
        while let Some((index, recorded)) = self.next_recorded().filter(|_| *bytes < BATCH_BYTES) {
            self.resumed.recorded.pop_front();
            if self.is_filter && recorded.size == 0 {
                self.left_out += 1;
            } else {
                batch.recorded.push((batch.values.len(), recorded));
                batch.sizes.push(recorded.size);
                batch.indexes.push(index);
                *bytes += recorded.size;
            }
            self.note_handed_out(index, 1);
        }
    }
}

/// What all maps have for their journals.
#[derive(Default)]
pub(super) struct Outbox {
    /// How many unfinished items will be recorded.
    awaited: usize,
    records: Vec<(u64, Vec<Record>)>,
    /// How many items did not run because a journal had them.
    skipped: u64,
}

impl Outbox {
    /// Makes records of a map's finished job, if that is ok.
    #[inline]
    pub fn note_finished(&mut self, map: &mut Map, job: &Job, first: u64) {
        if !map.resumed.digests.is_empty() {
            self.record(map, job, first);
        }
    }

    fn record(&mut self, map: &mut Map, job: &Job, first: u64) {
        let State::Finished(outcome) = job.state() else { return };
        let (mut bundled, mut records) = (bundle::items(&outcome.value), Vec::new());
        for index in (first..).take(job.count()) {
            let is_bundle = job.traits.has(Traits::BUNDLE);
            let value = match outcome.status {
                Status::Ok if is_bundle => bundled.next(),
                Status::Ok => Some(&outcome.value[..]),
                _ => None,
            };
            let Some(digest) = map.resumed.digests.remove(&index) else { continue };
            self.awaited -= 1;
            records.extend(value.map(|value| match map.commands {
                Some(_) => Record::of_command(digest, index, outcome),
                None => Record::new(digest, index, value),
            }));
        }
        if !records.is_empty() {
            self.records.push((map.id, records));
        }
    }

    pub fn note_closed(&mut self, map: &Map) {
        self.awaited -= map.resumed.digests.len();
    }
}

impl Maps {
    /// Takes items whose results the journal has. Their inputs had `bytes` on average.
    pub fn feed_recorded(
        &mut self,
        id: u64,
        items: Vec<Recorded>,
        bytes: usize,
    ) -> Result<(), Error> {
        let (map, count) = (self.open.get_mut(&id).ok_or(unknown(id))?, items.len());
        map.resumed.recorded.extend((map.fed..).zip(items));
        map.resumed.streak += count;
        map.granted = map.granted.saturating_sub(count);
        map.fed += count as u64;
        map.untaken += count;
        self.outbox.skipped += count as u64;
        self.note_input(id, bytes);
        Ok(())
    }

    /// The next items that a map is fed are to be recorded under these digests.
    pub fn expect_records(&mut self, id: u64, digests: Vec<Digest>) -> Result<(), Error> {
        let map = self.open.get_mut(&id).ok_or(unknown(id))?;
        map.resumed.streak = 0;
        self.outbox.awaited += digests.len();
        map.resumed.digests.extend((map.fed..).zip(digests));
        Ok(())
    }

    /// Whether an item will be recorded when it ends.
    #[inline]
    pub fn awaits_records(&self) -> bool {
        self.outbox.awaited > 0
    }

    /// The records of the items that have ended, each run of them with its map.
    #[inline]
    pub fn take_records(&mut self) -> Vec<(u64, Vec<Record>)> {
        std::mem::take(&mut self.outbox.records)
    }

    #[inline]
    pub fn skipped(&self) -> u64 {
        self.outbox.skipped
    }
}
