//! Gearman's binary packets: a magic word, a type, a size, and arguments with NULs between them.

use crate::model::piece_at;

pub(super) const CAN_DO: u32 = 1;
pub(super) const PRE_SLEEP: u32 = 4;
pub(super) const NOOP: u32 = 6;
pub(super) const SUBMIT_JOB: u32 = 7;
pub(super) const JOB_CREATED: u32 = 8;
pub(super) const GRAB_JOB: u32 = 9;
pub(super) const NO_JOB: u32 = 10;
pub(super) const JOB_ASSIGN: u32 = 11;
pub(super) const WORK_STATUS: u32 = 12;
pub(super) const WORK_COMPLETE: u32 = 13;
pub(super) const WORK_FAIL: u32 = 14;
pub(super) const GET_STATUS: u32 = 15;
pub(super) const ECHO_REQ: u32 = 16;
pub(super) const ECHO_RES: u32 = 17;
pub(super) const ERROR: u32 = 19;
pub(super) const STATUS_RES: u32 = 20;
pub(super) const SUBMIT_JOB_HIGH: u32 = 21;
pub(super) const WORK_EXCEPTION: u32 = 25;
pub(super) const OPTION_REQ: u32 = 26;
pub(super) const OPTION_RES: u32 = 27;
pub(super) const WORK_DATA: u32 = 28;
pub(super) const WORK_WARNING: u32 = 29;
pub(super) const SUBMIT_JOB_LOW: u32 = 33;

const HEADER: usize = 12;

/// The most that a parser is fed at once.
pub(super) const READ: usize = 1 << 16;

/// How much of a packet that is too large is kept: enough for a job's handle and function.
const KEPT: usize = 1024;

/// The largest body that the size field can state, less room for a handle or a function's name.
pub(super) const MAX_BODY: usize = u32::MAX as usize - KEPT;

/// Like `write`, for a request with a value in it. If memory is short, it says so and adds nothing.
pub(super) fn write_value(
    out: &mut Vec<u8>,
    kind: u32,
    first: &[&[u8]],
    last: &[&[u8]],
) -> Result<(), String> {
    let size: usize = first.iter().chain(last).map(|part| part.len()).sum();
    super::grow(out, size + KEPT).map_err(|_| super::no_memory(size))?;
    write(out, kind, first, last);
    Ok(())
}

/// Appends a request. `last` is the last argument, in parts.
pub(super) fn write(out: &mut Vec<u8>, kind: u32, first: &[&[u8]], last: &[&[u8]]) {
    // A short request behind a large value must not insist on doubling the buffer.
    let _ = super::grow(out, KEPT);
    let start = out.len();
    out.extend_from_slice(b"\0REQ");
    out.extend_from_slice(&kind.to_be_bytes());
    out.extend_from_slice(&[0; 4]);
    for argument in first {
        out.extend_from_slice(argument);
        out.push(0);
    }
    last.iter().for_each(|part| out.extend_from_slice(part));
    let size = (out.len() - start - HEADER) as u32;
    out[start + 8..][..4].copy_from_slice(&size.to_be_bytes());
}

pub(super) struct Packet<'a> {
    pub kind: u32,
    body: &'a [u8],
    /// Its size, if that is past the limit or the memory. Then only its beginning is here.
    pub oversize: Option<usize>,
}

impl<'a> Packet<'a> {
    /// The last argument takes all the rest. Missing ones are empty.
    pub fn arguments<const N: usize>(&self) -> [&'a [u8]; N] {
        let mut parts = self.body.splitn(N, |&byte| byte == 0);
        std::array::from_fn(|_| parts.next().unwrap_or_default())
    }
}

/// The peer does not speak the protocol.
#[derive(Debug)]
pub(super) struct Garbled;

/// Cuts a stream into responses. It holds at most one packet of the limit, and one read.
pub(super) struct Parser {
    buffer: Vec<u8>,
    /// How much of `buffer` is dealt with.
    start: usize,
    limit: usize,
    /// How much of a packet that is too large is still to come.
    unwanted: usize,
}

impl Parser {
    pub fn new(limit: usize) -> Self {
        Self { buffer: Vec::new(), start: 0, limit: limit.max(KEPT), unwanted: 0 }
    }

    pub fn feed(&mut self, bytes: &[u8]) {
        self.buffer.drain(..std::mem::take(&mut self.start));
        if self.buffer.is_empty() {
            self.buffer.shrink_to(1 << 20);
        }
        let skipped = self.unwanted.min(bytes.len());
        self.unwanted -= skipped;
        self.buffer.extend_from_slice(&bytes[skipped..]);
    }

    pub fn next(&mut self) -> Result<Option<Packet<'_>>, Garbled> {
        let Some((header, rest)) = self.buffer[self.start..].split_first_chunk::<HEADER>() else {
            return Ok(None);
        };
        let [magic, kind, size] = [0, 1, 2].map(|index| piece_at::<4>(header, index));
        if &magic != b"\0RES" {
            return Err(Garbled);
        }
        let size = u32::from_be_bytes(size) as usize;
        let (missing, start) = (size.saturating_sub(rest.len()), self.start + HEADER);
        let has_room = size <= self.limit
            && (missing == 0
                || size <= KEPT
                || self.buffer.try_reserve_exact(missing + READ).is_ok());
        let (oversize, rest) = ((!has_room).then_some(size), &self.buffer[start..]);
        let Some(body) = rest.get(..oversize.map_or(size, |_| KEPT)) else { return Ok(None) };
        self.start += HEADER + size.min(rest.len());
        self.unwanted = size.saturating_sub(rest.len());
        Ok(Some(Packet { kind: u32::from_be_bytes(kind), body, oversize }))
    }
}
