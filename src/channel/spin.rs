//! Busy waiting, for as long as it pays.

use std::time::Duration;

use crate::model::Time;
use crate::sys;

/// A peer that runs on another core answers a short job within this time.
const KEEP_CORE: Duration = Duration::from_micros(2);

/// Beyond this, a sleep and a wake-up are cheaper.
const GIVE_UP: Duration = Duration::from_micros(60);

/// How many waits go straight to sleep, at the most, before spinning is tried again.
const LONGEST_REST: u32 = 64;

/// Remembers whether recent spins paid, and rests for longer after each that did not.
#[derive(Clone, Copy, Default)]
pub(crate) struct Spinner {
    rest: u32,
    next_rest: u32,
}

impl Spinner {
    /// Calls `ready` until it returns true, or until it is better to sleep.
    pub fn spin(&mut self, until: Time, mut ready: impl FnMut() -> bool) -> bool {
        if self.rest > 0 {
            self.rest -= 1;
            return false;
        }
        let start = sys::now();
        let mut now = start;
        while now.since(start) < GIVE_UP {
            if now >= until {
                return false;
            }
            if now.since(start) < KEEP_CORE {
                for _ in 0..8 {
                    std::hint::spin_loop();
                    if ready() {
                        self.next_rest = 0;
                        return true;
                    }
                }
            } else {
                // The peer may be waiting for this very core.
                std::thread::yield_now();
            }
            now = sys::now();
            if ready() {
                self.note(now.since(start) < GIVE_UP);
                return true;
            }
        }
        self.note(false);
        false
    }

    fn note(&mut self, paid: bool) {
        if paid {
            self.next_rest = 0;
        } else {
            self.rest = self.next_rest;
            self.next_rest = (self.next_rest * 2 + 1).min(LONGEST_REST);
        }
    }
}
