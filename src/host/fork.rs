//! Running a job in a fresh fork of the host.

use std::io;
use std::sync::MutexGuard;
use std::time::Duration;

use super::Pool;
use super::state::State;
use super::waiter::Want;
use crate::model::{Context, Error, JobOptions, Outcome, SIGNALS, Status, Time};
use crate::scheduler::Key;
use crate::supervisor::Fork;
use crate::sys::{self, SignalsBlocked};
use crate::tree::Mark;
use crate::worker::forked::{self, AnswerFile, Assignment};
use crate::worker::{Worker, capture};

impl Pool {
    /// Runs `routine` in a fork of the host as it is now, as one job, and returns the job's id.
    /// It waits first while as many such jobs run as the pool has `workers`, or while other
    /// jobs run on a machine that is beyond `max_load` or `min_free_memory`. It waits for the
    /// pool's `rate` too.
    pub fn fork(&self, routine: &dyn Fn(&mut Worker), options: &JobOptions) -> Result<u64, Error> {
        let options = &self.defaults.for_fork(options);
        options.validate()?;
        let timeout = options.no_wait.then_some(Duration::ZERO);
        let mut state = match self.wait_to_fork(Want::Fork, timeout) {
            Err(Error::TimedOut) => return Err(self.shared.lock().scheduler.fork_refusal()),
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
        let slot = state.scheduler.take_fork_slot(key);
        drop(state);

        let (mark, host, since) = (Mark::of_fork(self.plan.nonce, job), sys::pid(), sys::now());
        let started = AnswerFile::new().and_then(|file| {
            let (output, pipes) = options.capture.then(capture::pipes).transpose()?.unzip();
            sys::flush_streams();
            let _blocked = SignalsBlocked::new();
            let pid = sys::fork()?;
            if pid == 0 {
                drop(output);
                let assignment = Assignment {
                    file,
                    mark,
                    host,
                    slot,
                    limits: options.limits(),
                    pipes,
                    max_value: self.max_value,
                };
                sys::run_to_exit(|| forked::live(assignment, routine));
            }
            Fork::new((job, key), pid, since, Some(mark), options.stop.unwrap_or(self.stop), file)
                .map(|fork| fork.printing_into(output))
        });
        // The job's outcome tells of a failure.
        let _ = self.watch_fork(key, since, started);
        Ok(job)
    }

    /// Waits as a thread that has no job in a queue, and for which the gate has to keep time.
    pub(super) fn wait_to_fork(
        &self,
        want: Want,
        timeout: Option<Duration>,
    ) -> Result<MutexGuard<'_, State>, Error> {
        self.own()?.change(|scheduler| {
            scheduler.measure_load();
            scheduler.note_fork_wait(true);
        });
        let mut waited = self.wait(want, timeout);
        match &mut waited {
            Ok(state) => state.scheduler.note_fork_wait(false),
            Err(_) => self.own()?.change(|scheduler| scheduler.note_fork_wait(false)),
        }
        waited
    }

    /// Hands a new fork to the supervisor, or ends its job with the reason why there is none.
    pub(super) fn watch_fork(
        &self,
        key: Key,
        since: Time,
        started: io::Result<Fork>,
    ) -> Result<(), Error> {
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
        state.sleepers.wake_leader();
        state.settle();
        watched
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
        if !SIGNALS.contains(&signal) {
            return Err(Error::invalid(format!("{signal} is not a signal")));
        }
        self.own()?.change(|scheduler| scheduler.signal(job, signal, whole_tree, delay))
    }
}
