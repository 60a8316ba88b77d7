//! Messages of any size on a ring.

use serde::{Deserialize, Serialize};

use super::Corrupt;
use super::ring::{Reader, Writer};
use crate::model::{Bytes, Exit, OfferId, Time};

/// Kind and length, offer, time: a word each.
const HEADER: usize = 24;

/// A long body is passed on in steps of this size, so that both sides copy at once.
const STEP: usize = 1 << 15;

/// The longest error message that is carried whole.
pub(crate) const MAX_TEXT: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// The worker takes jobs from now on.
    Ready = 1,
    /// The worker cannot start. The body says why.
    Unfit,
    /// The worker holds a job whose input is too large for the board, and waits for an `Input`.
    Claimed,
    /// From the host: the input that was asked for.
    Input,
    /// The job has begun.
    Started,
    /// The call ended ok. The body is its value.
    Value,
    /// The detail of the failure that the next `Report` tells of.
    Detail,
    /// The job's command runs. The body is its process id.
    Spawned,
    /// Output of the command: one line, if the host wants that event.
    Stdout,
    Stderr,
    /// The job ended in any other way. The body is a `Report`.
    Report,
    /// What the job has used. The body is a `Usage`. Without one, it was too short to measure.
    Usage,
    Progress,
    /// The worker waits for an `Answer` or a `Refusal` from the host.
    Question,
    Answer,
    Refusal,
    /// The worker's routine notices when it is to leave.
    Listening,
    /// The worker takes no more jobs, of its own accord.
    Leaving,
    /// The value of a bundle's next call, where the ring of results has no room for it.
    Item,
    /// The worker has taken its last job. It comes again, with a body, for each failure after that.
    Farewell,
    /// The values of a bundle's next calls are in the ring of results. The body says where they
    /// end. An empty `Value`, or a `Report`, ends the bundle.
    Results,
    /// What the attempt has done to its streams so far. The body is a `Trail`.
    Trail,
    /// Outside a job, the worker waits until its slot is its own, or is denied.
    NeedsSlot,
}

impl Kind {
    pub const ALL: [Self; 23] = [
        Self::Ready,
        Self::Unfit,
        Self::Claimed,
        Self::Input,
        Self::Started,
        Self::Value,
        Self::Detail,
        Self::Spawned,
        Self::Stdout,
        Self::Stderr,
        Self::Report,
        Self::Usage,
        Self::Progress,
        Self::Question,
        Self::Answer,
        Self::Refusal,
        Self::Listening,
        Self::Leaving,
        Self::Item,
        Self::Farewell,
        Self::Results,
        Self::Trail,
        Self::NeedsSlot,
    ];
}

/// The end of a command, or of a call that failed.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Report {
    /// Why the job failed, unless `exit` says it.
    pub error: Option<String>,
    pub exit: Option<Exit>,
    pub truncated: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Header {
    pub kind: Kind,
    pub offer_id: OfferId,
    pub time: Time,
}

/// How far a message has been written.
#[derive(Default)]
pub(crate) struct Progress(Option<usize>);

impl Progress {
    /// How much of the body is out.
    pub fn bytes(&self) -> usize {
        self.0.unwrap_or(0)
    }
}

pub(crate) struct Sender(Writer);

impl Sender {
    pub(super) fn new(writer: Writer) -> Self {
        Self(writer)
    }

    #[inline(always)]
    fn put_header(&mut self, header: Header, length: usize) {
        let words = [(length as u64) << 8 | header.kind as u64, header.offer_id, header.time.0];
        self.0.put(words.map(u64::to_ne_bytes).as_flattened());
    }

    /// Writes a short message for which there is known to be room, and tells whether it was one.
    #[inline(always)]
    pub fn send_at_once(&mut self, header: Header, body: &[u8]) -> bool {
        let fits =
            body.len() <= STEP && self.0.room(0).is_ok_and(|room| room >= HEADER + body.len());
        if fits {
            self.put_header(header, body.len());
            if !body.is_empty() {
                self.0.put(body);
            }
        }
        fits
    }

