//! Messages about processes: between host and keeper, and between keeper and template.

use std::collections::VecDeque;
use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::marker::PhantomData;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd, RawFd};
use std::os::unix::fs::FileExt;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::board;
use super::launch::Environment;
use crate::model::{Context, Error, Exit, Stop, Time, WorkerId};
use crate::sys::{self, Spawn, Watch};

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

/// The longest text in a control message.
pub(crate) const MAX_REASON: usize = 1 << 14;

/// What all processes of a pool know. It is stored behind the board, in the same file.
#[derive(Serialize, Deserialize)]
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
        let bytes = encode(self);
        let file = sys::shared_file(c"pool-board", board::SIZE + bytes.len())?;
        file.write_all_at(&bytes, board::SIZE as u64)?;
        Ok(file)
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
        let mut bytes = vec![0; (file.metadata()?.len() as usize).saturating_sub(board::SIZE)];
        file.read_exact_at(&mut bytes, board::SIZE as u64)?;
        postcard::from_bytes(&bytes).map_err(io::Error::other)
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) enum ToKeeper {
    /// Comes first, with the board, the waiter's bell, the supervisor's bell and the host's pidfd.
    Begin,
    /// Comes with the worker's mailbox and bell. `Ended` always follows.
    Start(WorkerId),
    /// Do not start the worker after all, unless it is too late.
    Recall(WorkerId),
    /// Stop the worker and all that it started. If it is not forked yet, its template is stuck.
    Stop(WorkerId, Stop),
    /// Send a signal to the worker alone.
    Signal(WorkerId, i32),
    /// Fork later workers from a new template.
    Reload,
    /// Kill what is left, and exit.
    Quit,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum FromKeeper {
    /// Comes first, with the keeper's pidfd.
    Hello { release: String },
    /// A signal has stopped the worker.
    Paused(WorkerId),
    /// The worker and all that it started are gone.
    Ended(WorkerId, Fate),
}

/// How a worker came to its end.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Fate {
    Exited(Exit),
    /// It never ran. Unless `lasting`, trying again may well work.
    Unborn {
        reason: String,
        lasting: bool,
    },
}

/// A worker's mailbox, bell, lifeline and gate, then the board and the host's two bells.
pub(crate) type WorkerFds = [OwnedFd; 7];

/// Both come with `WorkerFds`.
#[derive(Serialize, Deserialize)]
pub(crate) enum ToTemplate {
    Fork(WorkerId),
    /// From a template that cannot fork to a fresh copy of itself: be this worker.
    Become(WorkerId),
}

#[derive(Serialize, Deserialize)]
pub(crate) enum FromTemplate {
    /// The handler cannot be loaded.
    Unfit(String),
    Forked(WorkerId, Result<i32, String>),
    Paused {
        pid: i32,
    },
    Ended {
        pid: i32,
        exit: Exit,
    },
}

pub(crate) fn encode(value: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(value).expect("plain data always encodes")
}

/// The other end of a `Line` is closed.
pub(crate) struct Gone;

/// One end of a socket that sends `S` and receives `R`. It never blocks unless asked to.
pub(crate) struct Line<S, R> {
    socket: OwnedFd,
    unsent: VecDeque<(Vec<u8>, Vec<OwnedFd>)>,
    buffer: Vec<u8>,
    types: PhantomData<fn(S) -> R>,
}

impl<S: Serialize, R: DeserializeOwned> Line<S, R> {
    pub fn new(socket: OwnedFd) -> Self {
        Self {
            socket,
            unsent: VecDeque::new(),
            buffer: vec![0; 2 * MAX_REASON],
            types: PhantomData,
        }
    }

    /// Sends, or keeps the message for `flush`. If the peer is gone, `receive` says so.
    pub fn send(&mut self, message: &S, fds: Vec<OwnedFd>) {
        self.unsent.push_back((encode(message), fds));
        self.flush();
    }

    /// Sends, and waits until the message is out.
    pub fn send_now(&mut self, message: &S, fds: Vec<OwnedFd>) {
        self.send(message, fds);
        while self.is_backed_up() {
            let _ = sys::poll(&mut [Watch::write(Some(&self.socket))], Time::NEVER, None);
            self.flush();
        }
    }

    pub fn flush(&mut self) {
        while let Some((bytes, fds)) = self.unsent.front() {
            match sys::send_packet(&self.socket, bytes, fds) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                // Too many descriptors are in flight. The peer reports that they are missing.
                Err(error) if error.raw_os_error() == Some(libc::ETOOMANYREFS) => {
                    self.unsent[0].1.clear()
                }
                _ => _ = self.unsent.pop_front(),
            }
        }
    }

    pub fn is_backed_up(&self) -> bool {
        !self.unsent.is_empty()
    }

    pub fn watch(&self) -> Watch {
        Watch::read(Some(&self.socket)).or_write(self.is_backed_up())
    }

    pub fn receive(&mut self) -> Result<Option<(R, Vec<OwnedFd>)>, Gone> {
        match sys::receive_packet(&self.socket, &mut self.buffer) {
            Ok((0, _)) => Err(Gone),
            Ok((size, fds)) => {
                Ok(Some((postcard::from_bytes(&self.buffer[..size]).or(Err(Gone))?, fds)))
            }
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(None),
            // A peer that left messages unread resets the socket once; its own are still there.
            Err(error) if error.kind() == io::ErrorKind::ConnectionReset => self.receive(),
            Err(_) => Err(Gone),
        }
    }

    /// Waits for the next message.
    pub fn receive_now(&mut self) -> Result<(R, Vec<OwnedFd>), Gone> {
        loop {
            if let Some(message) = self.receive()? {
                return Ok(message);
            }
            let _ = sys::poll(&mut [Watch::read(Some(&self.socket))], Time::NEVER, None);
        }
    }
}

impl<S, R> AsFd for Line<S, R> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}
