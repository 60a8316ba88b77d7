//! Joins maps to their journals. The files are read, written and closed outside the pool's lock.

use std::path::Path;
use std::sync::{Arc, MutexGuard};

use super::Pool;
use super::state::State;
use crate::journal::{Journal, Meaning};
use crate::model::{Batch, Error, JobOptions};
use crate::scheduler::Stretch;

impl State {
    #[inline]
    pub fn journal_of(&self, map: u64) -> Option<Arc<Journal>> {
        self.journals.get(&map).cloned()
    }

    /// Whether the pool's thread has to read results so that they are recorded. A host thread that
    /// leads a wait reads them itself, which saves waking that thread for each.
    #[inline]
    pub fn has_unwatched_records(&self) -> bool {
        self.scheduler.awaits_records() && self.sleepers.leader.is_none()
    }

    /// A host thread has begun or ceased to lead a wait.
    #[inline]
    pub fn settle_for_journals(&mut self) {
        if self.scheduler.awaits_records() {
            self.settle();
        }
    }

    /// Gives the journals the items that have ended.
    #[inline]
    pub fn pass_on_records(&mut self) {
        if !self.journals.is_empty() {
            for (map, records) in self.scheduler.take_records() {
                if let Some(journal) = self.journals.get(&map) {
                    journal.add(records);
                }
            }
        }
    }
}

impl Pool {
    pub(super) fn open_with_journal(
        &self,
        path: &Path,
        options: &JobOptions,
        ordered: bool,
    ) -> Result<u64, Error> {
        self.own()?.lock().scheduler.check_map(options)?;
        let (tag, skip) = (options.journal_tag, options.journal_skip);
        let meaning = Meaning { is_filter: options.filter, is_raw: self.is_raw, tag, skip };
        let (journal, warning) = Journal::open(path, meaning)?;
        let mut state = self.shared.lock();
        let map = state.scheduler.map_open(options, ordered)?;
        state.journals.insert(map, Arc::new(journal));
        warning.inspect(|text| state.scheduler.say(text));
        state.settle();
        Ok(map)
    }

    /// Feeds a map, with no job for an item that the journal has. `size` is that of a bundle.
    pub(super) fn feed_with_journal<'a>(
        &self,
        journal: &Journal,
        map: u64,
        inputs: impl Iterator<Item = &'a [u8]>,
        size: usize,
        last: bool,
    ) -> Result<(), Error> {
        let mut index = journal.index();
        let look_up = |input| {
            let digest = journal.meaning.digest(input);
            (input, digest, index.take(digest))
        };
        let items: Vec<_> = inputs.map(look_up).collect();
        let stretches = items.chunk_by(|a, b| a.2.is_some() == b.2.is_some()).map(|items| {
            let inputs = items.iter().map(|item| item.0);
            if items[0].2.is_some() {
                let bytes = inputs.map(<[u8]>::len).sum::<usize>() / items.len();
                Stretch::Recorded(items.iter().filter_map(|item| item.2).collect(), bytes)
            } else {
                Stretch::New(self.pack(inputs, size), items.iter().map(|item| item.1).collect())
            }
        });
        let stretches = stretches.collect();
        let fed = self.shared.change(|it| it.map_feed_stretches(map, stretches, last));
        if fed.is_err() {
            items.iter().rev().filter_map(|item| item.2).for_each(|it| index.put_back(it));
        }
        fed
    }

    /// Takes a map's next batch. The program gets no result that the journal lacks.
    pub(super) fn take_with_journal(
        mut state: MutexGuard<'_, State>,
        journal: Arc<Journal>,
        map: u64,
    ) -> Result<Batch, Error> {
        state.pass_on_records();
        let batch = state.scheduler.map_is_ready(map).map(|_| state.scheduler.map_next(map));
        drop(state);
        let mut batch = batch.or_else(|end| journal.sync().and(Err(end)))?;
        journal.fill_in(&mut batch);
        journal.flush().map(|()| batch)
    }

    /// Closes the journal of a map that has been closed, if it had one.
    pub(super) fn close_journal(&self, map: u64) -> Result<(), Error> {
        let journal = self.own()?.lock().journals.remove(&map);
        journal.map_or(Ok(()), |journal| journal.sync())
    }
}
