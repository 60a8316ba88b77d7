//! The calls that a caller has with one job server, and what the server says of them.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use super::connection::{Change, Connection};
use super::envelope::{Envelope, Kind};
use super::handles::{CLASH, Handles};
use super::packet::{self, Garbled, Packet};
use super::{Bounds, copy, grow, refusal, storable};
use crate::channel::message::{MAX_TEXT, clip};
use crate::model::{Outcome, Status, Time};
use crate::scheduler::{Scheduler, Sent};
use crate::sys;

/// How many calls one server has at a time, and how many bytes may wait to be sent to it.
const WINDOW: usize = 4096;
const MAX_UNSENT: usize = 1 << 20;

/// How often the server is asked whether the calls that have part of a result still have a worker.
const CHECK_EVERY: Duration = Duration::from_millis(100);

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
    pub is_greeted: bool,
    /// Those that the server has not acknowledged, in order.
    pub unconfirmed: VecDeque<Sent>,
    by_handle: HashMap<Box<[u8]>, Call>,
    handles: Handles,
    /// When to ask about the calls that have part of a result.
    check_at: Option<Time>,
    /// The first and the last time that the server was lost before it had acknowledged its calls.
    /// This outlasts a connection, until a call ends or all are acknowledged.
    pub failing: Option<(Time, Time)>,
}

impl Calls {
    pub fn count(&self) -> usize {
        self.unconfirmed.len() + self.by_handle.len()
    }

    pub fn has_room(&self, connection: &Connection) -> bool {
        self.is_greeted
            && self.count() < WINDOW
            && connection.unsent() < MAX_UNSENT
            && (self.count() == 0 || self.unconfirmed.len() < self.handles.whole)
    }

    /// Whether any of them has not been given up.
    pub fn are_awaited(&self, scheduler: &Scheduler) -> bool {
        let taken = self.by_handle.values().map(|call| &call.sent);
        self.unconfirmed.iter().chain(taken).any(|&sent| scheduler.awaits(sent))
    }

    /// A server does not say when it takes a job back from a stock worker that has died, so it is
    /// asked. Returns when to do so again.
    pub fn check_parts(&mut self, connection: &mut Connection, scheduler: &Scheduler) -> Time {
        if self.check_at.is_some_and(|due| sys::now() >= due) {
            self.check_at = None;
            for (handle, call) in &self.by_handle {
                if !call.data.is_empty() && scheduler.awaits(call.sent) {
                    if connection.unsent() < MAX_UNSENT {
                        packet::write(&mut connection.out, packet::GET_STATUS, &[], &[handle]);
                    }
                    self.check_at = Some(sys::now() + CHECK_EVERY);
                }
            }
        }
        self.check_at.unwrap_or(Time::NEVER)
    }

