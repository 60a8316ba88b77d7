//! What passes between a map and its journal.

use super::outcome::copy_output;
use super::{Bytes, Details, Exit, Outcome, Usage};

/// The hash by which a journal knows an item.
pub(crate) type Digest = [u8; 32];

/// An item that has ended ok, on its way to the journal.
pub(crate) struct Record {
    pub digest: Digest,
    /// The item's position in the map's input.
    pub index: u64,
    /// `None` if there was no memory for a copy.
    pub value: Option<Bytes>,
}

impl Record {
    pub fn new(digest: Digest, index: u64, value: &[u8]) -> Self {
        Self::of_parts(digest, index, &[value])
    }

    /// The record of a command that was ok, in the form that docs/journal.md describes.
    pub fn of_command(digest: Digest, index: u64, outcome: &Outcome) -> Self {
        let numbers = [
            outcome.wall_nanos,
            outcome.usage.cpu_nanos,
            outcome.usage.peak_memory,
            outcome.attempts.into(),
            outcome.truncated().into(),
            outcome.stdout().len() as u64,
        ];
        let numbers = numbers.map(u64::to_le_bytes);
        Self::of_parts(digest, index, &[numbers.as_flattened(), outcome.stdout(), outcome.stderr()])
    }

    fn of_parts(digest: Digest, index: u64, parts: &[&[u8]]) -> Self {
        let mut copy = Bytes::new();
        let fits = copy.try_reserve_exact(parts.iter().map(|part| part.len()).sum());
        let fits = fits.map(|()| parts.iter().for_each(|part| copy.extend_from_slice(part)));
        Self { digest, index, value: fits.ok().map(|()| copy) }
    }
}

impl Outcome {
    /// Reads the value of `Record::of_command`.
    pub(crate) fn from_record(mut value: &[u8]) -> Option<Self> {
        let mut next =
            || Some(u64::from_le_bytes(super::take_front(&mut value, 8)?.try_into().ok()?));
        let (wall_nanos, usage) = (next()?, Usage { cpu_nanos: next()?, peak_memory: next()? });
        let (attempts, mut truncated, size) = (next()? as u32, next()? & 1 != 0, next()?);
        let (stdout, stderr) = value.split_at_checked(size.try_into().ok()?)?;
        let [stdout, stderr] = [stdout, stderr].map(|it| copy_output(it, &mut truncated));
        let exit = Some(Exit::Code(0));
        let details =
            Some(Details { exit, stdout, stderr, truncated, ..Details::default() }.into());
        Some(Self { wall_nanos, usage, attempts, details, ..Self::default() })
    }
}

/// Where a journal has the result of an item.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Recorded {
    pub digest: Digest,
    /// Of the record in the file.
    pub offset: u64,
    /// Of the result.
    pub size: usize,
}
