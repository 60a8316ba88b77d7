//! What a service holds in its host: signal actions and a pid file.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::Pool;
use super::wait::Want;
use crate::gearman::Provider;
use crate::model::{Context, Error, Gearman, SIGNALS, ServiceOptions, describe};
use crate::sys::{self, SignalTrap};

/// A locked file with this process's id in it. Dropping it removes it.
pub(super) struct PidFile {
    path: PathBuf,
    _file: File,
}

impl PidFile {
    fn lock(path: &Path) -> Result<Self, Error> {
        let refuse = |cause: String| {
            Error::invalid(format!("cannot use the pid file {}: {cause}", path.display()))
        };
        Self::try_lock(path)
            .map_err(|error| refuse(describe(&error)))?
            .map_err(|holder| refuse(format!("process {holder} holds it")))
    }

    /// The file, or the id of the process that has it.
    fn try_lock(path: &Path) -> io::Result<Result<Self, String>> {
        loop {
            let mut options = File::options();
            let file = options
                .read(true)
                .write(true)
                .create(true)
                .mode(0o644)
                .custom_flags(libc::O_NOFOLLOW)
                .open(path)?;
            let mut file = File::from(sys::above_stdio(file)?);
            if !sys::try_lock(&file)? {
                let mut holder = String::new();
                file.take(20).read_to_string(&mut holder)?;
                return Ok(Err(holder.trim().into()));
            }
            // Its last holder may have removed it between our open and our lock.
            if fs::metadata(path)
                .is_ok_and(|named| file.metadata().is_ok_and(|own| own.ino() == named.ino()))
            {
                file.set_len(0)?;
                file.write_all(format!("{}\n", sys::pid()).as_bytes())?;
                return Ok(Ok(Self { path: std::path::absolute(path)?, _file: file }));
            }
        }
    }
}

impl Drop for PidFile {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

impl Pool {
    /// Has every worker run the handler, with an empty input, for as long as that takes. A worker
    /// whose run ends is replaced. This returns at once: see [`Pool::join`].
    pub fn serve(&self, options: &ServiceOptions) -> Result<(), Error> {
        self.check_handler()?;
        options.gearman.iter().try_for_each(Gearman::validate)?;
        let cannot_catch = |signal: &&i32| {
            !SIGNALS.contains(*signal) || [libc::SIGKILL, libc::SIGSTOP].contains(signal)
        };
        if let Some(signal) = options.forward.iter().find(cannot_catch) {
            return Err(Error::invalid(format!(
                "forward names {signal}, which is not a signal that can be caught"
            )));
        }
        let mut signals = options.forward.clone();
        signals.extend(
            [libc::SIGTERM, libc::SIGINT, libc::SIGHUP]
                .into_iter()
                .filter(|_| options.handle_signals),
        );
        signals.sort_unstable();
        signals.dedup();

        let mut state = self.own()?.lock();
        state.scheduler.check_servable()?;
        // Signals first: whoever reads the pid file may send one at once.
        let trap = (!signals.is_empty())
            .then(|| SignalTrap::new(&signals))
            .transpose()
            .context("handle signals")?;
        state.pid_file = options.pid_file.as_deref().map(PidFile::lock).transpose()?;
        state.trap = trap;
        state.provider =
            options.gearman.as_ref().map(|gearman| Provider::new(gearman, self.bounds));
        state.scheduler.serve(options);
        state.settle();
        state.wake_thread();
        Ok(())
    }

    /// Waits until the pool has ended: by a service's total, by a signal, or by another thread.
    pub fn join(&self, timeout: Option<Duration>) -> Result<(), Error> {
        self.await_end(timeout)?;
        let state = self.wait(Want::End, None)?;
        state.scheduler.service_failure().map_or(Ok(()), |reason| Err(Error::Unfit(reason.into())))
    }
}
