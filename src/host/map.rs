//! Maps: many calls that are fed and taken in batches.

use std::time::Duration;

use super::Pool;
use super::state::lock;
use super::waiter::Want;
use crate::channel::board::Traits;
use crate::channel::bundle;
use crate::model::{Batch, Bytes, Error, JobOptions, Time};
use crate::scheduler::{Scheduler, Work};
use crate::sys;

impl Pool {
    /// Starts a map. Call [`Pool::map_next`] in a loop, and feed it as much as each batch has room.
    pub fn map_open(&self, options: &JobOptions, ordered: bool) -> Result<u64, Error> {
        self.check_handler()?;
        let options = &*self.for_calls(options, true)?;
        options.validate_for_map()?;
        self.own()?.change(|scheduler| scheduler.check_capture(options, Traits::NONE, true))?;
        self.open_map(options, ordered)
    }

    pub(super) fn open_map(&self, options: &JobOptions, ordered: bool) -> Result<u64, Error> {
        match &options.journal {
            Some(path) => self.open_with_journal(path, options, ordered),
            None => self.own()?.lock().scheduler.map_open(options, ordered),
        }
    }

    /// Adds items to a map. `last` says that no more follow.
    pub fn map_feed<'a>(
        &self,
        map: u64,
        inputs: impl Iterator<Item = &'a [u8]>,
        last: bool,
    ) -> Result<(), Error> {
        self.own()?;
        match self.feeders.of(map) {
            Some(feeder) => self.feed_text(map, &feeder, &inputs.collect::<Vec<_>>(), last),
            None => self.feed_items(map, inputs, last),
        }
    }

    pub(super) fn feed_items<'a>(
        &self,
        map: u64,
        inputs: impl Iterator<Item = &'a [u8]>,
        last: bool,
    ) -> Result<(), Error> {
        if let Some(each) = self.commands.of(map) {
            let items: Vec<_> = inputs.collect();
            return self.feed_commands(map, &each, &items, None, last).map(drop);
        }
        let mut inputs = inputs.peekable();
        let longest = self.longest_in_bundle();
        let first = inputs.next();
        let only = first.filter(|it| !last && it.len() <= longest && inputs.peek().is_none());
        let (size, journal) = {
            let state = &mut *self.own()?.lock();
            let (journal, scheduler) = (state.journal_of(map), &mut state.scheduler);
            if only.is_some_and(|input| scheduler.map_gather(map, input)) {
                return Ok(());
            }
            (scheduler.bundle_size(map), journal)
        };
        let inputs = first.into_iter().chain(inputs);
        if let Some(journal) = journal {
            return self.feed_with_journal(&journal, map, inputs, size, last);
        }
        if let Some(input) = only.filter(|_| size > 1) {
            return self.own()?.change(|scheduler| scheduler.map_begin_gathering(map, input));
        }
        let items = self.pack(inputs, size);
        self.own()?.change(|scheduler| scheduler.map_feed(map, items, last)).map(drop)
    }

    /// Adds an item that ends at once as an error, and returns the id of its job.
    pub(super) fn reject_item(&self, map: u64, message: String) -> Result<u64, Error> {
        let shared = self.own()?;
        match self.commands.of(map) {
            Some(each) => self.feed_commands(map, &each, &[], Some(message), false),
            None => shared.change(|it| it.map_feed(map, vec![Work::Reject(message)], false)),
        }
    }

    fn longest_in_bundle(&self) -> usize {
        self.max_value.min(Scheduler::BUNDLE_BYTES / 16)
    }

    /// Makes jobs of a map's items. Short ones go into bundles of up to `size`.
    pub(super) fn pack<'a>(
        &self,
        inputs: impl Iterator<Item = &'a [u8]>,
        size: usize,
    ) -> Vec<Work> {
        let (mut inputs, mut items) = (inputs.peekable(), Vec::new());
        let longest = self.longest_in_bundle();
        let is_short = |input: &&[u8]| size > 1 && input.len() <= longest;
        // Each bundle is copied from here, so that it takes one allocation of its own size.
        let mut bundled = Vec::new();
        loop {
            let mut count = 0;
            bundled.clear();
            while count < size && bundled.len() < Scheduler::BUNDLE_BYTES {
                let Some(input) = inputs.next_if(is_short) else { break };
                bundle::push(&mut bundled, input);
                count += 1;
            }
            items.push(if count > 0 {
                Work::Bundle(Bytes::from_slice(&bundled), count)
            } else if let Some(input) = inputs.next() {
                self.call(input).unwrap_or_else(|error| Work::Reject(error.to_string()))
            } else {
                break;
            });
        }
        items
    }

    /// Waits until a map has results or room. [`Error::Empty`] is its end.
    pub fn map_next(&self, map: u64, timeout: Option<Duration>) -> Result<Batch, Error> {
        self.own()?;
        match self.feeders.of(map) {
            Some(feeder) => self.next_of_lines(map, &feeder, timeout),
            None => self.next_batch(map, timeout, true),
        }
    }

    /// If the source `may_block`, its pace decides when the map has room.
    pub(super) fn next_batch(
        &self,
        map: u64,
        timeout: Option<Duration>,
        may_block: bool,
    ) -> Result<Batch, Error> {
        let until = timeout.map_or(Time::NEVER, |timeout| sys::now() + timeout);
        let mut state = loop {
            let hold = self.own()?.change(|it| may_block.then(|| it.map_resume(map)).flatten());
            let left = timeout.map(|_| until.since(sys::now()));
            let hold = hold.filter(|&hold| left.is_none_or(|left| hold < left));
            match self.wait(Want::Batch(map), hold.or(left)) {
                Err(Error::TimedOut) if hold.is_some() => {}
                waited => break waited?,
            }
        };
        let mut batch = if let Some(journal) = state.journal_of(map) {
            Self::take_with_journal(state, journal, map)?
        } else {
            state.scheduler.map_is_ready(map)?;
            let batch = state.scheduler.map_next(map);
            drop(state);
            batch
        };
        if let Some(each) = self.commands.of(map) {
            lock(&each).complete(&mut batch)?;
        }
        Ok(batch)
    }

    /// Says whether a map's source has run dry. While it has, [`Pool::map_next`] waits for results.
    pub fn map_pause(&self, map: u64, paused: bool) -> Result<(), Error> {
        self.own()?.change(|scheduler| scheduler.map_pause(map, paused))
    }

    /// Ends a map: cancels its unfinished items and drops its results.
    pub fn map_close(&self, map: u64) -> Result<(), Error> {
        let closed = self.own()?.change(|scheduler| scheduler.map_close(map));
        self.close_lines(map);
        self.commands.remove(map);
        closed.and(self.close_journal(map))
    }
}
