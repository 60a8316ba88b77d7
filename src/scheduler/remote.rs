//! Calls that cross to another machine: those that this pool sends, and those that it serves.

use std::time::Duration;

use super::attempt::MAX_DELIVERIES;
use super::attempt::REPORT_TIME;
use super::job::{Key, State, Verdict};
use super::{Scheduler, Work};
use crate::channel::board::Traits;
use crate::model::{Bytes, EventKind, Events, JobOptions, Outcome, Status, Time};

/// A serving pool takes about this much work ahead for each worker, and at most so many calls.
const WORK_AHEAD: Duration = Duration::from_millis(5);
const MAX_AHEAD: usize = 512;

/// Names one sending of a call. News of an earlier one is ignored.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Sent {
    serial: u64,
    key: Key,
}

/// News of a job that this pool serves.
pub(crate) enum Served {
    Started(i32),
    Progress(Bytes),
    Finished(Outcome),
}

#[derive(Default)]
pub(super) struct Remote {
    last_serial: u64,
    news: Vec<(u64, Served)>,
    /// Served jobs that are unfinished, and the moving average of their time.
    pub serving: usize,
    nanos: u64,
}

impl Scheduler {
    pub fn has_call_to_send(&self) -> bool {
        self.settings.is_remote && self.host_queue.first().is_some()
    }

    /// The next call to send, with its input, options and events.
    pub fn send_call(
        &mut self,
        is_timed_from_now: bool,
    ) -> Option<(Sent, &[u8], &JobOptions, Events)> {
        let key = self.host_queue.first()?;
        self.host_queue.remove(&mut self.jobs, key);
        self.remote.last_serial += 1;
        let serial = self.remote.last_serial;
        self.jobs[key].state = State::Sent { serial, starts: 0 };
        if let Some(timeout) = self.jobs[key].options().timeout.filter(|_| is_timed_from_now) {
            self.set_alarm(key, (self.clock)() + timeout);
        }
        let job = &self.jobs[key];
        Some((
            Sent { serial, key },
            job.traits.split(&job.input).0,
            job.options(),
            job.traits.events(),
        ))
    }

    /// How often the call is known to have begun, if this sending of it still counts.
    fn starts(&self, sent: Sent) -> Option<u8> {
        match self.jobs.get(sent.key)?.state {
            State::Sent { serial, starts } if serial == sent.serial => Some(starts),
            _ => None,
        }
    }

    fn note_begun(&mut self, sent: Sent, pid: i32) -> Option<()> {
        if self.starts(sent)? == 0 {
            self.jobs[sent.key].state = State::Sent { serial: sent.serial, starts: 1 };
            self.running_elsewhere += 1;
            self.begin(sent.key, pid, None);
        }
        Some(())
    }

    /// It begins more than once if the job server gives it to another machine.
    pub fn handle_remote_started(&mut self, sent: Sent, pid: i32) {
        let Some(starts) = self.starts(sent) else { return };
        if starts >= MAX_DELIVERIES {
            let reason = format!("{starts} serving pools were lost while they ran the job");
            return self.handle_remote_finished(sent, Outcome::failed(Status::Crashed, reason));
        }
        self.note_begun(sent, pid);
        let job = &mut self.jobs[sent.key];
        job.state = State::Sent { serial: sent.serial, starts: starts + 1 };
        if let Some(timeout) = job.options().timeout {
            let stop = job.options().stop.unwrap_or(self.settings.stop);
            self.set_alarm(sent.key, (self.clock)() + timeout + stop.length() + REPORT_TIME);
        }
    }

    pub fn handle_remote_progress(&mut self, sent: Sent, value: &[u8]) {
        if self.note_begun(sent, 0).is_some() {
            self.report_event(sent.key, EventKind::Progress, 0, value.into());
        }
    }

    pub fn handle_remote_finished(&mut self, sent: Sent, outcome: Outcome) {
        if self.note_begun(sent, outcome.pid).is_some() {
            self.running_elsewhere -= 1;
            let since = Time((self.clock)().0.saturating_sub(outcome.wall_nanos));
            self.conclude_run(sent.key, 0, since, outcome);
        }
    }

