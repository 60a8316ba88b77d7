//! The bytes of a journal, as docs/journal.md describes them. Files of this version must always open.

use std::io::{self, Write};

use sha2::{Digest as _, Sha256};

use crate::model::{Digest, Record};

const MAGIC: &[u8; 16] = b"\x89Pool journal\r\n\x1a";
const VERSION: u32 = 1;

pub(super) const HEADER_SIZE: usize = 32;

/// The size of what comes before a record's body.
pub(super) const HEAD_SIZE: usize = 24;

/// A record's checksum covers its bytes from here on.
pub(super) const CHECKED_FROM: usize = 12;

/// The kind of record that has the result of a call.
pub(super) const RESULT: u32 = 1;

/// The size of what comes before the value in the body of such a record.
pub(super) const LABEL_SIZE: usize = 40;

/// Random bytes with which each record of one file begins. By them a reader finds the next record
/// after damage, and does not take a part of a value for one.
pub(super) type Mark = [u8; 8];

/// What an item's bytes mean. Equal bytes with another meaning are another item.
#[derive(Clone, Copy, Default)]
pub(crate) struct Meaning {
    pub is_filter: bool,
    pub is_raw: bool,
    pub tag: u8,
    /// So many bytes at the start of each input say how to run the item, and not what it is.
    pub skip: usize,
}

impl Meaning {
    pub fn digest(self, input: &[u8]) -> Digest {
        let flags = u8::from(self.is_filter) | u8::from(self.is_raw) << 1;
        let content = input.get(self.skip..).unwrap_or(input);
        Sha256::new().chain_update([flags, self.tag]).chain_update(content).finalize().into()
    }
}

pub(super) fn header(mark: Mark) -> Vec<u8> {
    let mut header = [&MAGIC[..], &VERSION.to_le_bytes(), &mark].concat();
    header.extend(crc32fast::hash(&header).to_le_bytes());
    header
}

/// The mark of the file that begins with these bytes. `None` if it ends within its header.
pub(super) fn read_header(start: &[u8]) -> Result<Option<Mark>, String> {
    let (magic, rest) = start.split_at(start.len().min(MAGIC.len()));
    if !MAGIC.starts_with(magic) {
        return Err("it is not a journal".into());
    }
    let version = rest.first_chunk().map_or(VERSION, |&bytes| u32::from_le_bytes(bytes));
    if version > VERSION {
        return Err(format!(
            "it has version {version} of the format, and this Pool reads up to version {VERSION}"
        ));
    }
    let Some(whole) = start.get(..HEADER_SIZE) else { return Ok(None) };
    let mark = rest[size_of::<u32>()..].first_chunk().filter(|&&mark| header(mark) == whole);
    mark.map(|&mark| Some(mark)).ok_or_else(|| "its header is damaged".into())
}

/// What comes before a record's body.
pub(super) struct Head {
    pub mark: Mark,
    pub checksum: u32,
    pub kind: u32,
    /// Of the body.
    pub size: u64,
}

impl Head {
    pub fn read(bytes: &[u8]) -> Option<Self> {
        let (&mark, rest) = bytes.split_first_chunk()?;
        let (&checksum, rest) = rest.split_first_chunk()?;
        let (&kind, rest) = rest.split_first_chunk()?;
        Some(Self {
            mark,
            checksum: u32::from_le_bytes(checksum),
            kind: u32::from_le_bytes(kind),
            size: u64::from_le_bytes(*rest.first_chunk()?),
        })
    }
}

/// The digest and the index with which the body of a result begins.
pub(super) fn read_label(body: &[u8]) -> Option<(Digest, u64)> {
    let (&digest, rest) = body.split_first_chunk()?;
    Some((digest, u64::from_le_bytes(*rest.first_chunk()?)))
}

pub(super) fn write_result(to: &mut impl Write, mark: Mark, record: &Record) -> io::Result<()> {
    let value = record.value.as_deref().ok_or(io::Error::from_raw_os_error(libc::ENOMEM))?;
    let size = (LABEL_SIZE + value.len()) as u64;
    let (kind, size, index) =
        (RESULT.to_le_bytes(), size.to_le_bytes(), record.index.to_le_bytes());
    let checked = [&kind[..], &size, &record.digest, &index, value];
    let mut checksum = crc32fast::Hasher::new();
    checked.iter().for_each(|part| checksum.update(part));
    let start = [&mark[..], &checksum.finalize().to_le_bytes()];
    start.iter().chain(&checked).try_for_each(|part| to.write_all(part))
}
