//! The side that takes calls from the job servers, which Gearman calls a worker.
//!
//! What comes from a server is only ever the input of the pool's own handler.

use std::collections::HashSet;
use std::time::Duration;

use rustc_hash::FxHashMap;

use super::connection::{Change, Connection};
use super::envelope::{self, Envelope, Kind};
use super::packet::{self, Garbled, Packet};
use super::{Bounds, Gearman, copy, handles, refusal};
use crate::model::{JobOptions, Outcome, Status, Time};
use crate::scheduler::{Scheduler, Served};
use crate::sys::{self, Watch};

/// No more calls are taken while this many bytes of results wait to be sent to a server.
const MAX_UNSENT: usize = 16 << 20;

/// How long the last results may take to reach a server.
const FAREWELL: Duration = Duration::from_secs(10);

/// What one server was asked for.
#[derive(Default)]
pub(super) struct Requests {
    /// It has answered, so a request for a job does not tie up a worker in vain.
    is_greeted: bool,
    /// Requests for a job that it has not answered.
    pub grabs: usize,
    /// It had no job, and will tell when it has.
    is_dry: bool,
    has_announced_sleep: bool,
}

/// Where a job came from.
struct Origin {
    server: usize,
    handle: Box<[u8]>,
}

pub(super) struct Intake {
    pub raw: bool,
    pub max_value: usize,
    is_raku: bool,
    jobs: FxHashMap<u64, Origin>,
}

pub(crate) struct Provider {
    queue: String,
    servers: Vec<(Connection, Requests)>,
    intake: Intake,
    /// The server to ask first next time.
    turn: usize,
}

impl Provider {
    pub fn new(gearman: &Gearman, bounds: Bounds, is_raku: bool) -> Self {
        let servers = gearman
            .servers
            .iter()
            .map(|address| (Connection::new(address, bounds), Requests::default()));
        Self {
            queue: gearman.queue.clone(),
            servers: servers.collect(),
            intake: Intake::new(gearman.raw, bounds.max_value, is_raku),
            turn: 0,
        }
    }

    /// Does all that can be done now. Adds what to sleep on, and returns until when.
    pub fn tick(&mut self, scheduler: &mut Scheduler, watches: &mut Vec<Watch>) -> Time {
        let wanted = scheduler.check_open().is_ok();
        for (index, (connection, requests)) in self.servers.iter_mut().enumerate() {
            let change = connection.receive(wanted, |packet, out| {
                self.intake.handle(&packet, index, requests, out, scheduler)
            });
            if change == Change::Opened {
                packet::write(&mut connection.out, packet::CAN_DO, &[], &[self.queue.as_bytes()]);
                connection.probe();
            }
            self.intake.note(&change, index, requests, scheduler);
        }
        self.report(scheduler);
        self.ask_for_jobs(scheduler);
        let mut until = Time::NEVER;
        for (index, (connection, requests)) in self.servers.iter_mut().enumerate() {
            let is_awaited = requests.grabs > 0
                || connection.unsent() > 0
                || (wanted && !requests.is_greeted)
                || self.intake.jobs.values().any(|origin| origin.server == index);
            let change = connection.tend(is_awaited, false);
            if change == Change::Lost {
                // What it was asked for is free for the other servers.
                until = Time(0);
            }
            self.intake.note(&change, index, requests, scheduler);
            let (watch, due) = connection.watch(wanted);
            watches.push(watch);
            until = until.min(due);
        }
        until
    }

