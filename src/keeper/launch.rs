//! How a host gets a keeper.
//!
//! The keeper is the child of a `GoBetween`. Where there can be none, the host's own child forks
//! the keeper and exits, and the pool's CPU time is not added to the host's.

use std::os::fd::{AsRawFd, OwnedFd, RawFd};

use super::Return;
use crate::channel::control::{FromKeeper, ToKeeper};
use crate::channel::line::Line;
use crate::channel::plan::{RELEASE, inherited_socket, socket_variable};
use crate::model::{Context, Error, Exit};
use crate::sys::{self, GoBetween, SignalsBlocked, Spawn};
use crate::worker::Routine;
use crate::worker::template::{self, Fork, fork_by};

/// A handler that exists only in a fork of the host.
pub(crate) struct Forked<'a> {
    pub routine: &'a Routine,
    /// It gives up the host's descriptors, but for those that all workers get.
    pub close_fds: bool,
    /// The only way in which the host may be copied.
    pub fork: Option<Fork<'a>>,
}

/// The line to a keeper, a descriptor that is readable once it has exited, and its parent.
type Launched = (Line<ToKeeper, FromKeeper>, Option<OwnedFd>, Option<GoBetween>);

/// Set for a keeper that runs as a program, if its parent is a go-between.
const HIDDEN: &str = "POOL_KEEPER_IS_HIDDEN";

pub(crate) fn launch(forked: Option<Forked>, keep_fds: &[RawFd]) -> Result<Launched, Error> {
    if !sys::has_process_table() {
        return Err(Error::invalid("Pool needs /proc, mounted for this process's PID namespace"));
    }
    sys::check_keeper_calls().context("start the pool's keeper process")?;
    // A fork serves as well where the library cannot run as a program: it is only dearer.
    if let Some(launched) = forked.is_none().then(|| by_exec(keep_fds)).flatten() {
        return Ok(launched);
    }
    let (ours, theirs) = sys::socket_pair().context("make a socket")?;
    sys::flush_streams();
    let blocked = SignalsBlocked::new();
    let fork = || fork_by(forked.as_ref().and_then(|forked| forked.fork));
    let parent = GoBetween::new();
    let child = parent.as_ref().map_or_else(fork, |parent| parent.fork(&blocked, fork));
    let parent = parent.filter(GoBetween::has_started);
    match child.context("fork")? {
        0 => {
            drop(ours);
            sys::run_to_exit(|| {
                live(
                    theirs,
                    forked.as_ref(),
                    forked.as_ref().is_none_or(|forked| forked.close_fds).then_some(keep_fds),
                    parent.is_some(),
                )
            })
        }
        child => {
            drop(theirs);
            await_hello(child, parent, ours, blocked)
        }
    }
}

fn by_exec(keep_fds: &[RawFd]) -> Option<Launched> {
    let argv = sys::library_command()?;
    let (ours, theirs) = sys::socket_pair().ok()?;
    let blocked = SignalsBlocked::new();
    let ((name, value), keep) =
        (socket_variable(&theirs), [keep_fds, &[theirs.as_raw_fd()]].concat());
    let env = [(&*name, &*value), (HIDDEN.as_ref(), "1".as_ref())];
    let start = |env| Spawn { argv: &argv, env, keep: &keep, ..Spawn::default() }.start();
    let parent = GoBetween::new();
    let child = parent.as_ref().and_then(|parent| parent.spawn(&blocked, || start(&env)));
    let child = child.unwrap_or_else(|| start(&env[..1])).ok()?;
    drop(theirs);
    await_hello(child, parent.filter(GoBetween::has_started), ours, blocked).ok()
}

/// Waits for the keeper to speak. Without a go-between, `child` is the keeper's short-lived parent.
fn await_hello(
    child: i32,
    parent: Option<GoBetween>,
    socket: OwnedFd,
    blocked: SignalsBlocked,
) -> Result<Launched, Error> {
    let mut exit = None;
    if parent.is_none() {
        exit = sys::reap(child);
        sys::retract_child_signal(child);
    }
    drop(blocked);
    let mut line = Line::new(socket);
    if !matches!(exit, Some(Exit::Code(1..))) {
        match line.receive_now() {
            Ok((FromKeeper::Hello { release }, mut fds)) if release == RELEASE => {
                return Ok((line, fds.pop(), parent));
            }
            Ok(_) => {}
            Err(_) => exit = exit.or_else(|| parent?.reap()),
        }
    }
    Err(match exit {
        Some(Exit::Code(errno @ 1..=100)) => std::io::Error::from_raw_os_error(errno),
        _ => std::io::Error::other("it exited at once: is the descriptor limit reached?"),
    })
    .context("start the pool's keeper process")
}

/// The main function of the library when it runs as a program.
pub(crate) fn program_main() -> ! {
    let _blocked = SignalsBlocked::new();
    if let Some(code) = sys::relay() {
        sys::exit(code);
    }
    sys::run_to_exit(|| match inherited_socket() {
        Ok(socket) => live(socket, None, None, sys::take_variable(HIDDEN).is_some()),
        Err(_) => {
            eprintln!("libpool {RELEASE} is a library. See pool.h, `perldoc Pool` or the README.");
            2
        }
    })
}

/// Detaches from the host and keeps the pool. Returns an exit code, which is an errno on failure.
fn live(
    socket: OwnedFd,
    forked: Option<&Forked>,
    keep_fds: Option<&[RawFd]>,
    is_hidden: bool,
) -> i32 {
    let errno = |error: std::io::Error| error.raw_os_error().unwrap_or(libc::EIO);
    sys::lead_group();
    if let Some(Err(error)) =
        keep_fds.map(|keep| sys::retire_descriptors(&[keep, &[socket.as_raw_fd()]].concat()))
    {
        return errno(error);
    }
    let fork = forked.and_then(|forked| forked.fork);
    match if is_hidden { Ok(0) } else { fork_by(fork) } {
        Ok(0) => {}
        Ok(_) => return 0,
        Err(error) => return errno(error),
    }
    sys::reset_signals(false);
    sys::set_name(c"pool-keeper");
    let Return::AsTemplate(socket) = super::run(socket, fork) else { return 0 };
    template::serve(socket, forked.map(|forked| &**forked.routine as _), fork)
}
