//! A source as text: decompressed, without its byte-order mark, and in UTF-8 if it has an encoding.

use super::encoding::{Charset, Decoder};
use super::fault::Fault;
use super::gzip::Packing;
use super::range::Place;
use super::sniff;
use super::source::{Flow, Source};

pub(super) struct Text {
    pub source: Source,
    packing: Packing,
    asked: Charset,
    /// `None` until the first bytes have been looked at.
    decoder: Option<Decoder>,
    undecoded: Vec<u8>,
    /// Where the text begins in the source, if it has the same bytes there.
    offset: Option<u64>,
}

impl Text {
    pub fn new(source: Source, asked: Charset) -> Self {
        let packing = Packing::Unknown(Vec::new());
        Self { source, packing, asked, decoder: None, undecoded: Vec::new(), offset: None }
    }

    /// Where a file holds these bytes of the text as they are, if it does.
    pub fn place_of(&self, from: u64, to: u64) -> Option<(&Place, u64)> {
        let Source::Stored(file) = &self.source else { return None };
        let offset = self.offset.filter(|offset| offset + to <= file.position)?;
        Some((file.place.as_ref()?, offset + from))
    }

    /// Appends more of the text, if any. That counts even if it fails.
    pub fn read(&mut self, to: &mut Vec<u8>) -> Result<Flow, Fault> {
        if self.decoder.as_ref().is_some_and(Decoder::passes_all) {
            return self.packing.read(&mut self.source, to);
        }
        let flow = self.packing.read(&mut self.source, &mut self.undecoded);
        let (mut bytes, goes_on) =
            (&self.undecoded[..], matches!(flow, Ok(Flow::More | Flow::Dry)));
        let decoder = match &mut self.decoder {
            Some(decoder) => decoder,
            None if goes_on && bytes.len() < sniff::SAMPLE && !bytes.contains(&b'\n') => {
                return flow;
            }
            None => {
                let (charset, mark) = sniff::charset_of(bytes, self.asked)?;
                bytes = &bytes[mark..];
                let is_same = charset.keeps_bytes() && matches!(self.packing, Packing::Plain);
                self.offset = is_same.then_some(mark as u64);
                self.decoder.insert(Decoder::new(charset))
            }
        };
        decoder.decode(bytes, matches!(flow, Ok(Flow::End)), to)?;
        self.undecoded.clear();
        flow
    }
}
