//! Maps: jobs that are fed and handed out in batches, in a window that sizes itself.

mod commands;
mod items;
mod resumed;
mod source;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use rustc_hash::FxHashMap;

use super::jobs::{Item, Job, Jobs, Key, State};
use super::rate::foreseen;
use super::settings::Settings;
use crate::channel::board::Traits;
use crate::channel::bundle;
use crate::model::{Batch, DEFAULT_OPTIONS, Error, JobOptions, Outcome, Status, Time, nanos};
use commands::Commands;
use resumed::{Outbox, Resumed};
use source::Source;

/// The window has about this much work for each worker.
const WORK_AHEAD: Duration = Duration::from_millis(10);
const MAX_WINDOW: usize = 1 << 14;
const MAX_WINDOW_BYTES: usize = 16 << 20;

/// A bundle has work for about one part in so many of the time after which it is cut.
const BUNDLE_SHARE: u64 = 10;

/// How many results may pile up behind a slow item before the input is left alone.
const MAX_UNTAKEN: usize = 1 << 16;
const MAX_UNTAKEN_BYTES: usize = 128 << 20;

/// The job for whose failure `fail_fast` cancels the others.
struct Culprit {
    outcome: Outcome,
    item: Option<Item>,
}

#[derive(Default)]
struct Map {
    id: u64,
    options: Option<Arc<JobOptions>>,
    ordered: bool,
    may_bundle: bool,
    is_filter: bool,
    /// How many items the filter has dropped since the last batch.
    left_out: usize,
    /// The items that have finished, by position.
    finished: BTreeMap<u64, Key>,
    /// The position whose turn it is, if the map is ordered.
    turn: u64,
    /// The positions that were handed out before their turn.
    early: BTreeSet<u64>,
    /// Why `fail_fast` has cancelled some of its items.
    culprit: Option<Arc<Culprit>>,
    source: Option<Source>,
    resumed: Resumed,
    /// Only if its items are commands.
    commands: Option<Commands>,
    /// The key, the id and the full size of the last bundle that waited for more items.
    gathering: Option<(Key, u64, usize)>,
    latest_time: Duration,
    fed: u64,
    /// How many items it seems to have, if its options do not say.
    estimate: u64,
    is_fed: bool,
    /// The source has nothing for now, so room is no news.
    is_paused: bool,
    unfinished: usize,
    /// Items that have finished and have not been handed out.
    untaken: usize,
    untaken_bytes: usize,
    /// How many items should be unfinished.
    window: usize,
    /// How many more items the host was told that it may feed.
    granted: usize,
    /// Moving averages over the items.
    nanos: u64,
    bytes: usize,
}

impl Map {
    /// The position and the job that may be handed out next.
    fn next(&self) -> Option<(u64, Key)> {
        let (&index, &key) = self.finished.first_key_value()?;
        (!self.ordered || index == self.turn).then_some((index, key))
    }

    /// How many items to ask the host for, if the pool has room for `pool_room` jobs.
    fn room(&self, pool_room: usize) -> usize {
        let is_full = self.untaken >= MAX_UNTAKEN || self.untaken_bytes >= MAX_UNTAKEN_BYTES;
        // Asking only when half of the window is free makes for few, large batches.
        if self.is_fed || is_full || self.unfinished > self.window / 2 {
            return 0;
        }
        let limit = self.source.as_ref().map_or(usize::MAX, |it| it.limit(self.unfinished));
        let window = self.window + self.resumed.extra_room(self.bytes);
        window.saturating_sub(self.unfinished).min(pool_room).min(limit)
    }

    /// What to hand out in place of `next`: a culprit comes before the items cancelled for it.
    fn culprit_or(&self, next: (u64, Key), jobs: &Jobs) -> (u64, Key) {
        let culprit = self.culprit.as_ref().and_then(|culprit| culprit.item);
        let own = culprit.filter(|item| item.map == self.id);
        match (own, jobs[next.1].state()) {
            (Some(Item { index, .. }), State::Finished(it)) if it.status == Status::Cancelled => {
                self.finished.get(&index).map_or(next, |&key| (index, key))
            }
            _ => next,
        }
    }

    /// Says whether the batch's failure is more than a bad item, and why.
    fn explain(&self, batch: &mut Batch, fail_fast: bool) {
        let Some((_, failure)) = &mut batch.failure else { return };
        let culprit = self.culprit.as_ref().filter(|_| failure.status == Status::Cancelled);
        batch.is_fatal |= failure.is_pools_fault()
            || culprit.is_some()
            || (fail_fast && failure.status.is_failure());
        if let Some(culprit) = culprit.filter(|it| it.item.is_none_or(|item| item.map != self.id)) {
            let why = culprit.outcome.error().unwrap_or_default();
            failure.details_mut().error += &format!(": {why}");
            batch.cause = Some(culprit.outcome.copy_what_fits());
        }
    }

