//! A program to run as a job.

use std::ffi::OsString;
use std::path::PathBuf;

/// A program to run as a job. No shell is involved, and it inherits no descriptor.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Command<'a> {
    /// The program and its arguments.
    pub argv: Vec<OsString>,
    /// Changes to the host's present environment. `None` removes a variable.
    pub env: Vec<(OsString, Option<OsString>)>,
    /// Start from an empty environment.
    pub clear_env: bool,
    /// The directory to run in, if not the host's present one.
    pub cwd: Option<PathBuf>,
    /// Standard input.
    pub stdin: &'a [u8],
    /// Processes that the command leaves behind may live on, even past the pool.
    pub daemon: bool,
}

impl Command<'_> {
    /// A command with this program and these arguments.
    pub fn new(argv: impl IntoIterator<Item = impl Into<OsString>>) -> Self {
        Self { argv: argv.into_iter().map(Into::into).collect(), ..Self::default() }
    }
}
