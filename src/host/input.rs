//! How a call's input gets from the caller to the pool: as a copy, or as a loan.

use std::time::Duration;

use super::Pool;
use crate::channel::board::{LIMITS_SIZE, Traits};
use crate::model::{Bytes, Error, JobOptions};
use crate::scheduler::Work;
use crate::sys;

/// An input of this size goes straight to a free worker.
pub(super) const LEND_FROM: usize = 1 << 20;

/// A loan lasts this long, and a nanosecond more for each byte that the worker has taken. So it
/// never keeps the caller much longer than a copy would.
const LOAN: Duration = Duration::from_millis(2);

/// Room for a copy, for limits, and for a NUL, as the result may come back in the same place.
#[inline]
fn room_for(input: &[u8]) -> Result<Bytes, Error> {
    let mut room = Bytes::new();
    if input.len() > room.capacity() {
        sys::reserve(&mut room, input.len() + LIMITS_SIZE + 1)
            .map_err(|_| Error::no_memory("take the input", input.len()))?;
    }
    Ok(room)
}

impl Pool {
    #[inline]
    pub(super) fn call(&self, input: &[u8]) -> Result<Work, Error> {
        Error::check_size(input.len(), self.max_value)?;
        let mut copy = room_for(input)?;
        copy.insert_from_slice(0, input);
        Ok(Work::Call(copy, Traits::NONE))
    }

    /// Accepts a call that can begin at once, and passes its input to the worker.
    pub(super) fn lend(&self, input: &[u8], options: &JobOptions) -> Result<Option<u64>, Error> {
        Error::check_size(input.len(), self.max_value)?;
        options.validate()?;
        // Untouched memory costs nothing, and once the job is accepted nothing may fail.
        let mut copy = room_for(input)?;
        let mut state = self.own()?.lock();
        state.refresh();
        if state.scheduler.check_room().is_err() || !state.scheduler.takes_loan(options) {
            return Ok(None);
        }
        let job = state.scheduler.accept(Work::Loan, options)?;
        state.settle();
        let (began, mut taken) = (sys::now(), 0);
        while let Some(key) = state.scheduler.borrower(job) {
            let sent =
                state.supervisor.as_mut().map_or(0, |supervisor| supervisor.lend(key, input));
            drop(state);
            taken += sent.min(input.len() - taken);
            if sys::now() > began + LOAN + Duration::from_nanos(taken as u64) {
                copy.insert_from_slice(0, input);
                self.shared.change(|scheduler| scheduler.end_loan(job, copy));
                self.shared.lock().refresh();
                return Ok(Some(job));
            }
            if sent == 0 {
                std::thread::yield_now();
            }
            state = self.shared.lock();
            state.refresh();
        }
        Ok(Some(job))
    }
}
