//! Several short values as one: each has its size before it and a NUL behind it.

use crate::model::Bytes;

/// The most items in one bundle.
pub(crate) const MAX_ITEMS: usize = 1024;

/// What each item takes beside its own bytes.
pub(crate) const OVERHEAD: usize = 9;

#[inline]
pub(crate) fn push(bundle: &mut Vec<u8>, item: &[u8]) {
    bundle.reserve(item.len() + OVERHEAD);
    bundle.extend_from_slice(&(item.len() as u64).to_ne_bytes());
    bundle.extend_from_slice(item);
    bundle.push(0);
}

/// The first item, with its NUL.
#[inline]
pub(crate) fn first(bundle: &[u8]) -> Option<&[u8]> {
    let (size, rest) = bundle.split_first_chunk()?;
    rest.get(..=u64::from_ne_bytes(*size) as usize)
}

#[inline]
pub(crate) fn items(mut bundle: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let (_, item) = first(bundle)?.split_last()?;
        bundle = &bundle[item.len() + OVERHEAD..];
        Some(item)
    })
}

/// The results of a bundle's first items.
#[derive(Default)]
pub(crate) struct Results {
    pub bundle: Vec<u8>,
    pub count: usize,
    /// The worker may have gone further, and destroyed the record of that.
    pub is_incomplete: bool,
}

impl From<Results> for Bytes {
    fn from(results: Results) -> Self {
        Self::from_vec(results.bundle)
    }
}
