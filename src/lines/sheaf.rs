//! A run of lines as the input of one job, which the worker splits.
//!
//! A sheaf is a label, and then the text. It unpacks into an ordinary input: a bundle of lines, or
//! one chunk. If the label names a range of a file, the worker is offered the label alone. The host
//! keeps the text, for a worker that finds other bytes there, and for lines that have to run again.

use serde::{Deserialize, Serialize};

use super::form::{Form, split};
use super::range::Range;
use super::reader::Run;
use crate::channel::bundle;
use crate::channel::control::encode;
use crate::model::{Bytes, out_of_memory};

/// A smaller text is quicker to copy than to read.
const SMALLEST_RANGE: usize = 1 << 14;

/// A worker's buffers are freed after a sheaf that is larger than this.
const KEPT_BUFFER: usize = 1 << 22;

#[derive(Serialize, Deserialize)]
struct Label {
    form: Form,
    count: usize,
    range: Option<Range>,
}

/// `None` if memory is short.
pub(crate) fn pack(run: &Run) -> Option<Bytes> {
    let place = run.place.filter(|_| run.text.len() >= SMALLEST_RANGE);
    let range = place.map(|(place, offset)| Range::new(place, offset, run.text));
    let mut sheaf = encode(&Label { form: run.form.clone(), count: run.count, range });
    sheaf.try_reserve_exact(run.text.len()).ok()?;
    sheaf.extend_from_slice(run.text);
    Some(Bytes::from_vec(sheaf))
}

fn open(sheaf: &[u8]) -> (Label, &[u8]) {
    postcard::take_from_bytes(sheaf).expect("only the host writes a sheaf")
}

/// The part of a sheaf that a worker is offered.
pub(crate) fn offered(sheaf: &[u8]) -> &[u8] {
    let (label, text) = open(sheaf);
    if label.range.is_some() { &sheaf[..sheaf.len() - text.len()] } else { sheaf }
}

/// The ordinary input that a whole sheaf stands for.
pub(crate) fn unpack(sheaf: &[u8]) -> Bytes {
    let ((label, text), mut input) = (open(sheaf), Vec::new());
    label.write(text, &mut input);
    Bytes::from_vec(input)
}

impl Label {
    fn write(&self, text: &[u8], to: &mut Vec<u8>) {
        if self.form.is_chunked {
            return self.form.write_chunk(text, self.count, to);
        }
        let mut item = Vec::new();
        for line in split(text) {
            item.clear();
            self.form.write_line(line, &mut item);
            bundle::push(to, &item);
        }
    }
}

/// A worker's means to unpack.
#[derive(Default)]
pub(crate) struct Unpacker {
    /// The text of the range that was fetched last.
    text: Vec<u8>,
    size: usize,
    spare: Vec<u8>,
}

impl Unpacker {
    /// Reads the text that an offer leaves out. False if the host has to send the whole sheaf.
    pub fn fetch(&mut self, offer: &[u8]) -> bool {
        let Some(range) = open(offer).0.range else { return true };
        range.read(&mut self.text).map(|text| self.size = text.len()).is_some()
    }

    /// Replaces a sheaf, or an offer that was fetched, with its ordinary input.
    pub fn unpack(&mut self, input: &mut Bytes) -> Result<(), String> {
        let (label, text) = open(input);
        let text = if text.is_empty() { &self.text[..self.size] } else { text };
        // A bundle's own bytes for an item are fewer than this.
        let size = label.form.most_bytes(text.len(), label.count)
            + if label.form.is_chunked { 1 } else { 16 * label.count };
        let mut made = std::mem::take(&mut self.spare);
        made.clear();
        made.try_reserve(size).map_err(|_| out_of_memory("worker", "an input", size))?;
        label.write(text, &mut made);
        self.spare = std::mem::replace(input, Bytes::from_vec(made)).into_vec();
        if size > KEPT_BUFFER {
            *self = Self::default();
        }
        Ok(())
    }
}
