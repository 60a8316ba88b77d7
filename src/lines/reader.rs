//! Cuts a text into runs of whole lines. It only counts them: whoever needs the lines splits a run.

use std::collections::VecDeque;
use std::fs::File;
use std::io;
use std::sync::Arc;

use memchr::{memchr_iter, memrchr};

use super::encoding::Charset;
use super::ends::Ends;
use super::fault::Fault;
use super::form::{Coding, Form, split};
use super::range::Place;
use super::source::{Flow, PIECE, Source};
use super::text::Text;
use crate::model::{Error, Lines, out_of_memory};

/// Newlines are counted in steps of this many bytes.
const STRIDE: usize = 1 << 11;

/// Whole lines, each with its end.
pub(crate) struct Run<'a> {
    pub text: &'a [u8],
    pub count: usize,
    pub form: &'a Form,
    /// The file that holds the same bytes, and their offset there.
    pub(super) place: Option<(&'a Place, u64)>,
}

pub(crate) enum Next<'a> {
    Run(Run<'a>),
    /// It has made as many reads as it was allowed.
    Later,
    /// The source has nothing for now.
    Dry,
    /// There are no more lines, because the text has ended or for this reason.
    End(Option<Error>),
}

pub(crate) struct Reader {
    text: Text,
    name: String,
    form: Form,
    chunk_size: Option<usize>,
    max_value: usize,
    ends: Ends,
    buffer: Vec<u8>,
    /// The next run is `start..end` of the buffer, and has `count` lines so far. There is no
    /// newline in `end..scanned`.
    start: usize,
    end: usize,
    scanned: usize,
    count: usize,
    /// How many lines and bytes came before it.
    passed: u64,
    passed_bytes: u64,
    /// Nothing more comes into the buffer.
    is_over: bool,
    fault: Option<Fault>,
}

impl Reader {
    pub fn open(lines: &Lines, max_value: usize) -> Result<Self, Error> {
        let charset = lines.encoding.as_deref().map_or(Ok(Charset::Bytes), Charset::named)?;
        if lines.chunk_size == Some(0) {
            return Err(Error::invalid("chunk_size must be at least 1"));
        }
        let name =
            lines.path.as_ref().map_or("the input".into(), |it| format!("'{}'", it.display()));
        let source = match &lines.path {
            Some(path) => Source::open(path).map_err(|it| Fault::from(it).explain(&name, 1))?,
            None => Source::Given(VecDeque::new(), false),
        };
        let coding = match charset {
            _ if !lines.cbor => Coding::Raw,
            Charset::Bytes => Coding::CborBytes,
            _ => Coding::CborText,
        };
        Ok(Self {
            text: Text::new(source, charset),
            name,
            form: Form {
                coding,
                prefix: lines.prefix.clone(),
                is_chunked: lines.chunk_size.is_some(),
            },
            chunk_size: lines.chunk_size.map(|size| size.try_into().unwrap_or(usize::MAX)),
            max_value,
            ends: Ends::Unknown(0),
            buffer: Vec::new(),
            start: 0,
            end: 0,
            scanned: 0,
            count: 0,
            passed: 0,
            passed_bytes: 0,
            is_over: false,
            fault: None,
        })
    }

    /// Takes the caller's pieces of a text that has no path.
    pub fn give(&mut self, pieces: &[&[u8]], last: bool) -> Result<(), Error> {
        let size = pieces.iter().map(|piece| piece.len()).sum();
        match &mut self.text.source {
            Source::Given(_, true) if size > 0 => {
                Err(Error::invalid("the map already has the last piece of its text"))
            }
            Source::Given(..) if self.is_over => Ok(()),
            Source::Given(bytes, is_last) => {
                bytes.try_reserve(size).map_err(|_| Error::no_memory("take the text", size))?;
                pieces.iter().for_each(|&piece| bytes.extend(piece));
                *is_last |= last;
                Ok(())
            }
            _ => Err(Error::invalid("this map feeds itself with the lines of its file")),
        }
    }

    /// What becomes readable when a dry source has more.
    pub fn pipe(&self) -> Option<&Arc<File>> {
        if let Source::Stream(stream) = &self.text.source { Some(&stream.file) } else { None }
    }

    /// A guess from the part of the file that has been read, if it has a size.
    pub fn items_to_come(&self) -> Option<u64> {
        let Source::Stored(file) = &self.text.source else { return None };
        let buffered = (self.buffer.len() - self.start) as f64;
        let text_size = (self.passed_bytes as f64 + buffered) * file.size.max(file.position) as f64
            / file.position as f64;
        let lines = self.passed as f64 * (text_size / self.passed_bytes as f64 - 1.0);
        Some((lines / self.chunk_size.unwrap_or(1) as f64).ceil() as u64)
    }

