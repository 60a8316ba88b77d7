//! A job that runs in a fork of the host, and the nameless file in which it leaves its answer.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use super::{Calls, Worker, no_call};
use crate::model::{Bytes, Context, Error, Limits};
use crate::sys::{self, Identity, Limited};
use crate::tree::Mark;

/// One more than the sizes of the value and of the error, or 0 for none. It is written last.
const HEADER: usize = 16;

pub(crate) struct AnswerFile(File);

impl AnswerFile {
    pub fn new() -> io::Result<Self> {
        sys::nameless_file(c"pool-answer").map(Self)
    }

    pub fn write(&self, error: Option<&str>, value: &[u8]) -> io::Result<()> {
        self.0.write_all_at(value, HEADER as u64)?;
        self.0.write_all_at(error.unwrap_or_default().as_bytes(), (HEADER + value.len()) as u64)?;
        let sizes = [value.len() as u64 + 1, error.map_or(0, |error| error.len() as u64 + 1)];
        self.0.write_all_at(sizes.map(u64::to_ne_bytes).as_flattened(), 0)
    }

    /// The error and the value, if a whole answer is there.
    pub fn take(&self) -> Option<(Option<String>, Bytes)> {
        let mut header = [[0; 8]; 2];
        self.0.read_exact_at(header.as_flattened_mut(), 0).ok()?;
        let [value, error] = header.map(|size| u64::from_ne_bytes(size).checked_sub(1));
        let size = value?
            .checked_add(error.unwrap_or(0))
            .filter(|&size| self.0.metadata().is_ok_and(|file| size <= file.len()))?;
        let mut bytes = vec![0; size as usize];
        self.0.read_exact_at(&mut bytes, HEADER as u64).ok()?;
        // Later forks of the host hold the file open too.
        let _ = self.0.set_len(0);
        let text = bytes.split_off(value? as usize);
        Some((error.map(|_| String::from_utf8_lossy(&text).into_owned()), Bytes::from_vec(bytes)))
    }
}

struct ForkedCall {
    file: AnswerFile,
    identity: Identity,
    has_answered: bool,
}

impl Calls for ForkedCall {
    fn next(&mut self) -> Option<&[u8]> {
        None
    }

    fn answer(&mut self, error: Option<&str>, value: &[u8]) -> Result<(), Error> {
        if !self.identity.is_current() {
            return Err(Error::Forked);
        }
        if std::mem::replace(&mut self.has_answered, true) {
            return Err(no_call());
        }
        self.file.write(error, value).context("pass the answer to the host")
    }
}

/// The worker through which a split answers. It lasts as long as the process.
pub(crate) fn split_worker(file: AnswerFile, max_value: usize) -> Worker<'static> {
    let call = ForkedCall { file, identity: Identity::current(), has_answered: false };
    Worker { calls: Box::leak(Box::new(call)), max_value }
}

/// What a fork of the host needs to be a job.
pub(crate) struct Assignment {
    pub file: AnswerFile,
    pub mark: Mark,
    pub host: i32,
    pub limits: Option<Limits>,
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
    let _limited = assignment.limits.map(Limited::new);
    let mut call =
        ForkedCall { file: assignment.file, identity: Identity::current(), has_answered: false };
    routine(&mut Worker { calls: &mut call, max_value: assignment.max_value });
    sys::flush_stdout();
    let _ = call.answer(None, &[]);
    0
}
