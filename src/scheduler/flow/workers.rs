//! What the comings and goings of workers mean for jobs, and for a service that runs in them.

use std::time::Duration;

use crate::channel::board::Traits;
use crate::channel::bundle::Results;
use crate::channel::control::{Edition, Fate};
use crate::model::{Bytes, Error, Event, EventKind, JobOptions, Outcome, ServiceOptions, WorkerId};
use crate::scheduler::Scheduler;
use crate::scheduler::agenda::Action;
use crate::scheduler::jobs::{EarlyEnd, Route, State, Work};
use crate::scheduler::service::Service;
use crate::scheduler::workers::Asker;

impl Scheduler {
    /// How many workers the jobs could use.
    #[inline]
    pub(in crate::scheduler) fn demand(&self) -> usize {
        let is_serving = self.service.is_some() && !self.is_closed;
        match is_serving {
            true => usize::MAX,
            false if self.gate.has_any_rate() => self.gate.demand(&self.jobs),
            false => self.jobs.counts().demand,
        }
    }

    #[inline(always)]
    pub(in crate::scheduler) fn plan_workers(&mut self) {
        let counts = self.jobs.counts();
        // A run ends only when its worker is sent away.
        if self.is_closed && (counts.runs > 0 || self.demand() == 0) {
            self.workers.dismiss(counts.unfinished > 0, &mut self.agenda);
        } else {
            self.workers.plan(self.demand(), &mut self.agenda);
        }
    }

    pub fn has_workers(&self) -> bool {
        self.workers.ready() > 0
    }

    pub fn is_broken(&self) -> bool {
        self.workers.is_broken()
    }

    pub fn is_ready(&self) -> Result<bool, Error> {
        self.check_open().and_then(|()| self.workers.are_ready(self.demand()))
    }

    /// The answer to a caller who has waited for `is_ready`.
    pub fn report_ready(&mut self) -> Result<(), Error> {
        self.check_open().and_then(|()| self.workers.report_ready(self.demand()))
    }

    /// The edition whose template is to fork this worker.
    pub fn edition_of(&self, worker: WorkerId) -> Edition {
        self.workers.edition_of(worker)
    }

    /// The editions whose templates are needed.
    pub fn editions(&self) -> Vec<Edition> {
        self.workers.editions()
    }

    pub fn resize(&mut self, workers: usize) -> Result<(), Error> {
        self.check_open().map(|()| self.workers.resize(workers, &mut self.agenda))
    }

    pub fn replace(&mut self) -> Result<(), Error> {
        self.check_open().map(|()| self.workers.replace(Asker::Caller, &mut self.agenda))
    }

    /// The pool gets a handler, which the workers that there are do not have.
    pub fn begin_calls(&mut self) -> Result<(), Error> {
        self.check_open()?;
        if self.settings.in_host {
            return Err(Error::invalid(
                "only a handler in the host's own language can run in the host",
            ));
        }
        self.workers.start_over(&mut self.agenda);
        Ok(())
    }

    pub fn handle_ready(&mut self, worker: WorkerId, pid: i32) {
        if self.workers.is_on_trial(worker) {
            // New code does not wait out a pause that the runs of the old have earned.
            self.service.iter_mut().for_each(Service::end_pause);
        }
        if self.workers.note_ready(worker, pid, &mut self.agenda)
            && self.settings.events.contains(EventKind::WorkerStart)
        {
            self.events.post(Event::new(EventKind::WorkerStart, pid));
        }
    }

    /// A worker takes no more jobs, of its own accord.
    pub fn handle_leaving(&mut self, worker: WorkerId) {
        self.workers.note_leaving(worker, &mut self.agenda);
    }

    /// A worker cannot start, and says why. It is about to end.
    pub fn handle_unfit(&mut self, worker: WorkerId, reason: &str) {
        self.fail_start(worker, reason, true);
        self.refuse_waiting();
    }

    fn fail_start(&mut self, worker: WorkerId, reason: &str, lasting: bool) {
        if !self.workers.is_of_reload(worker) {
            self.hear_of_failed_start(worker, reason);
        }
        self.workers.fail_start(worker, reason, lasting, &mut self.agenda);
    }

    /// A signal has stopped a worker. Only a job's deadline is sure to end that, so without one
    /// the worker is continued: otherwise its job, or one that it is claiming, would hang.
    pub fn handle_paused(&mut self, worker: WorkerId) {
        let job = self.workers.job_of(worker).map(|key| &self.jobs[key]);
        if job.is_none_or(|job| job.options().timeout.is_none() || job.early_end.is_some()) {
            self.agenda.push(Action::Signal(worker, libc::SIGCONT));
        }
    }

