//! What processes and the machine use, and limits on it.

use std::fs;
use std::time::Duration;

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::{SigEvent, SigevNotify, Signal};
use nix::sys::time::TimeSpec;
use nix::sys::timer::{Expiration, Timer, TimerSetTimeFlags};
use nix::time::ClockId;

use crate::model::{Limits, Usage};

/// The CPU time between SIGXCPU and SIGKILL, for a job that ignores, blocks or handles the first.
const CPU_GRACE: Duration = Duration::from_secs(1);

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
    usage_of(libc::RUSAGE_SELF)
}

/// What the children that this process has reaped used, with those that they reaped.
pub(crate) fn reaped_usage() -> Usage {
    usage_of(libc::RUSAGE_CHILDREN)
}

/// Makes this process's present size its peak.
pub(crate) fn reset_peak_memory() {
    let _ = fs::write("/proc/self/clear_refs", "5");
}

fn usage_of(who: libc::c_int) -> Usage {
    // SAFETY: all zeroes is a valid rusage, and the pointer is to it.
    usage_from(&unsafe {
        let mut usage = std::mem::zeroed();
        libc::getrusage(who, &raw mut usage);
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
        let seconds = limits.cpu_nanos.div_ceil(1_000_000_000);
        if let Ok((soft, hard)) = getrlimit(Resource::RLIMIT_CPU) {
            let kill_at = seconds + CPU_GRACE.as_secs();
            let _ = setrlimit(Resource::RLIMIT_CPU, soft.min(seconds), hard.min(kill_at));
        }
    }
    if limits.memory != 0 {
        lower(Resource::RLIMIT_DATA, limits.memory);
    }
}

/// Limits what this process uses from now on, until it is dropped.
pub(crate) struct Limited {
    _timers: Option<[Option<Timer>; 2]>,
    memory: Option<(u64, u64)>,
}

impl Limited {
    pub fn new(limits: Limits) -> Self {
        let timer = |(signal, grace): (Signal, Duration)| {
            let notify = SigevNotify::SigevSignal { signal, si_value: 0 };
            let mut timer =
                Timer::new(ClockId::CLOCK_PROCESS_CPUTIME_ID, SigEvent::new(notify)).ok()?;
            let time = TimeSpec::from_duration(Duration::from_nanos(limits.cpu_nanos) + grace);
            timer.set(Expiration::OneShot(time), TimerSetTimeFlags::empty()).ok().map(|()| timer)
        };
        let timers =
            || [(Signal::SIGXCPU, Duration::ZERO), (Signal::SIGKILL, CPU_GRACE)].map(timer);
        let memory = || {
            lower(
                Resource::RLIMIT_DATA,
                kilobytes("/proc/self/status", "VmData:")?.saturating_add(limits.memory),
            )
        };
        Self {
            _timers: (limits.cpu_nanos != 0).then(timers),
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

/// On the machine, and within the limits of this process's control groups.
pub(crate) fn available_memory() -> Option<u64> {
    kilobytes("/proc/meminfo", "MemAvailable:")
        .into_iter()
        .chain(super::cgroup::memory_left())
        .min()
}

/// Over the last minute.
pub(crate) fn load_average() -> Option<f64> {
    fs::read_to_string("/proc/loadavg").ok()?.split_whitespace().next()?.parse().ok()
}