    /// Drops the jobs that are next in line and have nothing for a filter, so that they are no news.
    fn drop_blanks(&mut self, jobs: &mut Jobs) {
        while let Some(next) = self.next().filter(|&(_, key)| jobs[key].is_blank()) {
            self.hand_out(next, jobs, &mut Batch::default());
        }
    }

    fn hand_out(&mut self, (index, key): (u64, Key), jobs: &mut Jobs, batch: &mut Batch) {
        self.finished.remove(&index);
        self.untaken_bytes -= jobs.make_room_for_value(key, &mut batch.values);
        let (is_bundle, mut count) = (jobs[key].traits.has(Traits::BUNDLE), jobs[key].count());
        if matches!(jobs[key].state(), State::Finished(it) if it.status != Status::Ok) {
            batch.failure_input = jobs[key].input_at(index).to_vec();
        }
        if let Some(failure) = jobs.detach_failure(key) {
            (batch.failure, count) = (Some((index, failure)), 1);
            self.finished.insert(index + 1, key);
        } else {
            self.untaken_bytes -= jobs[key].input.len();
            let outcome = jobs.remove(key);
            self.untaken_bytes -= outcome.value.len();
            let mut add = |(index, value): (u64, &[u8])| {
                if self.is_filter && value.is_empty() {
                    self.left_out += 1;
                } else {
                    batch.values.extend_from_slice(value);
                    batch.sizes.push(value.len());
                    batch.indexes.push(index);
                }
            };
            match outcome.status {
                Status::Ok if is_bundle => {
                    (index..).zip(bundle::items(&outcome.value)).take(count).for_each(add)
                }
                Status::Ok => add((index, &outcome.value)),
                _ => batch.failure = Some((index, outcome)),
            }
        }
        self.note_handed_out(index, count);
    }

    fn note_handed_out(&mut self, index: u64, count: usize) {
        self.untaken -= count;
        if index == self.turn {
            self.turn += count as u64;
            while self.early.remove(&self.turn) {
                self.turn += 1;
            }
        } else if self.ordered {
            self.early.extend((index..).take(count));
        }
    }
}

fn unknown(id: u64) -> Error {
    Error::Unknown { what: "map", id }
}

pub(super) struct Maps {
    open: FxHashMap<u64, Map>,
    last_id: u64,
    settings: Settings,
    outbox: Outbox,
    /// The latest one.
    culprit: Option<Arc<Culprit>>,
}

impl Maps {
    pub fn new(settings: &Settings) -> Self {
        let (open, settings) = (FxHashMap::default(), settings.clone());
        Self { open, last_id: 0, settings, outbox: Outbox::default(), culprit: None }
    }

    fn smallest_window(&self, workers: usize) -> usize {
        // There is no telling how many workers other machines have.
        if self.settings.is_remote { MAX_WINDOW / 16 } else { 2 * workers }
    }

    pub fn open(&mut self, options: Option<Arc<JobOptions>>, ordered: bool, workers: usize) -> u64 {
        let may_bundle =
            self.settings.may_bundle && options.as_deref().is_none_or(JobOptions::may_bundle);
        let window = self.smallest_window(workers);
        self.last_id += 1;
        let id = self.last_id;
        let is_filter = options.as_ref().is_some_and(|options| options.filter);
        let map = Map { id, options, ordered, may_bundle, is_filter, window, ..Map::default() };
        self.open.insert(id, map);
        id
    }

    /// How many of a map's items to put into one bundle. Below 2, none.
    pub fn bundle_size(&self, id: u64, workers: usize) -> usize {
        let Some(map) = self.open.get(&id).filter(|map| map.may_bundle && map.nanos > 0) else {
            return 0;
        };
        let limit = map.options.as_deref().unwrap_or(&DEFAULT_OPTIONS).bundle_limit();
        let by_time = (nanos(limit) / BUNDLE_SHARE / map.nanos) as usize;
        by_time.min(map.window / (4 * workers)).min(bundle::MAX_ITEMS)
    }

    /// Whether a map takes `count` more items.
    pub fn check_feed(&self, id: u64, count: usize, pool_room: usize) -> Result<(), Error> {
        let map = self.open.get(&id).ok_or(unknown(id))?;
        if map.is_fed && count > 0 {
            return Err(Error::invalid("the map already has its last item"));
        }
        if count > pool_room.max(map.granted) {
            return Err(Error::Full { option: "max_queue", limit: self.settings.max_queue });
        }
        Ok(())
    }

