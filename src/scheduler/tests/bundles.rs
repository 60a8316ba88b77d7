//! Items in bundles: a timeout, a retry or a prompt belongs to one of them.

use std::time::Duration;

use super::world::{Doing, OpenMap, World, settings};
use super::{MS, ready};
use crate::model::{JobOptions, Outcome, Status};
use crate::scheduler::Settings;

const INSTANT: Duration = Duration::from_nanos(1);

/// One worker that has just begun the third item of a bundle, which began 1 ms ago.
struct Scene {
    world: World,
    map: OpenMap,
    item: usize,
}

impl Scene {
    fn new(options: JobOptions) -> Self {
        let mut world = ready(Settings { may_bundle: true, max_queue: 1000, ..settings(1) });
        let mut map =
            OpenMap::new(&mut world, JobOptions { expected_items: 1000, ..options }, true).unwrap();
        for _ in 0..6 {
            world.work_off();
            map.take(&mut world);
            map.feed(&mut world, 1000, false);
            world.settle();
        }
        assert!(world.scheduler.jobs[world.board[0].1].count() > 5);
        world.step(1, Status::Ok);
        world.pass(MS);
        (0..2).for_each(|_| world.step(1, Status::Ok));
        Self { item: world.workers[&1].name().unwrap(), world, map }
    }

    fn timed(timeout: Duration) -> Self {
        Self::new(JobOptions { timeout: Some(timeout), ..JobOptions::default() })
    }

    /// Checks that the item is stopped after exactly this much more time.
    fn times_out_after(mut self, time: Duration) {
        self.world.pass(time - INSTANT);
        assert!(self.world.workers[&1].is_serving());
        self.world.pass(INSTANT);
        assert_eq!(self.world.workers[&1].doing, Doing::Dying);
        assert_eq!(self.end(), (Status::Timeout, 1));
    }

    /// Lets all else go well. Checks that each other item ran once, and returns this one's fate.
    fn end(mut self) -> (Status, u32) {
        self.world.settle();
        self.world.work_off();
        self.map.drain(&mut self.world);
        let fate = |name: usize| {
            let record = &self.world.records[name];
            (record.outcome.as_ref().unwrap().status, record.starts)
        };
        for other in (0..self.world.records.len()).filter(|&name| name != self.item) {
            assert_eq!(fate(other), (Status::Ok, 1));
        }
        fate(self.item)
    }
}

#[test]
fn a_timeout_is_late_by_less_than_a_twentieth_and_less_than_5_ms() {
    for (timeout, lateness) in [(40, 1), (100, 4), (30_000, 4)] {
        Scene::timed(timeout * MS).times_out_after((timeout + lateness) * MS);
    }
}

#[test]
fn an_item_that_ends_just_in_time_leaves_the_next_all_of_its_own() {
    let mut scene = Scene::timed(100 * MS);
    for _ in 0..20 {
        scene.world.pass(100 * MS - INSTANT);
        scene.world.step(1, Status::Ok);
        if scene.world.workers[&1].name().is_none() {
            scene.world.step(1, Status::Ok);
        }
    }
    assert_eq!(scene.end(), (Status::Ok, 1));
}

#[test]
fn a_suspension_before_or_after_the_cut_costs_no_time() {
    for before in [1, 50] {
        let mut scene = Scene::timed(100 * MS);
        scene.world.pass(before * MS);
        scene.world.suspend(1000 * MS);
        scene.times_out_after((104 - before) * MS);
    }
}

#[test]
fn the_wait_for_the_terminal_costs_no_time() {
    let mut scene = Scene::timed(100 * MS);
    scene.world.prompt(1);
    scene.world.settle();
    scene.world.pass(1000 * MS);
    scene.world.lend(true);
    scene.times_out_after(100 * MS);
}

#[test]
fn only_the_item_that_prompts_is_refused_the_terminal() {
    let mut scene = Scene::new(JobOptions::default());
    scene.world.prompt(1);
    scene.world.settle();
    scene.world.lend(false);
    assert_eq!(scene.end(), (Status::Error, 1));
}

#[test]
fn an_item_is_retried_alone_after_its_pause() {
    for failure in [Status::Error, Status::Crashed, Status::Timeout] {
        let (timeout, backoff) = (Some(100 * MS), 10 * MS);
        let mut scene =
            Scene::new(JobOptions { timeout, retries: 1, backoff, ..JobOptions::default() });
        match failure {
            Status::Error => scene.world.step(1, failure),
            Status::Crashed => scene.world.kill(1),
            _ => scene.world.pass(104 * MS),
        }
        scene.world.work_off();
        scene.world.pass(backoff - INSTANT);
        assert!(scene.world.board.is_empty());
        scene.world.pass(INSTANT);
        assert_eq!(scene.world.scheduler.stats().retries, 1);
        assert_eq!(scene.end(), (Status::Ok, 2));
    }
}

#[test]
fn each_item_of_a_bundle_whose_record_is_lost_has_used_an_attempt() {
    let mut scene = Scene::new(JobOptions { retries: 1, ..JobOptions::default() });
    let (_, key) = scene.world.board.pop_back().unwrap();
    let scheduler = &mut scene.world.scheduler;
    let (first, count) = (scheduler.jobs[key].id, scheduler.jobs[key].count() as u64);
    scheduler.handle_lost(key, Outcome::failed(Status::Crashed, "overwritten"));
    assert!(count > 1 && scheduler.stats().retries == count);
    for job in (first..first + count).map(|id| scheduler.jobs.find(id).unwrap()) {
        assert_eq!((job.count(), job.attempts), (1, 1));
    }
}
