//! What a pool's processes are told when they start.

use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd, OwnedFd, RawFd};

use serde::{Deserialize, Serialize};

use super::board;
use super::control::encode;
use super::launch::Environment;
use crate::model::{Context, Error, Stop};
use crate::sys::{self, Spawn};

/// Processes of one pool must run the same release: the formats between them are not stable.
pub(crate) const RELEASE: &str = env!("CARGO_PKG_VERSION");

/// In the environment of a program that the pool starts: the descriptor of its socket, and `RELEASE`.
const SOCKET_VARIABLE: &str = "POOL_SOCKET";

/// The variable that tells a program of its socket.
pub(crate) fn socket_variable(socket: impl AsFd) -> (OsString, OsString) {
    (SOCKET_VARIABLE.into(), format!("{} {RELEASE}", socket.as_fd().as_raw_fd()).into())
}

/// Takes over the socket that the pool gave to this program.
pub(crate) fn inherited_socket() -> Result<OwnedFd, Error> {
    let value = sys::take_variable(SOCKET_VARIABLE).unwrap_or_default();
    match value
        .to_str()
        .and_then(|value| value.split_once(' '))
        .map(|(fd, release)| (fd.parse(), release))
    {
        Some((Ok(fd), RELEASE)) => {
            sys::inherit_socket(fd).context("use the socket that leads to the pool")
        }
        Some((_, release)) => Err(Error::invalid(format!(
            "this worker has libpool {RELEASE}, but its host has {release}: use one release for both"
        ))),
        None => Err(Error::invalid("this program is a worker: give it to a pool as its `program`")),
    }
}

/// What all processes of a pool know. It is stored behind the board, in the same file.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Plan {
    /// Makes this pool's process marks its own.
    pub nonce: u32,
    /// The argv of an exec'd template.
    pub program: Option<Vec<OsString>>,
    /// Variables that it gets on top of `env`.
    pub program_env: Environment,
    /// The host's environment when it made the pool.
    pub env: Environment,
    pub max_value: usize,
    pub max_output: usize,
    pub stop: Stop,
    /// Descriptors of the host's that an exec'd template gets.
    pub keep_fds: Vec<RawFd>,
    pub jobs_per_worker: u64,
    pub max_worker_memory: u64,
}

impl Plan {
    /// Makes the board's file.
    pub fn store(&self) -> io::Result<File> {
        sys::shared_file_with_note(c"pool-board", board::SIZE, &encode(self))
    }

    /// Starts the exec'd template's program, with `socket` as its line.
    pub fn start_program(&self, socket: &OwnedFd, spawn: Spawn) -> Result<i32, String> {
        let mut env = self.env.clone();
        env.extend(self.program_env.clone().into_iter().chain([socket_variable(socket)]));
        let env: Vec<_> = env.iter().map(|(name, value)| (&**name, &**value)).collect();
        let keep = [&self.keep_fds[..], &[socket.as_raw_fd()]].concat();
        let argv = self.program.as_deref().unwrap_or_default();
        Spawn { argv, env: &env, keep: &keep, ..spawn }.start().map_err(|error| error.to_string())
    }

    pub fn load(file: &File) -> io::Result<Self> {
        postcard::from_bytes(&sys::note_of(file, board::SIZE)?).map_err(io::Error::other)
    }
}
