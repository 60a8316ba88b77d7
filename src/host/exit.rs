//! A host that exits without freeing its pools: idle workers still get to leave in order.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, Weak, mpsc};
use std::time::Duration;

use super::Pool;
use super::state::Shared;
use super::waiter::Life;
use crate::scheduler::Scheduler;
use crate::sys::{self, Identity, SignalsBlocked};

/// How long the exit waits. The keeper kills what is left once the host is gone.
const PATIENCE: Duration = Duration::from_secs(5);

type Pools = Vec<(Identity, Weak<Shared>)>;

/// `None` in a fork that was made while another thread had the list.
fn pools() -> Option<MutexGuard<'static, Pools>> {
    static POOLS: Mutex<Pools> = Mutex::new(Vec::new());
    (0..1000).find_map(|_| POOLS.try_lock().inspect_err(|_| std::thread::yield_now()).ok())
}

impl Pool {
    /// Has exit(3) shut this pool down, if it has no unfinished job then.
    pub(crate) fn end_at_exit(&self) {
        let has_workers = self.has_handler.load(Relaxed) && self.in_host.is_none();
        if let Some(mut pools) = has_workers.then(pools).flatten() {
            pools.retain(|(identity, pool)| identity.is_current() && pool.strong_count() > 0);
            pools.push((self.identity, Arc::downgrade(&self.shared)));
            sys::at_last(end_idle_pools);
        }
    }
}

fn close_if_idle(scheduler: &mut Scheduler) -> bool {
    let stats = scheduler.stats();
    let is_idle = stats.running + stats.queued + stats.blocked == 0;
    if is_idle {
        scheduler.close();
    }
    is_idle
}

fn end_idle_pools() {
    // A signal may have come while this thread had a lock, and asks for a prompt end anyway.
    if sys::may_be_in_signal_handler() {
        return;
    }
    let listed = pools().map(|mut pools| std::mem::take(&mut *pools)).unwrap_or_default();
    let own = listed.iter().filter(|(identity, _)| identity.is_current());
    // Other libraries have been finalized by now, and a thread that still uses one may abort the
    // program. So this takes no time unless a pool runs.
    let (ended, mut closed): (Vec<_>, Vec<_>) =
        own.filter_map(|(_, pool)| pool.upgrade()).partition(|it| it.lock().life != Life::Running);
    ended.iter().for_each(|pool| pool.write_untaken_warnings());
    closed.retain(|it| it.change(close_if_idle));
    if closed.is_empty() {
        return;
    }
    let (done, ended) = mpsc::channel::<()>();
    let blocked = SignalsBlocked::new();
    let _ = std::thread::Builder::new().spawn(move || {
        closed.iter().for_each(|pool| pool.join());
        closed.iter().for_each(|pool| pool.write_untaken_warnings());
        drop(done);
    });
    drop(blocked);
    let _ = ended.recv_timeout(PATIENCE);
}
