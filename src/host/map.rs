//! Maps: many calls that are fed and taken in batches.

use std::time::Duration;

use super::Pool;
use super::waiter::Want;
use crate::channel::bundle;
use crate::model::{Batch, Bytes, Error, JobOptions};
use crate::scheduler::Work;

/// A bundle takes no further item once it is this large.
const BUNDLE_BYTES: usize = 1 << 16;

impl Pool {
    /// Starts a map. Call [`Pool::map_next`] in a loop, and feed it as much as each batch has room.
    pub fn map_open(&self, options: &JobOptions, ordered: bool) -> Result<u64, Error> {
        self.check_handler()?;
        options.validate()?;
        self.own()?.lock().scheduler.map_open(options, ordered)
    }

    /// Adds items to a map. `last` says that no more follow.
    pub fn map_feed<'a>(
        &self,
        map: u64,
        inputs: impl Iterator<Item = &'a [u8]>,
        last: bool,
    ) -> Result<(), Error> {
        let size = self.own()?.lock().scheduler.bundle_size(map);
        let (mut inputs, mut items) = (inputs.peekable(), Vec::new());
        let is_short =
            |input: &&[u8]| size > 1 && input.len() <= self.max_value.min(BUNDLE_BYTES / 16);
        loop {
            let (mut bundled, mut count) = (Vec::new(), 0);
            while count < size && bundled.len() < BUNDLE_BYTES {
                let Some(input) = inputs.next_if(is_short) else { break };
                bundle::push(&mut bundled, input);
                count += 1;
            }
            items.push(if count > 0 {
                Work::Bundle(Bytes::from_vec(bundled), count)
            } else if let Some(input) = inputs.next() {
                self.call(input).unwrap_or_else(|error| Work::Reject(error.to_string()))
            } else {
                break;
            });
        }
        self.own()?.change(|scheduler| scheduler.map_feed(map, items, last)).map(drop)
    }

    /// Waits until a map has results or room. [`Error::Empty`] is its end.
    pub fn map_next(&self, map: u64, timeout: Option<Duration>) -> Result<Batch, Error> {
        let mut state = self.wait(Want::Batch(map), timeout)?;
        state.scheduler.map_is_ready(map)?;
        Ok(state.scheduler.map_next(map))
    }

    /// Ends a map: cancels its unfinished items and drops its results.
    pub fn map_close(&self, map: u64) -> Result<(), Error> {
        self.own()?.change(|scheduler| scheduler.map_close(map))
    }
}
