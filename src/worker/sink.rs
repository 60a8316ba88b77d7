//! A file to which the worker passes a command's output on, without ever blocking on its reader.

use std::fs::File;
use std::io::{self, ErrorKind, Write};
use std::time::Duration;

use crate::model::Time;
use crate::sys::{self, Turn, Watch};

/// A longer line is written as it comes, and other jobs wait until it ends.
const LONGEST_KEPT: usize = 8 << 20;

/// The wait for something that no event tells of. Each pause is twice as long as the last.
#[derive(Default)]
pub(super) struct Pauses(u32);

impl Pauses {
    pub fn next_end(&mut self) -> Time {
        self.0 = (self.0 + 1).min(9);
        sys::now() + Duration::from_micros(40 << self.0)
    }
}

pub(super) struct Sink {
    file: File,
    /// It takes any write whole, and has no reader to wait for.
    is_stored: bool,
    /// Only if lines must stay whole.
    turn: Option<Turn>,
    bytes: Vec<u8>,
    /// How many of those are written, and how many may be.
    sent: usize,
    ready: usize,
    is_in_line: bool,
    pauses: Pauses,
    /// When to ask for the turn again.
    pub due: Time,
    written: u64,
    pub failure: Option<io::Error>,
}

impl Sink {
    pub fn new(file: File, is_stored: bool, keeps_lines: bool) -> Self {
        Self {
            file,
            is_stored,
            turn: keeps_lines.then(Turn::default),
            bytes: Vec::new(),
            sent: 0,
            ready: 0,
            is_in_line: false,
            pauses: Pauses::default(),
            due: Time::NEVER,
            written: 0,
            failure: None,
        }
    }

    pub fn push(&mut self, bytes: &[u8]) {
        if self.failure.is_some() {
            return;
        }
        let start = self.bytes.len();
        self.bytes.extend_from_slice(bytes);
        self.ready = match memchr::memrchr(b'\n', bytes) {
            _ if self.turn.is_none() => self.bytes.len(),
            Some(end) => start + end + 1,
            None if self.is_in_line && !self.is_behind() => self.bytes.len(),
            None if self.bytes.len() - self.ready > LONGEST_KEPT => self.bytes.len(),
            None => self.ready,
        };
    }

    /// How many bytes it has written, or is about to.
    pub fn size(&self) -> u64 {
        self.written + (self.ready - self.sent) as u64
    }

    /// Whether it has bytes that it could not write yet.
    pub fn is_behind(&self) -> bool {
        self.sent < self.ready
    }

    /// What to sleep on while it is behind, beside `due`.
    pub fn watch(&self) -> Watch {
        Watch::write((self.due == Time::NEVER).then_some(&self.file))
    }

    /// Writes what it can at once.
    pub fn advance(&mut self) {
        self.due = Time::NEVER;
        while self.is_behind() {
            if !self.turn.as_mut().is_none_or(|turn| turn.take(&self.file)) {
                self.due = self.pauses.next_end();
                return;
            }
            match self.write_piece() {
                Ok(size) => {
                    self.sent += size;
                    self.written += size as u64;
                    self.is_in_line = self.bytes[self.sent - 1] != b'\n';
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => return,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => {
                    (self.sent, self.is_in_line) = (self.bytes.len(), false);
                    self.failure = Some(error);
                }
            }
        }
        self.bytes.drain(..self.sent);
        (self.sent, self.ready, self.pauses) = (0, 0, Pauses::default());
        if let Some(turn) = self.turn.as_mut().filter(|_| !self.is_in_line) {
            turn.give_up(&self.file);
        }
    }

    /// The open file is shared, so it cannot be made non-blocking. But a pipe that has room takes
    /// `PIPE_BUF` bytes at once, and not even a writer without a turn gets between those.
    fn write_piece(&self) -> io::Result<usize> {
        let mut piece = &self.bytes[self.sent..self.ready];
        if !self.is_stored {
            if !sys::is_writable(&self.file) {
                return Err(ErrorKind::WouldBlock.into());
            }
            piece = &piece[..piece.len().min(libc::PIPE_BUF)];
            piece = memchr::memrchr(b'\n', piece).map_or(piece, |end| &piece[..=end]);
        }
        match sys::without_size_signal(|| (&self.file).write(piece))? {
            0 => Err(ErrorKind::WriteZero.into()),
            size => Ok(size),
        }
    }

    /// Drops what is left, but for the end of a line that has begun.
    pub fn cut_short(&mut self) {
        self.bytes = if self.is_in_line { b"\n".into() } else { Vec::new() };
        (self.sent, self.ready) = (0, self.bytes.len());
    }
}
