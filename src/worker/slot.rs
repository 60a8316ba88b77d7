//! A worker's side of its slot: telling its children of it, and waiting for it in a reload.

use super::port::Port;
use crate::channel::message::Kind;
use crate::channel::slot::{SLOT_VARIABLE, Tenure};
use crate::model::Error;
use crate::sys;

/// Has the processes that this one starts find the number.
pub(super) fn export(number: u32) {
    sys::put_variable(SLOT_VARIABLE, &number.to_string());
}

impl Port {
    /// Before the first job: waits until the worker may take one, or is to leave.
    pub fn await_place(&mut self) {
        if self.slot.tenure == Tenure::Awaited {
            self.wait_for_host(|port| {
                port.slot.tenure = port.mailbox.slot().tenure;
                Ok(port.slot.tenure != Tenure::Awaited || port.mailbox.is_retired())
            });
        }
    }

    /// Waits until the slot is the worker's own. With a job, it is in line for that already.
    pub fn await_slot(&mut self, has_job: bool) -> Result<u32, Error> {
        if self.slot.tenure != Tenure::Own {
            if !has_job {
                self.send(Kind::NeedsSlot, &[]);
            }
            self.off_the_clock(|port| {
                port.wait_for_host(|port| {
                    port.slot.tenure = port.mailbox.slot().tenure;
                    Ok(matches!(port.slot.tenure, Tenure::Own | Tenure::Denied))
                })
            });
        }
        match self.slot.tenure {
            Tenure::Own => Ok(self.slot.number),
            _ => Err(Error::invalid("this worker was sent away before it had a slot")),
        }
    }
}
