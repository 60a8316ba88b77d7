//! Splits: jobs that the host starts itself, and that begin as fork(2) does.

use std::time::Duration;

use super::Pool;
use super::waiter::Want;
use crate::model::{Error, JobOptions};
use crate::supervisor::Fork;
use crate::sys;
use crate::worker::Worker;
use crate::worker::forked::{self, AnswerFile};

/// Which side of [`Pool::split`] this process is on.
pub enum Split {
    /// It is the host.
    Host {
        /// The child's process id.
        pid: i32,
    },
    /// It is the child, and may answer once through this.
    Child(Worker<'static>),
}

impl Pool {
    /// Accepts a job that the host will start with [`Pool::split`].
    pub fn reserve(&self, options: &JobOptions) -> Result<u64, Error> {
        options.validate()?;
        self.own()?.change(|scheduler| scheduler.reserve(options))
    }

    /// Waits until a reserved job may start. [`Error::Unreaped`] says that an outcome comes first.
    pub fn next_split(&self, timeout: Option<Duration>) -> Result<u64, Error> {
        // Each split takes two descriptors, and the host needs some for itself.
        let most =
            (sys::descriptor_limit().saturating_sub(128) / 2).clamp(1, u32::MAX.into()) as usize;
        // No other thread watches the splits, and the wait would not if it can end at once.
        self.own()?.lock().refresh_forks();
        self.wait(Want::Split(most), timeout)?.scheduler.next_split(most)?.ok_or(Error::TimedOut)
    }

    /// Starts a reserved job now, and returns twice as fork(2) does. The child is an ordinary one:
    /// it keeps the host's signal actions, exits in the usual way, and may outlive the pool.
    /// Only the pool's `rate` can make it wait.
    pub fn split(&self, job: u64) -> Result<Split, Error> {
        let mut state = self.own()?.lock();
        if !state.scheduler.is_start_due() {
            drop(state);
            state = self.wait_to_fork(Want::Rate, None)?;
        }
        let (key, options) = state.scheduler.begin_split(job)?;
        drop(state);
        let since = sys::now();
        sys::flush_streams();
        let started = match AnswerFile::new().and_then(|file| Ok((sys::fork()?, file))) {
            Ok((0, file)) => {
                std::mem::forget(options.limits().map(sys::Limited::new));
                return Ok(Split::Child(forked::split_worker(file, self.max_value)));
            }
            Ok((pid, file)) => {
                Fork::new((job, key), pid, since, None, options.stop.unwrap_or(self.stop), file)
            }
            Err(error) => Err(error),
        };
        let pid = started.as_ref().map_or(0, |fork| fork.pid);
        self.watch_fork(key, since, started).map(|()| Split::Host { pid })
    }
}
