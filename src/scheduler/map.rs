//! Maps: jobs that are fed and handed out in batches, in a window that sizes itself.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::job::{Item, Key, State, Verdict};
use super::{Scheduler, Work};
use crate::channel::board::Traits;
use crate::channel::bundle;
use crate::model::{Batch, Error, JobOptions, Status};

/// The window holds about this much work for each worker.
const WORK_AHEAD: Duration = Duration::from_millis(10);
const MAX_WINDOW: usize = 1 << 14;
const MAX_WINDOW_BYTES: usize = 16 << 20;

/// A bundle holds about this much work.
const BUNDLE_TIME: Duration = Duration::from_micros(500);

/// How many results may pile up behind a slow item before the input is left alone.
const MAX_HELD: usize = 1 << 16;
const MAX_HELD_BYTES: usize = 128 << 20;

pub(super) struct Map {
    options: Option<Arc<JobOptions>>,
    ordered: bool,
    may_bundle: bool,
    /// The items that have finished, by position.
    finished: BTreeMap<u64, Key>,
    handed_out: u64,
    fed: u64,
    is_fed: bool,
    unfinished: usize,
    held: usize,
    held_bytes: usize,
    /// How many items should be unfinished.
    window: usize,
    /// How many more items the host was told that it may feed.
    granted: usize,
    /// Moving averages over the items.
    nanos: u64,
    bytes: usize,
}

impl Map {
    /// The job that may be handed out next.
    fn next(&self) -> Option<Key> {
        let (&index, &key) = self.finished.first_key_value()?;
        (!self.ordered || index == self.handed_out).then_some(key)
    }
}

fn unknown(id: u64) -> Error {
    Error::Unknown { what: "map", id }
}

impl Scheduler {
    fn smallest_window(&self) -> usize {
        // There is no telling how many workers other machines have.
        if self.settings.is_remote { MAX_WINDOW / 16 } else { 2 * self.settings.max_workers }
    }

    pub fn map_open(&mut self, options: &JobOptions, ordered: bool) -> Result<u64, Error> {
        self.check_open()?;
        if options.is_in_graph() {
            return Err(Error::invalid("the items of a map take no name, labels, after or hold"));
        }
        let map = Map {
            options: self.share(options),
            ordered,
            may_bundle: self.settings.may_bundle
                && JobOptions { expected_items: 0, ..options.clone() } == JobOptions::DEFAULT,
            finished: BTreeMap::new(),
            handed_out: 0,
            fed: 0,
            is_fed: false,
            unfinished: 0,
            held: 0,
            held_bytes: 0,
            window: self.smallest_window(),
            granted: 0,
            nanos: 0,
            bytes: 0,
        };
        self.last_map += 1;
        self.maps.insert(self.last_map, map);
        Ok(self.last_map)
    }

    /// How many of a map's items to put into one bundle. Below 2, none.
    pub fn bundle_size(&self, id: u64) -> usize {
        let Some(map) = self.maps.get(&id).filter(|map| map.may_bundle && map.nanos > 0) else {
            return 0;
        };
        let by_time = (BUNDLE_TIME.as_nanos() as u64 / map.nanos) as usize;
        by_time.min(map.window / (4 * self.settings.max_workers)).min(bundle::MAX_ITEMS)
    }

    /// Accepts all of `items` or none. Returns the id of the last job that was accepted.
    pub fn map_feed(&mut self, id: u64, items: Vec<Work>, last: bool) -> Result<u64, Error> {
        let (room, count) = (self.room(), items.iter().map(Work::count).sum::<usize>());
        if count > 0 {
            self.check_open()?;
        }
        let map = self.maps.get_mut(&id).ok_or(unknown(id))?;
        if map.is_fed && count > 0 {
            return Err(Error::invalid("the map already has its last item"));
        }
        if count > room.max(map.granted) {
            return Err(Error::Full { option: "max_queue", limit: self.settings.max_queue });
        }
        map.granted = map.granted.saturating_sub(count);
        map.is_fed |= last;
        map.unfinished += count;
        let (options, mut index) = (map.options.clone(), map.fed);
        map.fed += count as u64;
        for work in items {
            let (key, rejection) =
                self.insert(work, options.clone(), Some(Item { map: id, index }));
            let job = &self.jobs[key];
            index += job.count as u64;
            if let Some(map) = self.maps.get_mut(&id) {
                map.bytes = (map.bytes * 7 + job.input.len() / job.count) / 8;
            }
            self.admit(key, rejection);
        }
        Ok(self.last_id)
    }

