//! The text of an exception that Perl's Gearman::Worker has frozen with Storable's `nfreeze`.
//!
//! It only reads bytes and writes text, so no object is made and no class is loaded.

use crate::channel::message::MAX_TEXT;

/// Major version 2, in network order.
const MAGIC: u8 = 5;
const MAX_DEPTH: usize = 16;

/// A message as it is, and other data much as Perl would write it. None if it is not frozen.
pub(super) fn text_of(frozen: &[u8]) -> Option<String> {
    let [MAGIC, _minor_version, rest @ ..] = frozen else { return None };
    let mut reader = Reader { rest, text: String::new(), classes: Vec::new() };
    match reader.value(0) {
        Some(()) => reader.rest.is_empty().then_some(reader.text),
        None if reader.text.is_empty() => None,
        None => Some(reader.text + "..."),
    }
}

/// Each method gives None at what it cannot read, and leaves the text up to there.
struct Reader<'a> {
    rest: &'a [u8],
    text: String,
    classes: Vec<&'a [u8]>,
}

impl<'a> Reader<'a> {
    fn take(&mut self, size: usize) -> Option<&'a [u8]> {
        let taken;
        (taken, self.rest) = self.rest.split_at_checked(size)?;
        Some(taken)
    }

    fn number(&mut self, width: usize) -> Option<usize> {
        Some(self.take(width)?.iter().fold(0, |number, &byte| number << 8 | usize::from(byte)))
    }

    /// Bytes behind their count, which is `width` bytes wide.
    fn counted(&mut self, width: usize) -> Option<&'a [u8]> {
        let size = self.number(width)?;
        self.take(size)
    }

    /// One byte, unless its top bit says that four follow.
    fn short_number(&mut self) -> Option<usize> {
        self.number(1).and_then(|first| if first < 0x80 { Some(first) } else { self.number(4) })
    }

    /// Bytes that are not UTF-8 are Latin-1, as in Perl.
    fn write(&mut self, bytes: &[u8]) {
        for chunk in bytes[..bytes.len().min(MAX_TEXT + 4)].utf8_chunks() {
            self.text.push_str(chunk.valid());
            self.text.extend(chunk.invalid().iter().map(|&byte| char::from(byte)));
        }
    }

    fn value(&mut self, depth: usize) -> Option<()> {
        if depth > MAX_DEPTH || self.text.len() > MAX_TEXT {
            return None;
        }
        match self.number(1)? {
            // Strings: short or long, of bytes or of characters.
            kind @ (10 | 23 | 1 | 24) => {
                let string = self.counted(if matches!(kind, 10 | 23) { 1 } else { 4 })?;
                self.write(string);
            }
            8 => {
                let small = self.number(1)? as i32 - 128;
                self.text += &small.to_string();
            }
            9 => {
                let integer = self.number(4)? as i32;
                self.text += &integer.to_string();
            }
            5 | 14 | 31 => self.text += "undef",
            15 | 35 => self.text += "1",
            16 | 36 => self.text += "0",
            // Something that came before.
            0 => self.take(4).map(|_| self.text += "...")?,
            // References: plain, overloaded, weak, or both.
            4 | 20 | 27 | 28 => self.value(depth + 1)?,
            // An object, with its class by name or by number.
            kind @ (17 | 18) => {
                let number = self.short_number()?;
                let class =
                    if kind == 17 { self.take(number)? } else { self.classes.get(number)? };
                self.classes.extend((kind == 17).then_some(class));
                self.write(class);
                self.text += " ";
                self.value(depth + 1)?;
            }
            // An object that has frozen itself, in a form that only its class knows.
            19 => {
                let is_named_next = self.number(1)? & 0x64 == 0;
                let class = if is_named_next { self.counted(1)? } else { b"an object" };
                self.write(class);
                return None;
            }
            2 => self.list(["[", "]"], |reader| reader.value(depth + 1))?,
            3 => self.list(["{", "}"], |reader| reader.pair(depth, 0))?,
            // A hash with a byte of flags for itself and for each key.
            25 => {
                self.take(1)?;
                self.list(["{", "}"], |reader| reader.pair(depth, 1))?;
            }
            _ => return None,
        }
        Some(())
    }

    fn list(&mut self, ends: [&str; 2], item: impl Fn(&mut Self) -> Option<()>) -> Option<()> {
        self.text += ends[0];
        for index in 0..self.number(4)? {
            self.text += if index > 0 { ", " } else { "" };
            item(self)?;
        }
        self.text += ends[1];
        Some(())
    }

    /// The value comes before its key.
    fn pair(&mut self, depth: usize, flags: usize) -> Option<()> {
        let start = self.text.len();
        self.value(depth + 1)?;
        self.take(flags)?;
        let (key, value) = (self.counted(4)?, self.text.split_off(start));
        self.write(key);
        self.text.extend([" => ", &value]);
        Some(())
    }
}