    /// Takes `count` more items or none. Returns their options, and the position of the first.
    pub fn feed(
        &mut self,
        id: u64,
        count: usize,
        last: bool,
        pool_room: usize,
    ) -> Result<(Option<Arc<JobOptions>>, u64), Error> {
        self.check_feed(id, count, pool_room)?;
        let map = self.open.get_mut(&id).ok_or(unknown(id))?;
        map.granted = map.granted.saturating_sub(count);
        map.is_fed |= last;
        map.unfinished += count;
        map.fed += count as u64;
        Ok((map.options.clone(), map.fed - count as u64))
    }

    /// Takes one more item, if there is room for it.
    #[inline]
    pub fn feed_one(&mut self, id: u64, pool_room: usize) -> bool {
        let Some(map) = self.open.get_mut(&id).filter(|_| pool_room > 0) else { return false };
        map.granted = map.granted.saturating_sub(1);
        map.unfinished += 1;
        map.fed += 1;
        true
    }

    #[inline]
    pub fn gathering(&self, id: u64) -> Option<(Key, u64, usize)> {
        self.open.get(&id)?.gathering
    }

    pub fn set_gathering(&mut self, id: u64, bundle: (Key, u64, usize)) {
        self.open.entry(id).and_modify(|map| map.gathering = Some(bundle));
    }

    /// This job has set off `fail_fast`.
    pub fn note_culprit(&mut self, job: &Job) {
        if let State::Finished(outcome) = job.state() {
            let culprit = Culprit { outcome: outcome.copy_what_fits(), item: job.item };
            self.culprit = Some(Arc::new(culprit));
        }
    }

    /// An item of this map is cancelled for the latest culprit.
    pub fn note_struck(&mut self, id: u64) {
        if let Some(map) = self.open.get_mut(&id).filter(|map| map.culprit.is_none()) {
            map.culprit.clone_from(&self.culprit);
        }
    }

    pub fn is_new(&self, id: u64) -> Result<bool, Error> {
        self.open.get(&id).map(|map| map.fed == 0 && !map.is_fed).ok_or(unknown(id))
    }

    pub fn takes_sheaves(&self, id: u64) -> bool {
        let has_journal = |map: &Map| map.options.as_ref().is_some_and(|it| it.journal.is_some());
        self.open.get(&id).is_some_and(|map| map.may_bundle && !has_journal(map))
    }

    pub fn expect(&mut self, id: u64, more: u64) {
        self.open.entry(id).and_modify(|map| map.estimate = map.fed.saturating_add(more));
    }

    pub fn pause(&mut self, id: u64, paused: bool) -> Result<(), Error> {
        self.open.get_mut(&id).map(|map| map.is_paused = paused).ok_or(unknown(id))
    }

    /// See `Source::resume`. The pace of a map's source counts from the first call on.
    pub fn resume(&mut self, id: u64, now: Time, is_starting: bool) -> Option<Duration> {
        let map = self.open.get_mut(&id).filter(|map| !map.is_fed)?;
        let has_length = map.options.as_ref().is_some_and(|options| options.expected_items > 0);
        let source = map.source.get_or_insert_with(|| Source::new(has_length));
        source.resume(now, map.fed, map.latest_time, is_starting)
    }

    /// The host has been given this batch.
    pub fn note_batch(&mut self, id: u64, batch: &Batch, now: Time) {
        if let Some(Map { source: Some(source), fed, .. }) = self.open.get_mut(&id) {
            source.note_batch(now, *fed, batch.room > 0, batch.has_results());
        }
    }

    #[inline]
    pub fn note_input(&mut self, id: u64, bytes: usize) {
        self.open.entry(id).and_modify(|map| map.bytes = (map.bytes * 7 + bytes) / 8);
    }

    #[inline]
    pub fn note_time(&mut self, item: Option<Item>, took: Duration) {
        self.note_times(item, took, 1);
    }

    /// So many items have taken this long on average.
    #[inline]
    pub fn note_times(&mut self, item: Option<Item>, took: Duration, count: usize) {
        if let Some(map) = item.and_then(|item| self.open.get_mut(&item.map)) {
            map.latest_time = took;
            let took = nanos(took.min(WORK_AHEAD)).max(1);
            // A slow bundle may only have waited for a core, but a quick one is proof.
            let weight = match map.nanos {
                0 => 16,
                _ if took < map.nanos => count.clamp(1, 8) as u64,
                _ => 1,
            };
            map.nanos = (map.nanos * (16 - weight) + took * weight).div_ceil(16);
        }
    }

