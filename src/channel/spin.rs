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

/// A yield that takes this long has given a whole time slice away: the cores are all taken.
const CROWDED: Duration = Duration::from_micros(700);

/// The rest after that, which doubles each time that it happens again soon.
const CROWDED_RESTS: (u32, u32) = (16, 8192);

/// A time slice was well spent if this many jobs came of it: the pool's own processes had it.
const GOOD_HAUL: u64 = 16;

/// Where the peer shares this core, keeping the core is tried only once in this many waits.
const KEEP_CORE_EVERY: u32 = 32;

/// How long `stand_back` takes for each job of a streak, and in all.
const STAND_BACK: (Duration, Duration) = (Duration::from_nanos(400), Duration::from_micros(8));

/// For a worker that has caught up with a stream of jobs: lets the host get ahead again. Each look
/// at the board takes cache lines from the host, which would otherwise pay that for every job.
pub(crate) fn stand_back(streak: u32) {
    if streak > 1 {
        let until = sys::now() + STAND_BACK.0.saturating_mul(streak).min(STAND_BACK.1);
        while sys::now() < until {
            std::hint::spin_loop();
        }
    }
}

/// Remembers whether recent spins paid, and rests for longer after each that did not.
#[derive(Clone, Copy, Default)]
pub(crate) struct Spinner {
    rest: u32,
    next_rest: u32,
    /// The last rest for a crowded machine, less one for each spin that has paid since.
    crowding: u32,
    /// The progress before a spin that took long, until the next wait shows what came of it.
    doubt: Option<(u64, Duration)>,
    /// How many more waits yield at once, and how many in a row have had to yield.
    yielding: u32,
    misses: u32,
}

impl Spinner {
    /// Calls `ready` until it returns true, or until it is better to sleep. `progress` is any count
    /// of the jobs so far.
    pub fn spin(&mut self, until: Time, progress: u64, mut ready: impl FnMut() -> bool) -> bool {
        if let Some((before, took)) = self.doubt.take() {
            self.note(if progress.wrapping_sub(before) >= GOOD_HAUL {
                Duration::ZERO
            } else {
                took
            });
        }
        if self.rest > 0 {
            self.rest -= 1;
            return false;
        }
        let keep_core = if self.yielding > 0 { Duration::ZERO } else { KEEP_CORE };
        self.yielding = self.yielding.saturating_sub(1);
        let start = sys::now();
        let mut now = start;
        while now.since(start) < GIVE_UP {
            if now >= until {
                return false;
            }
            if now.since(start) < keep_core {
                for _ in 0..8 {
                    std::hint::spin_loop();
                    if ready() {
                        self.misses = 0;
                        self.note(Duration::ZERO);
                        return true;
                    }
                }
                now = sys::now();
                continue;
            }
            // The peer may be waiting for this very core.
            std::thread::yield_now();
            now = sys::now();
            if ready() {
                self.misses = self.misses.saturating_add(u32::from(!keep_core.is_zero()));
                if self.misses >= 4 && !keep_core.is_zero() {
                    self.yielding = KEEP_CORE_EVERY;
                }
                self.doubt = Some((progress, now.since(start)));
                return true;
            }
        }
        self.note(now.since(start));
        false
    }

    fn note(&mut self, took: Duration) {
        if took < GIVE_UP {
            self.next_rest = 0;
            self.crowding = self.crowding.saturating_sub(1);
        } else if took < CROWDED {
            self.rest = self.next_rest;
            self.next_rest = (self.next_rest * 2 + 1).min(LONGEST_REST);
        } else {
            self.crowding = (2 * self.crowding).clamp(CROWDED_RESTS.0, CROWDED_RESTS.1);
            self.rest = self.crowding;
        }
    }
}
