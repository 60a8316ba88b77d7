//! The host's side of maps: feed them, hand out their results, close them.

use std::time::Duration;

use crate::channel::bundle;
use crate::model::{Batch, Bytes, Error, JobOptions, Status, Time};
use crate::scheduler::Scheduler;
use crate::scheduler::jobs::{EarlyEnd, Item, Key, State, Work};

/// Quick items that are fed one by one wait this long at the most for others to share a bundle.
const GATHER_TIME: Duration = Duration::from_millis(4);

impl Scheduler {
    /// A bundle takes no further item once it is this large.
    pub const BUNDLE_BYTES: usize = 1 << 16;

    /// Whether `map_open` would succeed.
    pub fn check_map(&self, options: &JobOptions) -> Result<(), Error> {
        self.check_open()?;
        if options.is_in_graph() {
            return Err(Error::invalid("the items of a map take no name, labels, after or hold"));
        }
        Ok(())
    }

    pub fn map_open(&mut self, options: &JobOptions, ordered: bool) -> Result<u64, Error> {
        self.check_map(options)?;
        let map = self.maps.open(self.jobs.share(options), ordered, self.workers.limit());
        options.rate.inspect(|&rate| self.gate.add_map(map, rate));
        Ok(map)
    }

    pub fn bundle_size(&self, map: u64) -> usize {
        self.maps.bundle_size(map, self.workers.limit())
    }

    /// Accepts all of `items` or none. Returns the id of the last job that was accepted.
    pub fn map_feed(&mut self, map: u64, items: Vec<Work>, last: bool) -> Result<u64, Error> {
        let count = items.iter().map(Work::count).sum();
        if count > 0 {
            self.check_open()?;
        }
        let (options, mut index) = self.maps.feed(map, count, last, self.room())?;
        self.send_gathered(map);
        for work in items {
            let key = self.jobs.insert(work, options.clone(), Some(Item { map, index }));
            let job = &self.jobs[key];
            index += job.count() as u64;
            self.maps.note_input(map, job.input.len() / job.count());
            if self.jobs.culprit().is_some() {
                self.maps.note_struck(map);
            }
            self.admit(key);
        }
        Ok(self.jobs.last_id())
    }

    /// Accepts one short item into a new bundle, which waits a moment for `map_gather`.
    pub fn map_begin_gathering(&mut self, map: u64, input: &[u8]) -> Result<(), Error> {
        let mut inputs = Vec::new();
        bundle::push(&mut inputs, input);
        let work = Work::Bundle(Bytes::from_vec(inputs), 1);
        if self.is_closed || self.is_broken() || self.jobs.culprit().is_some() {
            return self.map_feed(map, vec![work], false).map(drop);
        }
        let (options, index) = self.maps.feed(map, 1, false, self.room())?;
        self.send_gathered(map);
        self.maps.note_input(map, input.len());
        let key = self.jobs.insert(work, options, Some(Item { map, index }));
        self.jobs.set_state(key, State::Delayed);
        self.set_alarm(key, self.agenda.now() + GATHER_TIME);
        self.maps.set_gathering(map, (key, self.jobs[key].id, self.bundle_size(map)));
        Ok(())
    }

    /// Adds a short item to the bundle that waits for more, if there is one and it has room.
    /// This leads to no action.
    #[inline]
    pub fn map_gather(&mut self, map: u64, input: &[u8]) -> bool {
        let Some((key, size)) = self.gathering(map) else { return false };
        let job = &self.jobs[key];
        let fits = job.count() < size
            && job.input.len() < Self::BUNDLE_BYTES
            && job.id + job.count() as u64 == self.jobs.last_id() + 1
            && !self.is_closed
            && self.maps.feed_one(map, self.room());
        if fits {
            self.jobs.extend_bundle(key, input);
        }
        fits
    }

    /// The bundle that waits for more items, and how many it may have.
    #[inline]
    fn gathering(&self, map: u64) -> Option<(Key, usize)> {
        let (key, id, size) = self.maps.gathering(map)?;
        let job = self.jobs.get(key)?;
        (job.id == id && matches!(job.state(), State::Delayed)).then_some((key, size))
    }

    fn send_gathered(&mut self, map: u64) {
        if let Some((key, _)) = self.gathering(map) {
            self.set_alarm(key, Time::NEVER);
            self.enqueue(key);
        }
    }

    /// The host has come to wait for a batch. If this returns a time, the map keeps its room back
    /// in favour of results, and the host has to call again when that time has passed.
    pub fn map_resume(&mut self, map: u64) -> Option<Duration> {
        self.send_gathered(map);
        let is_starting = self.jobs.counts().demand > 0 && !self.has_workers();
        self.maps.resume(map, self.agenda.now(), is_starting)
    }

    /// Whether a map has not been fed at all.
    pub fn map_is_new(&self, map: u64) -> Result<bool, Error> {
        self.maps.is_new(map)
    }

    /// Whether nothing in the host needs to see each of a map's items.
    pub fn map_takes_sheaves(&self, map: u64) -> bool {
        self.maps.takes_sheaves(map)
    }

    /// For the progress bar: about so many items are still to be fed.
    pub fn map_expect(&mut self, map: u64, more: u64) {
        self.maps.expect(map, more);
    }

    pub fn map_pause(&mut self, map: u64, paused: bool) -> Result<(), Error> {
        self.maps.pause(map, paused)
    }

    pub fn map_is_ready(&self, map: u64) -> Result<bool, Error> {
        self.maps.is_ready(map, self.room())
    }

    pub fn map_next(&mut self, map: u64) -> Batch {
        let room = self.room();
        let mut batch = self.maps.next_batch(map, &mut self.jobs, self.workers.limit(), room);
        // Only the keeper can tell how a worker ended. If both died, the item is not to blame.
        batch.is_fatal |= self.is_broken()
            && batch.failure.as_ref().is_some_and(|(_, failure)| {
                failure.status == Status::Crashed && failure.exit().is_none()
            });
        self.maps.note_batch(map, &batch, self.agenda.now());
        batch
    }

    pub fn map_close(&mut self, map: u64) -> Result<(), Error> {
        if self.maps.close(map, &mut self.jobs)? {
            self.end_each(&EarlyEnd::cancelled(), self.jobs.unfinished_items(map).collect());
        }
        self.gate.remove_map(map, &mut self.agenda);
        Ok(())
    }
}
