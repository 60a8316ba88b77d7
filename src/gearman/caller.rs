//! The side that sends calls to the job servers, which Gearman calls a client.

use super::calls::Calls;
use super::connection::{Change, Connection};
use super::patience::Countdown;
use super::{Bounds, Gearman, envelope, packet};
use crate::model::{Outcome, Status, Time};
use crate::scheduler::Scheduler;
use crate::sys::{self, Watch};

pub(crate) struct Caller {
    gearman: Gearman,
    bounds: Bounds,
    servers: Vec<(Connection, Calls)>,
    /// It runs while calls wait and no server is up.
    outage: Option<Countdown>,
}

impl Caller {
    pub fn new(gearman: &Gearman, bounds: Bounds) -> Self {
        let servers = gearman
            .servers
            .iter()
            .map(|address| (Connection::new(address, bounds), Calls::default()));
        Self { servers: servers.collect(), gearman: gearman.clone(), bounds, outage: None }
    }

    /// Whether `tick` could send a call now.
    pub fn has_room(&self) -> bool {
        let has_room = |(connection, calls): &(Connection, Calls)| calls.has_room(connection);
        self.servers.iter().any(has_room) || (self.outage.is_none() && !self.is_connected())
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
        if self.servers.iter().all(|(_, calls)| calls.unconfirmed.is_empty())
            && (self.is_connected() || !scheduler.has_unsent_call())
        {
            self.forgive();
        }
        let mut until = Time::NEVER;
        for (connection, calls) in &mut self.servers {
            until = until.min(calls.check_parts(connection, scheduler));
            let is_awaited = scheduler.has_call_to_send() || calls.are_awaited(scheduler);
            calls.note(&connection.tend(is_awaited, true), connection, raw, scheduler);
        }
        until = until.min(self.watch_outage(scheduler));
        for (connection, _) in &self.servers {
            let (watch, due) = connection.watch(scheduler.has_call_to_send());
            watches.push(watch);
            until = until.min(due);
        }
        until
    }

    fn forgive(&mut self) {
        self.servers.iter_mut().for_each(|(_, calls)| calls.failing = None);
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
        let (head, [text, value]) = if self.gearman.raw {
            (Vec::new(), [&[], input])
        } else {
            envelope::call(options, events, input)
        };
        let (size, limit) = (text.len() + value.len(), packet::MAX_BODY - head.len());
        let written = if size > limit {
            Err(format!("a value of {size} bytes is too large for Gearman, whose limit is {limit}"))
        } else {
            // Without a unique id, the server never merges two calls.
            let names = [self.gearman.queue.as_bytes(), b""];
            packet::write_value(&mut connection.out, kind, &names, &[&head, text, value])
        };
        match written {
            Ok(()) => calls.unconfirmed.push_back(sent),
            Err(why) => scheduler.handle_remote_finished(sent, Outcome::failed(Status::Error, why)),
        }
        true
    }

    /// Fails the waiting calls once no server has been up for too long. Returns when to look again.
    fn watch_outage(&mut self, scheduler: &mut Scheduler) -> Time {
        if self.is_connected() || !scheduler.has_call_to_send() {
            self.outage = None;
            return Time::NEVER;
        }
        let (now, patience) = (sys::now(), self.bounds.patience);
        let outage = self.outage.get_or_insert_with(|| Countdown::new(patience, now));
        // A server that greets, and is lost whenever it is given the calls, is not up either.
        let keeps_failing = self.servers.iter().any(|(_, calls)| {
            calls.failing.is_some_and(|(first, last)| last.since(first) > patience)
        });
        let (has_run_out, due) = (outage.has_run_out(now), outage.due);
        if has_run_out || keeps_failing {
            let causes: Vec<_> = self
                .servers
                .iter()
                .map(|(connection, _)| format!("{}: {}", connection.address, connection.trouble))
                .collect();
            let seconds = patience.as_secs_f64();
            scheduler.refuse_unsent(&format!(
                "no job server answered within the start_timeout of {seconds} s ({})",
                causes.join("; ")
            ));
            self.outage = None;
            self.forgive();
        }
        due
    }
}
