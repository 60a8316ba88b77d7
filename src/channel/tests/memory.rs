//! Shared memory as loom sees it: it reports any byte that is touched without ordering.

use std::cell::RefCell;
use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::os::unix::fs::MetadataExt;
use std::sync::{Arc, Weak};

use loom::cell::UnsafeCell;
use loom::sync::atomic::AtomicU64;

use crate::model::Bytes;

struct Cells {
    words: Vec<AtomicU64>,
    bytes: Vec<(UnsafeCell<()>, std::sync::atomic::AtomicU8)>,
}

// SAFETY: the cells hold nothing; they only let loom watch the accesses.
#[allow(unsafe_code)]
unsafe impl Sync for Cells {}

thread_local! {
    /// Two mappings of one place in a file are the same memory.
    static MAPPED: RefCell<HashMap<(u64, usize), Weak<Cells>>> = RefCell::default();
}

pub(crate) struct Region {
    cells: Arc<Cells>,
    writable: bool,
}

impl Region {
    pub fn map(file: &File, offset: usize, size: usize, writable: bool) -> io::Result<Self> {
        let place = (file.metadata()?.ino(), offset);
        let cells = MAPPED.with_borrow_mut(|mapped| {
            mapped.retain(|_, cells| cells.strong_count() > 0);
            let cells = mapped.get(&place).and_then(Weak::upgrade).unwrap_or_else(|| {
                Arc::new(Cells {
                    words: (0..size / 8).map(|_| AtomicU64::new(0)).collect(),
                    bytes: (0..size).map(|_| (UnsafeCell::new(()), 0.into())).collect(),
                })
            });
            mapped.insert(place, Arc::downgrade(&cells));
            cells
        });
        Ok(Self { cells, writable })
    }

    pub fn word(&self, offset: usize) -> &AtomicU64 {
        &self.cells.words[offset / 8]
    }

    pub fn prefetch(&self, _offset: usize, _to_write: bool) {}

    pub fn write(&self, offset: usize, bytes: &[u8]) {
        assert!(self.writable);
        for ((watch, cell), &byte) in self.cells.bytes[offset..][..bytes.len()].iter().zip(bytes) {
            watch.with_mut(|_| cell.store(byte, std::sync::atomic::Ordering::Relaxed));
        }
    }

    pub fn read(&self, offset: usize, into: &mut [u8]) {
        for ((watch, cell), byte) in self.cells.bytes[offset..][..into.len()].iter().zip(into) {
            *byte = watch.with(|_| cell.load(std::sync::atomic::Ordering::Relaxed));
        }
    }

    pub fn append(&self, offset: usize, length: usize, to: &mut Bytes) {
        let start = to.len();
        to.resize(start + length, 0);
        self.read(offset, &mut to[start..]);
    }
}
