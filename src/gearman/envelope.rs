//! What Pool wraps around a value that travels through Gearman. docs/gearman.md has the format.

use std::time::Duration;

use super::{copy, no_memory};
use crate::model::{
    Bytes, Details, EventKind, Events, Exit, JobOptions, Outcome, Status, Stop, Usage,
    nanos_or_zero, piece_at,
};

const MAGIC: &[u8; 4] = b"POOL";

/// It changes only when a reader of the one before could misread. Numbers may be added without.
const VERSION: u8 = 1;

/// More than any envelope adds to its value.
pub(super) const OVERHEAD: usize = 2 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Call = 1,
    Started = 2,
    Progress = 3,
    Outcome = 4,
}

const STATUSES: [Status; 6] = [
    Status::Ok,
    Status::Error,
    Status::Crashed,
    Status::Timeout,
    Status::Cancelled,
    Status::Skipped,
];

const WANTS_PROGRESS: u64 = 1;

/// Begins the input of a Raku caller, who cannot know which language serves the queue. Then come
/// the size of the form for Raku in 8 bytes, that form, and the form for everyone else.
const TWO_FORMS: &[u8] = b"\xd9\xca\x4c";

/// Begins the form for Raku. Where it is all of that form, the rest is as for everyone else.
const FOR_RAKU: &[u8] = b"\xd9\xca\x4b";

pub(super) struct Envelope<'a> {
    pub kind: Option<Kind>,
    numbers: &'a [u8],
    text: &'a [u8],
    pub value: &'a [u8],
}

/// All of an envelope but its text, which has this size, and its value. Those follow.
pub(super) fn head(kind: Kind, numbers: &[u64], text: usize) -> Vec<u8> {
    let count = numbers.iter().rposition(|&number| number != 0).map_or(0, |last| last + 1);
    let mut bytes =
        [&MAGIC[..], &[VERSION, kind as u8, count as u8], &(text as u32).to_be_bytes()].concat();
    bytes.extend(numbers[..count].iter().flat_map(|number| number.to_be_bytes()));
    bytes
}

fn two_forms(input: &[u8]) -> Option<(&[u8], &[u8])> {
    let (size, forms) = input.strip_prefix(TWO_FORMS)?.split_first_chunk()?;
    forms.split_at_checked(usize::try_from(u64::from_be_bytes(*size)).ok()?)
}

