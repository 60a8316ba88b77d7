//! What job servers say: news of the calls that this pool has sent, and calls for it to serve.

use super::{MAX_DELIVERIES, REPORT_TIME};
use crate::channel::board::Traits;
use crate::model::{Bytes, EventKind, Events, JobOptions, Outcome, Status, Time, merge};
use crate::scheduler::Scheduler;
use crate::scheduler::jobs::{EarlyEnd, Route, Work};
use crate::scheduler::remote::{Sent, Served};

impl Scheduler {
    /// Any news of a call shows that it has begun. False if this sending no longer counts.
    fn note_begun(&mut self, sent: Sent, pid: i32) -> bool {
        let starts = sent.starts(&self.jobs);
        if starts == Some(0) {
            self.jobs.set_state(sent.key, sent.state(1));
            self.begin_attempt(sent.key, pid, None);
        }
        starts.is_some()
    }

    /// Whether this sending of a call still counts.
    pub fn awaits(&self, sent: Sent) -> bool {
        sent.starts(&self.jobs).is_some()
    }

    /// It begins more than once if the job server gives it to another machine.
    pub fn handle_remote_started(&mut self, sent: Sent, pid: i32) {
        let Some(starts) = sent.starts(&self.jobs) else { return };
        if starts >= MAX_DELIVERIES {
            let reason = format!("{starts} serving pools were lost while they ran the job");
            return self.handle_remote_finished(sent, Outcome::failed(Status::Crashed, reason));
        }
        self.note_begun(sent, pid);
        self.jobs.set_state(sent.key, sent.state(starts + 1));
        let options = self.jobs[sent.key].options();
        if let Some(timeout) = options.timeout {
            let stop = options.stop.unwrap_or(self.settings.stop);
            self.set_alarm(sent.key, self.agenda.now() + timeout + stop.length() + REPORT_TIME);
        }
    }

    pub fn handle_remote_progress(&mut self, sent: Sent, value: impl Into<Bytes>) {
        if self.note_begun(sent, 0) {
            self.report_event(sent.key, EventKind::Progress, 0, value.into());
        }
    }

    pub fn handle_remote_finished(&mut self, sent: Sent, outcome: Outcome) {
        if self.note_begun(sent, outcome.pid) {
            let since = Time(self.agenda.now().0.saturating_sub(outcome.wall_nanos));
            self.end_attempt(sent.key, 0, since, outcome);
        }
    }

    pub fn handle_remote_refused(&mut self, sent: Sent, reason: &str) {
        if sent.starts(&self.jobs).is_some() {
            self.end_early(sent.key, &EarlyEnd::refused(reason));
        }
    }

    /// The way to a call is cut. One that is not known to have begun is sent again, unless there is
    /// no knowing.
    pub fn handle_remote_lost(&mut self, sent: Sent, may_have_begun: bool, reason: &str) {
        let Some(starts) = sent.starts(&self.jobs) else { return };
        if starts > 0 || may_have_begun {
            self.handle_remote_finished(
                sent,
                Outcome::failed(Status::Crashed, reason).by_pools_fault(),
            );
        } else {
            self.set_alarm(sent.key, Time::NEVER);
            self.line_up(sent.key, true);
        }
    }

    pub fn refuse_unsent(&mut self, reason: &str) {
        let end = EarlyEnd::refused(reason);
        self.end_all(&end, |job| job.is_waiting() && job.route() == Route::Remote);
    }

    /// How many more calls to take from the job servers.
    pub fn room_for_served(&self) -> usize {
        let is_up = !self.is_closed && self.workers.has_been_ready() && !self.workers.is_down();
        let Some(service) = self.service.as_ref().filter(|_| is_up) else { return 0 };
        let window = self.gate.within_rate(self.remote.window(self.workers.limit()), &self.jobs);
        window.saturating_sub(self.jobs.counts().served).min(self.room()).min(service.left())
    }

    /// Accepts a call from a job server, unless the pool has closed since it asked.
    pub fn accept_served(
        &mut self,
        input: impl Into<Bytes>,
        options: &JobOptions,
        wants_progress: bool,
    ) -> Option<u64> {
        let service = self.service.as_mut().filter(|_| !self.is_closed)?;
        if service.take(1) == 0 {
            return None;
        }
        let mut traits = Traits::SERVED;
        if !service.options().trust_objects {
            traits = traits.and(Traits::UNTRUSTED);
        }
        if wants_progress {
            traits = traits.with_events(Events::NONE.with(EventKind::Progress));
        }
        let options = self.jobs.share(&merge(options, &service.options().limits));
        let key = self.jobs.insert(Work::Call(input.into(), traits), options, None);
        self.admit(key);
        Some(self.jobs.last_id())
    }

    pub fn cancel_served(&mut self, is_chosen: impl Fn(u64) -> bool) {
        let end = EarlyEnd::cancelled();
        self.end_all(&end, |job| job.traits.has(Traits::SERVED) && is_chosen(job.id));
    }

    pub fn has_served_news(&self) -> bool {
        self.remote.has_news()
    }

    pub fn take_served(&mut self) -> Vec<(u64, Served)> {
        self.remote.take_news()
    }
}
