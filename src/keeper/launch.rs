//! How a host gets a keeper.

use std::os::fd::{AsRawFd, OwnedFd, RawFd};

use super::Return;
use crate::channel::control::{FromKeeper, ToKeeper};
use crate::channel::line::Line;
use crate::channel::plan::{RELEASE, inherited_socket, socket_variable};
use crate::model::{Context, Error, Exit};
use crate::sys::{self, SignalsBlocked, Spawn};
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

/// The line to a keeper, and a descriptor that is readable once it has exited.
type Launched = (Line<ToKeeper, FromKeeper>, Option<OwnedFd>);

pub(crate) fn launch(forked: Option<Forked>, keep_fds: &[RawFd]) -> Result<Launched, Error> {
    if !sys::has_process_table() {
        return Err(Error::invalid("Pool needs /proc, mounted for this process's PID namespace"));
    }
    // A fork serves as well where the library cannot run as a program: it is only dearer.
    if let Some(launched) = forked.is_none().then(|| by_exec(keep_fds)).flatten() {
        return Ok(launched);
    }
    let (ours, theirs) = sys::socket_pair().context("make a socket")?;
    sys::flush_streams();
    let blocked = SignalsBlocked::new();
    match fork_by(forked.as_ref().and_then(|forked| forked.fork)).context("fork")? {
        0 => {
            drop(ours);
            sys::run_to_exit(|| {
                live(
                    theirs,
                    forked.as_ref(),
                    forked.as_ref().is_none_or(|forked| forked.close_fds).then_some(keep_fds),
                )
            })
        }
        child => {
            drop(theirs);
            await_hello(child, ours, blocked)
        }
    }
}

fn by_exec(keep_fds: &[RawFd]) -> Option<Launched> {
    let argv = sys::library_command()?;
    let (ours, theirs) = sys::socket_pair().ok()?;
    let blocked = SignalsBlocked::new();
    let ((name, value), keep) =
        (socket_variable(&theirs), [keep_fds, &[theirs.as_raw_fd()]].concat());
    let child = Spawn { argv: &argv, env: &[(&name, &value)], keep: &keep, ..Spawn::default() }
        .start()
        .ok()?;
    drop(theirs);
    await_hello(child, ours, blocked).ok()
}

/// Reaps the short-lived parent of the keeper, and waits for the keeper to speak.
fn await_hello(child: i32, socket: OwnedFd, blocked: SignalsBlocked) -> Result<Launched, Error> {
    let exit = sys::reap(child);
    sys::retract_child_signal(child);
    drop(blocked);
    if let Some(Exit::Code(errno @ 1..=100)) = exit {
        return Err(std::io::Error::from_raw_os_error(errno))
            .context("start the pool's keeper process");
    }
    let mut line = Line::new(socket);
    match line.receive_now() {
        Ok((FromKeeper::Hello { release }, mut fds)) if release == RELEASE => Ok((line, fds.pop())),
        _ => Err(std::io::Error::other("it exited at once: is the descriptor limit reached?"))
            .context("start the pool's keeper process"),
    }
}

/// The main function of the library when it runs as a program.
pub(crate) fn program_main() -> ! {
    let _blocked = SignalsBlocked::new();
    sys::run_to_exit(|| match inherited_socket() {
        Ok(socket) => live(socket, None, None),
        Err(_) => {
            eprintln!("libpool {RELEASE} is a library. See pool.h, `perldoc Pool` or the README.");
            2
        }
    })
}

/// Detaches from the host and keeps the pool. Returns an exit code, which is an errno on failure.
fn live(socket: OwnedFd, forked: Option<&Forked>, keep_fds: Option<&[RawFd]>) -> i32 {
    let errno = |error: std::io::Error| error.raw_os_error().unwrap_or(libc::EIO);
    sys::lead_group();
    if let Some(Err(error)) =
        keep_fds.map(|keep| sys::retire_descriptors(&[keep, &[socket.as_raw_fd()]].concat()))
    {
        return errno(error);
    }
    let fork = forked.and_then(|forked| forked.fork);
    match fork_by(fork) {
        Ok(0) => {}
        Ok(_) => return 0,
        Err(error) => return errno(error),
    }
    sys::reset_signals(false);
    sys::set_name(c"pool-keeper");
    let Return::AsTemplate(socket) = super::run(socket, fork) else { return 0 };
    template::serve(socket, forked.map(|forked| &**forked.routine as _), fork)
}