    #[inline]
    pub(super) fn time_item(&mut self, key: Key, took: Duration) {
        if let Some(map) = self.jobs[key].item.and_then(|item| self.maps.get_mut(&item.map)) {
            let took = took.min(WORK_AHEAD).as_nanos() as u64;
            map.nanos =
                if map.nanos == 0 { took.max(1) } else { (map.nanos * 15 + took).div_ceil(16) };
        }
    }

    #[inline]
    pub(super) fn finish_item(&mut self, key: Key, item: Item, size: usize) {
        let Some(map) = self.maps.get_mut(&item.map) else { return drop(self.forget(key)) };
        let count = self.jobs[key].count;
        map.unfinished -= count;
        map.held += count;
        map.held_bytes += size;
        map.bytes = map.bytes.max(size / count);
        map.finished.insert(item.index, key);
    }

    /// How many items the open maps have announced and not been fed.
    pub(super) fn items_to_come(&self) -> u64 {
        let expected = |map: &Map| map.options.as_ref().map_or(0, |options| options.expected_items);
        self.maps
            .values()
            .filter(|map| !map.is_fed)
            .map(|map| expected(map).saturating_sub(map.fed))
            .sum()
    }

    fn map_room(&self, map: &Map) -> usize {
        let is_stuffed = map.held >= MAX_HELD || map.held_bytes >= MAX_HELD_BYTES;
        // Asking only when half of the window is free makes for few, large batches.
        if map.is_fed || is_stuffed || map.unfinished > map.window / 2 {
            return 0;
        }
        map.window.saturating_sub(map.unfinished).min(self.room())
    }

    /// Whether `map_next` has anything to say.
    pub fn map_is_ready(&self, id: u64) -> Result<bool, Error> {
        let map = self.maps.get(&id).ok_or(unknown(id))?;
        if map.is_fed && map.unfinished + map.held == 0 {
            return Err(Error::Empty);
        }
        Ok(map.next().is_some() || self.map_room(map) > 0)
    }

    /// Hands out the results that are next in line, up to the first failure.
    pub fn map_next(&mut self, id: u64) -> Batch {
        let mut batch = Batch::default();
        let Some(mut map) = self.maps.remove(&id) else { return batch };
        while batch.failure.is_none()
            && let Some(key) = map.next()
        {
            self.hand_out(&mut map, key, &mut batch);
        }
        if map.nanos > 0 && self.map_room(&map) > 0 {
            let by_time =
                (WORK_AHEAD.as_nanos() as u64 / map.nanos) as usize * self.settings.max_workers;
            let by_size = MAX_WINDOW_BYTES / map.bytes.max(1);
            map.window = by_time
                .min(by_size)
                .min(2 * map.window)
                .min(MAX_WINDOW)
                .max(self.smallest_window());
        }
        batch.room = self.map_room(&map);
        map.granted = batch.room;
        self.maps.insert(id, map);
        batch
    }

    fn hand_out(&mut self, map: &mut Map, key: Key, batch: &mut Batch) {
        let Some((index, _)) = map.finished.pop_first() else { return };
        let job = &mut self.jobs[key];
        let (is_bundle, mut count) = (job.traits.has(Traits::BUNDLE), job.count);
        match &mut job.state {
            // A bundle that was cancelled or refused stands for as many failures.
            State::Finished(outcome) if outcome.status != Status::Ok && count > 1 => {
                batch.failure = Some((index, outcome.clone()));
                (outcome.job, job.count, count) = (outcome.job + 1, count - 1, 1);
                map.finished.insert(index + 1, key);
            }
            _ => {
                let outcome = self.forget(key);
                map.held_bytes -= outcome.value.len();
                let mut add = |value: &[u8]| {
                    batch.values.extend_from_slice(value);
                    batch.sizes.push(value.len());
                };
                match outcome.status {
                    Status::Ok if is_bundle => {
                        bundle::items(&outcome.value).take(count).for_each(add)
                    }
                    Status::Ok => add(&outcome.value),
                    _ => batch.failure = Some((index, outcome)),
                }
                batch.indexes.extend((index..).take(batch.sizes.len() - batch.indexes.len()));
            }
        }
        map.held -= count;
        map.handed_out += count as u64;
    }

    pub fn map_close(&mut self, id: u64) -> Result<(), Error> {
        let map = self.maps.remove(&id).ok_or(unknown(id))?;
        for key in map.finished.into_values() {
            self.forget(key);
        }
        if map.unfinished > 0 {
            self.end_all(&Verdict::cancelled(), |job| job.item.is_some_and(|item| item.map == id));
        }
        Ok(())
    }
}
