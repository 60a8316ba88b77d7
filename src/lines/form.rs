//! Makes a handler's inputs of whole lines of text.

use memchr::memchr_iter;
use serde::{Deserialize, Serialize};

/// CBOR's major types.
const BYTES: u8 = 2 << 5;
const TEXT: u8 = 3 << 5;
const ARRAY: u8 = 4 << 5;

/// How the handler gets its lines.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Form {
    pub(super) coding: Coding,
    /// It comes before each input.
    #[serde(with = "serde_bytes")]
    pub(super) prefix: Vec<u8>,
    pub is_chunked: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Coding {
    Raw,
    CborBytes,
    CborText,
}

/// The lines of a text that ends with a newline, without their ends.
#[inline]
pub(crate) fn split(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut start = 0;
    memchr_iter(b'\n', text).map(move |end| {
        let line = &text[std::mem::replace(&mut start, end + 1)..end];
        line.strip_suffix(b"\r").unwrap_or(line)
    })
}

impl Form {
    /// Appends the input that is one line.
    #[inline]
    pub fn write_line(&self, line: &[u8], to: &mut Vec<u8>) {
        to.extend_from_slice(&self.prefix);
        self.coding.write(line, to);
    }

    /// Appends the input that is all `count` lines of a text.
    pub fn write_chunk(&self, text: &[u8], count: usize, to: &mut Vec<u8>) {
        to.extend_from_slice(&self.prefix);
        if self.coding != Coding::Raw {
            write_head(ARRAY, count, to);
        }
        for line in split(text) {
            self.coding.write(line, to);
            if self.coding == Coding::Raw {
                to.push(b'\n');
            }
        }
    }

    /// The most bytes that the inputs from a text of this size and `count` lines have.
    pub fn most_bytes(&self, size: usize, count: usize) -> usize {
        // A head takes the place of a newline, and grows by a byte at 24, at 256 and beyond.
        let prefixes = self.prefix.len() * if self.is_chunked { 1 } else { count };
        prefixes + size + count.min(size / 24) + size / 64 + 9
    }
}

impl Coding {
    #[inline]
    fn write(self, line: &[u8], to: &mut Vec<u8>) {
        match self {
            Self::Raw => {}
            Self::CborBytes => write_head(BYTES, line.len(), to),
            Self::CborText => write_head(TEXT, line.len(), to),
        }
        to.extend_from_slice(line);
    }
}

#[inline]
fn write_head(major: u8, length: usize, to: &mut Vec<u8>) {
    let bytes = (length as u64).to_be_bytes();
    let (code, width) = match length {
        0..24 => return to.push(major | length as u8),
        24..0x100 => return to.extend_from_slice(&[major | 24, length as u8]),
        0x100..0x1_0000 => (25, 2),
        _ if u32::try_from(length).is_ok() => (26, 4),
        _ => (27, 8),
    };
    to.push(major | code);
    to.extend_from_slice(&bytes[8 - width..]);
}
