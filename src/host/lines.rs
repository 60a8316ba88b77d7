//! Feeds a map with the lines of a text. The thread that takes its results reads, without the lock.

use std::fs::File;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rustc_hash::FxHashMap;

use super::Pool;
use super::state::{State, lock};
use crate::channel::board::Traits;
use crate::lines::{self, Next, Reader, Run, sheaf};
use crate::model::{Batch, Error, Lines, take_front};
use crate::scheduler::{Scheduler, Work};
use crate::sys::Watch;

/// One step of a map makes so many reads at the most, so that its caller soon hears of a signal.
const READS: u32 = 32;

/// A run of lines has about this size, so that with their heads they fit in a bundle.
const RUN_BYTES: usize = Scheduler::BUNDLE_BYTES * 3 / 4;

/// Smaller chunks are ordinary items, of which a bundle takes several.
const SMALLEST_CHUNK: usize = 1 << 12;

pub(super) struct Feeder {
    /// `None` once the map has its last item.
    reader: Option<Reader>,
    has_path: bool,
    /// How many more items the map takes.
    room: usize,
    /// Why the text ended early. It is told after the last result.
    error: Option<Error>,
}

/// Inputs that lie end to end.
#[derive(Default)]
struct Items {
    bytes: Vec<u8>,
    sizes: Vec<usize>,
}

impl Items {
    fn add(&mut self, run: &Run) -> Result<(), Error> {
        let (form, size) = (run.form, run.form.most_bytes(run.text.len(), run.count));
        self.bytes.try_reserve(size).map_err(|_| Error::no_memory("read lines", size))?;
        let mut add = |write: &dyn Fn(&mut Vec<u8>)| {
            let before = self.bytes.len();
            write(&mut self.bytes);
            self.sizes.push(self.bytes.len() - before);
        };
        if form.is_chunked {
            add(&|to| form.write_chunk(run.text, run.count, to));
        } else {
            lines::split(run.text).for_each(|line| add(&|to| form.write_line(line, to)));
        }
        Ok(())
    }

    fn feed(&mut self, pool: &Pool, map: u64) -> Result<(), Error> {
        let Self { bytes, sizes } = std::mem::take(self);
        let mut rest = &bytes[..];
        if sizes.is_empty() {
            return Ok(());
        }
        pool.feed_items(map, sizes.iter().filter_map(|&size| take_front(&mut rest, size)), false)
    }
}

impl Pool {
    /// Gives a new map its items: the lines of a text. If the text cannot be read to its end,
    /// [`Pool::map_next`] says why, after the results of the lines before that place.
    pub fn map_lines(&self, map: u64, lines: &Lines) -> Result<(), Error> {
        let is_new = self.own()?.lock().scheduler.map_is_new(map)?;
        if !is_new || self.feeders.of(map).is_some() {
            return Err(Error::invalid("this map has items already, so it cannot take lines"));
        }
        let is_shaped = lines.cbor || lines.chunk_size.is_some() || !lines.prefix.is_empty();
        if is_shaped && self.commands.of(map).is_some() {
            return Err(Error::invalid("lines for run_each take no cbor, chunk_size or prefix"));
        }
        let reader = Some(Reader::open(lines, self.max_value)?);
        let feeder = Feeder { reader, has_path: lines.path.is_some(), room: 0, error: None };
        self.feeders.insert(map, feeder);
        Ok(())
    }

    /// `map_feed` for a map of lines.
    pub(super) fn feed_text(
        &self,
        map: u64,
        feeder: &Mutex<Feeder>,
        pieces: &[&[u8]],
        last: bool,
    ) -> Result<(), Error> {
        let feeder = &mut *lock(feeder);
        feeder.reader.as_mut().map_or(Ok(()), |reader| reader.give(pieces, last))?;
        self.fill(map, feeder);
        Ok(())
    }

    /// `map_next` for a map of lines.
    pub(super) fn next_of_lines(
        &self,
        map: u64,
        feeder: &Mutex<Feeder>,
        timeout: Option<Duration>,
    ) -> Result<Batch, Error> {
        // Only the caller's reads can block, so only they need the care that a slow source gets.
        let has_path = lock(feeder).has_path;
        let mut batch = match self.next_batch(map, timeout, !has_path) {
            Err(Error::Empty) => return Err(lock(feeder).error.take().unwrap_or(Error::Empty)),
            batch => batch?,
        };
        let feeder = &mut *lock(feeder);
        feeder.room = std::mem::take(&mut batch.room);
        if feeder.room > 0 {
            let is_dry = self.fill(map, feeder);
            batch.room = usize::from(is_dry && !has_path);
        }
        Ok(batch)
    }