    /// The next chunk, or without chunks up to `most` lines of about `size` bytes. Each read takes
    /// one from `reads`.
    pub fn next(&mut self, most: usize, size: usize, reads: &mut u32) -> Next<'_> {
        let (most, size) = self.chunk_size.map_or((most, size), |lines| (lines, usize::MAX));
        loop {
            self.scan(most, size);
            if self.scanned - self.start > self.max_value {
                self.check_sizes();
            }
            if self.count == most || self.end - self.start >= size || self.is_over {
                break;
            }
            let flow = reads.checked_sub(1).map(|left| {
                *reads = left;
                self.read()
            });
            match flow {
                Some(Flow::More | Flow::End) => {}
                _ if self.count > 0 && self.chunk_size.is_none() => break,
                Some(Flow::Dry) => return Next::Dry,
                None => return Next::Later,
            }
        }
        if self.count == 0 {
            return Next::End(self.fault.take().map(|it| it.explain(&self.name, self.passed + 1)));
        }
        let (start, count) = (self.start, self.count);
        (self.start, self.count, self.passed) = (self.end, 0, self.passed + count as u64);
        let from = self.passed_bytes;
        self.passed_bytes += (self.end - start) as u64;
        let place = self.text.place_of(from, self.passed_bytes);
        let place = place.filter(|_| matches!(self.ends, Ends::Newlines));
        Next::Run(Run { text: &self.buffer[start..self.end], count, form: &self.form, place })
    }

    /// Adds lines of the buffer to the run, until it has `most` of them or `size` bytes.
    fn scan(&mut self, most: usize, size: usize) {
        let limit = if let Ends::Unknown(first) = self.ends { first } else { self.buffer.len() };
        while self.count < most && self.end - self.start < size && self.scanned < limit {
            let mut stride = &self.buffer[self.scanned..limit.min(self.scanned + STRIDE)];
            let found = memchr_iter(b'\n', stride).count().min(most - self.count);
            if self.count + found == most {
                stride = &stride[..=memchr_iter(b'\n', stride).nth(found - 1).unwrap_or_default()];
            }
            self.end = memrchr(b'\n', stride).map_or(self.end, |last| self.scanned + last + 1);
            self.scanned += stride.len();
            self.count += found;
        }
    }

    /// Ends the text before a line or a chunk that is too large, whether or not that is whole.
    #[cold]
    fn check_sizes(&mut self) {
        let (run, limit) = (&self.buffer[self.start..self.end], self.max_value);
        let open = &self.buffer[self.end..self.scanned];
        let open = open.strip_suffix(b"\r").unwrap_or(open);
        let too_long = split(run).chain([open]).position(|line| line.len() > limit);
        let (kept, fault) = match too_long {
            Some(kept) => (kept, Fault::LongLine(limit)),
            None if self.chunk_size.is_some() && run.len() > limit => (0, Fault::LongChunk(limit)),
            None => return,
        };
        let length = memchr_iter(b'\n', run).take(kept).last().map_or(0, |last| last + 1);
        (self.end, self.scanned, self.count) = (self.start + length, self.start + length, kept);
        self.buffer.truncate(self.end);
        (self.ends, self.is_over, self.fault) = (Ends::Newlines, true, Some(fault));
    }

    fn read(&mut self) -> Flow {
        self.buffer.drain(..self.start);
        (self.end, self.scanned) = (self.end - self.start, self.scanned - self.start);
        let from = self.buffer.len();
        if std::mem::take(&mut self.start) > 0 {
            // Gives back, step by step, what a huge line took.
            self.buffer.shrink_to((self.buffer.capacity() / 2).max(2 * from + 8 * PIECE));
        }
        let read = match self.buffer.try_reserve(4 * PIECE) {
            Ok(()) => self.text.read(&mut self.buffer),
            Err(_) => {
                let reason = out_of_memory("host", "a line", from);
                Err(io::Error::new(io::ErrorKind::OutOfMemory, reason).into())
            }
        };
        let flow = read.unwrap_or_else(|fault| {
            self.fault = Some(fault);
            Flow::End
        });
        self.is_over = flow == Flow::End;
        self.ends.take_in(&mut self.buffer, from, self.is_over);
        let is_open = self.buffer.last().is_some_and(|&last| last != b'\n');
        if self.is_over && self.fault.is_none() && is_open {
            self.buffer.push(b'\n');
        }
        flow
    }
}
