//! The exact times at which a rate lets jobs start.

use std::time::Duration;

use super::world::{Doing, Kind, OpenMap, World, settings};
use super::{MS, Settings};
use crate::model::{JobOptions, ServiceOptions, Status, Time};

/// Between two starts at a rate of 10.
const INTERVAL: Duration = Duration::from_millis(101);

fn rated(workers: usize, rate: f64) -> Settings {
    Settings { rate: Some(rate), max_queue: 1 << 20, ..settings(workers) }
}

fn ready(settings: Settings) -> World {
    let mut world = World::new(settings);
    world.work_off();
    world
}

fn submit(world: &mut World, count: usize) -> Vec<u64> {
    (0..count).map(|_| world.submit(JobOptions::default())).collect()
}

/// Has each job begin `lag` after it is offered and end at once, until the pool has no timer.
fn work(world: &mut World, lag: Duration) {
    loop {
        while !world.board.is_empty() {
            world.pass(lag);
            world.work_off();
        }
        world.work_off();
        match world.scheduler.next_alarm() {
            Time::NEVER => return,
            alarm => world.pass(alarm.since(world.now())),
        }
    }
}

fn gaps(world: &World, map: Option<u64>) -> Vec<Duration> {
    world.starts[&map].windows(2).map(|pair| pair[1].since(pair[0])).collect()
}

fn open_map(world: &mut World, options: JobOptions, items: usize) -> OpenMap {
    let mut map = OpenMap::new(world, JobOptions { expected_items: 1, ..options }, true).unwrap();
    map.take(world);
    map.feed(world, items, true);
    world.settle();
    map
}

#[test]
fn starts_are_evenly_spaced_and_no_timer_outlasts_the_last() {
    for (rate, interval) in [(10.0, INTERVAL), (0.5, 2020 * MS), (1000.0, MS * 101 / 100)] {
        let mut world = ready(rated(2, rate));
        let began = world.now();
        submit(&mut world, 5);
        work(&mut world, Duration::ZERO);
        assert_eq!(gaps(&world, None), [interval; 4]);
        assert_eq!(world.now().since(began), 4 * interval);
    }
}

#[test]
fn the_rate_is_reached_although_workers_are_slow_to_wake() {
    for (rate, lag) in [(1000.0, MS * 3 / 10), (50_000.0, MS / 10)] {
        let mut world = ready(rated(2, rate));
        world.board_size = 100;
        submit(&mut world, 1001);
        work(&mut world, lag);
        let reached = 1000.0 / gaps(&world, None).iter().sum::<Duration>().as_secs_f64();
        assert!(reached > 0.98 * rate, "{reached} of {rate}");
    }
}

#[test]
fn no_burst_follows_an_idle_time_busy_workers_or_a_late_start() {
    let mut world = World::new(rated(2, 10.0));
    submit(&mut world, 3);
    world.pass(1000 * MS);
    work(&mut world, Duration::ZERO);
    world.pass(1000 * MS);
    submit(&mut world, 2);
    work(&mut world, Duration::ZERO);
    assert_eq!(gaps(&world, None), [INTERVAL, INTERVAL, 1000 * MS, INTERVAL]);

    let mut world = ready(rated(2, 10.0));
    submit(&mut world, 5);
    for worker in [1, 2] {
        world.pass(1000 * MS);
        world.step(worker, Status::Ok);
    }
    world.pass(1000 * MS);
    work(&mut world, Duration::ZERO);
    assert_eq!(gaps(&world, None), [1000 * MS, 1000 * MS, INTERVAL, INTERVAL]);
}

#[test]
fn a_retry_counts_and_the_wait_is_no_part_of_a_timeout() {
    let mut world = ready(rated(1, 10.0));
    let options = JobOptions { retries: 1, backoff: MS, timeout: Some(MS), ..Default::default() };
    let job = world.submit(options);
    [Status::Ok, Status::Error].into_iter().for_each(|status| world.step(1, status));
    work(&mut world, Duration::ZERO);
    assert_eq!((gaps(&world, None), world.status(job)), (vec![INTERVAL], Some(Status::Ok)));
}

