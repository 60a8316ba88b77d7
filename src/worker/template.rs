//! The process that has loaded the handler, and forks a worker whenever the keeper asks.

use std::fs::File;
use std::io;
use std::os::fd::OwnedFd;

use super::{Routine, Worker, session};
use crate::channel::control::{FromTemplate, MAX_REASON, ToTemplate, WorkerFds};
use crate::channel::line::Line;
use crate::channel::message::clip;
use crate::channel::plan::{Plan, inherited_socket};
use crate::model::{Error, Time, WorkerId, describe};
use crate::sys::{self, Change, ChildBell, Spawn, Watch};

type KeeperLine = Line<FromTemplate, ToTemplate>;

/// A runtime's own way to fork. It returns what fork(2) would.
pub(crate) type Fork<'a> = &'a dyn Fn() -> i32;

/// Forks in the runtime's own way, if it has one. Returns the child's id, or 0 in the child.
pub(crate) fn fork_by(fork: Option<Fork>) -> io::Result<i32> {
    match fork.map(|fork| fork()) {
        None => sys::fork(),
        Some(pid @ 0..) => Ok(pid),
        Some(_) => Err(io::Error::other("the runtime's own fork failed")),
    }
}

/// The entry point of a program that a pool starts as its handler. It returns only on an error.
///
/// `fork` is for a runtime that must fork in its own way. It returns what fork(2) would; after -1,
/// the program is started afresh for that worker.
pub fn worker_main(routine: &Routine, fork: Option<&dyn Fn() -> i32>) -> Error {
    match inherited_socket() {
        Ok(socket) => sys::run_to_exit(|| serve(socket, Some(&**routine), fork)),
        Err(error) => error,
    }
}

/// Tells the pool why the handler cannot be loaded, and exits. It returns only on an error.
pub fn worker_abort(reason: &str) -> Error {
    match inherited_socket() {
        Ok(socket) => {
            KeeperLine::new(socket)
                .send_now(&FromTemplate::Unfit(clip(reason, MAX_REASON).into()), Vec::new());
            sys::flush_stdout();
            sys::exit(1)
        }
        Err(error) => error,
    }
}

/// Serves as the template until the keeper is gone, or lives as a worker. Returns the exit code.
/// Without a routine, its workers run only commands.
pub(crate) fn serve(
    socket: OwnedFd,
    routine: Option<&dyn Fn(&mut Worker)>,
    fork: Option<Fork>,
) -> i32 {
    sys::flush_streams();
    sys::set_name(c"pool-template");
    match fork_workers(Line::new(socket), fork) {
        Some((worker, fds)) => session::live(worker, fds, routine),
        None => 0,
    }
}

/// Returns in each new worker, with what it needs.
fn fork_workers(mut keeper: KeeperLine, fork: Option<Fork>) -> Option<(WorkerId, WorkerFds)> {
    let children = ChildBell::new().ok()?;
    sys::unblock_signals();
    let mut later_plan = None;
    loop {
        children.bell.clear();
        // Telling comes before reaping: if we are killed in between, the keeper reaps and knows.
        while let Ok(Some((pid, change))) = sys::peek_child() {
            let news = match change {
                Change::Ended(exit) => FromTemplate::Ended { pid, exit },
                Change::Stopped => {
                    FromTemplate::Paused { pid, wants_terminal: sys::wants_terminal(pid) }
                }
            };
            keeper.send_now(&news, Vec::new());
            if matches!(change, Change::Stopped) {
                // It may have been continued and stopped again, and that is the stop taken here.
                let wants_terminal = sys::take_stop(pid);
                keeper.send_now(&FromTemplate::Paused { pid, wants_terminal }, Vec::new());
            } else {
                sys::take_change(pid, change);
            }
        }
        match keeper.receive().ok()? {
            None => {
                _ = sys::poll(
                    &mut [keeper.watch(), Watch::read(Some(&children.bell))],
                    Time::NEVER,
                    None,
                )
            }
            Some((ToTemplate::Plan, mut fds)) => later_plan = fds.pop(),
            Some((ToTemplate::Become(worker), fds)) => return Some((worker, fds.try_into().ok()?)),
            Some((ToTemplate::Fork(worker), fds)) => {
                let result = match WorkerFds::try_from(fds) {
                    Err(_) => Err(describe(&io::Error::from_raw_os_error(libc::EMFILE))),
                    Ok(fds) => match fork_by(fork) {
                        Ok(0) => return Some((worker, fds)),
                        Ok(pid) => Ok(pid),
                        Err(error) => match read_plan(later_plan.as_ref().unwrap_or(&fds[4])) {
                            Ok(plan) if fork.is_some() && plan.program.is_some() => {
                                start_afresh(&plan, worker, fds)
                            }
                            _ => Err(describe(&error)),
                        },
                    },
                };
                let result = result.map_err(|cause| format!("cannot start a worker: {cause}"));
                keeper.send_now(&FromTemplate::Forked(worker, result), Vec::new());
            }
        }
    }
}

fn read_plan(file: &OwnedFd) -> io::Result<Plan> {
    Plan::load(&File::from(file.try_clone()?))
}

/// Starts this program again, to load the handler for itself and be one worker.
fn start_afresh(plan: &Plan, worker: WorkerId, fds: WorkerFds) -> Result<i32, String> {
    let (ours, theirs) = sys::socket_pair().map_err(|error| describe(&error))?;
    Line::<ToTemplate, FromTemplate>::new(ours).send_now(&ToTemplate::Become(worker), fds.into());
    plan.start_program(&theirs, Spawn::default())
}
