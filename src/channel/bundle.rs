//! Several short values as one: each has its size before it and a NUL behind it.

use crate::model::Bytes;

/// The most items in one bundle.
pub(crate) const MAX_ITEMS: usize = 1024;

/// A size takes one byte. From this size on, it takes this byte and a word.
const LONG: u8 = u8::MAX;

/// The most that an item takes beside its own bytes.
pub(crate) const OVERHEAD: usize = 10;

/// The bytes that stand for an empty item.
pub(crate) const EMPTY: [u8; 2] = [0, 0];

/// Passes the bytes that stand for an item to `put`.
#[inline(always)]
pub(super) fn write(item: &[u8], mut put: impl FnMut(&[u8])) {
    if item.is_empty() {
        return put(&EMPTY);
    }
    if item.len() < LONG.into() {
        put(&[item.len() as u8]);
    } else {
        put(&[LONG]);
        put(&(item.len() as u64).to_ne_bytes());
    }
    put(item);
    put(&[0]);
}

#[inline]
pub(crate) fn push(bundle: &mut Vec<u8>, item: &[u8]) {
    bundle.reserve(item.len() + OVERHEAD);
    write(
        item,
        #[inline(always)]
        |bytes| bundle.extend_from_slice(bytes),
    );
}

/// The first item with its NUL, and the items behind it.
#[inline]
pub(crate) fn split_first(bundle: &[u8]) -> Option<(&[u8], &[u8])> {
    let (size, rest) = match bundle.split_first()? {
        (&LONG, rest) => {
            rest.split_first_chunk().map(|(size, rest)| (u64::from_ne_bytes(*size), rest))?
        }
        (&size, rest) => (size.into(), rest),
    };
    rest.split_at_checked(usize::try_from(size).ok()?.checked_add(1)?)
}

#[inline]
pub(crate) fn items(mut bundle: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let item;
        (item, bundle) = split_first(bundle)?;
        Some(item.split_last()?.1)
    })
}

/// How many items there are, if the bytes are nothing but whole items.
pub(crate) fn count(mut bundle: &[u8]) -> Option<usize> {
    let mut count = 0;
    while !bundle.is_empty() {
        (bundle, count) = (split_first(bundle)?.1, count + 1);
    }
    Some(count)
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
