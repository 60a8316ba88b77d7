//! The queue of events alone.

use super::*;
use EventKind::{Finish, Progress, Question, Start};

fn event(kind: EventKind, job: u64) -> Event {
    Event { job, ..Event::new(kind, 0) }
}

fn queue_of(events: &[(EventKind, u64)]) -> EventQueue {
    let mut queue = EventQueue::ordered();
    for &(kind, job) in events {
        match kind {
            Question => drop(queue.post_question(event(kind, job), false)),
            _ => queue.post(event(kind, job)),
        }
    }
    queue
}

fn all(take: impl FnMut() -> Option<Event>) -> Vec<(EventKind, u64)> {
    std::iter::from_fn(take).map(|event| (event.kind, event.job)).collect()
}

fn begin(queue: &mut EventQueue) -> Serial {
    let event = queue.take_event();
    queue.begin_callback(std::thread::current().id(), event.as_ref())
}

#[test]
fn urgent_jobs_overtake_others_but_keep_their_own_order() {
    let mut queue = queue_of(&[(Start, 1), (Start, 3), (Start, 2), (Question, 3), (Finish, 2)]);
    queue.make_urgent(Subject::Job(2));
    let urgent = [(Start, 3), (Start, 2), (Question, 3), (Finish, 2)];
    assert_eq!(all(|| queue.take_urgent()), urgent);
    queue.post(event(Progress, 3));
    assert!(!queue.has_urgent());
    assert_eq!(all(|| queue.take_event()), [(Start, 1), (Progress, 3)]);
    assert!(queue.is_idle());
}

#[test]
fn only_the_end_of_an_item_keeps_its_map_back() {
    let mut queue = queue_of(&[(Start, 9)]);
    queue.post(Event { item: Some((7, 0)), ..event(Start, 1) });
    assert!(!queue.has_unfinished(Subject::Map(7)));
    queue.post(Event { item: Some((7, 0)), ..event(Finish, 1) });
    queue.make_urgent(Subject::Map(7));
    assert_eq!(all(|| queue.take_urgent()), [(Start, 1), (Finish, 1)]);
}

#[test]
fn an_outcome_that_was_set_aside_is_free_after_its_last_callback() {
    let mut queue = queue_of(&[(Start, 1), (Finish, 1)]);
    queue.set_aside(Outcome { job: 1, ..Outcome::default() });
    let (outer, inner) = (begin(&mut queue), begin(&mut queue));
    queue.end_callback(inner);
    assert!(queue.has_unfinished(Subject::Job(1)) && !queue.has_queued(Subject::Job(1)));
    assert_eq!(queue.peek_set_aside(None), None);
    queue.end_callback(outer);
    assert_eq!(queue.take_set_aside(None).map(|outcome| outcome.job), Some(1));
    assert!(queue.is_idle());
}

#[test]
fn a_crowd_of_waiting_callbacks_lets_only_what_it_waits_for_through() {
    let mut queue = queue_of(&[(Finish, 1), (Start, 2), (Question, 3), (Finish, 2)]);
    (0..CROWD).for_each(|_| queue.begin_awaiting(Subject::Job(2)));
    assert_eq!(all(|| queue.take_event()), [(Start, 2), (Question, 3), (Finish, 2)]);
    queue.end_awaiting(Subject::Job(2));
    assert_eq!(all(|| queue.take_event()), [(Finish, 1)]);
}

fn report(queue: &mut EventQueue, job: u64, size: usize) {
    queue.post(Event { value: vec![0; size].into(), ..event(Progress, job) });
}

#[test]
fn other_events_overtake_a_flood_only_while_its_job_runs() {
    let mut queue = queue_of(&[(Progress, 1); 100]);
    queue.post(event(Finish, 2));
    queue.end_reports(1);
    queue.post(event(Start, 3));
    let jobs: Vec<_> = all(|| queue.take_event()).into_iter().map(|(_, job)| job).collect();
    assert_eq!((jobs[backlog::IN_LINE], jobs[101], jobs.len()), (2, 3, 102));
}

#[test]
fn a_job_pauses_for_its_own_reports_until_all_together_are_too_many() {
    let mut queue = queue_of(&[(Progress, 2)]);
    report(&mut queue, 1, backlog::JOB_BYTES);
    assert!(queue.is_paused(1) && !queue.is_paused(2));
    report(&mut queue, 1, backlog::TOTAL_BYTES);
    queue.end_reports(1);
    assert!(queue.is_paused(2));
    all(|| queue.take_event());
    assert!(!queue.is_paused(2) && !queue.may_pause());
}

#[test]
fn a_waiting_callback_gives_up_the_limit_last() {
    let mut queue = queue_of(&[(Start, 1)]);
    let callback = begin(&mut queue);
    report(&mut queue, 1, backlog::LIFTED_BYTES);
    assert_eq!(queue.relief(true, |_| true), Some(Relief::Lift));
    queue.relieve(Relief::Lift);
    assert_eq!(queue.relief(true, |_| false), None);
    assert_eq!(queue.relief(true, |_| true), Some(Relief::Unlimit));
    report(&mut queue, 2, backlog::LIFTED_BYTES);
    assert_eq!(queue.relief(true, |_| true), Some(Relief::Read(2)));
    queue.relieve(Relief::Unlimit);
    assert!(!queue.is_paused(1));
    queue.end_callback(callback);
    assert!(queue.is_paused(1));
}
