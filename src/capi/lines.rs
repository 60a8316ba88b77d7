//! The lines of a text as the items of a map.

use std::ffi::c_char;

use super::boundary::{guard, pool_code};
use super::convert::{given, required, slice, string, unreserved, utf8};
use super::handle::pool_t;
use super::outcome::pool_bytes;
use crate::Lines;

/// A text whose lines are the items of a map. Lines come without their ends.
#[repr(C)]
#[cfg_attr(bindings, methods(lines))]
pub struct pool_lines {
    /// The file or pipe, which may be compressed with gzip. Batches then have no room. With NULL,
    /// give the text to pool_map_feed, in pieces of any size, whenever a batch has room.
    pub path: *const c_char,
    /// The text's encoding, such as UTF-8 or latin1. Each line is then checked, and comes as text.
    #[cfg_attr(bindings, option(word))]
    pub encoding: *const c_char,
    /// The handler gets up to this many items at once.
    #[cfg_attr(bindings, option(limit), only(map))]
    pub chunk_size: u64,
    /// Each item is a CBOR string, or with `chunk_size` an array of them, as a handler in Perl or
    /// Raku needs. Otherwise it is the line's bytes, and each line of a chunk ends with a newline.
    pub cbor: bool,
    pub reserved: [u64; 4],
    /// Bytes that come before each item, for the handler.
    pub prefix: pool_bytes,
}

/// Gives a new map its items: the lines of a text. Then call pool_map_next until it is empty.
/// An item's index is its line number less one, or with `chunk_size` the position of its chunk.
///
/// If the text cannot be read to its end, pool_map_next gives the results of the lines before that
/// place, and then returns POOL_SYSTEM, POOL_INVALID or POOL_TOO_LARGE once.
#[cfg_attr(bindings, perl(lines), raku(lines))]
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_map_lines(
    pool: *const pool_t,
    map: u64,
    lines: *const pool_lines,
) -> pool_code {
    guard(|| {
        // SAFETY: the header's pointer contract.
        let (pool, lines) = unsafe { (required(pool, "pool")?, required(lines, "lines")?) };
        unreserved(&lines.reserved, "pool_lines")?;
        // SAFETY: the header's pointer contract.
        let (path, encoding) = unsafe { (string(lines.path), string(lines.encoding)) };
        // SAFETY: the header's pointer contract.
        let prefix = unsafe { slice(lines.prefix.data.cast(), lines.prefix.size, "prefix") }?;
        let lines = Lines {
            prefix: prefix.to_vec(),
            path: path.map(Into::into),
            encoding: encoding.map(utf8).transpose()?,
            chunk_size: given(lines.chunk_size),
            cbor: lines.cbor,
        };
        pool.0.map_lines(map, &lines)
    })
}