    pub fn handle_remote_refused(&mut self, sent: Sent, reason: &str) {
        if self.starts(sent).is_some() {
            self.end_early(sent.key, &Verdict { status: Status::Error, reason: reason.into() });
        }
    }

    /// The way to a call is cut. One that is not known to have begun is sent again, unless there is
    /// no knowing.
    pub fn handle_remote_lost(&mut self, sent: Sent, may_have_begun: bool, reason: &str) {
        let Some(starts) = self.starts(sent) else { return };
        let job = &mut self.jobs[sent.key];
        job.deliveries = job.deliveries.saturating_add(1);
        if starts > 0 || may_have_begun {
            self.handle_remote_finished(sent, Outcome::failed(Status::Crashed, reason));
        } else if job.deliveries >= MAX_DELIVERIES {
            self.handle_remote_refused(sent, reason);
        } else {
            job.state = State::Queued;
            self.host_queue.list_for(&self.jobs, sent.key).push_front(&mut self.jobs, sent.key);
        }
    }

    pub fn refuse_unsent(&mut self, reason: &str) {
        let verdict = Verdict { status: Status::Error, reason: reason.into() };
        self.end_all(&verdict, |job| {
            matches!(job.state, State::Queued)
                && !job.is_demanding
                && !job.traits.has(Traits::SPLIT)
        });
    }

    /// How many more calls to take from the job servers. A call that waits here could have run on
    /// another machine, so only short ones are taken ahead.
    pub fn room_for_served(&self) -> usize {
        let Some(service) = self
            .service
            .as_ref()
            .filter(|_| !self.is_closed && (self.crew.trouble.is_none() || self.crew.ready > 0))
        else {
            return 0;
        };
        let ahead =
            (WORK_AHEAD.as_nanos() as u64).checked_div(self.remote.nanos).unwrap_or(0) as usize;
        let workers = if self.crew.has_been_ready { self.settings.max_workers } else { 0 };
        let window = workers + (workers * ahead).min(MAX_AHEAD);
        window
            .saturating_sub(self.remote.serving)
            .min(self.room())
            .min(service.left.try_into().unwrap_or(usize::MAX))
    }

    /// Accepts a call from a job server, unless the pool has closed since it asked.
    pub fn accept_served(
        &mut self,
        input: &[u8],
        options: &JobOptions,
        wants_progress: bool,
    ) -> Option<u64> {
        let service =
            self.service.as_mut().filter(|service| !self.is_closed && service.left > 0)?;
        service.left -= 1;
        let mut traits = if service.options.trust_objects {
            Traits::SERVED
        } else {
            Traits::SERVED.and(Traits::UNTRUSTED)
        };
        if wants_progress {
            traits = traits.with_events(Events::NONE.with(EventKind::Progress));
        }
        let options = self.share(options);
        let (key, _) = self.insert(Work::Call(input.into(), traits), options, None);
        let id = self.last_id;
        self.remote.serving += 1;
        self.admit(key, None);
        Some(id)
    }

    pub fn cancel_served(&mut self, chosen: impl Fn(u64) -> bool) {
        self.end_all(&Verdict::cancelled(), |job| job.traits.has(Traits::SERVED) && chosen(job.id));
    }

    pub(super) fn pass_on(&mut self, key: Key, news: Served) {
        self.remote.news.push((self.jobs[key].id, news));
    }

    pub(super) fn served_finished(&mut self, key: Key) {
        let outcome = self.forget(key);
        let remote = &mut self.remote;
        remote.serving -= 1;
        // One long call is enough to stop taking many ahead.
        let took = outcome.wall_nanos.clamp(1, 1 << 40);
        remote.nanos =
            if remote.nanos == 0 { took } else { (remote.nanos * 15 + took).div_ceil(16) };
        remote.news.push((outcome.job, Served::Finished(outcome)));
    }

    pub fn has_served_news(&self) -> bool {
        !self.remote.news.is_empty()
    }

    pub fn take_served(&mut self) -> Vec<(u64, Served)> {
        std::mem::take(&mut self.remote.news)
    }
}
