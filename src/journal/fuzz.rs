//! The reader against files that the fuzzer makes and damages. See `fuzz/`.

use std::io;
use std::os::unix::fs::FileExt;

use super::format::{self, HEADER_SIZE, Mark, Meaning};
use super::reader::{Contents, Reader};
use crate::model::{Outcome, Record};

const MARK: Mark = *b"the mark";

struct InMemory(Vec<u8>);

impl FileExt for InMemory {
    fn read_at(&self, mut buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        io::Write::write(&mut buffer, self.0.get(offset as usize..).unwrap_or_default())
    }

    fn write_at(&self, _: &[u8], _: u64) -> io::Result<usize> {
        unreachable!("the reader writes nothing")
    }
}

impl InMemory {
    fn reader(&self) -> Reader<'_, Self> {
        Reader::new(self, MARK, self.0.len() as u64)
    }

    fn scan(&self) -> Contents {
        let contents = self.reader().scan().expect("memory can be read");
        assert!((HEADER_SIZE..=self.0.len()).contains(&(contents.end as usize)));
        contents
    }
}

/// Reads the script as a header, an outcome and records. Then it follows the script to make a journal
/// of whole, cut and changed records, with junk between them: exactly the whole ones must be found.
pub fn damaged_journal(script: &[u8]) {
    let _ = (format::read_header(script), Outcome::from_record(script));
    InMemory([&format::header(MARK), script].concat()).scan();

    let (mut file, mut written) = (InMemory(format::header(MARK)), Vec::new());
    let mut rest = script;
    while let Some((&[action, at, size], tail)) = rest.split_first_chunk() {
        let (value, start) = (&tail[..tail.len().min(size.into())], file.0.len());
        rest = &tail[value.len()..];
        let index = written.len() as u64;
        let digest = Meaning::default().digest(&index.to_le_bytes());
        // Some values are longer than a read.
        let value = value.repeat(if action & 0xf0 == 0xf0 { 100 } else { 1 });
        let (record, mut bytes) = (Record::new(digest, index, &value), Vec::new());
        format::write_result(&mut bytes, MARK, &record).expect("memory can be written");
        file.0.extend(&bytes);
        let at = start + usize::from(at) % bytes.len();
        match action % 8 {
            0 => file.0.truncate(at),
            1 => file.0[at] ^= size | 1,
            2 => file.0.insert(at, size),
            _ => {}
        }
        written.push((record, bytes, start));
    }
    let mut index = file.scan().index;
    for (record, bytes, start) in written {
        // What follows a record that was cut may complete it, and then hides the next one.
        let is_whole = file.0[start..].starts_with(&bytes);
        let Some(recorded) = index.take(record.digest) else {
            assert!(!is_whole || is_hidden(&file, start), "record {} is lost", record.index);
            continue;
        };
        let mut value = Vec::new();
        file.reader().read_result(&recorded, &mut value).expect("what was found can be read");
        assert_eq!(Some(&value[..]), record.value.as_deref());
    }
}

/// Whether a record with a right checksum begins before `start` and reaches past it.
fn is_hidden(file: &InMemory, start: usize) -> bool {
    (HEADER_SIZE..start).any(|at| {
        let head = format::Head::read(&file.0[at..]).filter(|head| head.mark == MARK);
        head.is_some_and(|head| {
            let end = (head.size as usize).saturating_add(at + format::HEAD_SIZE);
            let checked = file.0.get(at + format::CHECKED_FROM..end);
            end > start && checked.is_some_and(|bytes| crc32fast::hash(bytes) == head.checksum)
        })
    })
}

#[test]
fn exactly_the_whole_records_of_a_damaged_journal_are_found() {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..1000 {
        let mut script = vec![0; rng.usize(..2000)];
        rng.fill(&mut script);
        damaged_journal(&script);
    }
}
