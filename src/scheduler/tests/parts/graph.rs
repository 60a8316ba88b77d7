//! The graph.

use super::super::{after, named};
use super::*;
use crate::scheduler::graph::Graph;

fn join(graph: &mut Graph, jobs: &mut Jobs, options: JobOptions) -> Key {
    graph.check(&options, jobs).unwrap();
    let key = add(jobs, Traits::NONE, options, State::Blocked);
    graph.add(key, jobs);
    key
}

fn end(graph: &mut Graph, jobs: &mut Jobs, key: Key, status: Status) -> Vec<Key> {
    jobs.set_state(key, finished(status));
    assert!(graph.note_end(key, status));
    std::iter::from_fn(|| graph.next_affected(jobs)).collect()
}

#[test]
fn a_label_means_the_jobs_that_had_it_before() {
    let (graph, jobs) = (&mut Graph::default(), &mut table());
    let [first, early, second, late] =
        [named("a"), after("all"), named("b"), after("all")].map(|it| join(graph, jobs, it));
    assert!(end(graph, jobs, second, Status::Error).is_empty());
    assert_eq!(end(graph, jobs, first, Status::Ok), [early, late]);
    assert_eq!([early, late].map(|key| graph.decision(key)), [Some(true), Some(false)]);
}

#[test]
fn a_sweep_decides_conditions_but_names_no_job() {
    let (graph, jobs) = (&mut Graph::default(), &mut table());
    let [first, waiter] = [named("a"), after("ended(a)")].map(|it| join(graph, jobs, it));
    graph.set_sweeping(true);
    assert!(end(graph, jobs, first, Status::Cancelled).is_empty());
    assert_eq!(graph.decision(waiter), Some(true));
}

#[test]
fn a_taken_name_and_an_unknown_one_are_refused() {
    let (graph, jobs) = (&mut Graph::default(), &mut table());
    join(graph, jobs, named("a"));
    let refusal = |options| graph.check(&options, jobs).unwrap_err().to_string();
    let taken = "the name a is taken: each job needs its own, but jobs may share a label";
    assert_eq!(refusal(named("a")), taken);
    assert_eq!(refusal(after("#2")), "after names job 2, which does not exist");
}
