//! The results of a map, as they are handed out.

use super::{Outcome, Recorded};

/// One step of a map.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Batch {
    /// The values of the items that ended ok, end to end.
    pub values: Vec<u8>,
    /// The size of each value.
    pub sizes: Vec<usize>,
    /// The position of each item in the map's input.
    pub indexes: Vec<u64>,
    /// The position and outcome of an item that is not ok and comes after those values.
    pub failure: Option<(u64, Outcome)>,
    /// How many more items the map wants now.
    pub room: usize,
    /// Whether `failure` is more than a bad item, so that going past it would lose good ones: the
    /// pool could not run the item, or `fail_fast` has struck.
    pub is_fatal: bool,
    /// The job outside this map for whose failure `fail_fast` cancelled the item.
    pub cause: Option<Outcome>,
    /// The input of the item that is not ok, unless that is over 64 KiB.
    pub failure_input: Vec<u8>,
    /// How many items `filter` has left out since the last batch.
    pub left_out: usize,
    /// For `Pool::run_each`: the outcome of each command, ok or not, in the order of `indexes`.
    /// The values are empty then, and there is a `failure` only if that is fatal.
    pub outcomes: Vec<Outcome>,
    /// The values that are still in the journal, each with the place in `values` where it belongs.
    pub(crate) recorded: Vec<(usize, Recorded)>,
}

impl Batch {
    pub(crate) fn has_results(&self) -> bool {
        !self.sizes.is_empty() || self.failure.is_some()
    }
}