    /// A worker and all that it started are gone. `outcome` is for its job, if it had one.
    pub fn handle_ended(
        &mut self,
        worker: WorkerId,
        fate: &Fate,
        outcome: Outcome,
        results: Results,
    ) {
        self.hear_of_end(worker, fate);
        let (reason, lasting, exit) = match fate {
            Fate::NotStarted { reason, lasting } => (reason, *lasting, None),
            Fate::Exited(exit) => {
                (&format!("a worker {exit} before it was ready"), false, Some(*exit))
            }
        };
        self.fail_start(worker, reason, lasting);
        self.handle_leaving(worker);
        self.handle_finished(worker, outcome, self.agenda.now(), true, results);
        let pid = self.workers.remove(worker, &mut self.agenda);
        if let Some(pid) = pid.filter(|_| self.settings.events.contains(EventKind::WorkerEnd)) {
            self.events.post(Event { exit, ..Event::new(EventKind::WorkerEnd, pid) });
        }
        self.refuse_waiting();
    }

    /// No worker can be started any more. `handle_ended` follows for those that there are.
    pub fn handle_broken(&mut self, reason: &str) {
        self.workers.note_broken(reason);
        self.refuse_waiting();
    }

    /// Fails the jobs that wait for a worker, if none is to be had, and reports a failed reload.
    pub(in crate::scheduler) fn refuse_waiting(&mut self) {
        if let Some((reason, is_unheard)) = self.workers.take_reload_news() {
            self.warnings.failed_start.take_if(|start| *start == reason);
            self.note_failed_reload(&reason, is_unheard);
        }
        let Some(reason) = self.workers.refusal().cloned() else { return };
        let is_broken = self.is_broken();
        self.end_all(&EarlyEnd::refused(reason), |job| match job.state() {
            // Timers end with the keeper.
            State::Delayed | State::Sent { .. } | State::Queued { .. } | State::Paced { .. }
                if is_broken =>
            {
                true
            }
            _ => job.is_waiting() && job.early_end.is_none() && job.route() == Route::Worker,
        });
    }

    pub fn check_servable(&self) -> Result<(), Error> {
        self.check_open()?;
        Err(Error::invalid(match self.service {
            Some(_) => "the pool serves already",
            None if self.settings.in_host => "a service needs workers: it cannot run in the host",
            None if self.settings.is_remote => "a service needs a handler of its own",
            None => return Ok(()),
        }))
    }

    pub fn serve(&mut self, options: &ServiceOptions) {
        self.service = Some(Service::new(options));
    }

    pub fn service_failure(&self) -> Option<&str> {
        self.service.as_ref()?.failure()
    }

    /// Makes a run for each worker that lacks one, or ends the service.
    pub(in crate::scheduler) fn plan_service(&mut self) {
        let Some(service) = self.service.as_mut().filter(|_| !self.is_closed) else { return };
        let counts = self.jobs.counts();
        // One that has never been up is misconfigured. One that has keeps trying.
        let is_hopeless = self.workers.is_broken() || !self.workers.has_been_ready();
        if let Some(reason) = self.workers.refusal().filter(|_| is_hopeless) {
            service.fail(reason);
            self.close();
        } else if service.left() == 0 && counts.runs + counts.served == 0 {
            self.close();
        } else if service.options().gearman.is_none() && self.jobs.culprit().is_none() {
            for _ in 0..service.take(self.workers.idle().saturating_sub(counts.waiting_runs)) {
                // A run may never end, so it has no limit on time.
                let memory_limit =
                    self.service.as_ref().and_then(|it| it.options().limits.memory_limit);
                let options = self.jobs.share(&JobOptions { memory_limit, ..JobOptions::DEFAULT });
                let key = self.jobs.insert(Work::Call(Bytes::new(), Traits::RUN), options, None);
                self.enqueue(key);
            }
        }
    }

    /// Has the run of a worker that is to leave come to its end.
    pub(in crate::scheduler) fn drain_run(&mut self, worker: WorkerId) {
        let (Some(service), Some(key)) = (&self.service, self.workers.job_of(worker)) else {
            return;
        };
        if !self.jobs[key].traits.has(Traits::RUN) || self.jobs[key].early_end.is_some() {
            return;
        }
        // Even without a grace the run is ended by a timer. By then the worker has been told to
        // leave, and the host has read whether it had begun to listen, and may have a request.
        let listens = self.workers.listens(worker);
        let grace = if listens { service.options().drain_timeout } else { Duration::ZERO };
        self.set_alarm(key, self.agenda.now() + grace);
    }

    /// The worker's routine has shown that it notices when it is to leave.
    pub fn handle_listening(&mut self, worker: WorkerId) {
        self.workers.note_listening(worker);
        if self.workers.job_of(worker).is_some() && self.workers.is_leaving(worker) {
            self.drain_run(worker);
        }
    }

    /// The host has had a signal that its service asked for.
    pub fn handle_signal(&mut self, signal: i32) {
        let Some(service) = &mut self.service else { return };
        if service.options().forward.contains(&signal) {
            service.forward(signal, &self.workers.busy(), &mut self.agenda);
        } else if signal == libc::SIGHUP {
            if !self.is_closed {
                self.workers.replace(Asker::Signal, &mut self.agenda);
            }
        } else {
            self.close();
        }
    }
}
