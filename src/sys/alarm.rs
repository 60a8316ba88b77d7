//! The timer behind alarm(2) and `ITIMER_REAL`.

const ZERO: libc::timeval = libc::timeval { tv_sec: 0, tv_usec: 0 };
const OFF: libc::itimerval = libc::itimerval { it_interval: ZERO, it_value: ZERO };

fn is_set(time: libc::timeval) -> bool {
    time.tv_sec != 0 || time.tv_usec != 0
}

/// Stops the timer, and tells whether it was running.
pub(crate) fn clear_alarm() -> bool {
    let (off, mut before) = (OFF, OFF);
    // SAFETY: both pointers are to locals.
    unsafe {
        libc::syscall(libc::SYS_setitimer, libc::ITIMER_REAL, &raw const off, &raw mut before)
    };
    is_set(before.it_value)
}

/// Whether the timer is set to fire again and again.
pub(crate) fn alarm_repeats() -> bool {
    let mut timer = OFF;
    // SAFETY: the pointer is to a local.
    unsafe { libc::syscall(libc::SYS_getitimer, libc::ITIMER_REAL, &raw mut timer) };
    is_set(timer.it_interval)
}
