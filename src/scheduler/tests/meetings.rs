//! Faults where two features meet, each reduced from a seeded run.

use super::world::{Kind, settings};
use super::{MS, ready};
use crate::model::{JobOptions, ServiceOptions, Status};

#[test]
fn a_service_ends_although_a_job_waits_behind_its_runs() {
    let mut world = ready(settings(1));
    world.scheduler.serve(&ServiceOptions::default());
    world.settle();
    world.step(1, Status::Ok);
    let job = world.submit(JobOptions::default());
    world.scheduler.close();
    world.settle();
    world.pass(MS);
    world.work_off();
    assert_eq!((world.status(job), world.has_quit), (Some(Status::Ok), true));
}

#[test]
fn a_cancelled_job_is_not_retried_for_want_of_a_terminal() {
    let mut world = ready(settings(1));
    let options = JobOptions { retries: 1, ..JobOptions::default() };
    let work = world.new_work(options.clone(), Kind::Command);
    let job = world.scheduler.accept(work, &options).unwrap();
    world.settle();
    world.step(1, Status::Ok);
    world.prompt(1);
    world.settle();
    world.cancel(job);
    world.lend(false);
    world.step(1, Status::Crashed);
    world.pass(100 * MS);
    assert_eq!(world.status(job), Some(Status::Cancelled));
}

#[test]
fn a_job_that_comes_back_keeps_its_priority() {
    let mut world = ready(settings(1));
    let [urgent, plain] =
        [1, 0].map(|priority| world.submit(JobOptions { priority, ..JobOptions::default() }));
    world.claim(1);
    world.kill(1);
    (0..3).for_each(|_| world.step(2, Status::Ok));
    assert_eq!([urgent, plain].map(|job| world.status(job)), [Some(Status::Ok), None]);
}

#[test]
fn a_job_that_waits_for_the_host_and_then_the_terminal_keeps_its_time() {
    let mut world = ready(settings(1));
    let job = world.submit(JobOptions { timeout: Some(10 * MS), ..JobOptions::default() });
    world.step(1, Status::Ok);
    world.flood(1);
    world.prompt(1);
    world.catch_up();
    world.pass(1000 * MS);
    world.lend(true);
    world.pass(9 * MS);
    assert!(world.workers[&1].is_serving());
    world.pass(MS);
    world.kill(1);
    assert_eq!(world.status(job), Some(Status::Timeout));
}

#[test]
fn a_fork_keeps_its_time_if_the_host_is_suspended_before_it_tells_of_it() {
    let mut world = ready(settings(1));
    let options = JobOptions { timeout: Some(10 * MS), ..JobOptions::default() };
    let (key, since) = (world.scheduler.accept_fork(&options).unwrap().1.unwrap(), world.now());
    world.pass(MS);
    world.suspend(1000 * MS);
    world.scheduler.handle_fork_started(key, 99, since);
    assert_eq!(world.scheduler.next_alarm(), world.now() + 9 * MS);
}
