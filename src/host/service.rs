//! Starting a service, and waiting for its end.

use std::time::Duration;

use super::Pool;
use super::pid_file::PidFile;
use super::waiter::Want;
use crate::gearman::Provider;
use crate::model::{Context, Error, Gearman, SIGNALS, ServiceOptions};
use crate::sys::SignalTrap;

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

        self.own()?.lock().scheduler.check_servable()?;
        // Signals first: whoever reads the pid file may send one at once.
        let trap = (!signals.is_empty())
            .then(|| SignalTrap::new(&signals))
            .transpose()
            .context("handle signals")?;
        let pid_file = options.pid_file.as_deref().map(PidFile::lock).transpose()?;
        let mut state = self.shared.lock();
        state.scheduler.check_servable()?;
        (state.pid_file, state.trap) = (pid_file, trap);
        let is_raku = options.is_raku || self.has_raku_script;
        state.provider =
            options.gearman.as_ref().map(|gearman| Provider::new(gearman, self.bounds, is_raku));
        state
            .scheduler
            .serve(&ServiceOptions { limits: self.defaults.for_served(), ..options.clone() });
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
