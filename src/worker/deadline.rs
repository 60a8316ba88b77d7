//! A worker's side of its deadline. Setting one takes a system call only if the pool's thread would
//! sleep through it.

use std::time::Duration;

use super::port::Port;
use crate::channel::board::WakeRequest;
use crate::channel::full_fence;
use crate::model::Time;
use crate::sys;

impl Port {
    pub fn set_deadline(&mut self, length: Duration) {
        self.clear_deadline();
        self.resume_deadline(length, length);
    }

    fn resume_deadline(&mut self, left: Duration, length: Duration) {
        let time = sys::now() + left;
        self.deadline = Some(length);
        self.mailbox.deadline().set(time, length);
        full_fence();
        if time < Time(self.board.requested(WakeRequest::AlarmAt)) {
            self.wake_supervisor();
        }
    }

    /// Returns when the deadline would have passed, and its length. If it has passed, this exits.
    #[inline]
    pub fn clear_deadline(&mut self) -> Option<(Time, Duration)> {
        let length = self.deadline.take()?;
        self.insist(self.mailbox.check_seal());
        let Ok(time) = self.mailbox.deadline().clear() else {
            // The stop sequence is on its way, and must not find another request here.
            sys::flush_streams();
            sys::exit(0);
        };
        Some((time, length))
    }

    /// Stops the deadline's clock during a wait for the host.
    pub fn off_the_clock<T>(&mut self, wait: impl FnOnce(&mut Self) -> T) -> T {
        let stopped = self.clear_deadline().map(|(time, length)| (time.since(sys::now()), length));
        let result = wait(self);
        stopped.into_iter().for_each(|(left, length)| self.resume_deadline(left, length));
        result
    }
}
