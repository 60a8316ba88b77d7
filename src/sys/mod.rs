//! Linux. Every system call that std lacks is made here, so a port has one place to go.

mod activity;
mod alarm;
mod arguments;
mod capture;
mod cgroup;
mod confinement;
mod descriptor;
mod directory;
mod environment;
mod exception;
mod exit;
mod go_between;
mod guarded;
mod held;
mod library;
mod lock;
#[cfg_attr(test, allow(dead_code, reason = "unit tests use a model of it"))]
mod memory;
mod process;
mod relay;
#[cfg_attr(test, allow(dead_code, reason = "unit tests use a model of shared memory"))]
mod segment;
mod signal;
mod socket;
mod spawn;
mod stack;
mod stream;
mod table;
mod terminal;
mod usage;
mod wait;

pub(crate) use activity::*;
pub(crate) use alarm::*;
pub(crate) use arguments::*;
pub(crate) use capture::*;
pub(crate) use confinement::*;
pub(crate) use descriptor::*;
pub(crate) use directory::*;
pub(crate) use environment::*;
pub(crate) use exception::call_catching;
pub(crate) use exit::*;
pub(crate) use go_between::*;
pub(crate) use guarded::*;
pub(crate) use held::*;
pub(crate) use library::*;
pub(crate) use lock::*;
pub(crate) use memory::*;
pub(crate) use process::*;
pub(crate) use relay::relay;
pub(crate) use signal::*;
pub(crate) use socket::*;
pub(crate) use spawn::*;
pub(crate) use stream::*;
pub(crate) use table::*;
pub(crate) use terminal::*;
pub(crate) use usage::*;
pub(crate) use wait::*;

use std::io;

/// Turns the -1 of a raw call into its error.
fn check<T: PartialEq + From<i8>>(result: T) -> io::Result<T> {
    if result == T::from(-1) { Err(io::Error::last_os_error()) } else { Ok(result) }
}

/// Repeats a call that a signal handler interrupted.
fn retry<T>(mut call: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    loop {
        match call() {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            result => return result,
        }
    }
}