    /// Keeps a finished job with a result of `size` bytes for its map, or drops it if that is closed.
    #[inline]
    pub fn note_finished(&mut self, key: Key, item: Item, size: usize, jobs: &mut Jobs) {
        let Some(map) = self.open.get_mut(&item.map) else { return drop(jobs.remove(key)) };
        let count = jobs[key].count();
        let size = size + map.commands.as_ref().map_or(0, |_| jobs[key].output_size());
        self.outbox.note_finished(map, &jobs[key], item.index);
        map.unfinished -= count;
        map.untaken += count;
        map.untaken_bytes += size + jobs[key].input.len();
        map.bytes = map.bytes.max(size / count);
        map.finished.insert(item.index, key);
        if map.is_filter {
            map.drop_blanks(jobs);
        }
    }

    /// How many items the open maps have announced and not been fed.
    pub fn items_to_come(&self) -> u64 {
        let expected = |map: &Map| map.options.as_ref().map_or(0, |options| options.expected_items);
        let unfed = self.open.values().filter(|map| !map.is_fed);
        unfed.map(|map| expected(map).max(map.estimate).saturating_sub(map.fed)).sum()
    }

    /// Whether `next_batch` has anything to say.
    pub fn is_ready(&self, id: u64, pool_room: usize) -> Result<bool, Error> {
        let map = self.open.get(&id).ok_or(unknown(id))?;
        if map.unfinished + map.untaken == 0 && map.left_out > 0 {
            return Ok(true);
        }
        if map.is_fed && map.unfinished + map.untaken == 0 {
            return Err(Error::Empty);
        }
        Ok(map.next().is_some()
            || map.next_recorded().is_some()
            || (!map.is_paused && map.room(pool_room) > 0))
    }

    /// Hands out the results that are next in line, up to the first failure.
    pub fn next_batch(
        &mut self,
        id: u64,
        jobs: &mut Jobs,
        workers: usize,
        pool_room: usize,
    ) -> Batch {
        let (mut batch, smallest) = (Batch::default(), self.smallest_window(workers));
        let Some(map) = self.open.get_mut(&id) else { return batch };
        let is_for_room =
            map.source.as_ref().is_some_and(Source::is_due) && map.room(pool_room) > 0;
        let mut recorded_bytes = 0;
        while batch.failure.is_none() && !is_for_room {
            map.hand_out_recorded(&mut batch, &mut recorded_bytes);
            let Some(next) = map.next() else { break };
            let next = map.culprit_or(next, jobs);
            match map.commands {
                Some(_) => map.hand_out_command(next, self.settings.fail_fast, jobs, &mut batch),
                None => map.hand_out(next, jobs, &mut batch),
            }
        }
        batch.left_out = std::mem::take(&mut map.left_out);
        map.explain(&mut batch, self.settings.fail_fast);
        if map.unfinished + map.untaken == 0 {
            map.culprit = None;
        }
        if map.nanos > 0 && map.room(pool_room) > 0 {
            let ahead = if map.commands.is_some() { commands::WORK_AHEAD } else { WORK_AHEAD };
            let by_time = (nanos(ahead) / map.nanos) as usize * workers;
            let by_size = MAX_WINDOW_BYTES / map.bytes.max(1);
            let rates = [self.settings.rate, map.options.as_ref().and_then(|it| it.rate)];
            let most = rates.into_iter().flatten().map(foreseen).fold(MAX_WINDOW, usize::min);
            // Each step is a round trip. Only a source without a length minds being read far ahead.
            let has_length = map.options.as_ref().is_some_and(|it| it.expected_items > 0);
            let growth = if has_length || map.estimate > 0 { 4 } else { 2 };
            map.window = by_time.min(by_size).min(growth * map.window).min(most).max(smallest);
        }
        if !batch.has_results() || map.source.as_ref().is_none_or(Source::may_mix) {
            batch.room = map.room(pool_room);
        }
        map.granted = batch.room;
        batch
    }

    /// Drops a map and its results. Returns whether some of its items are unfinished.
    pub fn close(&mut self, id: u64, jobs: &mut Jobs) -> Result<bool, Error> {
        let map = self.open.remove(&id).ok_or(unknown(id))?;
        self.outbox.note_closed(&map);
        map.finished.into_values().for_each(|key| drop(jobs.remove(key)));
        Ok(map.unfinished > 0)
    }
}
