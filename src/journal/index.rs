//! Which results a journal had when it was opened. Each serves one item of a map.

use std::io;

use crate::model::{Digest, Recorded};

/// So much of a digest stays in memory. The whole is compared when the result is read.
type Prefix = [u8; 12];

/// The order of the fields is that of the index. So equal items get their results in the order of
/// the list that they came from, not in that in which they ended.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Entry {
    prefix: Prefix,
    index: u32,
    offset: u64,
    size: usize,
}

/// No record lies there, as the header does.
const TAKEN: u64 = 0;

#[derive(Default)]
pub(crate) struct Index(Vec<Entry>);

fn prefix_of(digest: &Digest) -> Prefix {
    std::array::from_fn(|at| digest[at])
}

impl Index {
    pub(super) fn add(&mut self, recorded: Recorded, index: u64) -> io::Result<()> {
        let Recorded { digest, offset, size } = recorded;
        self.0.try_reserve(1).map_err(|_| io::Error::from_raw_os_error(libc::ENOMEM))?;
        self.0.push(Entry { prefix: prefix_of(&digest), index: index as u32, offset, size });
        Ok(())
    }

    pub(super) fn sort(&mut self) {
        self.0.sort_unstable();
        self.0.shrink_to_fit();
    }

    /// Where the first result for this digest that is not taken is, or would be.
    fn first_free(&self, prefix: Prefix) -> usize {
        self.0.partition_point(|entry| (entry.prefix, entry.offset != TAKEN) < (prefix, true))
    }

    /// The next result for an item with this digest, if one is left.
    pub fn take(&mut self, digest: Digest) -> Option<Recorded> {
        let prefix = prefix_of(&digest);
        let at = self.first_free(prefix);
        let entry = self.0.get_mut(at).filter(|entry| entry.prefix == prefix)?;
        let offset = std::mem::replace(&mut entry.offset, TAKEN);
        Some(Recorded { digest, offset, size: entry.size })
    }

    /// Undoes the last `take` for that digest.
    pub fn put_back(&mut self, recorded: Recorded) {
        let at = self.first_free(prefix_of(&recorded.digest)) - 1;
        self.0[at].offset = recorded.offset;
    }
}
