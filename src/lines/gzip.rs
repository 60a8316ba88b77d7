//! A source's bytes, decompressed if they begin as gzip does.

use flate2::{Decompress, FlushDecompress, Status};

use super::fault::Fault;
use super::source::{Flow, PIECE, Source};

const MAGIC: [u8; 2] = [0x1F, 0x8B];
const WINDOW_BITS: u8 = 15;

pub(super) enum Packing {
    /// These first bytes do not tell yet.
    Unknown(Vec<u8>),
    Plain,
    Gzip(Gunzip),
}

pub(super) struct Gunzip {
    input: Vec<u8>,
    used: usize,
    /// `None` between two members.
    member: Option<Decompress>,
    /// The last step filled `output`, so the member may have more without further input.
    has_more: bool,
    output: Vec<u8>,
}

impl Packing {
    /// Appends the next bytes, if any. They count even if it fails.
    pub fn read(&mut self, source: &mut Source, to: &mut Vec<u8>) -> Result<Flow, Fault> {
        let head = match self {
            Self::Plain => return source.read(to),
            Self::Gzip(gunzip) => return gunzip.read(source, to),
            Self::Unknown(head) => head,
        };
        let flow = source.read(head)?;
        if head.starts_with(&MAGIC) {
            let (input, output) = (std::mem::take(head), vec![0; PIECE]);
            *self = Self::Gzip(Gunzip { input, used: 0, member: None, has_more: false, output });
        } else if flow == Flow::End || !MAGIC.starts_with(head) {
            to.append(head);
            *self = Self::Plain;
        }
        Ok(flow)
    }
}

impl Gunzip {
    fn read(&mut self, source: &mut Source, to: &mut Vec<u8>) -> Result<Flow, Fault> {
        if self.used == self.input.len() && !self.has_more {
            self.input.clear();
            self.used = 0;
            return match source.read(&mut self.input)? {
                Flow::End if self.member.is_some() => Err(Fault::CutGzip),
                flow => Ok(flow),
            };
        }
        if self.member.is_none() {
            // Tapes and disk images pad a file with zeros.
            self.used += self.input[self.used..].iter().take_while(|&&byte| byte == 0).count();
            if self.used == self.input.len() {
                return Ok(Flow::More);
            }
        }
        let member = self.member.get_or_insert_with(|| Decompress::new_gzip(WINDOW_BITS));
        let before = (member.total_in(), member.total_out());
        let status =
            member.decompress(&self.input[self.used..], &mut self.output, FlushDecompress::None);
        let made = (member.total_out() - before.1) as usize;
        self.used += (member.total_in() - before.0) as usize;
        to.extend_from_slice(&self.output[..made]);
        self.has_more = made == self.output.len();
        if status.or(Err(Fault::BadGzip))? == Status::StreamEnd {
            (self.member, self.has_more) = (None, false);
        }
        Ok(Flow::More)
    }
}
