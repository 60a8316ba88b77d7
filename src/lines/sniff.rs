//! What a text's first bytes say about it.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use super::encoding::Charset;
use super::fault::Fault;

/// So many bytes are enough to tell, and so is the first line.
pub(super) const SAMPLE: usize = 1 << 10;

/// The offset and the bytes by which each is known.
const FORMATS: [(usize, &[u8], &str); 15] = [
    (0, b"\x1F\x8B", "compressed with gzip twice"),
    (0, b"\x1F\x9D", "compressed with compress (.Z)"),
    (4, b"1AY&SY", "compressed with bzip2"),
    (4, b"\x17rE8P\x90", "compressed with bzip2"),
    (0, b"\xFD7zXZ\0", "compressed with xz"),
    (0, b"\x5D\0\0\x80\0", "compressed with lzma"),
    (0, b"\x28\xB5\x2F\xFD", "compressed with zstd"),
    (0, b"\x04\x22\x4D\x18", "compressed with lz4"),
    (0, b"LZIP\x01", "compressed with lzip"),
    (0, b"PK\x03\x04", "a zip archive"),
    (0, b"7z\xBC\xAF\x27\x1C", "a 7z archive"),
    (0, b"Rar!\x1A\x07", "a RAR archive"),
    (255, b"\0\0ustar", "a tar archive"),
    (0, b"\xFF\xFE\0\0", "UTF-32LE"),
    (0, b"\0\0\xFE\xFF", "UTF-32BE"),
];

/// The charset in which to read a text that begins with `head`, and the length of its byte-order
/// mark. A mark counts for more than what was `asked`.
pub(super) fn charset_of(head: &[u8], asked: Charset) -> Result<(Charset, usize), Fault> {
    let has = |at, magic| head.get(at..).is_some_and(|rest: &[u8]| rest.starts_with(magic));
    if let Some((.., format)) = FORMATS.into_iter().find(|&(at, magic, _)| has(at, magic)) {
        return Err(Fault::Format(format));
    }
    match (Encoding::for_bom(head), asked, unmarked_utf16(&head[..head.len().min(SAMPLE)])) {
        (Some((marked, length)), Charset::Bytes, _) if marked == UTF_8 => Ok((asked, length)),
        (Some((marked, length)), ..) => Ok((Charset::Known(marked), length)),
        (None, Charset::Utf16, order) => Ok((Charset::Known(order.unwrap_or(UTF_16LE)), 0)),
        (None, _, Some(order)) if asked.keeps_bytes() => Err(Fault::Unmarked(order.name())),
        (None, ..) => Ok((asked, 0)),
    }
}

/// The kind of UTF-16 in which the sample's NULs are halves of characters, as are its newlines.
fn unmarked_utf16(sample: &[u8]) -> Option<&'static Encoding> {
    let units = |low: usize, is_wanted: fn(u8) -> bool| {
        sample.chunks_exact(2).filter(|unit| unit[1 - low] == 0 && is_wanted(unit[low])).count()
    };
    // A last newline may be the first half of one.
    let newlines = memchr::memchr_iter(b'\n', &sample[..sample.len() & !1]).count();
    let fits = |low: usize| {
        let (latin, against) = (units(low, |byte| byte != 0), units(1 - low, |byte| byte != 0));
        let has_its_lines = match newlines {
            0 => 4 * latin > sample.len(),
            _ => 2 * units(low, |byte| byte == b'\n') > newlines,
        };
        latin >= 2 && latin >= 4 * against && has_its_lines
    };
    [UTF_16LE, UTF_16BE].into_iter().zip([0, 1]).find(|&(_, low)| fits(low)).map(|(it, _)| it)
}
