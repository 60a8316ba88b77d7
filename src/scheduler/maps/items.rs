//! What a map needs to know of a finished job: whether a filter drops it, and its input.

use crate::channel::board::Traits;
use crate::channel::bundle;
use crate::model::Status;
use crate::scheduler::jobs::{Job, State};

/// A failed item keeps its input up to this size.
const MAX_KEPT_INPUT: usize = 1 << 16;

impl Job {
    /// Whether all its items are ok and have empty replies.
    #[inline]
    pub(super) fn is_blank(&self) -> bool {
        let State::Finished(outcome) = self.state() else { return false };
        let framing = if self.traits.has(Traits::BUNDLE) { bundle::EMPTY.len() } else { 0 };
        outcome.status == Status::Ok && outcome.value.len() == self.count() * framing
    }

    /// Whether it keeps its input when it fails. A bundle has only short items.
    pub fn keeps_input(&self) -> bool {
        self.item.is_some()
            && (self.traits.has(Traits::BUNDLE)
                || self.traits.split(&self.input).0.len() <= MAX_KEPT_INPUT)
    }

    /// The input that it has kept of the item at this position in the map.
    pub(super) fn input_at(&self, index: u64) -> &[u8] {
        match self.item.filter(|_| self.traits.has(Traits::BUNDLE)) {
            None => self.traits.split(&self.input).0,
            Some(first) => {
                bundle::items(&self.input).nth((index - first.index) as usize).unwrap_or_default()
            }
        }
    }
}