#[test]
fn waiting_jobs_keep_their_priorities_and_a_cancelled_one_uses_up_no_start() {
    let mut world = ready(rated(1, 10.0));
    let jobs = [0, 0, 0, 5, 0]
        .map(|priority| world.submit(JobOptions { priority, ..JobOptions::default() }));
    world.cancel(jobs[1]);
    let order = [(); 4].map(|()| {
        world.step(1, Status::Ok);
        let Doing::Job { name, .. } = world.workers[&1].doing else { panic!("no job began") };
        world.step(1, Status::Ok);
        world.pass(INTERVAL);
        name
    });
    assert_eq!(order, [3, 0, 2, 4]);
}

#[test]
fn cancelling_the_jobs_that_wait_ends_the_timer() {
    let mut world = ready(rated(2, 10.0));
    let map = open_map(&mut world, JobOptions { rate: Some(1.0), ..JobOptions::default() }, 3);
    world.work_off();
    let job = submit(&mut world, 1)[0];
    assert_eq!(world.scheduler.next_alarm(), world.now() + INTERVAL);
    world.cancel(job);
    assert_eq!(world.scheduler.next_alarm(), world.now() + 10 * INTERVAL);
    map.close(&mut world);
    assert_eq!(world.scheduler.next_alarm(), Time::NEVER);
}

#[test]
fn a_maps_rate_holds_up_no_other_job_and_holds_beside_the_pools() {
    let mut world = ready(rated(2, 10.0));
    let map = open_map(&mut world, JobOptions { rate: Some(2.0), ..JobOptions::default() }, 3);
    submit(&mut world, 4);
    work(&mut world, Duration::ZERO);
    assert_eq!(gaps(&world, Some(1)), [5 * INTERVAL; 2]);
    assert_eq!(gaps(&world, None)[..5], [INTERVAL; 5]);
    map.drain(&mut world);
}

#[test]
fn a_closed_pool_keeps_its_workers_for_the_items_that_wait() {
    let mut world = ready(settings(2));
    let map = open_map(&mut world, JobOptions { rate: Some(10.0), ..JobOptions::default() }, 4);
    world.scheduler.close();
    work(&mut world, Duration::ZERO);
    assert_eq!(gaps(&world, Some(1)), [INTERVAL; 3]);
    assert_eq!((world.started_at.len(), world.has_quit), (2, true));
    map.drain(&mut world);
}

#[test]
fn an_elastic_pool_grows_only_as_far_as_the_rate_needs() {
    let elastic = Settings { min_workers: 0, idle_timeout: Some(1000 * MS), ..rated(50, 10.0) };
    let mut world = World::new(elastic);
    submit(&mut world, 100);
    assert_eq!(world.workers.len(), 1);
    work(&mut world, Duration::ZERO);
    assert_eq!((world.started_at.len(), world.workers.len()), (2, 0));
    assert_eq!(gaps(&world, None), [INTERVAL; 99]);
}

#[test]
fn a_fork_has_a_timer_while_it_waits_and_does_not_wait_for_busy_workers() {
    let mut world = ready(rated(1, 10.0));
    submit(&mut world, 2);
    world.step(1, Status::Ok);
    world.pass(INTERVAL);
    assert!(world.scheduler.may_fork().unwrap());
    world.fork(JobOptions::default());
    world.end_fork(0, Status::Ok);
    world.cancel(2);
    for (is_waiting, alarm) in [(true, world.now() + INTERVAL), (false, Time::NEVER)] {
        world.scheduler.note_fork_wait(is_waiting);
        world.settle();
        assert_eq!(
            (world.scheduler.may_fork().unwrap(), world.scheduler.next_alarm()),
            (false, alarm)
        );
    }
    assert!(world.scheduler.fork_refusal().to_string().contains("rate"));
    world.lose_keeper();
    assert!(world.scheduler.may_fork().unwrap(), "no timer would end the wait");
}

#[test]
fn the_runs_of_a_service_and_the_calls_that_it_takes_ahead_follow_the_rate() {
    let mut world = ready(rated(3, 10.0));
    world.scheduler.serve(&ServiceOptions::default());
    world.settle();
    work(&mut world, Duration::ZERO);
    assert_eq!(gaps(&world, None), [INTERVAL; 2]);
    assert!(world.records.iter().all(|record| record.kind == Kind::Run));

    let mut world = ready(rated(3, 10.0));
    let gearman = Some(crate::Gearman::new(["simulated"], "queue"));
    world.scheduler.serve(&ServiceOptions { gearman, ..ServiceOptions::default() });
    assert_eq!(world.scheduler.room_for_served(), 1, "other machines could run the rest");
}
