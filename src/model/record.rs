//! What passes between a map and its journal.

use super::Bytes;

/// The hash by which a journal knows an item.
pub(crate) type Digest = [u8; 32];

/// An item that has ended ok, on its way to the journal.
pub(crate) struct Record {
    pub digest: Digest,
    /// The item's position in the map's input.
    pub index: u64,
    /// `None` if there was no memory for a copy.
    pub value: Option<Bytes>,
}

impl Record {
    pub fn new(digest: Digest, index: u64, value: &[u8]) -> Self {
        let mut copy = Bytes::new();
        let fits = copy.try_reserve_exact(value.len()).map(|()| copy.extend_from_slice(value));
        Self { digest, index, value: fits.ok().map(|()| copy) }
    }
}

/// Where a journal has the result of an item.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Recorded {
    pub digest: Digest,
    /// Of the record in the file.
    pub offset: u64,
    /// Of the result.
    pub size: usize,
}
