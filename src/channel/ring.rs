//! A stream of bytes from one writer to one reader.
//!
//! Each side keeps its own position in private memory and checks the other's, so nothing that a
//! peer writes can move an access out of bounds.

use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

use super::{Corrupt, Region};
use crate::model::Bytes;

/// Where both counts begin. From 0, a ring that was wiped before its first read would look unused.
const FIRST_POSITION: u64 = 1 << 40;

/// Where a ring lies in its region.
#[derive(Clone, Copy)]
pub(super) struct Layout {
    /// The word that counts the bytes written.
    pub written: usize,
    /// The word that counts the bytes read.
    pub read: usize,
    pub data: usize,
    /// A power of two.
    pub capacity: usize,
}

impl Layout {
    /// Makes an empty ring, before either side uses it.
    pub fn prepare(&self, region: &Region) {
        for count in [self.written, self.read] {
            region.word(count).store(FIRST_POSITION, Release);
        }
    }

    /// The offset of `position`, and how many of `length` bytes fit before the ring wraps.
    #[inline]
    fn locate(&self, position: u64, length: usize) -> (usize, usize) {
        let index = position as usize & (self.capacity - 1);
        (self.data + index, length.min(self.capacity - index))
    }

    #[inline]
    fn filled(&self, written: u64, read: u64) -> Result<usize, Corrupt> {
        let filled = written.wrapping_sub(read);
        if filled <= self.capacity as u64 { Ok(filled as usize) } else { Err(Corrupt) }
    }
}

pub(super) struct Writer {
    region: Arc<Region>,
    layout: Layout,
    position: u64,
    /// Free space, as of the last look at the reader's position.
    room: usize,
}

impl Writer {
    pub fn new(region: Arc<Region>, layout: Layout) -> Self {
        Self { region, layout, position: FIRST_POSITION, room: layout.capacity }
    }

    /// The free space. The reader's position is fetched only if less than `wanted` is known.
    #[inline]
    pub fn room(&mut self, wanted: usize) -> Result<usize, Corrupt> {
        if self.room < wanted {
            let read = self.region.word(self.layout.read).load(Acquire);
            self.room = self.layout.capacity - self.layout.filled(self.position, read)?;
        }
        Ok(self.room)
    }

    /// Adds bytes for which there is `room`. The reader sees them after `publish`.
    #[inline(always)]
    pub fn put(&mut self, bytes: &[u8]) {
        let (offset, first) = self.layout.locate(self.position, bytes.len());
        if first == bytes.len() {
            self.region.write(offset, bytes);
        } else {
            self.region.write(offset, &bytes[..first]);
            self.region.write(self.layout.data, &bytes[first..]);
        }
        self.position += bytes.len() as u64;
        self.room -= bytes.len();
    }

    #[inline]
    pub fn publish(&self) {
        self.region.word(self.layout.written).store(self.position, Release);
    }

    /// `publish`, which also sees all that the reader did before an earlier `written_in_turn`.
    #[inline]
    pub fn publish_in_turn(&self) {
        self.region.word(self.layout.written).swap(self.position, AcqRel);
    }

    #[inline]
    pub fn position(&self) -> u64 {
        self.position
    }
}

pub(super) struct Reader {
    region: Arc<Region>,
    layout: Layout,
    position: u64,
    /// Unread bytes, as of the last `refresh`.
    available: usize,
}

impl Reader {
    pub fn new(region: Arc<Region>, layout: Layout) -> Self {
        Self { region, layout, position: FIRST_POSITION, available: 0 }
    }

    /// Looks for what the writer has published.
    #[inline]
    pub fn refresh(&mut self) -> Result<usize, Corrupt> {
        self.region.prefetch(self.layout.locate(self.position, 0).0, false);
        let written = self.region.word(self.layout.written).load(Acquire);
        self.available = self.layout.filled(written, self.position)?;
        Ok(self.available)
    }

    /// The position that the writer has published: see `publish_in_turn`.
    pub fn written_in_turn(&self) -> u64 {
        self.region.word(self.layout.written).fetch_add(0, AcqRel)
    }

    /// `refresh`, up to a position that the writer has reached. The reader may be past it.
    pub fn reach(&mut self, end: u64) -> Result<usize, Corrupt> {
        let behind = self.layout.filled(self.position, end).map(|_| 0);
        self.available = self.layout.filled(end, self.position).or(behind)?;
        Ok(self.available)
    }

    #[inline]
    pub fn available(&self) -> usize {
        self.available
    }

    /// Fills `into` with bytes that are `available`.
    #[inline(always)]
    pub fn take(&mut self, into: &mut [u8]) {
        let (offset, first) = self.layout.locate(self.position, into.len());
        if first == into.len() {
            self.region.read(offset, into);
        } else {
            self.region.read(offset, &mut into[..first]);
            self.region.read(self.layout.data, &mut into[first..]);
        }
        self.advance(into.len());
    }

    /// Appends `length` bytes that are `available`.
    #[inline(always)]
    pub fn take_onto(&mut self, length: usize, to: &mut Bytes) {
        let (offset, first) = self.layout.locate(self.position, length);
        self.region.append(offset, first, to);
        if first < length {
            self.region.append(self.layout.data, length - first, to);
        }
        self.advance(length);
    }

    /// Passes over `length` bytes that are `available`.
    #[inline]
    pub fn advance(&mut self, length: usize) {
        self.position += length as u64;
        self.available -= length;
    }

    /// Gives the space of what was taken back to the writer.
    #[inline]
    pub fn release(&self) {
        self.region.word(self.layout.read).store(self.position, Release);
    }
}
