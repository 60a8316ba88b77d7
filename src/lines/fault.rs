//! Why a text cannot be read to its end, and how the user is told.

use std::io;

use crate::model::{Error, describe};

pub(super) enum Fault {
    System(io::Error),
    /// What was read of the file is no longer its beginning.
    Changed,
    CutGzip,
    BadGzip,
    /// It is in this format, which is not text.
    Format(&'static str),
    /// It seems to be in this encoding, and nothing says so.
    Unmarked(&'static str),
    /// These bytes are no character of that encoding.
    BadBytes(Vec<u8>, &'static str),
    /// A line, or a chunk, is larger than this `max_value`.
    LongLine(usize),
    LongChunk(usize),
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        Self::System(error)
    }
}

impl Fault {
    /// `line` is the number of the first line of `name` that was not read whole.
    pub fn explain(self, name: &str, line: u64) -> Error {
        let system = |kind, text: String| Error::System {
            action: "read lines",
            source: io::Error::new(kind, text),
        };
        match self {
            Self::System(error) => {
                let place = if line > 1 { format!(", at line {line}") } else { String::new() };
                system(error.kind(), format!("{name}{place}: {}", describe(&error)))
            }
            Self::Changed => system(
                io::ErrorKind::Other,
                format!("{name} was truncated or overwritten while line {line} was being read"),
            ),
            Self::CutGzip => Error::Invalid(format!(
                "{name} is cut short: its gzip data ends too early, at line {line}"
            )),
            Self::BadGzip => Error::Invalid(format!(
                "{name} is damaged: its gzip data is corrupt, at line {line} or before it"
            )),
            Self::Format(format) => Error::Invalid(format!(
                "{name} is {format}, and Pool reads only text and gzip: convert it, or pipe it in"
            )),
            Self::Unmarked(encoding) => Error::Invalid(format!(
                "{name} looks like {encoding} without a byte-order mark: give {encoding} as its encoding"
            )),
            Self::BadBytes(bytes, encoding) => {
                let noun = if bytes.len() == 1 { "byte" } else { "bytes" };
                let bytes: String = bytes.iter().map(|byte| format!(" 0x{byte:02X}")).collect();
                Error::Invalid(format!(
                    "line {line} of {name} is not {encoding}: it has the {noun}{bytes}, so its encoding may be another"
                ))
            }
            Self::LongLine(limit) => {
                Error::TooLong(format!("line {line} of {name} is too long: max_value is {limit}"))
            }
            Self::LongChunk(limit) => Error::TooLong(format!(
                "the chunk with line {line} of {name} is too large: max_value is {limit}, so lower chunk_size"
            )),
        }
    }
}
