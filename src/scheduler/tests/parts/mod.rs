//! Each part of the scheduler alone, on a clock that stands still.

mod agenda;
mod gate;
mod graph;
mod jobs;
mod maps;
mod pace;
mod remote;
mod service;
mod workers;

use super::{MS, settings};
use crate::channel::board::Traits;
use crate::model::{Bytes, JobOptions, Outcome, Status, Time};
use crate::scheduler::agenda::{Action, Agenda};
use crate::scheduler::jobs::{Jobs, Key, State, Work};

const QUEUED: State = State::Queued { at_front: false };

fn agenda() -> Agenda {
    Agenda::new(Box::new(|| Time(0)))
}

fn actions(agenda: &mut Agenda) -> Vec<Action> {
    std::iter::from_fn(|| agenda.take_action()).collect()
}

fn table() -> Jobs {
    Jobs::new(&settings(2))
}

fn add(jobs: &mut Jobs, traits: Traits, options: JobOptions, state: State) -> Key {
    let options = jobs.share(&options);
    let key = jobs.insert(Work::Call(Bytes::new(), traits), options, None);
    jobs.set_state(key, state);
    key
}

fn add_plain(jobs: &mut Jobs, state: State) -> Key {
    add(jobs, Traits::NONE, JobOptions::default(), state)
}

fn finished(status: Status) -> State {
    State::Finished(Outcome { status, ..Outcome::default() })
}
