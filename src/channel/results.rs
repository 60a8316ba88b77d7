//! The ring that holds the results of a worker's bundles, in the form of a bundle.
//!
//! The worker publishes each result before it begins the next item, but the host does not watch
//! this ring, so its cache lines stay with the worker. A `Kind::Results` message tells the host how
//! far to read. The host looks for itself only when it stops a bundle, or when the worker has died.
//!
//! To stop a bundle, the host changes the worker's claim and then calls `look`. The worker calls
//! `publish` and then reads its claim. Both calls read and write the same word, so one of them comes
//! first: either the host sees the result, or the worker begins no further item.

use super::ring::{Reader, Writer};
use super::{Corrupt, bundle};

/// A longer result travels as a message, which both sides copy at once.
const LONGEST: usize = 1 << 14;

pub(crate) struct ResultSender {
    writer: Writer,
    /// The position that the host was last told of.
    told: u64,
}

impl ResultSender {
    pub(super) fn new(writer: Writer) -> Self {
        Self { told: writer.position(), writer }
    }

    /// Adds a result, unless it is long or there is no room for it.
    #[inline(always)]
    pub fn put(&mut self, value: &[u8]) -> Result<bool, Corrupt> {
        let size = value.len() + bundle::OVERHEAD;
        let fits = value.len() <= LONGEST && self.writer.room(size)? >= size;
        if fits {
            bundle::write(
                value,
                #[inline(always)]
                |bytes| self.writer.put(bytes),
            );
        }
        Ok(fits)
    }

    #[inline]
    pub fn publish(&self) {
        self.writer.publish_in_turn();
    }

    /// Where the results end, if there are any that the host has not been told of.
    #[inline]
    pub fn take_untold(&mut self) -> Option<u64> {
        let end = self.writer.position();
        (std::mem::replace(&mut self.told, end) != end).then_some(end)
    }
}

pub(crate) struct ResultReceiver(Reader);

impl ResultReceiver {
    pub(super) fn new(reader: Reader) -> Self {
        Self(reader)
    }

    /// Where the published results end.
    pub fn look(&self) -> u64 {
        self.0.written_in_turn()
    }

    /// How many bytes before `end` have not been taken. `take` and `skip` are for those.
    pub fn reach(&mut self, end: u64) -> Result<usize, Corrupt> {
        self.0.reach(end)
    }

    /// Appends the results, and returns how many they are.
    pub fn take(&mut self, results: &mut Vec<u8>) -> Result<usize, Corrupt> {
        let start = results.len();
        results.resize(start + self.0.available(), 0);
        self.0.take(&mut results[start..]);
        self.0.release();
        bundle::count(&results[start..]).ok_or(Corrupt)
    }

    pub fn skip(&mut self) {
        self.0.advance(self.0.available());
        self.0.release();
    }
}
