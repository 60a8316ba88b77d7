//! Tells a text whose lines end with a lone CR, and gives those lines newlines.

use memchr::{memchr, memchr2};

/// A text's first CR ends a line if there is no newline before it, nor in so many bytes behind it.
const PATIENCE: usize = 1 << 16;

#[derive(Clone, Copy)]
pub(super) enum Ends {
    /// The text has no CR and no newline before this offset.
    Unknown(usize),
    Newlines,
    /// CR, LF and CRLF each end a line.
    Any {
        is_after_return: bool,
    },
}

impl Ends {
    /// The text has grown by what is behind `from`. It loses nothing while this is `Unknown`.
    pub fn take_in(&mut self, text: &mut Vec<u8>, from: usize, is_last: bool) {
        match self {
            Self::Newlines => {}
            Self::Unknown(first) => {
                let rest = &text[*first..];
                *first += memchr2(b'\r', b'\n', rest).unwrap_or(rest.len());
                let behind = &text[*first..text.len().min(*first + PATIENCE)];
                if memchr(b'\n', behind).is_some() {
                    *self = Self::Newlines;
                } else if is_last || behind.len() == PATIENCE {
                    *self = Self::Any { is_after_return: false };
                    self.take_in(text, 0, is_last);
                }
            }
            Self::Any { is_after_return } => {
                for byte in text.split_off(from) {
                    if !(std::mem::replace(is_after_return, byte == b'\r') && byte == b'\n') {
                        text.push(if byte == b'\r' { b'\n' } else { byte });
                    }
                }
            }
        }
    }
}