    fn ask_for_jobs(&mut self, scheduler: &Scheduler) {
        let asked = self.servers.iter().map(|(_, requests)| requests.grabs).sum();
        let mut room = scheduler.room_for_served().saturating_sub(asked);
        let is_open = |(connection, requests): &(Connection, Requests)| {
            requests.is_greeted && !requests.is_dry && connection.unsent() < MAX_UNSENT
        };
        while room > 0 && self.servers.iter().any(is_open) {
            self.turn = (self.turn + 1) % self.servers.len();
            if let Some((connection, requests)) =
                self.servers.get_mut(self.turn).filter(|server| is_open(server))
            {
                packet::write(&mut connection.out, packet::GRAB_JOB, &[], &[]);
                requests.grabs += 1;
                room -= 1;
            }
        }
        // A request after this one would wake us again in the server's eyes, so it comes last.
        for (connection, requests) in &mut self.servers {
            if requests.is_dry
                && requests.grabs == 0
                && !std::mem::replace(&mut requests.has_announced_sleep, true)
            {
                packet::write(&mut connection.out, packet::PRE_SLEEP, &[], &[]);
            }
        }
    }

    /// Passes on what became of the jobs.
    fn report(&mut self, scheduler: &mut Scheduler) {
        let news = scheduler.take_served();
        let finished: HashSet<u64> = news
            .iter()
            .filter(|(_, news)| matches!(news, Served::Finished(_)))
            .map(|&(job, _)| job)
            .collect();
        for (job, news) in news {
            let Some(Origin { server, handle }) = self.intake.jobs.get(&job) else { continue };
            let is_stalled = self.servers[*server].0.unsent() >= MAX_UNSENT;
            let (out, raw) = (&mut self.servers[*server].0.out, self.intake.raw);
            match news {
                // The outcome that follows says as much, and short jobs are many.
                Served::Started(_) if raw || finished.contains(&job) => {}
                Served::Started(pid) => {
                    packet::write(
                        out,
                        packet::WORK_DATA,
                        &[handle],
                        &[&envelope::head(Kind::Started, &[pid as u64], 0)],
                    );
                }
                Served::Progress(_) if is_stalled => {}
                Served::Progress(value) if raw => {
                    if let Some([done, total]) = status(&value) {
                        packet::write(out, packet::WORK_STATUS, &[handle, done], &[total]);
                    }
                }
                // Like a stalled server, a lack of memory costs progress and not the job.
                Served::Progress(value) => {
                    let _ = packet::write_value(
                        out,
                        packet::WORK_DATA,
                        &[handle],
                        &[&envelope::head(Kind::Progress, &[], 0), &value],
                    );
                }
                Served::Finished(outcome) => {
                    answer(out, handle, &outcome, raw);
                    self.intake.jobs.remove(&job);
                }
            }
        }
    }

    /// Sends the last results.
    pub fn close(self) {
        let connections = self.servers.into_iter().map(|(connection, _)| connection);
        Connection::close_all(connections.collect(), sys::now() + FAREWELL);
    }
}

/// The two numbers of a progress such as `3/10`. gearmand drops a worker that sends a total of
/// more than 11 digits, so then both are divided by the same power of ten.
fn status(progress: &[u8]) -> Option<[&[u8]; 2]> {
    let slash = progress.iter().position(|&byte| byte == b'/')?;
    let numbers = [&progress[..slash], &progress[slash + 1..]];
    let excess = numbers[1].len().saturating_sub(11);
    let is_number = |number: &&[u8]| !number.is_empty() && number.iter().all(u8::is_ascii_digit);
    numbers.iter().all(is_number).then(|| {
        numbers.map(|number| match number.len().saturating_sub(excess) {
            0 => b"0",
            kept => &number[..kept],
        })
    })
}

/// A failure in an envelope is a success to the server, which therefore never runs the job again.
fn answer(out: &mut Vec<u8>, handle: &[u8], outcome: &Outcome, raw: bool) {
    if outcome.value.len() > packet::MAX_BODY - envelope::OVERHEAD {
        return refuse(out, handle, "the result is too large for Gearman", raw);
    }
    let written = match outcome.error() {
        _ if !raw => packet::write_value(
            out,
            packet::WORK_COMPLETE,
            &[handle],
            &[&envelope::outcome_head(outcome), &outcome.value],
        ),
        None => packet::write_value(out, packet::WORK_COMPLETE, &[handle], &[&outcome.value]),
        Some(error) => {
            packet::write(out, packet::WORK_WARNING, &[handle], &[error.as_bytes()]);
            packet::write(out, packet::WORK_FAIL, &[], &[handle]);
            Ok(())
        }
    };
    // Only the failure itself has no value, and there is no shorter answer than that.
    if let (Err(why), 1..) = (written, outcome.value.len()) {
        refuse(out, handle, format!("the serving pool cannot send the result: {why}"), raw);
    }
}

