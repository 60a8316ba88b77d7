//! The side that sends calls to the job servers, which Gearman calls a client.

use std::collections::{HashMap, VecDeque};

use super::connection::{Change, Connection};
use super::envelope::{self, Envelope, Kind};
use super::packet::{self, Garbled, Packet};
use super::{Bounds, Gearman};
use crate::channel::message::{MAX_TEXT, clip};
use crate::model::{Error, Outcome, Status, Time};
use crate::scheduler::{Scheduler, Sent};
use crate::sys::{self, Watch};

/// How many calls one server has at a time, and how many bytes may wait to be sent to it.
const WINDOW: usize = 4096;
const MAX_UNSENT: usize = 1 << 20;

/// A call that a server has taken.
struct Call {
    sent: Sent,
    /// What a stock worker has sent ahead of the end: parts of its result, and its last warning.
    data: Vec<u8>,
    warning: String,
}

/// The calls on one connection.
#[derive(Default)]
pub(super) struct Calls {
    /// Whether the server has answered our first request.
    is_greeted: bool,
    /// Those that the server has not acknowledged, in order.
    pub unconfirmed: VecDeque<Sent>,
    by_handle: HashMap<Box<[u8]>, Call>,
}

pub(crate) struct Caller {
    gearman: Gearman,
    bounds: Bounds,
    servers: Vec<(Connection, Calls)>,
    /// Since when calls have waited while no server is up.
    stranded_since: Option<Time>,
}

impl Caller {
    pub fn new(gearman: &Gearman, bounds: Bounds) -> Self {
        let servers = gearman
            .servers
            .iter()
            .map(|address| (Connection::new(address, bounds), Calls::default()));
        Self { servers: servers.collect(), gearman: gearman.clone(), bounds, stranded_since: None }
    }

    /// Whether `tick` could send a call now.
    pub fn has_room(&self) -> bool {
        let has_room = |(connection, calls): &(Connection, Calls)| calls.has_room(connection);
        self.servers.iter().any(has_room) || (self.stranded_since.is_none() && !self.is_connected())
    }

    fn is_connected(&self) -> bool {
        self.servers.iter().any(|(_, calls)| calls.is_greeted)
    }

    /// Does all that can be done now. Adds what to sleep on, and returns until when.
    pub fn tick(&mut self, scheduler: &mut Scheduler, watches: &mut Vec<Watch>) -> Time {
        let (raw, bounds) = (self.gearman.raw, self.bounds);
        for (connection, calls) in &mut self.servers {
            let change = connection.receive(scheduler.has_call_to_send(), |packet, _| {
                calls.handle(&packet, raw, bounds, scheduler)
            });
            if change == Change::Opened {
                packet::write(&mut connection.out, packet::OPTION_REQ, &[], &[b"exceptions"]);
            }
            calls.note(&change, connection, raw, scheduler);
        }
        while self.send_one(scheduler) {}
        for (connection, calls) in &mut self.servers {
            calls.note(&connection.flush(), connection, raw, scheduler);
        }
        let mut until = self.watch_outage(scheduler);
        for (connection, _) in &self.servers {
            let (watch, due) = connection.watch(scheduler.has_call_to_send());
            watches.push(watch);
            until = until.min(due);
        }
        until
    }

    /// Gives the next call to the server that has the fewest.
    fn send_one(&mut self, scheduler: &mut Scheduler) -> bool {
        let open = self.servers.iter_mut().filter(|(connection, calls)| calls.has_room(connection));
        let Some((connection, calls)) = open.min_by_key(|(_, calls)| calls.count()) else {
            return false;
        };
        // Nothing tells when a stock worker begins, so there a call's time counts from now.
        let Some((sent, input, options, events)) = scheduler.send_call(self.gearman.raw) else {
            return false;
        };
        let kind = match options.priority {
            0 => packet::SUBMIT_JOB,
            1.. => packet::SUBMIT_JOB_HIGH,
            _ => packet::SUBMIT_JOB_LOW,
        };
        let (head, input) = if self.gearman.raw {
            (Vec::new(), input)
        } else {
            envelope::call(options, events, input)
        };
        let (size, limit) = (input.len(), packet::MAX_BODY.saturating_sub(head.len()));
        if size > limit {
            let reason =
                format!("a value of {size} bytes is too large for Gearman, whose limit is {limit}");
            scheduler.handle_remote_finished(sent, Outcome::failed(Status::Error, reason));
        } else {
            // Without a unique id, the server never merges two calls.
            packet::write(
                &mut connection.out,
                kind,
                &[self.gearman.queue.as_bytes(), b""],
                &[&head, input],
            );
            calls.unconfirmed.push_back(sent);
        }
        true
    }

    /// Fails the waiting calls once no server has been up for too long. Returns when that is.
    fn watch_outage(&mut self, scheduler: &mut Scheduler) -> Time {
        if self.is_connected() || !scheduler.has_call_to_send() {
            self.stranded_since = None;
            return Time::NEVER;
        }
        let due = *self.stranded_since.get_or_insert_with(sys::now) + self.bounds.patience;
        if sys::now() >= due {
            let causes: Vec<_> = self
                .servers
                .iter()
                .map(|(connection, _)| format!("{}: {}", connection.address, connection.trouble))
                .collect();
            let seconds = self.bounds.patience.as_secs_f64();
            scheduler.refuse_unsent(&format!(
                "no job server answered within the start_timeout of {seconds} s ({})",
                causes.join("; ")
            ));
            self.stranded_since = None;
        }
        due
    }
}

