//! Running a job in a fresh fork of the host.

use std::io;

use super::Pool;
use super::wait::Want;
use crate::model::{Error, JobOptions, Outcome, Status, describe};
use crate::supervisor::Fork;
use crate::sys::{self, SignalsBlocked};
use crate::worker::Worker;
use crate::worker::forked::{self, AnswerFile, Assignment};
use crate::worker::tree::Mark;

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
        let start = || -> io::Result<Fork> {
            let file = AnswerFile::new()?;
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
            let process = sys::open_child(pid)?;
            let stop = options.stop.unwrap_or(self.stop);
            Ok(Fork {
                job,
                key,
                pid,
                since,
                mark,
                stop,
                answer: file,
                process,
                ending: None,
                stopping: None,
            })
        };
        let started = start();

        let state = &mut *self.shared.lock();
        match (started, &mut state.supervisor) {
            (Ok(fork), Some(supervisor)) => supervisor.adopt(fork, &mut state.scheduler),
            (started, _) => {
                let cause = started.map(|fork| sys::kill_child(fork.pid)).map_or_else(
                    |error| describe(&error),
                    |()| "the pool's keeper process died".into(),
                );
                state.scheduler.handle_fork_ended(
                    key,
                    since,
                    Outcome::failed(Status::Error, format!("cannot fork: {cause}")),
                );
            }
        }
        state.settle();
        Ok(job)
    }
}
