//! Warnings that come, or are still untaken, when the pool's thread has ended.

use super::state::Shared;
use crate::model::{Event, EventKind};
use crate::sys;

/// Writes an event to standard error, if it is a warning.
pub(super) fn write_warning(event: &Event) {
    if event.kind == EventKind::Warning {
        sys::write_stderr(&format!("Pool: {}\n", String::from_utf8_lossy(event.value())));
    }
}

impl Shared {
    /// A teardown has failed in the host.
    pub(super) fn fail_teardown(&self, reason: &str) {
        let mut state = self.lock();
        state.scheduler.fail_teardown(None, reason);
        state.scheduler.sum_up_warnings();
        let unheard = state.scheduler.take_unheard();
        state.settle();
        drop(state);
        unheard.inspect(|text| sys::write_stderr(text));
    }

    /// For a host that exits, and so takes no more events.
    pub(super) fn write_untaken_warnings(&self) {
        let take = || self.lock().scheduler.events.take_event();
        std::iter::from_fn(take).for_each(|event| write_warning(&event));
    }
}
