//! The host's side of maps with a journal: which items need not run, and which to record.

use crate::model::{Digest, Error, Record, Recorded};
use crate::scheduler::Scheduler;
use crate::scheduler::jobs::Work;

/// Items that follow each other in a map with a journal.
pub(crate) enum Stretch {
    /// The journal has their results. Their inputs have so many bytes on average.
    Recorded(Vec<Recorded>, usize),
    /// They have to run, and each is recorded under its digest if it ends ok.
    New(Vec<Work>, Vec<Digest>),
}

impl Stretch {
    fn count(&self) -> usize {
        match self {
            Self::Recorded(items, _) => items.len(),
            Self::New(_, digests) => digests.len(),
        }
    }
}

impl Scheduler {
    /// `map_feed`, for a map with a journal.
    pub fn map_feed_stretches(
        &mut self,
        map: u64,
        stretches: Vec<Stretch>,
        last: bool,
    ) -> Result<(), Error> {
        if !stretches.is_empty() {
            self.check_open()?;
        }
        self.maps.check_feed(map, stretches.iter().map(Stretch::count).sum(), self.room())?;
        for stretch in stretches {
            match stretch {
                Stretch::Recorded(items, bytes) => self.maps.feed_recorded(map, items, bytes)?,
                Stretch::New(items, digests) => {
                    self.maps.expect_records(map, digests)?;
                    self.map_feed(map, items, false)?;
                }
            }
        }
        self.map_feed(map, Vec::new(), last).map(drop)
    }

    /// Whether an item will have to be recorded when it ends.
    #[inline]
    pub fn awaits_records(&self) -> bool {
        self.maps.awaits_records()
    }

    /// What is to be added to the journals of maps.
    #[inline]
    pub fn take_records(&mut self) -> Vec<(u64, Vec<Record>)> {
        self.maps.take_records()
    }

    /// How many items did not run because a journal had them.
    pub fn skipped_by_journals(&self) -> u64 {
        self.maps.skipped()
    }
}
