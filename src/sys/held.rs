//! The host's copies of the descriptors that it has given to jobs.
//!
//! All jobs with the same open file share one copy. A fork closes them all, because a reader sees
//! the end of a pipe only when every copy is gone.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::mem::ManuallyDrop;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, IntoRawFd, RawFd};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard, Once, PoisonError, Weak};

use super::guarded::{F_GETSIG, F_SETSIG};
use super::{FileId, Identity, check};

type Table = BTreeMap<(FileId, RawFd), Weak<Held>>;

/// A descriptor is open for as long as it is in here.
static TABLE: Mutex<Table> = Mutex::new(Table::new());
static COUNT: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    /// The lock, while this thread forks.
    static FORKING: Cell<Option<ManuallyDrop<MutexGuard<'static, Table>>>> =
        const { Cell::new(None) };
}

pub(crate) struct Held {
    fd: RawFd,
    id: FileId,
    owner: Identity,
}

impl Held {
    /// A copy of `fd`: one that there is already, or a new one.
    pub fn of(fd: RawFd) -> io::Result<Arc<Self>> {
        close_in_forks();
        let owner = Identity::current();
        let mut table = table();
        // SAFETY: the call takes only integers, and the descriptor that it returns is new.
        let copy = unsafe { File::from_raw_fd(check(libc::fcntl(fd, libc::F_DUPFD_CLOEXEC, 3))?) };
        let id = FileId::of(&copy.metadata()?);
        let known = table
            .range((id, 0)..=(id, RawFd::MAX))
            .filter(|&(&(_, other), _)| is_same_open_file(other, copy.as_raw_fd()))
            .find_map(|(_, held)| held.upgrade());
        Ok(known.unwrap_or_else(|| {
            let held = Arc::new(Self { fd: copy.into_raw_fd(), id, owner });
            table.insert((id, held.fd), Arc::downgrade(&held));
            COUNT.store(table.len(), SeqCst);
            held
        }))
    }

    /// How many this process has.
    #[inline]
    pub fn count() -> usize {
        COUNT.load(SeqCst)
    }
}

impl AsFd for Held {
    fn as_fd(&self) -> BorrowedFd<'_> {
        // SAFETY: it is open until `drop`. A fork has closed it, but cannot use the host's pools.
        unsafe { BorrowedFd::borrow_raw(self.fd) }
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        if self.owner.is_current() {
            let mut table = table();
            table.remove(&(self.id, self.fd));
            // SAFETY: this is its only owner.
            unsafe { libc::close(self.fd) };
            COUNT.store(table.len(), SeqCst);
        }
    }
}

fn table() -> MutexGuard<'static, Table> {
    TABLE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Changes a setting of one open file for a moment, and sees whether the other follows. Containers
/// deny kcmp. The setting is the signal for O_ASYNC, for which 0 and SIGIO both mean SIGIO.
fn is_same_open_file(one: RawFd, other: RawFd) -> bool {
    // SAFETY: these commands take integers and touch no memory.
    unsafe {
        let before = libc::fcntl(one, F_GETSIG);
        if ![0, libc::SIGIO].contains(&before) || libc::fcntl(other, F_GETSIG) != before {
            return false;
        }
        libc::fcntl(one, F_SETSIG, libc::SIGIO - before);
        let has_followed = libc::fcntl(other, F_GETSIG) != before;
        libc::fcntl(one, F_SETSIG, before);
        has_followed
    }
}

fn close_in_forks() {
    extern "C" fn before() {
        FORKING.set(Some(ManuallyDrop::new(table())));
    }
    extern "C" fn in_parent() {
        drop(FORKING.take().map(ManuallyDrop::into_inner));
    }
    extern "C" fn in_child() {
        if let Some(mut table) = FORKING.take().map(ManuallyDrop::into_inner) {
            for (_, fd) in std::mem::take(&mut *table).into_keys() {
                // SAFETY: its `Held` does not close it in a fork.
                unsafe { libc::close(fd) };
            }
            COUNT.store(0, SeqCst);
        }
    }
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        // SAFETY: the handlers only take the lock, and give it back on both sides.
        _ = unsafe { libc::pthread_atfork(Some(before), Some(in_parent), Some(in_child)) }
    });
}
