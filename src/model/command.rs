//! A program to run as a job.

use std::ffi::OsString;
use std::os::fd::RawFd;
use std::path::PathBuf;

/// Where a command's input comes from, or where its output goes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Stream {
    /// A file, which is opened for each attempt. A relative path starts from the host's present
    /// directory, not from `cwd`.
    Path(PathBuf),
    /// An open file of the host's. The pool keeps its own copy until the job has ended.
    Descriptor(RawFd),
}

impl Stream {
    /// The host's descriptor that it stands for. To a worker, such a path would mean one of its own.
    pub(crate) fn descriptor(&self) -> Option<RawFd> {
        let path = match self {
            Self::Descriptor(fd) => return Some(*fd),
            Self::Path(path) => path.to_str()?,
        };
        let standard = (0..).zip(["/dev/stdin", "/dev/stdout", "/dev/stderr"]);
        let number = path.strip_prefix("/dev/fd/").or(path.strip_prefix("/proc/self/fd/"));
        let mut named = standard.filter_map(|(fd, name)| (path == name).then_some(fd));
        named.next().or_else(|| number?.parse().ok())
    }
}

/// A program to run as a job. No shell is involved, and it inherits no other descriptor than
/// its three streams.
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
    /// Standard input, in place of `stdin`.
    pub stdin_from: Option<Stream>,
    /// Where standard output goes, in place of the outcome.
    pub stdout_to: Option<Stream>,
    /// The same for standard error.
    pub stderr_to: Option<Stream>,
    /// Standard error goes where standard output does, in the order of writing.
    pub merge_stderr: bool,
    /// Comes before each line of output. Lines of different jobs that have one never mix.
    pub prefix: Option<OsString>,
    /// Relative paths of streams start from `cwd`.
    pub(crate) paths_from_cwd: bool,
}

impl Command<'_> {
    /// A command with this program and these arguments.
    pub fn new(argv: impl IntoIterator<Item = impl Into<OsString>>) -> Self {
        Self { argv: argv.into_iter().map(Into::into).collect(), ..Self::default() }
    }

    pub(crate) fn streams(&self) -> [Option<&Stream>; 3] {
        [&self.stdin_from, &self.stdout_to, &self.stderr_to].map(Option::as_ref)
    }
}
