//! The side that takes calls from the job servers, which Gearman calls a worker.
//!
//! What comes from a server is only ever the input of the pool's own handler.

use std::collections::HashSet;
use std::time::Duration;

use rustc_hash::FxHashMap;

use super::connection::{Change, Connection};
use super::envelope::{self, Envelope, Kind};
use super::packet::{self, Garbled, Packet};
use super::{Bounds, Gearman};
use crate::model::{Error, JobOptions, Outcome, Status, Time};
use crate::scheduler::{Scheduler, Served};
use crate::sys::{self, Watch};

/// No more calls are taken while this many bytes of results wait to be sent to a server.
const MAX_UNSENT: usize = 16 << 20;

/// How long the last results may take to reach a server.
const FAREWELL: Duration = Duration::from_secs(10);

/// What one server was asked for.
#[derive(Default)]
pub(super) struct Requests {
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
            }
            self.intake.note(&change, index, requests, scheduler);
        }
        self.report(scheduler);
        self.ask_for_jobs(scheduler);
        let mut until = Time::NEVER;
        for (index, (connection, requests)) in self.servers.iter_mut().enumerate() {
            self.intake.note(&connection.flush(), index, requests, scheduler);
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
            connection.is_up() && !requests.is_dry && connection.unsent() < MAX_UNSENT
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
                        &[&envelope::head(Kind::Started, &[pid as u64], "")],
                    );
                }
                Served::Progress(_) if is_stalled => {}
                Served::Progress(value) if raw => {
                    if let Some([done, total]) = status(&value) {
                        packet::write(out, packet::WORK_STATUS, &[handle, done], &[total]);
                    }
                }
                Served::Progress(value) => {
                    packet::write(
                        out,
                        packet::WORK_DATA,
                        &[handle],
                        &[&envelope::head(Kind::Progress, &[], ""), &value],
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
        let until = sys::now() + FAREWELL;
        self.servers.into_iter().for_each(|(connection, _)| connection.close(until));
    }
}

/// The two numbers of a progress such as `3/10`. gearmand drops a worker that sends more than 11
/// digits in either, so longer ones are divided by the same power of ten.
fn status(progress: &[u8]) -> Option<[&[u8]; 2]> {
    let slash = progress.iter().position(|&byte| byte == b'/')?;
    let numbers = [&progress[..slash], &progress[slash + 1..]];
    let excess = numbers[0].len().max(numbers[1].len()).saturating_sub(11);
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
        return answer(
            out,
            handle,
            &Outcome::failed(Status::Error, "the result is too large for Gearman"),
            raw,
        );
    }
    match outcome.error() {
        _ if !raw => packet::write(
            out,
            packet::WORK_COMPLETE,
            &[handle],
            &[&envelope::outcome_head(outcome), &outcome.value],
        ),
        None => packet::write(out, packet::WORK_COMPLETE, &[handle], &[&outcome.value]),
        Some(error) => {
            packet::write(out, packet::WORK_WARNING, &[handle], &[error.as_bytes()]);
            packet::write(out, packet::WORK_FAIL, &[], &[handle]);
        }
    }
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
        match packet.kind {
            packet::NOOP => (requests.is_dry, requests.has_announced_sleep) = (false, false),
            packet::NO_JOB => requests.is_dry = true,
            packet::JOB_ASSIGN => {
                let [handle, _, data] = packet.arguments();
                let call = if self.raw {
                    Ok((data.into(), (JobOptions::default(), true)))
                } else {
                    Envelope::open(data)
                        .map(|envelope| (envelope.input(self.is_raku), envelope.call()))
                };
                let size = packet
                    .oversize
                    .or(call.as_ref().ok().map(|(input, _)| input.len()))
                    .unwrap_or(0);
                match call {
                    _ if size > self.max_value => {
                        let error = Error::TooLarge { size, limit: self.max_value };
                        answer(
                            out,
                            handle,
                            &Outcome::failed(
                                Status::Error,
                                format!("the serving pool refused the input: {error}"),
                            ),
                            self.raw,
                        );
                    }
                    // Whoever sent it may not understand an envelope of ours.
                    Err(what) => answer(
                        out,
                        handle,
                        &Outcome::failed(Status::Error, format!("the input is {what}")),
                        true,
                    ),
                    Ok((input, (options, wants_progress))) => {
                        let job = scheduler.accept_served(&input, &options, wants_progress);
                        self.jobs
                            .extend(job.map(|job| (job, Origin { server, handle: handle.into() })));
                    }
                }
            }
            _ => {}
        }
        Ok(())
    }
}