fn refuse(out: &mut Vec<u8>, handle: &[u8], reason: impl Into<String>, raw: bool) {
    answer(out, handle, &Outcome::failed(Status::Error, reason), raw);
}

impl Intake {
    pub(super) fn new(raw: bool, max_value: usize, is_raku: bool) -> Self {
        Self { raw, max_value, is_raku, jobs: FxHashMap::default() }
    }

    /// Drops the jobs of a connection that was lost: their results have nowhere to go.
    fn note(
        &mut self,
        change: &Change,
        server: usize,
        requests: &mut Requests,
        scheduler: &mut Scheduler,
    ) {
        if *change == Change::Lost {
            *requests = Requests::default();
            let lost: HashSet<u64> = self
                .jobs
                .iter()
                .filter(|(_, origin)| origin.server == server)
                .map(|(&job, _)| job)
                .collect();
            self.jobs.retain(|job, _| !lost.contains(job));
            scheduler.cancel_served(|job| lost.contains(&job));
        }
    }

    pub(super) fn handle(
        &mut self,
        packet: &Packet,
        server: usize,
        requests: &mut Requests,
        out: &mut Vec<u8>,
        scheduler: &mut Scheduler,
    ) -> Result<(), Garbled> {
        if matches!(packet.kind, packet::NO_JOB | packet::JOB_ASSIGN) {
            requests.grabs = requests.grabs.checked_sub(1).ok_or(Garbled)?;
        }
        requests.is_greeted = true;
        match packet.kind {
            packet::NOOP => (requests.is_dry, requests.has_announced_sleep) = (false, false),
            packet::NO_JOB => requests.is_dry = true,
            packet::JOB_ASSIGN => self.take(packet, server, out, scheduler),
            _ => {}
        }
        Ok(())
    }

    fn take(
        &mut self,
        packet: &Packet,
        server: usize,
        out: &mut Vec<u8>,
        scheduler: &mut Scheduler,
    ) {
        let [handle, _, data] = packet.arguments();
        if let Some(twin) = self.job_with_cut_handle(server, handle) {
            // The server cannot tell which of the two an answer is for, so both get the same.
            self.jobs.remove(&twin);
            scheduler.cancel_served(|job| job == twin);
            return (0..2).for_each(|_| refuse(out, handle, handles::CLASH, self.raw));
        }
        let call = match (packet.oversize, (!self.raw).then(|| Envelope::open(data))) {
            (Some(size), _) => Err(refusal(size, self.max_value)),
            (_, None) => copy(data).map(|input| (input, (JobOptions::default(), true))),
            (_, Some(Ok(opened))) => opened.input(self.is_raku).map(|input| (input, opened.call())),
            // Whoever sent it may not understand an envelope of ours.
            (_, Some(Err(what))) => {
                return refuse(out, handle, format!("the input is {what}"), true);
            }
        };
        let why = match call {
            Ok((input, _)) if input.len() > self.max_value => refusal(input.len(), self.max_value),
            Ok((input, (options, wants_progress))) => {
                let job = scheduler.accept_served(input, &options, wants_progress);
                let origin = Origin { server, handle: handle.into() };
                return self.jobs.extend(job.map(|job| (job, origin)));
            }
            Err(why) => why,
        };
        refuse(out, handle, format!("the serving pool refused the input: {why}"), self.raw);
    }

    fn job_with_cut_handle(&self, server: usize, handle: &[u8]) -> Option<u64> {
        if handle.len() != handles::FULL {
            return None;
        }
        let is_twin = |origin: &Origin| origin.server == server && *origin.handle == *handle;
        self.jobs.iter().find(|(_, origin)| is_twin(origin)).map(|(&job, _)| job)
    }
}
