//! A text whose lines are the items of a map.

use std::path::PathBuf;

/// Where a map's lines come from, and how the handler gets them.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Lines {
    /// The file. Without one, the text comes in pieces of any size through `Pool::map_feed`.
    pub path: Option<PathBuf>,
    /// The name of the text's encoding. Lines are then checked, and come in UTF-8.
    pub encoding: Option<String>,
    /// Each item has up to this many lines.
    pub chunk_size: Option<u64>,
    /// Each item is a CBOR string, or with `chunk_size` an array of them.
    pub cbor: bool,
    /// Bytes that come before each item.
    pub prefix: Vec<u8>,
}
