//! The scheduler's work grows with the jobs and no faster. It is counted in actions, offers and
//! looks at a job, for some jobs and for ten times as many.

use super::world::{OpenMap, World, settings};
use super::{MS, after};
use crate::model::{JobOptions, Status};
use crate::scheduler::Settings;

const JOBS: usize = 200;

fn assert_linear(settings: Settings, shape: impl Fn(&mut World, usize)) {
    let [few, many] = [JOBS, 10 * JOBS].map(|jobs| {
        let mut world = World::new(Settings { max_queue: 1 << 20, ..settings.clone() });
        world.board_size = usize::MAX;
        world.work_off();
        shape(&mut world, jobs);
        world.settle();
        world.work_off();
        world.reap_all();
        assert_eq!(world.scheduler.jobs.counts().unfinished, 0);
        world.actions + world.scheduler.jobs.visits.get()
    });
    assert!(many <= 12 * few, "ten times the jobs took {many} steps instead of {few}");
}

fn submit(world: &mut World, jobs: usize, options: impl Fn(usize) -> JobOptions) {
    (0..jobs).for_each(|number| _ = world.submit(options(number)));
}

fn plain(_: usize) -> JobOptions {
    JobOptions::default()
}

#[test]
fn rising_priorities() {
    assert_linear(settings(2), |world, jobs| {
        submit(world, jobs, |number| JobOptions { priority: number as i32, ..plain(0) });
    });
}

#[test]
fn priorities_that_one_end_unblocks_behind_plain_jobs() {
    assert_linear(settings(2), |world, jobs| {
        submit(world, jobs, plain);
        submit(world, jobs, |_| JobOptions { priority: 1, ..after("#1") });
    });
}

#[test]
fn a_label_after_itself() {
    assert_linear(settings(2), |world, jobs| {
        let labels = vec![String::from("step")];
        world.submit(JobOptions { labels: labels.clone(), ..plain(0) });
        submit(world, jobs, |_| JobOptions { labels: labels.clone(), ..after("step") });
    });
}

#[test]
fn releasing_one_job_at_a_time() {
    assert_linear(settings(2), |world, jobs| {
        for _ in 0..jobs {
            let job = world.submit(JobOptions { hold: true, ..plain(0) });
            world.records[job as usize - 1].is_held = false;
            world.scheduler.release().unwrap();
        }
    });
}

#[test]
fn retries_and_timeouts() {
    assert_linear(settings(1), |world, jobs| {
        submit(world, jobs, |_| JobOptions { retries: 1, timeout: Some(MS), ..plain(0) });
        for _ in 0..jobs {
            world.step_all();
            world.pass(MS);
            (0..2).for_each(|_| world.step_all());
        }
        world.work_off();
        world.pass(100 * MS);
    });
}

#[test]
fn cancelling_one_job_at_a_time() {
    assert_linear(settings(2), |world, jobs| {
        submit(world, jobs, plain);
        (1..=jobs as u64).rev().for_each(|job| world.cancel(job));
    });
}

#[test]
fn dropping_maps_among_other_jobs() {
    assert_linear(settings(2), |world, jobs| {
        submit(world, jobs, plain);
        submit(world, jobs, |_| after("#1"));
        for _ in 0..jobs {
            let mut map = OpenMap::new(world, plain(0), true).unwrap();
            map.take(world);
            map.feed(world, 2, false);
            map.close(world);
        }
    });
}

#[test]
fn a_map_in_bundles() {
    assert_linear(Settings { may_bundle: true, ..settings(2) }, |world, jobs| {
        let mut map = OpenMap::new(world, plain(0), true).unwrap();
        while world.records.len() < jobs {
            map.take(world);
            map.feed(world, jobs - world.records.len(), false);
            world.settle();
            world.work_off();
            world.pass(MS / 100);
        }
        map.drain(world);
    });
}

#[test]
fn failing_fast_again_and_again_after_a_burst() {
    assert_linear(Settings { fail_fast: true, ..settings(1) }, |world, jobs| {
        submit(world, jobs, plain);
        world.work_off();
        for _ in 0..jobs {
            world.reap_all();
            world.submit(plain(0));
            (0..2).for_each(|_| world.step(1, Status::Error));
        }
    });
}

#[test]
fn a_job_server_that_is_lost_a_few_times() {
    assert_linear(Settings { is_remote: true, min_workers: 0, ..settings(1) }, |world, jobs| {
        submit(world, jobs, plain);
        for _ in 0..3 {
            world.send_calls();
            world.lose_server();
        }
        world.send_calls();
        (0..2 * jobs).for_each(|_| world.step_remote(world.elsewhere.sent.len() - 1, Status::Ok));
    });
}
