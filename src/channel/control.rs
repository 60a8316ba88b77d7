//! Messages about processes: between host and keeper, and between keeper and template.

use std::os::fd::OwnedFd;

use serde::{Deserialize, Serialize};

use crate::model::{Exit, Stop, WorkerId};

/// The longest text in a control message.
pub(crate) const MAX_REASON: usize = 1 << 14;

/// Numbers the loads of a pool's handler. Each has a template of its own.
pub(crate) type Edition = u64;

#[derive(Serialize, Deserialize)]
pub(crate) enum ToKeeper {
    /// Comes first, with the board, the desk, the waiter's bell, the supervisor's bell and the
    /// host's pidfd.
    Begin,
    /// The host, whose process id this is, has a controlling terminal.
    HasTerminal(i32),
    /// Comes with the worker's mailbox and bell. `Ended` always follows.
    Start(WorkerId, Edition),
    /// Do not start the worker after all, unless it is too late.
    Recall(WorkerId),
    /// Stop the worker and all that it started. If it is not forked yet, its template is stuck.
    Stop(WorkerId, Stop),
    /// Send a signal to the worker alone.
    Signal(WorkerId, i32),
    /// End the templates of all editions but these.
    Keep(Vec<Edition>),
    /// Comes with a file that has the plan from now on. `Keep` follows.
    Plan,
    Terminal(TerminalOrder),
    /// Kill what is left, and exit.
    Quit,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum TerminalOrder {
    /// Give the terminal to this process group. `Lent` or `NoTerminal` follows.
    Lend(i32),
    /// Give it back to the host.
    TakeBack,
    /// Answers `Suspended`: the host runs again.
    Resume,
    /// Whether the progress bar has the last row, which the keeper clears when it has not.
    Bar(bool),
}

/// The text that gives the last row of a terminal back, and leaves the cursor where it is.
pub(crate) fn clear_bar(rows: u16) -> String {
    format!("\x1b7\x1b[r\x1b[{rows};1H\x1b[K\x1b8")
}

#[derive(Serialize, Deserialize)]
pub(crate) enum FromKeeper {
    /// Comes first, with the keeper's pidfd.
    Hello {
        release: String,
    },
    /// A signal has stopped the worker.
    Paused(WorkerId),
    /// The worker is stopped until this process group has the terminal.
    Prompts(WorkerId, i32),
    Lent(i32),
    NoTerminal(i32),
    /// The host was stopped at this time, and its jobs are stopped until it says `Resume`.
    Suspended {
        since: u64,
    },
    /// The worker and all that it started are gone.
    Ended(WorkerId, Fate),
}

/// How a worker came to its end.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Fate {
    Exited(Exit),
    /// It never ran. Unless `lasting`, trying again may well work.
    NotStarted {
        reason: String,
        lasting: bool,
    },
}

/// A worker's mailbox, bell, lifeline and gate, then the board, the desk and the host's two bells.
pub(crate) type WorkerFds = [OwnedFd; 8];

/// `Fork` and `Become` come with `WorkerFds`.
#[derive(Serialize, Deserialize)]
pub(crate) enum ToTemplate {
    Fork(WorkerId),
    /// From a template that cannot fork to a fresh copy of itself: be this worker.
    Become(WorkerId),
    /// Comes with a file whose plan takes the place of the board's.
    Plan,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum FromTemplate {
    /// The handler cannot be loaded.
    Unfit(String),
    Forked(WorkerId, Result<i32, String>),
    Paused {
        pid: i32,
        wants_terminal: bool,
    },
    Ended {
        pid: i32,
        exit: Exit,
    },
}

pub(crate) fn encode(value: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(value).expect("plain data always encodes")
}