/// The head of a call's envelope, and the text and the value that follow it.
pub(super) fn call<'a>(
    options: &JobOptions,
    events: Events,
    input: &'a [u8],
) -> (Vec<u8>, [&'a [u8]; 2]) {
    let (for_raku, value) = two_forms(input).unwrap_or((&[], input));
    let stop = options.stop.map_or([0; 3], |stop| {
        [stop.signal as u64, nanos_or_zero(Some(stop.grace)), stop.final_signal as u64]
    });
    let flags = if events.contains(EventKind::Progress) { WANTS_PROGRESS } else { 0 };
    let (priority, memory) =
        (i64::from(options.priority) as u64, options.memory_limit.unwrap_or(0));
    let numbers = [
        flags,
        nanos_or_zero(options.timeout),
        priority,
        nanos_or_zero(options.cpu_limit),
        memory,
        stop[0],
        stop[1],
        stop[2],
    ];
    (head(Kind::Call, &numbers, for_raku.len()), [for_raku, value])
}

pub(super) fn outcome_head(outcome: &Outcome) -> Vec<u8> {
    let numbers = [
        outcome.pid as u64,
        outcome.wall_nanos,
        outcome.usage.cpu_nanos,
        outcome.usage.peak_memory,
        outcome.status as u64,
        outcome.exit_code().map_or(0, |code| code as u64 + 1),
        outcome.signal().unwrap_or(0) as u64,
        outcome.core_dumped().into(),
    ];
    let text = outcome.error().unwrap_or_default();
    let mut bytes = head(Kind::Outcome, &numbers, text.len());
    bytes.extend_from_slice(text.as_bytes());
    bytes
}

impl<'a> Envelope<'a> {
    /// On failure, says what the bytes are instead.
    pub fn open(bytes: &'a [u8]) -> Result<Self, String> {
        let Some((&[version, kind, count, a, b, c, d], rest)) =
            bytes.strip_prefix(MAGIC).and_then(<[u8]>::split_first_chunk)
        else {
            return Err(
                "not in Pool's envelope: set `raw` to work with stock Gearman clients and workers"
                    .into(),
            );
        };
        if version != VERSION {
            return Err(format!(
                "in version {version} of Pool's envelope, but this release knows only {VERSION}: upgrade it"
            ));
        }
        let parts = rest.split_at_checked(usize::from(count) * 8).and_then(|(numbers, rest)| {
            Some((numbers, rest.split_at_checked(u32::from_be_bytes([a, b, c, d]) as usize)?))
        });
        let (numbers, (text, value)) = parts.ok_or("in an envelope that is cut short")?;
        let kind = [Kind::Call, Kind::Started, Kind::Progress, Kind::Outcome]
            .into_iter()
            .find(|&known| known as u8 == kind);
        Ok(Self { kind, numbers, text, value })
    }

    fn numbers<const N: usize>(&self) -> [u64; N] {
        std::array::from_fn(|index| u64::from_be_bytes(piece_at(self.numbers, index)))
    }

    /// Of `Kind::Started`.
    pub fn pid(&self) -> i32 {
        self.numbers::<1>()[0] as i32
    }

    /// Of `Kind::Call`: its input, in the form that the handler's language reads.
    pub fn input(&self, is_raku: bool) -> Result<Bytes, String> {
        match self.text.strip_prefix(FOR_RAKU).filter(|_| is_raku) {
            Some([]) => {
                let (mut input, size) = (Bytes::from(FOR_RAKU), self.value.len());
                input.try_reserve_exact(size).map_err(|_| no_memory(size))?;
                input.insert_from_slice(FOR_RAKU.len(), self.value);
                Ok(input)
            }
            Some(_) => copy(self.text),
            None => copy(self.value),
        }
    }

    /// Of `Kind::Call`: its options, and whether its caller wants progress.
    pub fn call(&self) -> (JobOptions, bool) {
        let [flags, timeout, priority, cpu, memory, signal, grace, final_signal] = self.numbers();
        let time = |nanos| (nanos != 0).then(|| Duration::from_nanos(nanos));
        let stop = Stop {
            signal: signal as i32,
            grace: Duration::from_nanos(grace),
            final_signal: final_signal as i32,
        };
        let options = JobOptions {
            timeout: time(timeout),
            priority: priority as i32,
            cpu_limit: time(cpu),
            memory_limit: (memory != 0).then_some(memory),
            stop: stop.validate().ok().map(|()| stop),
            ..JobOptions::default()
        };
        (options, flags & WANTS_PROGRESS != 0)
    }

    /// Of `Kind::Outcome`.
    pub fn outcome(&self) -> Result<Outcome, String> {
        let [pid, wall_nanos, cpu_nanos, peak_memory, status, code, signal, core] = self.numbers();
        let status = usize::try_from(status)
            .ok()
            .and_then(|status| STATUSES.get(status))
            .map_or(Status::Error, |&status| status);
        let exit = match (code, signal) {
            (0, 0) => None,
            (0, _) => Some(Exit::Signal { signal: signal as i32, core: core != 0 }),
            _ => Some(Exit::Code((code - 1) as i32)),
        };
        let details = || Details {
            error: String::from_utf8_lossy(self.text).into_owned(),
            exit,
            ..Details::default()
        };
        Ok(Outcome {
            status,
            pid: pid as i32,
            wall_nanos,
            usage: Usage { cpu_nanos, peak_memory },
            value: copy(self.value)?,
            details: (status != Status::Ok).then(|| details().into()),
            ..Outcome::default()
        })
    }
}
