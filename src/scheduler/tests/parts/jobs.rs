//! The table of jobs.

use super::*;
use crate::channel::bundle;
use crate::scheduler::jobs::{Item, Route};

/// Each state that is counted, and what it adds to the figures of `counted`.
fn states() -> [(State, [usize; 6]); 9] {
    let since = Time(0);
    [
        (State::Blocked, [1, 0, 0, 0, 0, 0]),
        (QUEUED, [0; 6]),
        (State::Delayed, [0; 6]),
        (State::Offered(7), [0, 1, 0, 0, 0, 0]),
        (State::Running { worker: 1, offer_id: 7, since }, [0, 0, 1, 0, 0, 0]),
        (State::Forked, [0, 0, 0, 1, 0, 0]),
        (State::RunningInHost { since }, [0, 0, 0, 0, 1, 0]),
        (State::Sent { serial: 1, starts: 0 }, [0, 0, 0, 0, 0, 1]),
        (State::Sent { serial: 1, starts: 2 }, [0, 0, 0, 0, 1, 1]),
    ]
}

fn counted(jobs: &Jobs) -> [usize; 6] {
    let it = jobs.counts();
    [it.blocked, jobs.offered_count(), it.in_workers, it.forks, it.running_elsewhere, it.sent]
}

#[test]
fn the_counts_follow_every_move() {
    for from in 0..states().len() {
        for (to, expected) in states() {
            let mut jobs = table();
            let key = add_plain(&mut jobs, states().into_iter().nth(from).unwrap().0);
            let is_queued = matches!(to, State::Queued { .. });
            jobs.set_state(key, to);
            assert_eq!(counted(&jobs), expected);
            assert_eq!(jobs.first_queued(Route::Worker), is_queued.then_some(key));
            jobs.set_state(key, finished(Status::Timeout));
            assert_eq!(
                (counted(&jobs), jobs.counts().demand, jobs.counts().unfinished),
                ([0; 6], 0, 0)
            );
            assert_eq!(jobs.counts().outcomes[Status::Timeout as usize], 1);
            assert_eq!(jobs.first_finished(), Some(key));
            jobs.remove(key);
            assert!(jobs.first_finished().is_none() && !jobs.has_named());
        }
    }
}

#[test]
fn a_job_needs_its_worker_through_a_retry_but_not_through_a_delay() {
    let mut jobs = table();
    let key = add_plain(&mut jobs, State::Delayed);
    assert_eq!((jobs.counts().demand, jobs.counts().retries), (0, 0));
    jobs.set_state(key, QUEUED);
    jobs[key].attempts = 1;
    jobs.set_state(key, State::Delayed);
    assert_eq!((jobs.counts().demand, jobs.counts().retries), (1, 1));
}

#[test]
fn a_queue_goes_by_priority_and_a_returned_job_is_first_among_its_equals() {
    let mut jobs = table();
    let [low, plain, high, returned] = [-1, 0, 3, 0].map(|priority| {
        add(&mut jobs, Traits::NONE, JobOptions { priority, ..JobOptions::default() }, QUEUED)
    });
    jobs.set_state(returned, State::Queued { at_front: true });
    for (offer_id, key) in (0..).zip([high, returned, plain, low]) {
        assert_eq!(jobs.first_queued(Route::Worker), Some(key));
        jobs.set_state(key, State::Offered(offer_id));
    }
    let recalled: Vec<_> = std::iter::from_fn(|| jobs.recall_offer_behind(high)).take(9).collect();
    assert_eq!((recalled, jobs.offered_count()), (vec![3, 2, 1], 4), "each is asked back once");
    jobs.set_state(low, QUEUED);
    assert_eq!(jobs.offered_count(), 3);
}

#[test]
fn the_pieces_of_a_bundle_keep_their_ids_and_positions() {
    let (mut jobs, mut input) = (table(), Vec::new());
    (0..5).for_each(|item| bundle::push(&mut input, &[item]));
    let key = jobs.insert(
        Work::Bundle(Bytes::from_vec(input), 5),
        None,
        Some(Item { map: 1, index: 10 }),
    );
    let rest = jobs.unbundle(key, 3, 1);
    let pieces = [jobs.detach_done(key, 2).unwrap(), key, rest[0], rest[1]];
    let places = pieces.map(|key| (jobs[key].id, jobs[key].item.unwrap().index, jobs[key].count()));
    assert_eq!(places, [(1, 10, 2), (3, 12, 1), (4, 13, 1), (5, 14, 1)]);
    assert_eq!((&jobs[rest[1]].input[..], jobs.counts().unfinished), (&[4][..], 5));
}
