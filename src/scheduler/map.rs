//! Maps: jobs that are fed and handed out in batches, in a window that sizes itself.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use super::job::{Item, Key, Verdict};
use super::{Scheduler, Work};
use crate::model::{Batch, Error, JobOptions, Status};

/// The window holds about this much work for each worker.
const WORK_AHEAD: Duration = Duration::from_millis(10);
const MAX_WINDOW: usize = 4096;
const MAX_WINDOW_BYTES: usize = 16 << 20;

/// How many results may pile up behind a slow item before the input is left alone.
const MAX_HELD: usize = 1 << 16;
const MAX_HELD_BYTES: usize = 128 << 20;

pub(super) struct Map {
    options: Option<Arc<JobOptions>>,
    ordered: bool,
    /// The items to hand out, first to last. Unless `ordered`, only those that have finished.
    line: VecDeque<Key>,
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

fn unknown(id: u64) -> Error {
    Error::Unknown { what: "map", id }
}

impl Scheduler {
    fn smallest_window(&self) -> usize {
        // There is no telling how many workers other machines have.
        if self.settings.is_remote { MAX_WINDOW / 4 } else { 2 * self.settings.max_workers }
    }

    pub fn map_open(&mut self, options: &JobOptions, ordered: bool) -> Result<u64, Error> {
        self.check_open()?;
        if options.is_in_graph() {
            return Err(Error::invalid("the items of a map take no name, labels, after or hold"));
        }
        let map = Map {
            options: self.share(options),
            ordered,
            line: VecDeque::new(),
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

    /// Accepts all of `items` or none. Returns the id of the last job that was accepted.
    pub fn map_feed(&mut self, id: u64, items: Vec<Work>, last: bool) -> Result<u64, Error> {
        let room = self.room();
        if !items.is_empty() {
            self.check_open()?;
        }
        let map = self.maps.get_mut(&id).ok_or(unknown(id))?;
        if map.is_fed && !items.is_empty() {
            return Err(Error::invalid("the map already has its last item"));
        }
        if items.len() > room.max(map.granted) {
            return Err(Error::Full { option: "max_queue", limit: self.settings.max_queue });
        }
        map.granted = map.granted.saturating_sub(items.len());
        map.is_fed |= last;
        map.unfinished += items.len();
        let (options, first) = (map.options.clone(), map.fed);
        map.fed += items.len() as u64;
        for (index, work) in (first..).zip(items) {
            let (key, rejection) =
                self.insert(work, options.clone(), Some(Item { map: id, index }));
            if let Some(map) = self.maps.get_mut(&id) {
                map.bytes = (map.bytes * 7 + self.jobs[key].input.len()) / 8;
                map.line.extend(map.ordered.then_some(key));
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
        map.unfinished -= 1;
        map.held += 1;
        map.held_bytes += size;
        map.bytes = map.bytes.max(size);
        map.line.extend((!map.ordered).then_some(key));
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
        Ok(map.line.front().is_some_and(|&key| self.jobs[key].is_finished())
            || self.map_room(map) > 0)
    }

    /// Hands out the results that are next in line, up to the first failure.
    pub fn map_next(&mut self, id: u64) -> Batch {
        let mut batch = Batch::default();
        let Some(mut map) = self.maps.remove(&id) else { return batch };
        while let Some(&key) = map.line.front().filter(|&&key| self.jobs[key].is_finished()) {
            let index = self.jobs[key].item.map_or(0, |item| item.index);
            let outcome = self.forget(key);
            map.line.pop_front();
            map.held -= 1;
            map.held_bytes -= outcome.value.len();
            if outcome.status != Status::Ok {
                batch.failure = Some((index, outcome));
                break;
            }
            batch.values.extend_from_slice(&outcome.value);
            batch.sizes.push(outcome.value.len());
            batch.indexes.push(index);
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

    pub fn map_close(&mut self, id: u64) -> Result<(), Error> {
        let map = self.maps.remove(&id).ok_or(unknown(id))?;
        for key in map.line {
            if self.jobs[key].is_finished() {
                self.forget(key);
            }
        }
        if map.unfinished > 0 {
            self.end_all(&Verdict::cancelled(), |job| job.item.is_some_and(|item| item.map == id));
        }
        Ok(())
    }
}
