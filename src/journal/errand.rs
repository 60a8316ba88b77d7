//! A thread that does one thing when it is asked to, and sleeps otherwise.

use std::io;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread::JoinHandle;
use std::time::Duration;

use super::lock;
use crate::sys::SignalsBlocked;

#[derive(Default)]
struct Flags {
    is_due: bool,
    is_pausing: bool,
    is_closed: bool,
}

/// Dropping it waits for the thread, which does not begin again.
pub(super) struct Errand {
    shared: Arc<(Mutex<Flags>, Condvar)>,
    thread: Option<JoinHandle<()>>,
}

impl Errand {
    /// After each run it pauses, so that all who ask in that time share the next one.
    pub fn start(name: &str, pause: Duration, run: impl Fn() + Send + 'static) -> io::Result<Self> {
        let shared = Arc::<(Mutex<Flags>, Condvar)>::default();
        // No handler of the host's may run on this thread.
        let (own, _blocked) = (shared.clone(), SignalsBlocked::new());
        let thread = std::thread::Builder::new().name(name.into()).spawn(move || {
            let (flags, changed) = &*own;
            let mut state = lock(flags);
            loop {
                state.is_pausing = false;
                let woken = changed.wait_while(state, |it| !it.is_due && !it.is_closed);
                state = woken.unwrap_or_else(PoisonError::into_inner);
                if state.is_closed {
                    return;
                }
                (state.is_due, state.is_pausing) = (false, true);
                drop(state);
                run();
                let paused = changed.wait_timeout_while(lock(flags), pause, |it| !it.is_closed);
                state = paused.unwrap_or_else(PoisonError::into_inner).0;
            }
        })?;
        Ok(Self { shared, thread: Some(thread) })
    }

    /// Never waits for a run.
    pub fn ask(&self) {
        let mut flags = lock(&self.shared.0);
        if !std::mem::replace(&mut flags.is_due, true) && !flags.is_pausing {
            drop(flags);
            self.shared.1.notify_one();
        }
    }
}

impl Drop for Errand {
    fn drop(&mut self) {
        lock(&self.shared.0).is_closed = true;
        self.shared.1.notify_one();
        self.thread.take().map(JoinHandle::join);
    }
}
