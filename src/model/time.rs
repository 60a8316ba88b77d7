//! Points in time that processes can exchange and tests can invent.

use std::ops::Add;
use std::time::Duration;

/// Nanoseconds on the monotonic clock.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Time(pub u64);

impl Time {
    pub const NEVER: Self = Self(u64::MAX);

    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }
}

impl Add<Duration> for Time {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(nanos(duration)))
    }
}

/// It saturates, at over 500 years.
#[inline]
pub(crate) fn nanos(duration: Duration) -> u64 {
    u64::try_from(duration.as_nanos()).unwrap_or(u64::MAX)
}

/// A time limit as one word, in which only `None` is 0.
#[inline]
pub(crate) fn nanos_or_zero(limit: Option<Duration>) -> u64 {
    limit.map_or(0, |limit| nanos(limit).max(1))
}
