//! The scheduler in the simulated `world`: exact timings here, seeded chaos in `random`, what that
//! has found in `meetings`, the growth of its work in `cost`, and each part alone in `parts`.

mod bundles;
mod cost;
mod meetings;
mod parts;
mod random;
mod rates;
mod world;

use std::time::Duration;

use super::Settings;
use crate::channel::control::Fate;
use crate::model::{JobOptions, Status, Statuses, Time};
use world::{Doing, World, settings};

const MS: Duration = Duration::from_millis(1);

/// A world whose one worker, number 1, is ready.
fn ready(settings: Settings) -> World {
    let mut world = World::new(settings);
    world.step(1, Status::Ok);
    world
}

#[test]
fn a_timeout_counts_from_the_start_and_fires_on_time() {
    let mut world = ready(settings(1));
    let job = world.submit(JobOptions { timeout: Some(100 * MS), ..JobOptions::default() });
    world.pass(1000 * MS);
    world.step(1, Status::Ok);
    world.pass(99 * MS);
    assert!(matches!(world.workers[&1].doing, Doing::Job { .. }));
    world.pass(MS);
    assert_eq!(world.workers[&1].doing, Doing::Dying);
    assert_eq!(world.status(job), None, "the outcome waits until the processes are gone");
    world.kill(1);
    assert_eq!(world.status(job), Some(Status::Timeout));
}

#[test]
fn the_pause_before_a_retry_doubles() {
    let mut world = ready(settings(1));
    let job = world.submit(JobOptions { retries: 3, backoff: 10 * MS, ..JobOptions::default() });
    for pause in [10, 20, 40] {
        world.step(1, Status::Ok);
        world.step(1, Status::Error);
        world.pass((pause - 1) * MS);
        assert!(world.board.is_empty());
        world.pass(MS);
        assert_eq!(world.board.len(), 1);
    }
    world.step(1, Status::Ok);
    world.step(1, Status::Error);
    assert_eq!(world.status(job), Some(Status::Error));
    assert_eq!(world.records[0].starts, 4);
}

#[test]
fn only_the_chosen_outcomes_are_retried() {
    let mut world = ready(settings(1));
    let retry_on = Statuses::NONE.with(Status::Crashed);
    let job = world.submit(JobOptions { retries: 5, retry_on, ..JobOptions::default() });
    world.step(1, Status::Ok);
    world.kill(1);
    world.pass(50 * MS);
    for status in [Status::Ok, Status::Ok, Status::Error] {
        world.step(2, status);
    }
    assert_eq!((world.status(job), world.records[0].starts), (Some(Status::Error), 2));
}

#[test]
fn fail_fast_holds_until_the_failure_is_reaped() {
    let mut world = ready(Settings { fail_fast: true, ..settings(1) });
    let [failing, waiting] = [(); 2].map(|()| world.submit(JobOptions::default()));
    world.step(1, Status::Ok);
    world.step(1, Status::Error);
    let late = world.submit(JobOptions::default());
    let statuses = [failing, waiting, late].map(|job| world.status(job).unwrap());
    assert_eq!(statuses, [Status::Error, Status::Cancelled, Status::Cancelled]);
    let fresh = world.submit(JobOptions::default());
    assert_eq!((world.status(fresh), world.board.len()), (None, 1));
}

#[test]
fn a_broken_handler_fails_jobs_backs_off_and_then_sleeps() {
    let mut world = World::new(settings(1));
    let broken = Fate::NotStarted { reason: "syntax error".into(), lasting: true };
    while world.started_at.len() < 6 {
        let job = world.submit(JobOptions::default());
        world.worker_ids().into_iter().for_each(|worker| world.end(worker, &broken));
        assert_eq!(world.status(job), Some(Status::Error));
        assert_eq!(
            world.records.last().unwrap().outcome.as_ref().unwrap().error(),
            Some("syntax error")
        );
        world.pass(10 * MS);
    }
    let pauses: Vec<_> = world.started_at.windows(2).map(|pair| pair[1].since(pair[0])).collect();
    assert_eq!(pauses, [80, 160, 320, 640, 1280].map(|pause| pause * MS));
    world.pass(10_000 * MS);
    assert_eq!((world.scheduler.next_alarm(), world.started_at.len()), (Time::NEVER, 6));
}

