//! Reads a journal: all of it once, to learn what it has, and later the results that are asked for.

use std::io;
use std::os::unix::fs::FileExt;

use super::format::{self, CHECKED_FROM, HEAD_SIZE, HEADER_SIZE, Head, LABEL_SIZE, Mark, RESULT};
use super::index::Index;
use crate::model::{Digest, Recorded};

/// The size of a read while the whole file is gone through, and for results, which may lie anywhere.
const SCAN_READ: usize = 1 << 18;
const RESULT_READ: usize = 1 << 13;

/// What a whole journal has.
#[derive(Default)]
pub(super) struct Contents {
    pub index: Index,
    /// Where its last good record ends.
    pub end: u64,
    /// Where the first damage is, and how many bytes are damaged in all. A torn end does not count.
    pub damage: Option<(u64, u64)>,
}

/// A record whose checksum is right.
struct Sound {
    end: u64,
    /// Its digest and index, if it is a result.
    label: Option<(Digest, u64)>,
}

pub(super) struct Reader<'a, F> {
    file: &'a F,
    mark: Mark,
    length: u64,
    read_size: usize,
    buffer: Vec<u8>,
    /// The buffer's offset in the file.
    start: u64,
}

impl<'a, F: FileExt> Reader<'a, F> {
    /// It reads no further than `length`.
    pub fn new(file: &'a F, mark: Mark, length: u64) -> Self {
        Self { file, mark, length, read_size: RESULT_READ, buffer: Vec::new(), start: 0 }
    }

    /// Some bytes from `at` on: enough for a head and a label, unless the file ends before.
    fn bytes(&mut self, at: u64) -> io::Result<&[u8]> {
        let needed = self.length.min(at + (HEAD_SIZE + LABEL_SIZE) as u64);
        if at < self.start || needed > self.start + self.buffer.len() as u64 {
            self.start = at;
            self.buffer.resize((self.length - at).min(self.read_size as u64) as usize, 0);
            self.file.read_exact_at(&mut self.buffer, at)?;
        }
        Ok(&self.buffer[(at - self.start) as usize..])
    }

    /// Checks the record at `at`, and passes the value of a result to `take`, in pieces.
    fn record(&mut self, at: u64, mut take: impl FnMut(&[u8])) -> io::Result<Option<Sound>> {
        let (mark, length) = (self.mark, self.length);
        let bytes = self.bytes(at)?;
        let Some(head) = Head::read(bytes).filter(|head| head.mark == mark) else {
            return Ok(None);
        };
        let end = head.size.saturating_add(at + HEAD_SIZE as u64);
        if end > length {
            return Ok(None);
        }
        let is_result = head.kind == RESULT && head.size >= LABEL_SIZE as u64;
        let label = format::read_label(&bytes[HEAD_SIZE..]).filter(|_| is_result);
        let before_value = HEAD_SIZE + if is_result { LABEL_SIZE } else { 0 };
        let mut checksum = crc32fast::Hasher::new();
        checksum.update(&bytes[CHECKED_FROM..before_value]);
        let mut next = at + before_value as u64;
        while next < end {
            let bytes = self.bytes(next)?;
            let piece = &bytes[..(end - next).min(bytes.len() as u64) as usize];
            checksum.update(piece);
            take(piece);
            next += piece.len() as u64;
        }
        Ok((checksum.finalize() == head.checksum).then_some(Sound { end, label }))
    }

    /// Where the mark next is, from `at` on, or the end of the file.
    fn find_mark(&mut self, mut at: u64) -> io::Result<u64> {
        let mark = self.mark;
        while self.length - at >= mark.len() as u64 {
            let mut windows = self.bytes(at)?.windows(mark.len());
            let count = windows.len();
            match windows.position(|window| window == mark) {
                Some(found) => return Ok(at + found as u64),
                None => at += count as u64,
            }
        }
        Ok(self.length)
    }

    /// Whether the file from `at` on is the beginning of a record, as a write that was cut leaves it.
    fn is_torn(&mut self, at: u64) -> io::Result<bool> {
        let (mark, left) = (self.mark, self.length - at);
        let bytes = self.bytes(at)?;
        let is_short = Head::read(bytes).is_none_or(|head| head.size > left - HEAD_SIZE as u64);
        Ok(is_short && bytes.iter().zip(mark).all(|(&byte, expected)| byte == expected))
    }

    /// Goes through all records.
    pub fn scan(mut self) -> io::Result<Contents> {
        self.read_size = SCAN_READ;
        let mut contents = Contents { end: HEADER_SIZE as u64, ..Contents::default() };
        let mut at = contents.end;
        while at < self.length {
            let Some(Sound { end, label }) = self.record(at, |_| ())? else {
                at = self.find_mark(at + 1)?;
                continue;
            };
            contents.note_damage_up_to(at);
            if let Some((digest, index)) = label {
                let size = (end - at) as usize - HEAD_SIZE - LABEL_SIZE;
                contents.index.add(Recorded { digest, offset: at, size }, index)?;
            }
            (contents.end, at) = (end, end);
        }
        if !self.is_torn(contents.end)? {
            contents.note_damage_up_to(self.length);
        }
        contents.index.sort();
        Ok(contents)
    }

    /// Appends a result to `values`, which has room for it.
    pub fn read_result(&mut self, recorded: &Recorded, values: &mut Vec<u8>) -> io::Result<()> {
        let expected = values.len() + recorded.size;
        let found = self.record(recorded.offset, |piece| {
            values.extend_from_slice(&piece[..piece.len().min(expected - values.len())])
        });
        match found.map(|sound| sound.and_then(|sound| sound.label)) {
            Ok(Some((digest, _))) if digest == recorded.digest => Ok(()),
            Err(error) if error.kind() != io::ErrorKind::UnexpectedEof => Err(error),
            _ => Err(io::Error::other("it was changed while it was in use")),
        }
    }
}

impl Contents {
    fn note_damage_up_to(&mut self, offset: u64) {
        if offset > self.end {
            self.damage.get_or_insert((self.end, 0)).1 += offset - self.end;
        }
    }
}
