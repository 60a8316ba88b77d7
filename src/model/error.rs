//! Why a call into the pool did not succeed. How a job ended is an `Outcome` instead.

use std::any::Any;
use std::{fmt, io};

/// Why a call into the pool did not succeed.
#[derive(Debug)]
#[non_exhaustive]
pub enum Error {
    /// The wait ran out of time.
    TimedOut,
    /// There is nothing left to wait for.
    Empty,
    /// A signal handler ran during the wait, or an event came.
    Interrupted,
    /// The queue is full.
    Full {
        /// The option that sets the limit.
        option: &'static str,
        /// Its value.
        limit: usize,
    },
    /// The pool was shut down.
    Closed,
    /// A bad argument or option.
    Invalid(String),
    /// No such job, map or question.
    Unknown {
        /// "job", "map" or "question".
        what: &'static str,
        /// The id that was given.
        id: u64,
    },
    /// A value is larger than the pool allows.
    TooLarge {
        /// Its size in bytes.
        size: usize,
        /// The pool's `max_value`.
        limit: usize,
    },
    /// The pool belongs to another process.
    Forked,
    /// The operating system refused.
    System {
        /// What Pool tried to do.
        action: &'static str,
        /// The system's answer.
        source: io::Error,
    },
    /// Workers cannot start, for this reason.
    Unfit(String),
    /// The host answered a question with this error.
    Refused(String),
    /// An outcome has to be reaped first.
    Unreaped,
    /// A bug in Pool.
    Internal(String),
    /// A line of a text, or a chunk of lines, is larger than the pool allows.
    TooLong(String),
}

impl Error {
    #[inline]
    pub(crate) fn check_size(size: usize, limit: usize) -> Result<(), Self> {
        if size > limit { Err(Self::TooLarge { size, limit }) } else { Ok(()) }
    }

    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::Invalid(message.into())
    }

    /// The host has no memory for `size` bytes.
    pub(crate) fn no_memory(action: &'static str, size: usize) -> Self {
        let text = out_of_memory("host", "a copy", size);
        Self::System { action, source: io::Error::new(io::ErrorKind::OutOfMemory, text) }
    }

    pub(crate) fn from_panic(panic: &(dyn Any + Send)) -> Self {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        Self::Internal(text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("panic").into())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TimedOut => f.write_str("the wait timed out"),
            Self::Empty => f.write_str("there is nothing left to wait for"),
            Self::Interrupted => f.write_str("a signal interrupted the wait"),
            Self::Full { option, limit } => write!(f, "the queue is full: {option} is {limit}"),
            Self::Unreaped => f.write_str("an outcome has to be reaped first"),
            Self::Closed => f.write_str("the pool is closed: it was shut down"),
            Self::Invalid(message)
            | Self::Unfit(message)
            | Self::Refused(message)
            | Self::TooLong(message) => f.write_str(message),
            Self::Unknown { what, id } => {
                write!(f, "{what} {id} is unknown: it never existed, or the pool is done with it")
            }
            Self::TooLarge { size, limit } => {
                write!(f, "a value of {size} bytes is too large: max_value is {limit}")
            }
            Self::Forked => {
                f.write_str("the pool belongs to the process that made it, not to this forked copy")
            }
            Self::System { action, source } => write!(f, "cannot {action}: {}", describe(source)),
            Self::Internal(message) => write!(f, "internal error in Pool: {message}"),
        }
    }
}

impl std::error::Error for Error {}

/// A system error in words, with the likely cause where the words alone mislead.
pub(crate) fn describe(error: &io::Error) -> String {
    let text = error.to_string();
    let text = text.split(" (os error").next().unwrap_or_default();
    let hint = match error.raw_os_error() {
        Some(libc::EAGAIN) => " (is the process limit reached? see ulimit -u)",
        Some(libc::EMFILE) => " (see ulimit -n)",
        Some(libc::ENOMEM) => " (memory ran out: see ulimit -v and -d)",
        Some(libc::EFBIG) => " (see ulimit -f)",
        Some(libc::ENOSYS) => " (Pool needs Linux 5.4 or later)",
        _ => "",
    };
    format!("{text}{hint}")
}

/// Says in which process memory ran out, and for what.
pub(crate) fn out_of_memory(process: &str, what: &str, size: usize) -> String {
    format!("memory ran out in the {process}, for {what} of {size} bytes (see ulimit -v and -d)")
}

/// Says what a failed system call was for.
pub(crate) trait Context<T> {
    fn context(self, action: &'static str) -> Result<T, Error>;
}

impl<T, E: Into<io::Error>> Context<T> for Result<T, E> {
    fn context(self, action: &'static str) -> Result<T, Error> {
        self.map_err(|source| Error::System { action, source: source.into() })
    }
}
