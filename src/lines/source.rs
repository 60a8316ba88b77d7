//! Where a text's bytes come from: a file, a pipe, or the caller. None of them waits for a writer.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::sync::Arc;

use super::fault::Fault;
use super::range::Place;
use crate::model::Time;
use crate::sys::{self, Watch};

/// The most bytes that one read adds.
pub(super) const PIECE: usize = 1 << 17;

/// Each read of a file takes in this many bytes of the one before, to see that they are unchanged.
const OVERLAP: usize = 1 << 10;

/// What a read has found.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Flow {
    More,
    /// Nothing for now.
    Dry,
    End,
}

pub(super) enum Source {
    Stored(Stored),
    Stream(Stream),
    /// The caller's pieces, and whether the last is among them.
    Given(VecDeque<u8>, bool),
}

/// A file that keeps its bytes.
pub(super) struct Stored {
    file: File,
    pub place: Option<Place>,
    /// Its size when it was opened.
    pub size: u64,
    pub position: u64,
    /// The last bytes before `position`.
    overlap: Vec<u8>,
    buffer: Vec<u8>,
}

/// A pipe, a device, or a file that the kernel makes up as it is read.
pub(super) struct Stream {
    pub file: Arc<File>,
    has_begun: bool,
    buffer: Vec<u8>,
}

/// Opens a file of any kind, without waiting for a pipe's writer.
pub(super) fn open(path: &Path) -> io::Result<File> {
    let flags = libc::O_NONBLOCK | libc::O_NOCTTY;
    let file = match File::options().read(true).custom_flags(flags).open(path) {
        // A file server has a lease on it, and is about to give that up.
        Err(error) if error.kind() == ErrorKind::WouldBlock => File::open(path),
        opened => opened,
    };
    Ok(sys::above_stdio(file?)?.into())
}

impl Source {
    pub fn open(path: &Path) -> io::Result<Self> {
        let file = open(path)?;
        let (about, buffer) = (file.metadata()?, vec![0; OVERLAP + PIECE]);
        if about.is_dir() {
            return Err(io::Error::from_raw_os_error(libc::EISDIR));
        }
        // The files of /proc and /sys have no blocks, and their sizes mean nothing.
        Ok(if about.is_file() && about.blocks() > 0 {
            let (place, size) = (Place::of(path, &about), about.len());
            Self::Stored(Stored { file, place, size, position: 0, overlap: vec![], buffer })
        } else {
            Self::Stream(Stream { file: Arc::new(file), has_begun: false, buffer })
        })
    }

    /// Appends the next bytes.
    pub fn read(&mut self, to: &mut Vec<u8>) -> Result<Flow, Fault> {
        let read = match self {
            Self::Stored(stored) => stored.read(),
            Self::Stream(stream) => stream.read().map_err(Fault::from),
            Self::Given(bytes, is_last) if bytes.is_empty() => {
                return Ok(if *is_last { Flow::End } else { Flow::Dry });
            }
            Self::Given(bytes, _) => {
                let length = bytes.as_slices().0.len().min(PIECE);
                to.extend_from_slice(&bytes.as_slices().0[..length]);
                bytes.drain(..length);
                return Ok(Flow::More);
            }
        };
        match read {
            Ok([]) => Ok(Flow::End),
            Ok(bytes) => {
                to.extend_from_slice(bytes);
                Ok(Flow::More)
            }
            Err(Fault::System(error)) if error.kind() == ErrorKind::Interrupted => Ok(Flow::More),
            Err(Fault::System(error)) if error.kind() == ErrorKind::WouldBlock => Ok(Flow::Dry),
            Err(fault) => Err(fault),
        }
    }
}

impl Stored {
    /// Without its checks, a line could be cut off, or joined from two versions of the file.
    fn read(&mut self) -> Result<&[u8], Fault> {
        let (from, mut length) = (self.position - self.overlap.len() as u64, 0);
        while length <= self.overlap.len() {
            match self.file.read_at(&mut self.buffer[length..], from + length as u64)? {
                0 => break,
                more => length += more,
            }
        }
        let read = &self.buffer[..length];
        let new = read.strip_prefix(&self.overlap[..]).ok_or(Fault::Changed)?;
        if new.is_empty() && self.position < self.size && self.file.metadata()?.len() != self.size {
            return Err(Fault::Changed);
        }
        self.position += new.len() as u64;
        self.overlap.clear();
        self.overlap.extend_from_slice(&read[length.saturating_sub(OVERLAP)..]);
        Ok(new)
    }
}

impl Stream {
    fn read(&mut self) -> io::Result<&[u8]> {
        // A FIFO that has had no writer yet reads as if it had ended.
        if !self.has_begun && !is_readable(&self.file) {
            return Err(ErrorKind::WouldBlock.into());
        }
        self.has_begun = true;
        let length = (&*self.file).read(&mut self.buffer)?;
        Ok(&self.buffer[..length])
    }
}

/// Whether a read would find bytes, or the end.
pub(crate) fn is_readable(file: &File) -> bool {
    let mut watch = [Watch::read(Some(file))];
    sys::poll(&mut watch, Time(0), None).is_ok() && watch[0].is_ready()
}
