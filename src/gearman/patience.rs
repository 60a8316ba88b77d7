//! How long a job server may keep silent, and when to ask whether it is still there.

use std::time::Duration;

use crate::model::Time;

const STEPS: u32 = 4;

/// A server has the pool's `start_timeout` to answer a probe, but within these bounds.
const ANSWER_TIMES: (Duration, Duration) = (Duration::from_secs(3), Duration::from_secs(20));

/// A wait that passes in steps, each counted from when the one before was seen to end. So however
/// long this process is stopped, that costs the server one step.
pub(super) struct Countdown {
    step: Duration,
    left: u32,
    pub due: Time,
}

impl Countdown {
    pub fn new(length: Duration, now: Time) -> Self {
        let step = length / STEPS;
        Self { step, left: STEPS, due: now + step }
    }

    pub fn has_run_out(&mut self, now: Time) -> bool {
        if now >= self.due {
            (self.left, self.due) = (self.left.saturating_sub(1), now + self.step);
        }
        self.left == 0
    }
}

pub(super) fn answer_time(patience: Duration) -> Duration {
    patience.clamp(ANSWER_TIMES.0, ANSWER_TIMES.1)
}

/// What has happened since a server last sent anything.
pub(super) enum Silence {
    /// Nothing has waited on it.
    Harmless,
    ProbeAt(Time),
    /// The probe is behind `ahead` bytes of the stream, of which the server has taken `taken`.
    Probed {
        ahead: u64,
        taken: u64,
        countdown: Countdown,
    },
}

pub(super) enum Verdict {
    Wait,
    Probe,
    Lost,
}

impl Silence {
    pub fn due(&self) -> Time {
        match self {
            Self::Harmless => Time::NEVER,
            Self::ProbeAt(due) | Self::Probed { countdown: Countdown { due, .. }, .. } => *due,
        }
    }

    /// Call this while something waits on the server. Of the `written` bytes of the stream,
    /// `delivered` tells how many its machine has taken.
    pub fn judge(
        &mut self,
        now: Time,
        limit: Duration,
        written: u64,
        delivered: impl FnOnce() -> u64,
    ) -> Verdict {
        let is_due = now >= self.due();
        match self {
            Self::Harmless => *self = Self::ProbeAt(now + limit / STEPS),
            _ if !is_due => {}
            Self::ProbeAt(_) => {
                let countdown = Countdown::new(limit, now);
                *self = Self::Probed { ahead: written, taken: delivered(), countdown };
                return Verdict::Probe;
            }
            Self::Probed { ahead, taken, countdown } => {
                // Bytes behind the probe prove nothing: the kernel of a frozen server takes them too.
                let reached = delivered().min(*ahead);
                if reached > std::mem::replace(taken, reached) {
                    *countdown = Countdown::new(limit, now);
                } else if countdown.has_run_out(now) {
                    return Verdict::Lost;
                }
            }
        }
        Verdict::Wait
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// At which second a server with 4 s to answer is lost, given what it has taken of 100 bytes
    /// ahead of the probe, and the seconds at which the host looks.
    fn lost_at(mut seconds: impl Iterator<Item = u64>, taken: fn(u64) -> u64) -> Option<u64> {
        let (mut silence, limit) = (Silence::Harmless, Duration::from_secs(4));
        seconds.find(|&second| {
            let now = Time(0) + Duration::from_secs(second);
            matches!(silence.judge(now, limit, 100, || taken(second)), Verdict::Lost)
        })
    }

    #[test]
    fn only_bytes_ahead_of_the_probe_excuse_silence() {
        assert_eq!(lost_at(0..999, |_| 100), Some(5));
        assert_eq!(lost_at(0..999, |second| second), Some(104));
        assert_eq!(lost_at(0..999, |second| 100 + second), Some(5));
    }

    #[test]
    fn a_stop_of_the_host_costs_one_step() {
        assert_eq!(lost_at((0..2).chain(500..999), |_| 100), Some(503));
    }
}