#[test]
fn a_worker_that_never_gets_ready_fails_the_jobs_with_the_reason() {
    let mut world = World::new(settings(1));
    let job = world.submit(JobOptions::default());
    world.pass(Duration::from_secs(60));
    assert_eq!(world.status(job), Some(Status::Error));
    assert!(world.records[0].outcome.as_ref().unwrap().error().unwrap().contains("start_timeout"));
}

#[test]
fn no_job_waits_for_a_retry_once_the_keeper_is_gone() {
    let mut world = ready(settings(1));
    let jobs = [(); 2].map(|()| world.submit(JobOptions { retries: 3, ..JobOptions::default() }));
    for status in [Status::Ok, Status::Error, Status::Ok] {
        world.step(1, status);
    }
    world.lose_keeper();
    assert_eq!(jobs.map(|job| world.status(job)), [Some(Status::Error), Some(Status::Crashed)]);
}

#[test]
fn a_delay_is_not_waited_out_once_the_keeper_is_gone() {
    let mut world = ready(settings(1));
    world.lose_keeper();
    let job = world.submit(JobOptions { delay: Some(MS), ..JobOptions::default() });
    assert_eq!(world.status(job), Some(Status::Error));
}

#[test]
fn a_retry_that_the_job_server_refuses_counts() {
    let mut world = World::new(Settings { is_remote: true, min_workers: 0, ..settings(1) });
    let job = world.submit(JobOptions { retries: 1, ..JobOptions::default() });
    let sent = world.scheduler.send_call(false).unwrap().0;
    world.scheduler.handle_remote_finished(sent, crate::Outcome::failed(Status::Error, "no"));
    world.pass(50 * MS);
    let sent = world.scheduler.send_call(false).unwrap().0;
    world.scheduler.handle_remote_refused(sent, "queue full");
    assert!(matches!(world.scheduler.peek(Some(job)), Ok(Some(_))));
}

#[test]
fn an_idle_pool_sets_no_timer() {
    let mut world = ready(settings(1));
    world.submit(JobOptions { timeout: Some(MS), ..JobOptions::default() });
    world.step(1, Status::Ok);
    world.step(1, Status::Ok);
    assert_eq!(world.scheduler.next_alarm(), Time::NEVER);
}

fn after(condition: &str) -> JobOptions {
    JobOptions { after: Some(condition.into()), ..JobOptions::default() }
}

fn named(name: &str) -> JobOptions {
    JobOptions { name: Some(name.into()), labels: vec!["all".into()], ..JobOptions::default() }
}

#[test]
fn conditions_mean_what_they_say_before_and_after_their_jobs_end() {
    let cases = [
        ("good", true),
        ("bad", false),
        ("not bad", true),
        ("failed(bad) and ended(good)", true),
        ("failed(dropped)", false),
        ("not dropped", true),
        ("all", false),
        ("failed(all)", true),
        ("good or bad and dropped", true),
        ("(good or bad) and dropped", false),
        ("not (bad or #3) and not not #1", true),
    ];
    for (condition, runs) in cases {
        let mut world = ready(settings(1));
        let [_, _, dropped] = ["good", "bad", "dropped"].map(|name| world.submit(named(name)));
        let early = world.submit(after(condition));
        world.cancel(dropped);
        [Status::Ok, Status::Ok, Status::Ok, Status::Error]
            .into_iter()
            .for_each(|status| world.step(1, status));
        world.reap_all();
        let late = world.submit(after(condition));
        (0..4).for_each(|_| world.step(1, Status::Ok));
        let expected = Some(if runs { Status::Ok } else { Status::Skipped });
        assert_eq!([early, late].map(|job| world.status(job)), [expected; 2], "{condition}");
    }
}