    /// Feeds the lines that there are and that the map has room for. Tells whether it wants more.
    fn fill(&self, map: u64, feeder: &mut Feeder) -> bool {
        let Some(reader) = &mut feeder.reader else { return false };
        let pipe = reader.pipe().cloned();
        let is_dry = match self.feed_runs(map, reader, &mut feeder.room) {
            Ok(is_dry) => is_dry,
            Err(error) => {
                let fed = self.feed_items(map, std::iter::empty(), true);
                feeder.error = if let Error::Empty = error { fed.err() } else { Some(error) };
                feeder.reader = None;
                false
            }
        };
        if let Some(pipe) = pipe {
            self.shared.lock().await_pipe(map, is_dry.then_some(pipe));
        }
        is_dry
    }

    /// The same. [`Error::Empty`] is the text's end.
    fn feed_runs(&self, map: u64, reader: &mut Reader, room: &mut usize) -> Result<bool, Error> {
        let (takes_sheaves, bundle_size) = {
            let scheduler = &self.shared.lock().scheduler;
            scheduler.check_open()?;
            (scheduler.map_takes_sheaves(map), scheduler.bundle_size(map))
        };
        let (mut items, mut reads) = (Items::default(), READS);
        let stop = loop {
            if *room == 0 {
                break Ok(false);
            }
            let most = if bundle_size > 1 { bundle_size.min(*room) } else { *room };
            let run = match reader.next(most, RUN_BYTES, &mut reads) {
                Next::Run(run) => run,
                Next::Later => break Ok(false),
                Next::Dry => break Ok(true),
                Next::End(error) => break Err(error.unwrap_or(Error::Empty)),
            };
            *room -= if run.form.is_chunked { 1 } else { run.count };
            if let Some(work) = takes_sheaves.then(|| self.sheaf_of(&run, bundle_size)).flatten() {
                items.feed(self, map)?;
                self.shared.change(|scheduler| scheduler.map_feed(map, vec![work], false))?;
            } else if let Err(error) = items.add(&run) {
                break Err(error);
            }
        };
        items.feed(self, map)?;
        if let Some(more) = reader.items_to_come() {
            let more = self.commands.of(map).map_or(more, |each| lock(&each).commands_for(more));
            self.shared.lock().scheduler.map_expect(map, more);
        }
        stop
    }

    /// The job in which a worker splits the run itself, if that pays and no limit is near.
    fn sheaf_of(&self, run: &Run, bundle_size: usize) -> Option<Work> {
        let size = run.form.most_bytes(run.text.len(), run.count);
        if size > self.max_value {
            None
        } else if run.form.is_chunked {
            let sheaf = (run.text.len() >= SMALLEST_CHUNK).then(|| sheaf::pack(run))??;
            Some(Work::Call(sheaf, Traits::SHEAF))
        } else {
            let fits = (2..=bundle_size).contains(&run.count) && size <= Scheduler::BUNDLE_BYTES;
            Some(Work::Sheaf(fits.then(|| sheaf::pack(run))??, run.count))
        }
    }

    /// Closes the file of a map that ends.
    pub(super) fn close_lines(&self, map: u64) {
        if self.feeders.remove(map) {
            self.shared.lock().await_pipe(map, None);
        }
    }
}

/// The maps that are paused until their pipes have more. The pool's thread watches those.
pub(super) type DryPipes = FxHashMap<u64, Arc<File>>;

impl State {
    fn await_pipe(&mut self, map: u64, pipe: Option<Arc<File>>) {
        // Without the pool's thread, nothing would end the pause.
        let pipe = pipe.filter(|_| self.supervisor.is_some());
        let _ = self.scheduler.map_pause(map, pipe.is_some());
        let is_news = match pipe {
            Some(pipe) => self.dry_pipes.insert(map, pipe).is_none(),
            None => self.dry_pipes.remove(&map).is_some(),
        };
        if is_news {
            self.wake_thread();
        }
    }

    /// For the pool's thread: ends the pauses that are over, and adds the other pipes to `watches`.
    pub(super) fn watch_pipes(&mut self, watches: &mut Vec<Watch>) {
        let (before, is_over) = (self.dry_pipes.len(), self.scheduler.check_open().is_err());
        let is_over = is_over || self.supervisor.is_none();
        self.dry_pipes.retain(|&map, pipe| {
            let is_dry = !is_over && !lines::is_readable(pipe);
            self.scheduler.map_pause(map, is_dry).is_ok() && is_dry
        });
        watches.extend(self.dry_pipes.values().map(|pipe| Watch::read(Some(pipe))));
        if self.dry_pipes.len() < before {
            self.settle();
        }
    }
}