    /// Takes back the calls of a connection that was lost.
    pub fn note(
        &mut self,
        change: &Change,
        connection: &Connection,
        raw: bool,
        scheduler: &mut Scheduler,
    ) {
        if *change == Change::Lost {
            let Self { unconfirmed, by_handle, failing, .. } = std::mem::take(self);
            let now = sys::now();
            self.failing = match failing {
                _ if unconfirmed.is_empty() => failing,
                _ => Some((failing.map_or(now, |(first, _)| first), now)),
            };
            // Nothing tells when a stock worker begins, but a server acknowledges a call first.
            let taken = by_handle.into_values().map(|call| (call.sent, raw));
            let mut lost: Vec<_> =
                taken.chain(unconfirmed.into_iter().map(|sent| (sent, false))).collect();
            lost.sort_unstable();
            let reason = format!(
                "the job server {} was lost while it had the job: {}",
                connection.address, connection.trouble
            );
            for (sent, may_have_begun) in lost.into_iter().rev() {
                scheduler.handle_remote_lost(sent, may_have_begun, &reason);
            }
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
        match packet.kind {
            packet::OPTION_RES | packet::ERROR if !self.is_greeted => self.is_greeted = true,
            packet::ECHO_RES => {}
            packet::JOB_CREATED => {
                let sent = self.unconfirmed.pop_front().ok_or(Garbled)?;
                self.handles.note(handle);
                let call = Call { sent, data: Vec::new(), warning: String::new() };
                if let Some(earlier) = self.by_handle.insert(handle.into(), call) {
                    // Either may run, and a result could be the other's.
                    for sent in [earlier.sent, sent] {
                        scheduler.handle_remote_finished(sent, failure(CLASH).by_pools_fault());
                    }
                    self.by_handle.remove(handle);
                }
            }
            packet::ERROR => {
                let reason =
                    format!("the job server refused the job: {} ({})", text(data), text(handle));
                scheduler
                    .handle_remote_refused(self.unconfirmed.pop_front().ok_or(Garbled)?, &reason);
            }
            packet::STATUS_RES => {
                let [_, is_known, is_running, _] = packet.arguments();
                let is_queued = is_known == b"1" && is_running == b"0";
                if let Some(call) = self.by_handle.get_mut(handle).filter(|_| is_queued) {
                    (call.data, call.warning) = Default::default();
                }
            }
            _ => {
                let Some(call) = self.by_handle.get_mut(handle) else { return Ok(()) };
                let outcome = call
                    .handle(packet, raw, bounds, scheduler)
                    .unwrap_or_else(|why| Some(failure(format!("cannot take the result: {why}"))));
                if let Some(outcome) = outcome {
                    scheduler.handle_remote_finished(call.sent, outcome);
                    self.by_handle.remove(handle);
                    self.failing = None;
                } else if !call.data.is_empty() {
                    self.check_at.get_or_insert(Time(0));
                }
            }
        }
        Ok(())
    }
}

fn text(bytes: &[u8]) -> String {
    clip(&String::from_utf8_lossy(&bytes[..bytes.len().min(MAX_TEXT + 4)]), MAX_TEXT).to_owned()
}

fn failure(reason: impl Into<String>) -> Outcome {
    Outcome::failed(Status::Error, reason)
}

/// The call's outcome if it has ended, or why what has come cannot be taken.
type Heard = Result<Option<Outcome>, String>;

impl Call {
    fn handle(
        &mut self,
        packet: &Packet,
        raw: bool,
        bounds: Bounds,
        scheduler: &mut Scheduler,
    ) -> Heard {
        let [_, data] = packet.arguments();
        let size = packet.oversize.unwrap_or(if raw { self.data.len() + data.len() } else { 0 });
        Ok(match packet.kind {
            _ if size > bounds.max_value || packet.oversize.is_some() => {
                return Err(refusal(size, bounds.max_value));
            }
            packet::WORK_WARNING => {
                self.warning = text(data);
                None
            }
            packet::WORK_EXCEPTION => {
                let thawed = storable::text_of(data);
                Some(failure(text(thawed.as_ref().map_or(data, String::as_bytes))))
            }
            packet::WORK_FAIL if self.warning.is_empty() => {
                Some(failure("the job failed, or its job server gave up on it"))
            }
            packet::WORK_FAIL => Some(failure(std::mem::take(&mut self.warning))),
            _ if raw => self.handle_raw(packet, scheduler)?,
            _ => self.handle_enveloped(packet.kind, data, scheduler)?,
        })
    }

    fn handle_raw(&mut self, packet: &Packet, scheduler: &mut Scheduler) -> Heard {
        match packet.kind {
            packet::WORK_STATUS => {
                let [_, done, total] = packet.arguments();
                scheduler.handle_remote_progress(self.sent, [done, total].join(&b'/'));
            }
            packet::WORK_DATA | packet::WORK_COMPLETE => {
                let [_, part] = packet.arguments();
                grow(&mut self.data, part.len())?;
                self.data.extend_from_slice(part);
            }
            _ => {}
        }
        Ok((packet.kind == packet::WORK_COMPLETE).then(|| Outcome {
            value: std::mem::take(&mut self.data).into(),
            ..Outcome::default()
        }))
    }

    fn handle_enveloped(&self, kind: u32, data: &[u8], scheduler: &mut Scheduler) -> Heard {
        match (kind, Envelope::open(data)) {
            (packet::WORK_COMPLETE, Ok(envelope)) if envelope.kind == Some(Kind::Outcome) => {
                return envelope.outcome().map(Some);
            }
            (packet::WORK_COMPLETE, opened) => {
                let what = opened
                    .err()
                    .unwrap_or("not an outcome: does its worker have `raw` set?".into());
                return Ok(Some(failure(format!("the result is {what}"))));
            }
            (packet::WORK_DATA, Ok(envelope)) => match envelope.kind {
                Some(Kind::Started) => scheduler.handle_remote_started(self.sent, envelope.pid()),
                Some(Kind::Progress) => {
                    scheduler.handle_remote_progress(self.sent, copy(envelope.value)?);
                }
                _ => {}
            },
            _ => {}
        }
        Ok(None)
    }
}
