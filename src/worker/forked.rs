//! A job that runs in a fork of the host, and the nameless file in which it leaves its answer.

use std::fs::{self, File, Metadata};
use std::io::{self, Seek, SeekFrom};
use std::mem::ManuallyDrop;
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;

use super::capture::CaptureHook;
use super::{Calls, Worker, no_call};
use crate::model::{Bytes, Context, Error, Limits, out_of_memory};
use crate::sys::{self, Identity, Limited};
use crate::tree::Mark;

/// One more than the sizes of the value and of the error, or 0 for none. It is written last.
const HEADER: usize = 16;

pub(crate) struct AnswerFile(File);

impl AnswerFile {
    pub fn new() -> io::Result<Self> {
        sys::nameless_file(c"pool-answer").map(Self)
    }

    /// The error and the value, if a whole answer is there.
    pub fn take(&self) -> Option<(Option<String>, Bytes)> {
        let failure = |error| Some((Some(error), Bytes::new()));
        let mut header = [[0; 8]; 2];
        if self.0.read_exact_at(header.as_flattened_mut(), 0).is_err() {
            let size = (&self.0).stream_position().ok()?.checked_sub(1)?;
            return failure(too_large(size));
        }
        let [value, error] = header.map(|size| u64::from_ne_bytes(size).checked_sub(1));
        let size = value?
            .checked_add(error.unwrap_or(0))
            .filter(|&size| self.0.metadata().is_ok_and(|file| size <= file.len()))?;
        let bytes = sys::read_part(&self.0, HEADER as u64, size as usize);
        // Later forks of the host hold the file open too.
        let _ = self.0.set_len(0);
        let mut bytes = match bytes {
            Err(error) if error.kind() == io::ErrorKind::OutOfMemory => {
                return failure(out_of_memory("host", "a result", size as usize));
            }
            bytes => bytes.ok()?,
        };
        let text = bytes.split_off(value? as usize);
        Some((error.map(|_| String::from_utf8_lossy(&text).into_owned()), Bytes::from_vec(bytes)))
    }
}

fn too_large(size: u64) -> String {
    format!("the fork's answer of {size} bytes is beyond its file size limit (see ulimit -f)")
}

/// Writes an answer. One that is beyond the file size limit is an error on both sides. If not
/// even that fits, the file's position, which the host shares, tells the size.
fn write_answer(mut file: &File, error: Option<&str>, value: &[u8]) -> io::Result<()> {
    let write = |error: Option<&str>, value: &[u8]| {
        file.write_all_at(value, HEADER as u64)?;
        file.write_all_at(error.unwrap_or_default().as_bytes(), (HEADER + value.len()) as u64)?;
        let sizes = [value.len() as u64 + 1, error.map_or(0, |error| error.len() as u64 + 1)];
        file.write_all_at(sizes.map(u64::to_ne_bytes).as_flattened(), 0)
    };
    let limit = sys::file_size_limit();
    let fits = |size: usize| (HEADER + size) as u64 <= limit;
    let size = value.len() + error.map_or(0, str::len);
    if fits(size) {
        return write(error, value);
    }
    let reason = too_large(size as u64);
    if fits(reason.len()) {
        write(Some(&reason), &[])?;
    } else {
        file.seek(SeekFrom::Start(size as u64 + 1))?;
    }
    Err(io::Error::other(reason))
}

fn name_of(file: io::Result<Metadata>) -> Option<sys::FileId> {
    file.ok().as_ref().map(sys::FileId::of)
}

struct ForkedCall {
    /// The job may close the descriptor, and open a file of its own that gets the same number.
    file: ManuallyDrop<File>,
    name: Option<sys::FileId>,
    host: u32,
    identity: Identity,
    has_answered: bool,
    is_captured: bool,
    /// A split has none.
    slot: Option<u32>,
}

impl ForkedCall {
    fn new(AnswerFile(file): AnswerFile, slot: Option<u32>) -> Self {
        Self {
            name: name_of(file.metadata()),
            file: ManuallyDrop::new(file),
            host: std::os::unix::process::parent_id(),
            identity: Identity::current(),
            has_answered: false,
            is_captured: false,
            slot,
        }
    }

    fn write(&self, error: Option<&str>, value: &[u8]) -> io::Result<()> {
        let is_ours = |file| name_of(file) == self.name;
        if is_ours(self.file.metadata()) {
            return write_answer(&self.file, error, value);
        }
        // The host has it under the same number. Look first: opening another file may block.
        let path = format!("/proc/{}/fd/{}", self.host, self.file.as_raw_fd());
        let file = is_ours(fs::metadata(&path)).then(|| File::options().write(true).open(&path));
        match file.transpose()?.filter(|file| is_ours(file.metadata())) {
            Some(file) => write_answer(&file, error, value),
            None => Err(io::Error::other(
                "the fork closed Pool's descriptor, and cannot reach the host's copy of it",
            )),
        }
    }
}

impl Calls for ForkedCall {
    fn next(&mut self) -> Option<&[u8]> {
        None
    }

    fn on_capture(&mut self, hook: CaptureHook) {
        if self.is_captured {
            hook(true);
        }
    }

    fn answer(&mut self, error: Option<&str>, value: &[u8]) -> Result<(), Error> {
        if !self.identity.is_current() {
            return Err(Error::Forked);
        }
        if std::mem::replace(&mut self.has_answered, true) {
            return Err(no_call());
        }
        self.write(error, value).context("pass the answer to the host")
    }

    fn slot(&mut self) -> Result<u32, Error> {
        self.slot.ok_or_else(|| Error::invalid("a split is an ordinary child, and has no slot"))
    }
}

/// The worker through which a split answers. It lasts as long as the process.
pub(crate) fn split_worker(file: AnswerFile, max_value: usize) -> Worker<'static> {
    let call = ForkedCall::new(file, None);
    Worker { calls: Box::leak(Box::new(call)), max_value }
}

/// What a fork of the host needs to be a job.
pub(crate) struct Assignment {
    pub file: AnswerFile,
    pub mark: Mark,
    pub host: i32,
    pub slot: u32,
    pub limits: Option<Limits>,
    /// For standard output and error, if it is captured.
    pub pipes: Option<[File; 2]>,
    pub max_value: usize,
}

/// Lives as the job, in a fork that has every signal blocked. Returns the exit code.
pub(crate) fn live(assignment: Assignment, routine: &dyn Fn(&mut Worker)) -> i32 {
    sys::lead_group();
    sys::set_mark(assignment.mark.value());
    // The keeper kills what has the mark when the host dies, which may have been just before.
    if std::os::unix::process::parent_id() as i32 != assignment.host {
        return 0;
    }
    sys::reset_signals(false);
    super::make_own_life();
    super::slot::export(assignment.slot);
    let _limited = assignment.limits.map(Limited::new);
    let mut call = ForkedCall::new(assignment.file, Some(assignment.slot));
    if let Some(pipes) = assignment.pipes {
        sys::Stdio::default().unbuffer();
        sys::print_into(pipes);
        call.is_captured = true;
    }
    routine(&mut Worker { calls: &mut call, max_value: assignment.max_value });
    sys::flush_stdout();
    let _ = call.answer(None, &[]);
    if call.identity.is_current() {
        sys::leave();
    }
    0
}