impl Calls {
    fn count(&self) -> usize {
        self.unconfirmed.len() + self.by_handle.len()
    }

    fn has_room(&self, connection: &Connection) -> bool {
        self.is_greeted && self.count() < WINDOW && connection.unsent() < MAX_UNSENT
    }

    /// Takes back the calls of a connection that was lost.
    fn note(
        &mut self,
        change: &Change,
        connection: &Connection,
        raw: bool,
        scheduler: &mut Scheduler,
    ) {
        if *change == Change::Lost {
            let Self { unconfirmed, by_handle, .. } = std::mem::take(self);
            let mut lost: Vec<_> =
                by_handle.into_values().map(|call| call.sent).chain(unconfirmed).collect();
            lost.sort_unstable();
            let reason = format!(
                "the job server {} was lost while it had the job: {}",
                connection.address, connection.trouble
            );
            lost.into_iter()
                .rev()
                .for_each(|sent| scheduler.handle_remote_lost(sent, raw, &reason));
        }
    }

    pub(super) fn handle(
        &mut self,
        packet: &Packet,
        raw: bool,
        bounds: Bounds,
        scheduler: &mut Scheduler,
    ) -> Result<(), Garbled> {
        let [handle, data] = packet.arguments();
        let text = |bytes| clip(&String::from_utf8_lossy(bytes), MAX_TEXT).to_owned();
        match packet.kind {
            packet::OPTION_RES | packet::ERROR if !self.is_greeted => self.is_greeted = true,
            packet::JOB_CREATED => {
                let call = Call {
                    sent: self.unconfirmed.pop_front().ok_or(Garbled)?,
                    data: Vec::new(),
                    warning: String::new(),
                };
                if let Some(earlier) = self.by_handle.insert(handle.into(), call) {
                    self.unconfirmed.push_back(earlier.sent);
                    return Err(Garbled);
                }
            }
            packet::ERROR => {
                let reason =
                    format!("the job server refused the job: {} ({})", text(data), text(handle));
                scheduler
                    .handle_remote_refused(self.unconfirmed.pop_front().ok_or(Garbled)?, &reason);
            }
            _ => {
                let Some(call) = self.by_handle.get_mut(handle) else { return Ok(()) };
                let size =
                    packet.oversize.unwrap_or(if raw { call.data.len() + data.len() } else { 0 });
                let outcome = match packet.kind {
                    _ if size > bounds.max_value => {
                        let error = Error::TooLarge { size, limit: bounds.max_value };
                        Some(Outcome::failed(
                            Status::Error,
                            format!("cannot take the result: {error}"),
                        ))
                    }
                    packet::WORK_WARNING => {
                        call.warning = text(data);
                        None
                    }
                    packet::WORK_EXCEPTION => Some(Outcome::failed(Status::Error, text(data))),
                    packet::WORK_FAIL if call.warning.is_empty() => Some(Outcome::failed(
                        Status::Error,
                        "the job failed, or its job server gave up on it",
                    )),
                    packet::WORK_FAIL => {
                        Some(Outcome::failed(Status::Error, std::mem::take(&mut call.warning)))
                    }
                    _ if raw => call.handle_raw(packet, scheduler),
                    _ => call.handle_enveloped(packet.kind, data, scheduler),
                };
                if let Some(outcome) = outcome {
                    scheduler.handle_remote_finished(call.sent, outcome);
                    self.by_handle.remove(handle);
                }
            }
        }
        Ok(())
    }
}

impl Call {
    fn handle_raw(&mut self, packet: &Packet, scheduler: &mut Scheduler) -> Option<Outcome> {
        match packet.kind {
            packet::WORK_STATUS => {
                let [_, done, total] = packet.arguments();
                scheduler.handle_remote_progress(self.sent, &[done, total].join(&b'/'));
            }
            packet::WORK_DATA | packet::WORK_COMPLETE => {
                self.data.extend_from_slice(packet.arguments::<2>()[1])
            }
            _ => {}
        }
        (packet.kind == packet::WORK_COMPLETE)
            .then(|| Outcome { value: std::mem::take(&mut self.data).into(), ..Outcome::default() })
    }

    fn handle_enveloped(
        &self,
        kind: u32,
        data: &[u8],
        scheduler: &mut Scheduler,
    ) -> Option<Outcome> {
        match (kind, Envelope::open(data)) {
            (packet::WORK_COMPLETE, Ok(envelope)) if envelope.kind == Some(Kind::Outcome) => {
                return Some(envelope.outcome());
            }
            (packet::WORK_COMPLETE, opened) => {
                let what = opened
                    .err()
                    .unwrap_or("not an outcome: does its worker have `raw` set?".into());
                return Some(Outcome::failed(Status::Error, format!("the result is {what}")));
            }
            (packet::WORK_DATA, Ok(envelope)) => match envelope.kind {
                Some(Kind::Started) => scheduler.handle_remote_started(self.sent, envelope.pid()),
                Some(Kind::Progress) => scheduler.handle_remote_progress(self.sent, envelope.value),
                _ => {}
            },
            _ => {}
        }
        None
    }
}
