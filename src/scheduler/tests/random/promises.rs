//! The promises that are checked after each step, when the pool rests, and at its end. Those about
//! one job's starts and outcome are in the world's ledger.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::{Deploy, Run};
use crate::model::{EventKind, Events, Status, Time};
use crate::scheduler::jobs::{Route, State};
use crate::scheduler::tests::world::{Doing, Kind, Record};

const REPORT_TIME: Duration = Duration::from_secs(5);

/// The timeout of an item in a bundle may be late by a twentieth, and by this much at the most.
const BUNDLE_SLACK: Duration = Duration::from_millis(5);

impl Run {
    pub fn check(&mut self) {
        self.take_served();
        let is_job_due = self.world.first_in_line().is_some();
        let (world, scheduler) = (&self.world, &self.world.scheduler);
        let placed = world.workers.values().filter(|it| it.is_serving() || it.name().is_some());
        assert!(placed.count() <= self.most_workers + 1, "only a successor may be extra");
        assert!(world.elsewhere.forks.len() <= self.most_workers, "too many forks");
        assert_eq!(scheduler.stats().running, world.running.len() as u64, "the running jobs");
        let granted = 2 * world.settings.max_queue + self.most_workers + 1;
        assert!(scheduler.jobs.counts().unfinished <= world.settings.max_queue + granted);
        if is_job_due && !scheduler.gate.has_limits() && !world.is_held_by_rate() {
            assert!(!world.board.is_empty(), "a job waits, and no free worker could take it");
            // A service that ends starts no worker until its runs have.
            let is_draining = scheduler.is_closed && scheduler.jobs.counts().runs > 0;
            let may_start =
                !is_draining && !world.has_failed_start && world.settings.spawn_interval.is_none();
            let are_busy = world.workers.values().all(|worker| worker.name().is_some());
            let could_grow = may_start && are_busy && world.workers.len() < self.limit;
            assert!(!could_grow, "a job waits, and no worker is started for it");
        }
        for worker in world.workers.values() {
            let Doing::Job { name, .. } = worker.doing else { continue };
            let Record { options, used, kind, is_bundled, .. } = &world.records[name];
            // A command's worker gets time to stop it, and to report.
            let patience = options.stop.unwrap_or(world.settings.stop).length() + REPORT_TIME;
            let patience = if *kind == Kind::Command { patience } else { Duration::ZERO };
            let slack = |limit: Duration| (limit / 20).min(BUNDLE_SLACK) * u32::from(*is_bundled);
            let is_in_time =
                options.timeout.is_none_or(|limit| *used <= limit + patience + slack(limit));
            assert!(is_in_time, "job {} was left to run", name + 1);
        }
    }

    /// Lets all go well outside the host for a moment, and tells whether anything was left to do.
    fn go_on(&mut self) -> bool {
        let world = &mut self.world;
        let (before, mut is_busy) = (world.actions, world.pauses.is_lending);
        world.lend(true);
        world.settle();
        world.work_off();
        is_busy |= world.pauses.is_lending;
        world.send_calls();
        is_busy |= !world.elsewhere.sent.is_empty() || !world.elsewhere.forks.is_empty();
        while !world.elsewhere.sent.is_empty() {
            world.step_remote(0, Status::Ok);
            world.settle();
        }
        for index in (0..world.elsewhere.forks.len()).rev() {
            if index < world.elsewhere.forks.len() {
                Self::end_fork(world, index, Status::Ok);
                world.settle();
            }
        }
        is_busy || world.actions > before
    }

    /// The host is busy with other things. The pool has to do all its work, and then to sleep.
    pub fn rest(&mut self) {
        self.world.tell("the host is busy", 0);
        self.world.catch_up();
        // A service's runs never end, so the gate would rightly go on measuring.
        if self.world.scheduler.service.is_some() {
            self.world.is_overloaded.store(false, Relaxed);
        }
        let has_come_to_rest = (0..5000).any(|_| {
            let is_busy = self.go_on();
            self.check();
            let alarm = self.world.scheduler.next_alarm();
            let has_timer = alarm != Time::NEVER && self.world.has_keeper;
            if !is_busy && has_timer {
                self.world.pass(alarm.since(self.world.now()).max(Duration::from_nanos(1)));
            }
            !is_busy && !has_timer
        });
        assert!(has_come_to_rest, "the pool never sleeps");
        let (world, scheduler) = (&self.world, &self.world.scheduler);
        // Runs take up the workers, and fill the gate.
        let has_runs = scheduler.jobs.counts().runs > 0;
        for (_, job) in scheduler.jobs.iter().filter(|_| !has_runs) {
            let record = &world.records[job.id as usize - 1];
            let may_wait = match job.state() {
                State::Finished(_) | State::RunningInHost { .. } => true,
                State::Queued { .. } => matches!(job.route(), Route::Host | Route::Split),
                State::Paced { .. } => job.route() == Route::Host && scheduler.has_host_call(),
                State::Blocked => {
                    record.is_held || record.after.iter().any(|it| it.value(world).is_none())
                }
                _ => false,
            };
            assert!(may_wait, "job {} is stuck", job.id);
        }
        if world.settings.idle_timeout.is_some() && scheduler.service.is_none() {
            let kept = world.settings.min_workers.max(world.settings.spare_workers);
            assert!(world.workers.len() <= kept, "idle workers stay");
        }
        self.check_deploy();
    }

