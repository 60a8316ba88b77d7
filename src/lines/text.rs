//! A source as text: decompressed, without its byte-order mark, and in UTF-8 if it has an encoding.

use super::encoding::{Charset, Decoder};
use super::fault::Fault;
use super::gzip::Packing;
use super::sniff;
use super::source::{Flow, Source};

pub(super) struct Text {
    pub source: Source,
    packing: Packing,
    asked: Charset,
    /// `None` until the first bytes have been looked at.
    decoder: Option<Decoder>,
    undecoded: Vec<u8>,
}

impl Text {
    pub fn new(source: Source, asked: Charset) -> Self {
        let packing = Packing::Unknown(Vec::new());
        Self { source, packing, asked, decoder: None, undecoded: Vec::new() }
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
                self.decoder.insert(Decoder::new(charset))
            }
        };
        decoder.decode(bytes, matches!(flow, Ok(Flow::End)), to)?;
        self.undecoded.clear();
        flow
    }
}