#[test]
fn a_long_chain_is_skipped_without_recursion() {
    let mut world = ready(Settings { max_queue: 1 << 20, ..settings(1) });
    let mut last = world.submit(JobOptions::default());
    for _ in 0..100_000 {
        last = world.submit(after(&format!("#{last}")));
    }
    world.step(1, Status::Ok);
    world.step(1, Status::Error);
    assert_eq!(world.status(last), Some(Status::Skipped));
}

#[test]
fn a_cycle_is_named_and_its_jobs_are_skipped() {
    let mut world = ready(settings(1));
    let held = |name, condition: &str| JobOptions {
        hold: true,
        after: Some(condition.into()),
        ..named(name)
    };
    let jobs = [("a", "b"), ("b", "c"), ("c", "a")]
        .map(|(name, condition)| world.submit(held(name, condition)));
    let refusal = world.scheduler.release().unwrap_err().to_string();
    assert_eq!(refusal, "these jobs form a cycle: a after b after c after a");
    assert_eq!(jobs.map(|job| world.status(job)), [Some(Status::Skipped); 3]);
}

#[test]
fn a_higher_priority_overtakes_jobs_that_are_already_on_offer() {
    let mut world = ready(settings(1));
    for priority in [0, 0, -1, 5, 0, 9] {
        world.submit(JobOptions { priority, ..JobOptions::default() });
    }
    let order = [(); 6].map(|()| {
        world.step(1, Status::Ok);
        let Doing::Job { name, .. } = world.workers[&1].doing else { panic!("no job began") };
        world.step(1, Status::Ok);
        name
    });
    assert_eq!(order, [5, 3, 0, 1, 4, 2]);
}

#[test]
fn an_elastic_pool_grows_on_demand_and_shrinks_after_the_quiet_time() {
    let idle_timeout = Some(500 * MS);
    let mut world = ready(Settings { min_workers: 1, idle_timeout, ..settings(3) });
    (0..5).for_each(|_| _ = world.submit(JobOptions::default()));
    assert_eq!(world.workers.len(), 3);
    for _ in 0..5 {
        world.worker_ids().into_iter().for_each(|worker| world.step(worker, Status::Ok));
    }
    let staying =
        |world: &World| world.workers.values().filter(|worker| !worker.is_retired).count();
    world.pass(499 * MS);
    assert_eq!(staying(&world), 3);
    world.pass(MS);
    assert_eq!(staying(&world), 1);
}

#[test]
fn a_waiter_naps_only_behind_a_long_queue_of_short_jobs() {
    let nap_after = |each: Duration, left: usize| {
        let mut world = ready(Settings { max_queue: 1000, ..settings(1) });
        world.board_size = 1000;
        for _ in 0..50 + left {
            world.submit(JobOptions::default());
        }
        for _ in 0..50 {
            world.step(1, Status::Ok);
            world.pass(each);
            world.step(1, Status::Ok);
        }
        world.scheduler.nap()
    };
    assert_eq!(nap_after(MS / 2, 100), Some(2 * MS));
    assert_eq!(nap_after(MS / 2, 1), None, "the workers would run dry");
    assert_eq!(nap_after(10 * MS, 100), None, "no second result would come");
}

#[test]
fn cancelling_all_withdraws_the_offers_before_it_frees_a_worker() {
    let mut world = ready(settings(1));
    world.submit(JobOptions::default());
    world.step(1, Status::Ok);
    world.submit(JobOptions::default());
    world.scheduler.cancel_all();
    assert!(matches!(world.scheduler.poll_action(), Some(super::Action::Withdraw(_))));
    assert!(matches!(world.scheduler.poll_action(), Some(super::Action::Condemn(..))));
}
