//! The names of encodings, and the way from each to UTF-8.

use encoding_rs::{DecoderResult, Encoding, UTF_8, WINDOWS_1252};

use super::fault::Fault;
use crate::model::Error;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Charset {
    /// No encoding: any bytes pass.
    Bytes,
    /// The web's standard, and so encoding_rs, takes these two for windows-1252.
    Ascii,
    Latin1,
    /// In the order that the text shows.
    Utf16,
    Known(&'static Encoding),
}

impl Charset {
    /// Case, dashes and underscores do not count.
    pub fn named(name: &str) -> Result<Self, Error> {
        let bare = name.to_ascii_lowercase().replace(['-', '_', ' '], "");
        let label = match &bare[..] {
            "ascii" | "usascii" | "ansix3.41968" => return Ok(Self::Ascii),
            "utf16" | "ucs2" => return Ok(Self::Utf16),
            "utf8strict" | "utf8sig" | "cp65001" => "utf-8",
            "utf16le" | "ucs2le" => "utf-16le",
            "utf16be" | "ucs2be" => "utf-16be",
            "shiftjis" | "cp932" | "windows932" => "shift_jis",
            "eucjp" => "euc-jp",
            "euckr" | "cp949" => "euc-kr",
            "euccn" | "cp936" => "gbk",
            "cp950" | "big5eten" => "big5",
            "cp874" => "windows-874",
            "koi8r" => "koi8-r",
            "koi8u" => "koi8-u",
            "latin9" => "iso-8859-15",
            "macroman" => "macintosh",
            bare => bare,
        };
        let labels = [label, name, &bare.replace("windows", "cp")];
        match labels.iter().find_map(|it| Encoding::for_label_no_replacement(it.as_bytes())) {
            Some(known) if known == WINDOWS_1252 && !bare.contains("1252") => Ok(Self::Latin1),
            Some(known) => Ok(Self::Known(known)),
            None => Err(Error::Invalid(format!(
                "the encoding '{name}' is unknown: use one such as UTF-8, UTF-16LE, latin1, windows-1252 or Shift_JIS"
            ))),
        }
    }

    /// Whether a good text needs no converting.
    pub fn keeps_bytes(self) -> bool {
        matches!(self, Self::Bytes | Self::Ascii) || self == Self::Known(UTF_8)
    }
}

pub(super) struct Decoder {
    charset: Charset,
    state: Option<encoding_rs::Decoder>,
    /// The last bytes of the input so far, where a bad sequence may begin.
    recent: Vec<u8>,
    output: Vec<u8>,
}

impl Decoder {
    /// No bad sequence begins further back than this.
    const RECENT: usize = 8;

    pub fn new(charset: Charset) -> Self {
        let state = match charset {
            Charset::Known(known) => Some(known.new_decoder_without_bom_handling()),
            _ => None,
        };
        Self { charset, state, recent: Vec::new(), output: Vec::new() }
    }

    pub fn passes_all(&self) -> bool {
        self.charset == Charset::Bytes
    }

    /// Appends the text of `bytes`, up to the first that is bad.
    pub fn decode(&mut self, bytes: &[u8], is_last: bool, to: &mut Vec<u8>) -> Result<(), Fault> {
        self.output.resize(self.output.len().max(3 * bytes.len() + 32), 0);
        let Some(state) = &mut self.state else {
            let good = match self.charset {
                Charset::Latin1 => {
                    let made = encoding_rs::mem::convert_latin1_to_utf8(bytes, &mut self.output);
                    to.extend_from_slice(&self.output[..made]);
                    return Ok(());
                }
                Charset::Ascii => Encoding::ascii_valid_up_to(bytes),
                _ => bytes.len(),
            };
            to.extend_from_slice(&bytes[..good]);
            return bytes.get(good).map_or(Ok(()), |&bad| Err(Fault::BadBytes(vec![bad], "ASCII")));
        };
        let (result, used, made) =
            state.decode_to_utf8_without_replacement(bytes, &mut self.output, is_last);
        to.extend_from_slice(&self.output[..made]);
        self.recent.extend_from_slice(&bytes[used.saturating_sub(Self::RECENT)..used]);
        self.recent.drain(..self.recent.len().saturating_sub(Self::RECENT));
        match result {
            DecoderResult::InputEmpty => Ok(()),
            DecoderResult::OutputFull => self.decode(&bytes[used..], is_last, to),
            DecoderResult::Malformed(length, after) => {
                let end = self.recent.len().saturating_sub(after.into());
                let bad = self.recent[end.saturating_sub(length.into())..end].to_vec();
                Err(Fault::BadBytes(bad, state.encoding().name()))
            }
        }
    }
}