    /// Good code has reached every worker. Bad code has cost none, and the host has been told.
    fn check_deploy(&mut self) {
        let (world, deploy) = (&mut self.world, self.deploy.take());
        if world.has_failed_start || !world.has_keeper || world.scheduler.check_open().is_err() {
            return;
        }
        let fewest = world.settings.min_workers.min(self.limit);
        assert!(world.workers.len() >= fewest, "the pool is short of workers");
        assert_eq!(world.scheduler.editions().len(), 1, "a template is kept for nothing");
        let Some(Deploy { edition, by_signal, failed_before }) = deploy else { return };
        if !world.bad_editions.contains(&edition) {
            let are_new = world.workers.values().all(|worker| worker.edition == edition);
            return assert!(are_new, "a worker has old code");
        }
        assert!(world.scheduler.stats().failed_reloads > failed_before, "a reload is uncounted");
        if by_signal {
            world.must_hear.insert("the reload failed");
        } else {
            assert!(world.scheduler.report_ready().is_err(), "a failed reload went unheard");
        }
    }

    fn check_warnings(&mut self) {
        self.world.scheduler.sum_up_warnings();
        self.take_events();
        let mut said = self.world.scheduler.take_unheard().unwrap_or_default();
        let warnings = self.events.iter().filter(|event| event.kind == EventKind::Warning);
        said.extend(warnings.map(|event| String::from_utf8_lossy(event.value())));
        for words in &self.world.must_hear {
            assert!(said.contains(words), "no warning says: {words}");
        }
        assert!(self.world.scheduler.stats().failed_teardowns >= self.world.failed_teardowns);
    }

    /// From here on all goes well, so the pool has to come to its end and leave nothing.
    pub fn wind_down(&mut self) {
        if self.rng.bool() {
            self.rest();
        }
        self.close();
        self.rest();
        while self.world.elsewhere.in_host.is_some() || self.world.scheduler.has_host_call() {
            self.world.step_in_host(Status::Ok);
            self.world.settle();
            self.rest();
        }
        self.maps.drain(..).for_each(|map| map.drain(&mut self.world));
        self.world.reap_all();
        self.check_warnings();
        let (world, scheduler) = (&self.world, &self.world.scheduler);
        assert!(world.has_quit || !world.has_keeper, "the pool does not end");
        assert!(world.workers.is_empty() && world.board.is_empty() && world.running.is_empty());
        assert!(scheduler.jobs.iter().next().is_none() && !scheduler.jobs.has_named());
        assert!(scheduler.events.is_idle() && !scheduler.has_prompts());
        assert_eq!((scheduler.jobs.counts().demand, scheduler.jobs.counts().blocked), (0, 0));
        // A name or a label is kept, because a later job may come after it.
        let has_word = |it: &Record| it.options.name.is_some() || !it.options.labels.is_empty();
        assert!(scheduler.graph.is_empty() || world.records.iter().any(has_word));
        for (name, record) in world.records.iter().enumerate() {
            let is_dropped = record.kind == Kind::Item && record.is_cancelled;
            let is_unseen = is_dropped || record.kind == Kind::Run;
            assert!(record.outcome.is_some() || is_unseen, "job {} has no outcome", name + 1);
        }
        assert_eq!(scheduler.stats().outcomes.iter().sum::<u64>(), world.records.len() as u64);
        if world.settings.events != Events::NONE {
            self.check_events();
        }
    }

    /// The host has heard of each start, then of the one true outcome, and of each worker's end.
    fn check_events(&self) {
        let records = &self.world.records;
        let (mut heard, mut workers) = (vec![(0, None); records.len()], 0);
        for event in &self.events {
            let job = (event.job as usize).checked_sub(1).map(|name| &mut heard[name]);
            match (event.kind, job) {
                (EventKind::WorkerStart, _) => workers += 1,
                (EventKind::WorkerEnd, _) => workers -= 1,
                (_, Some((_, Some(_)))) => panic!("job {} has an event after its end", event.job),
                (EventKind::Start, Some((starts, _))) => *starts += 1,
                (EventKind::Finish, Some((_, status))) => {
                    assert_eq!(event.value().is_empty(), event.status == Status::Ok);
                    *status = Some(event.status);
                }
                _ => {}
            }
        }
        assert_eq!(workers, 0, "a worker's end went unheard");
        for (id, (record, (starts, status))) in (1..).zip(records.iter().zip(heard)) {
            assert_eq!(starts, record.starts, "the starts of job {id}");
            let is_true = |status| record.outcome.iter().all(|outcome| outcome.status == status);
            assert!(status.is_some_and(is_true), "the end of job {id} went unheard");
        }
    }
}
