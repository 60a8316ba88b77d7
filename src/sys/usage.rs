//! What processes and the machine use, and limits on it.

use std::fs;

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::{SigEvent, SigevNotify, Signal};
use nix::sys::time::TimeSpec;
use nix::sys::timer::{Expiration, Timer, TimerSetTimeFlags};
use nix::time::ClockId;

use crate::model::{Limits, Usage};

pub(super) fn usage_from(usage: &libc::rusage) -> Usage {
    let nanos =
        |time: libc::timeval| time.tv_sec as u64 * 1_000_000_000 + time.tv_usec as u64 * 1000;
    Usage {
        cpu_nanos: nanos(usage.ru_utime) + nanos(usage.ru_stime),
        peak_memory: usage.ru_maxrss as u64 * 1024,
    }
}

/// What this process has used so far.
pub(crate) fn own_usage() -> Usage {
    // SAFETY: all zeroes is a valid rusage, and the pointer is to it.
    usage_from(&unsafe {
        let mut usage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_SELF, &raw mut usage);
        usage
    })
}

pub(crate) fn descriptor_limit() -> u64 {
    getrlimit(Resource::RLIMIT_NOFILE).map_or(1024, |(soft, _)| soft)
}

/// Lowers a soft limit, and returns the limits as they were.
fn lower(resource: Resource, to: u64) -> Option<(u64, u64)> {
    let (soft, hard) = getrlimit(resource).ok()?;
    setrlimit(resource, to.min(soft), hard).ok().map(|()| (soft, hard))
}

/// Limits this process and each that it starts. It only makes system calls.
pub(super) fn limit_for_good(limits: Limits) {
    if limits.cpu_nanos != 0 {
        lower(Resource::RLIMIT_CPU, limits.cpu_nanos.div_ceil(1_000_000_000));
    }
    if limits.memory != 0 {
        lower(Resource::RLIMIT_DATA, limits.memory);
    }
}

/// Limits what this process uses from now on, until it is dropped.
pub(crate) struct Limited {
    _timer: Option<Timer>,
    memory: Option<(u64, u64)>,
}

impl Limited {
    pub fn new(limits: Limits) -> Self {
        let timer = || {
            let notify = SigevNotify::SigevSignal { signal: Signal::SIGXCPU, si_value: 0 };
            let mut timer =
                Timer::new(ClockId::CLOCK_PROCESS_CPUTIME_ID, SigEvent::new(notify)).ok()?;
            let time = TimeSpec::from_duration(std::time::Duration::from_nanos(limits.cpu_nanos));
            timer.set(Expiration::OneShot(time), TimerSetTimeFlags::empty()).ok().map(|()| timer)
        };
        let memory = || {
            lower(
                Resource::RLIMIT_DATA,
                kilobytes("/proc/self/status", "VmData:")?.saturating_add(limits.memory),
            )
        };
        Self {
            _timer: (limits.cpu_nanos != 0).then(timer).flatten(),
            memory: (limits.memory != 0).then(memory).flatten(),
        }
    }
}

impl Drop for Limited {
    fn drop(&mut self) {
        self.memory.map(|(soft, hard)| setrlimit(Resource::RLIMIT_DATA, soft, hard));
    }
}

/// A figure that a file in /proc gives in kB, in bytes.
fn kilobytes(file: &str, name: &str) -> Option<u64> {
    let text = String::from_utf8_lossy(&fs::read(file).ok()?).into_owned();
    Some(text.split(name).nth(1)?.split_whitespace().next()?.parse::<u64>().ok()? * 1024)
}

pub(crate) fn available_memory() -> Option<u64> {
    kilobytes("/proc/meminfo", "MemAvailable:")
}

/// Over the last minute.
pub(crate) fn load_average() -> Option<f64> {
    fs::read_to_string("/proc/loadavg").ok()?.split_whitespace().next()?.parse().ok()
}
