//! A map's journal: a file with the result of each item that ended ok.
//!
//! Adding a record never waits for the disk. One thread writes the records, and another syncs the
//! file, so that a slow sync keeps no record from being written.

mod command;
mod errand;
mod file;
mod format;
#[cfg(any(fuzzing, test))]
pub mod fuzz;
mod index;
mod reader;

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use crate::model::{Batch, Error, Record, describe};
use crate::sys;
pub(crate) use command::digest_of_command;
use errand::Errand;
use file::JournalFile;
pub(crate) use format::Meaning;
use index::Index;
use reader::Reader;

/// The least time between two writes by the thread, and between two syncs.
const WRITE_PAUSE: Duration = Duration::from_millis(1);
const SYNC_PAUSE: Duration = Duration::from_secs(1);

const WRITE_SIZE: usize = 1 << 16;

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn system_error(action: &'static str, path: &Path, error: &io::Error) -> Error {
    let text = format!("{}: {}", path.display(), describe(error));
    Error::System { action, source: io::Error::new(error.kind(), text) }
}

/// What the threads share.
struct Log {
    file: JournalFile,
    unwritten: Mutex<Vec<Record>>,
    /// Whoever has one of these writes or syncs.
    writing: Mutex<()>,
    syncing: Mutex<()>,
    is_unsynced: AtomicBool,
    is_folder_synced: AtomicBool,
    /// What failed first. Nothing is written after that.
    failure: OnceLock<(&'static str, io::Error)>,
}

impl Log {
    fn note(&self, action: &'static str, result: io::Result<()>) {
        if let Err(error) = result {
            let _ = self.failure.set((action, error));
        }
    }

    /// Writes the records that wait, and tells whether there were any.
    fn write(&self) -> bool {
        let _turn = lock(&self.writing);
        let records = std::mem::take(&mut *lock(&self.unwritten));
        if records.is_empty() || self.failure.get().is_some() {
            return false;
        }
        let mut buffer = BufWriter::with_capacity(WRITE_SIZE, &self.file.file);
        let written = sys::without_size_signal(|| {
            let write = |record| format::write_result(&mut buffer, self.file.mark, record);
            records.iter().try_for_each(write).and_then(|()| buffer.flush())
        });
        // Dropping the buffer whole would try to write it again.
        drop(buffer.into_parts());
        self.note("write the journal", written);
        self.is_unsynced.store(true, SeqCst);
        true
    }

    fn sync(&self) {
        let _turn = lock(&self.syncing);
        if self.is_unsynced.swap(false, SeqCst) {
            // Some file systems have no way to sync.
            let failure = self.file.file.sync_data().err();
            let failure = failure.filter(|error| error.kind() != io::ErrorKind::InvalidInput);
            self.note("write the journal", failure.map_or(Ok(()), Err));
            if !self.is_folder_synced.swap(true, SeqCst) {
                let _ = self.file.folder.as_ref().map(|folder| folder.sync_all());
            }
        }
    }
}

/// An open journal. Dropping it writes and syncs what is left, and gives up the file's lock.
pub(crate) struct Journal {
    writer: Errand,
    syncer: Arc<Errand>,
    log: Arc<Log>,
    path: PathBuf,
    pub meaning: Meaning,
    index: Mutex<Index>,
    /// Where the records of earlier runs end.
    old_end: u64,
}

impl Journal {
    /// Opens or makes the file, and reads through it. Returns a warning too, if it is damaged.
    pub fn open(path: &Path, meaning: Meaning) -> Result<(Self, Option<String>), Error> {
        let shown = path.display();
        let fail = |error: io::Error| match error.kind() {
            io::ErrorKind::InvalidInput => {
                Error::invalid(format!("cannot use the journal {shown}: {}", describe(&error)))
            }
            _ => system_error("open the journal", path, &error),
        };
        let (file, contents) = JournalFile::open(path).map_err(fail)?;
        let log = Arc::new(Log {
            file,
            unwritten: Mutex::default(),
            writing: Mutex::default(),
            syncing: Mutex::default(),
            is_unsynced: false.into(),
            is_folder_synced: false.into(),
            failure: OnceLock::new(),
        });
        let own = log.clone();
        let syncer =
            Arc::new(Errand::start("pool-sync", SYNC_PAUSE, move || own.sync()).map_err(fail)?);
        let (own, own_syncer) = (log.clone(), syncer.clone());
        let write = move || _ = own.write().then(|| own_syncer.ask());
        let writer = Errand::start("pool-journal", WRITE_PAUSE, write).map_err(fail)?;
        let warning = contents.damage.map(|(first, count)| {
            format!(
                "the journal {shown} has {count} damaged bytes, the first at offset {first}: \
                 the items that were recorded there run again"
            )
        });
        let (path, index, old_end) = (path.into(), Mutex::new(contents.index), contents.end);
        Ok((Self { writer, syncer, log, path, meaning, index, old_end }, warning))
    }

    /// Whether no earlier run has recorded anything.
    pub fn is_new(&self) -> bool {
        self.old_end <= format::HEADER_SIZE as u64
    }

    /// The results of earlier runs that no item has taken yet.
    pub fn index(&self) -> MutexGuard<'_, Index> {
        lock(&self.index)
    }

    /// Has these records written soon.
    pub fn add(&self, mut records: Vec<Record>) {
        lock(&self.log.unwritten).append(&mut records);
        self.writer.ask();
    }

    /// Waits until all that was added is in the file, where it outlives this process.
    pub fn flush(&self) -> Result<(), Error> {
        if self.log.write() {
            self.syncer.ask();
        }
        let failure = self.log.failure.get();
        failure.map_or(Ok(()), |(action, error)| Err(system_error(action, &self.path, error)))
    }

    /// Waits until all that was added is on the disk.
    pub fn sync(&self) -> Result<(), Error> {
        self.log.write();
        self.log.sync();
        self.flush()
    }

    /// Puts the results that a batch has from this journal among its other values. A failure shows
    /// in the next `flush`.
    pub fn fill_in(&self, batch: &mut Batch) {
        if !batch.recorded.is_empty() {
            self.log.note("read the journal", self.read_into(batch));
        }
    }

    fn read_into(&self, batch: &mut Batch) -> io::Result<()> {
        let mut reader = Reader::new(&self.log.file.file, self.log.file.mark, self.old_end);
        let (mut values, mut copied) = (Vec::new(), 0);
        let room = values.try_reserve_exact(batch.sizes.iter().sum());
        room.map_err(|_| io::Error::from_raw_os_error(libc::ENOMEM))?;
        for (at, recorded) in std::mem::take(&mut batch.recorded) {
            values.extend_from_slice(&batch.values[copied..at]);
            reader.read_result(&recorded, &mut values)?;
            copied = at;
        }
        values.extend_from_slice(&batch.values[copied..]);
        batch.values = values;
        Ok(())
    }
}

impl Drop for Journal {
    fn drop(&mut self) {
        let _ = self.sync();
    }
}
