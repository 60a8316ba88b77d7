//! Running a job in a fresh fork of the host.

use std::io;
use std::time::Duration;

use super::Pool;
use super::wait::Want;
use crate::model::{Context, Error, JobOptions, Outcome, Status, Time};
use crate::scheduler::Key;
use crate::supervisor::Fork;
use crate::sys::{self, SignalsBlocked};
use crate::worker::Worker;
use crate::worker::forked::{self, AnswerFile, Assignment};
use crate::worker::tree::Mark;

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
    /// Runs `routine` in a fork of the host as it is now, as one job, and returns the job's id.
    /// It waits first while as many such jobs run as the pool has `workers`.
    pub fn fork(&self, routine: &dyn Fn(&mut Worker), options: &JobOptions) -> Result<u64, Error> {
        options.validate()?;
        let mut state = match self.wait(Want::Fork, options.no_wait.then_some(Default::default())) {
            Err(Error::TimedOut) => {
                return Err(Error::Full {
                    option: "workers",
                    limit: self.shared.lock().scheduler.max_workers(),
                });
            }
            state => state?,
        };
        state.scheduler.may_fork()?;
        if state.supervisor.is_none() {
            return Err(Error::Unfit("the pool's keeper process died: make a new pool".into()));
        }
        let (job, key) = state.scheduler.accept_fork(options)?;
        let Some(key) = key else {
            state.settle();
            return Ok(job);
        };
        drop(state);

        let (mark, host, since) = (Mark::of_fork(self.nonce, job), sys::pid(), sys::now());
        let started = AnswerFile::new().and_then(|file| {
            sys::flush_streams();
            let _blocked = SignalsBlocked::new();
            let pid = sys::fork()?;
            if pid == 0 {
                let assignment = Assignment {
                    file,
                    mark,
                    host,
                    limits: options.limits(),
                    max_value: self.max_value,
                };
                sys::run_to_exit(|| forked::live(assignment, routine));
            }
            Fork::new((job, key), pid, since, Some(mark), options.stop.unwrap_or(self.stop), file)
        });
        // The job's outcome tells of a failure.
        let _ = self.watch_fork(key, since, started);
        Ok(job)
    }

    /// Hands a new fork to the supervisor, or ends its job with the reason why there is none.
    fn watch_fork(&self, key: Key, since: Time, started: io::Result<Fork>) -> Result<(), Error> {
        let state = &mut *self.shared.lock();
        let watched = started.and_then(|fork| match &mut state.supervisor {
            Some(supervisor) => {
                supervisor.adopt(fork, &mut state.scheduler);
                Ok(())
            }
            None => {
                sys::kill_child(fork.pid);
                Err(io::Error::other("the pool's keeper process died"))
            }
        });
        let watched = watched.context("fork").inspect_err(|error| {
            state.scheduler.handle_fork_ended(
                key,
                since,
                Outcome::failed(Status::Error, error.to_string()),
            );
        });
        state.sleepers.stir_leader();
        state.settle();
        watched
    }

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
    pub fn split(&self, job: u64) -> Result<Split, Error> {
        let (key, options) = self.own()?.lock().scheduler.begin_split(job)?;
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

    /// Sends a signal to the process of a job from [`Pool::fork`] or [`Pool::split`], or to its
    /// whole tree, if it runs after `delay`.
    pub fn signal(
        &self,
        job: u64,
        signal: i32,
        whole_tree: bool,
        delay: Duration,
    ) -> Result<(), Error> {
        if !(1..=64).contains(&signal) {
            return Err(Error::invalid(format!("{signal} is not a signal")));
        }
        self.own()?.change(|scheduler| scheduler.signal(job, signal, whole_tree, delay))
    }
}
