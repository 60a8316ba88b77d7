//! Starting a command for a large worker, so that the command's peak of memory is its own.
//!
//! At an exec, Linux counts the size of the old program into the peak of the new one. So a large
//! worker runs the library as a program, the relay, which is small. That starts the command as the
//! worker's child, and exits.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::net::UnixStream;

use super::Spawn;
use super::spawn::Launched;
use crate::model::{Exit, Limits};

/// Names the relay's socket.
const VARIABLE: &str = "POOL_RELAY_1";

/// A peak below this is not worth a reset.
const SMALL: u64 = 4 << 20;

/// A worker below this is not worth a relay, which takes as long to start as a small command.
const LARGE: u64 = 16 << 20;

/// The arguments, the environment, the limits of time and memory, and `dies_with_parent`.
type Order = (Vec<OsString>, Vec<(OsString, OsString)>, [u64; 2], bool);

/// Makes this process look as small as it is, and tells whether that is too large still.
pub(super) fn is_needed() -> bool {
    super::own_usage().peak_memory > SMALL && {
        super::reset_peak_memory();
        super::own_usage().peak_memory > LARGE
    }
}

/// `None` if there can be no relay, and nothing was started.
pub(super) fn launch(spawn: &Spawn) -> Option<io::Result<Launched>> {
    let argv = super::library_command()?;
    // The loader would complain on the command's stream.
    File::open(argv.last()?).ok()?;
    let limits = [spawn.limits.cpu_nanos, spawn.limits.memory];
    let order = (spawn.argv, spawn.env, limits, spawn.dies_with_parent);
    let order = postcard::to_stdvec(&order).ok()?;
    let (mut ours, theirs) = UnixStream::pair().ok()?;
    let theirs = super::above_stdio(theirs).ok()?;
    let number = theirs.as_raw_fd().to_string();
    let relay = Spawn {
        argv: &argv,
        env: &[(OsStr::new(VARIABLE), number.as_ref())],
        keep: &[theirs.as_raw_fd()],
        limits: Limits::default(),
        ..*spawn
    };
    let relay = relay.start_directly().ok()?;
    drop(theirs);
    let mut answer = Vec::new();
    let _ = ours.write_all(&order);
    let _ = ours.shutdown(Shutdown::Write);
    let _ = ours.read_to_end(&mut answer);
    match (super::reap(relay), postcard::from_bytes(&answer)) {
        (_, Ok(launched)) => Some(Ok(launched)),
        (Some(Exit::Code(_)), _) => None,
        _ => Some(Err(io::Error::other("the process that was to start it was killed"))),
    }
}

/// Lives as a relay, if this program was started as one. Returns the exit code.
pub(crate) fn relay() -> Option<i32> {
    let fd = super::take_variable(VARIABLE)?.to_str()?.parse().ok()?;
    // SAFETY: `launch` has left this descriptor open for us alone.
    let mut socket = unsafe { UnixStream::from_raw_fd(fd) };
    let mut serve = || {
        let mut order = Vec::new();
        socket.read_to_end(&mut order).ok()?;
        let (argv, env, [cpu_nanos, memory], dies_with_parent): Order =
            postcard::from_bytes(&order).ok()?;
        let env: Vec<_> = env.iter().map(|(name, value)| (&**name, &**value)).collect();
        let limits = Limits { cpu_nanos, memory };
        let spawn = Spawn { argv: &argv, env: &env, limits, dies_with_parent, ..Spawn::default() };
        let launched = spawn.launch(libc::CLONE_PARENT).ok()?;
        socket.write_all(&postcard::to_stdvec(&launched).ok()?).ok()
    };
    Some(serve().map_or(1, |()| 0))
}
