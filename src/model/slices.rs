//! Cuts bytes into pieces, as the standard library does only after Rust 1.85.

/// Takes the first `size` bytes off `rest`, if it has that many.
#[inline]
pub(crate) fn take_front<'a>(rest: &mut &'a [u8], size: usize) -> Option<&'a [u8]> {
    let front;
    (front, *rest) = rest.split_at_checked(size)?;
    Some(front)
}

/// The piece at `index`, if the bytes are cut into pieces of `N`. Past their end it is zeroes.
#[inline]
pub(crate) fn piece_at<const N: usize>(bytes: &[u8], index: usize) -> [u8; N] {
    bytes.get(N * index..).and_then(<[u8]>::first_chunk).copied().unwrap_or([0; N])
}
