//! A range of a file, which a worker reads for itself.

use std::ffi::OsString;
use std::fs::{self, Metadata};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::source;

/// Which file it is, whatever becomes of its name.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Place {
    path: OsString,
    identity: (u64, u64),
}

#[derive(Serialize, Deserialize)]
pub(super) struct Range {
    place: Place,
    offset: u64,
    size: usize,
    /// Of the bytes that the host has seen there.
    checksum: u32,
}

impl Place {
    /// A worker has its own directory, and its own /dev/stdin.
    pub fn of(path: &Path, about: &Metadata) -> Option<Self> {
        Some(Self { path: path.canonicalize().ok()?.into(), identity: identity(about) })
    }
}

impl Range {
    pub fn new(place: &Place, offset: u64, text: &[u8]) -> Self {
        Self { place: place.clone(), offset, size: text.len(), checksum: checksum(text) }
    }

    /// Reads the range into the start of `buffer`. `None` unless it is what the host has seen.
    /// The file stays closed between ranges, as a handler may close any descriptor.
    pub fn read<'a>(&self, buffer: &'a mut Vec<u8>) -> Option<&'a [u8]> {
        let path = Path::new(&self.place.path);
        // Merely to open a FIFO or a device that has taken the name would have an effect.
        fs::metadata(path).ok().filter(|about| identity(about) == self.place.identity)?;
        if buffer.len() < self.size {
            buffer.try_reserve_exact(self.size - buffer.len()).ok()?;
            buffer.resize(self.size, 0);
        }
        let text = &mut buffer[..self.size];
        source::open(path).ok()?.read_exact_at(text, self.offset).ok()?;
        (checksum(text) == self.checksum).then_some(text)
    }
}

fn identity(about: &Metadata) -> (u64, u64) {
    (about.dev(), about.ino())
}

fn checksum(bytes: &[u8]) -> u32 {
    let mut sum = flate2::Crc::new();
    sum.update(bytes);
    sum.sum()
}