    /// Writes as much of a message as fits, and tells whether that was the end of it.
    /// The end stays invisible until `publish`.
    pub fn send(
        &mut self,
        header: Header,
        body: &[u8],
        progress: &mut Progress,
    ) -> Result<bool, Corrupt> {
        let mut sent = match progress.0 {
            Some(sent) => sent,
            None if self.0.room(HEADER)? < HEADER => {
                self.publish();
                return Ok(false);
            }
            None => {
                self.put_header(header, body.len());
                0
            }
        };
        while sent < body.len() {
            let wanted = (body.len() - sent).min(STEP);
            let length = self.0.room(wanted)?.min(wanted);
            self.0.put(&body[sent..sent + length]);
            sent += length;
            if sent < body.len() {
                self.publish();
                if length == 0 {
                    break;
                }
            }
        }
        progress.0 = Some(sent);
        Ok(sent == body.len())
    }

    /// Whether `send` would get any further.
    pub fn has_room(&mut self) -> Result<bool, Corrupt> {
        Ok(self.0.room(HEADER)? >= HEADER)
    }

    #[inline]
    pub fn publish(&self) {
        self.0.publish();
    }
}

pub(crate) struct Receiver {
    reader: Reader,
    max_body: usize,
    /// A message's header, and how much of its body is still to come.
    partial: Option<(Header, usize)>,
    /// The size of that body, if there is no memory for it and it is passed over.
    lost: Option<usize>,
}

impl Receiver {
    pub(super) fn new(reader: Reader, max_body: usize) -> Self {
        Self { reader, max_body, partial: None, lost: None }
    }

    /// Looks for new bytes, and tells whether there are any.
    #[inline]
    pub fn refresh(&mut self) -> Result<bool, Corrupt> {
        Ok(self.reader.refresh()? > 0)
    }

    /// Reads on in what `refresh` found, appending to `body`. Returns the header once the message
    /// is whole; until then, pass the same `body` again.
    #[inline(always)]
    pub fn receive(&mut self, body: &mut Bytes) -> Result<Option<Header>, Corrupt> {
        let (header, mut left) = match self.partial.take() {
            Some(partial) => partial,
            None if self.reader.available() == 0 => return Ok(None),
            None => self.begin(body)?,
        };
        while left > 0 {
            let length = left.min(self.reader.available()).min(STEP);
            if length == 0 {
                self.partial = Some((header, left));
                return Ok(None);
            }
            match self.lost {
                None => self.reader.take_onto(length, body),
                Some(_) => self.reader.advance(length),
            }
            left -= length;
            if left > 0 {
                self.release();
            }
        }
        Ok(Some(header))
    }

    #[inline(always)]
    fn begin(&mut self, body: &mut Bytes) -> Result<(Header, usize), Corrupt> {
        if self.reader.available() < HEADER {
            return Err(Corrupt);
        }
        let mut bytes = [[0; 8]; 3];
        self.reader.take(bytes.as_flattened_mut());
        let [first, offer_id, time] = bytes.map(u64::from_ne_bytes);
        let kind = *Kind::ALL.get((first as u8 as usize).wrapping_sub(1)).ok_or(Corrupt)?;
        let length =
            usize::try_from(first >> 8).ok().filter(|&n| n <= self.max_body).ok_or(Corrupt)?;
        // One more, for the NUL that C gets.
        self.lost = crate::sys::reserve(body, length + 1).is_err().then_some(length);
        Ok((Header { kind, offer_id, time: Time(time) }, length))
    }

    /// The size of the last message's body, if there was no memory for it and it came empty.
    #[inline]
    pub fn take_lost(&mut self) -> Option<usize> {
        self.lost.take()
    }

    /// Gives the space of what was received back to the sender.
    #[inline]
    pub fn release(&self) {
        self.reader.release();
    }
}

/// Cuts a message to at most `limit` bytes.
pub(crate) fn clip(text: &str, limit: usize) -> &str {
    let end = (0..=limit.min(text.len())).rev().find(|&end| text.is_char_boundary(end));
    &text[..end.unwrap_or(0)]
}
