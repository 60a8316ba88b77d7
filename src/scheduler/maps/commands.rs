//! What is different in a map of commands: it hands out whole outcomes, and errors name their items.

use std::time::Duration;

use rustc_hash::FxHashMap;

use super::{Map, Maps};
use crate::model::{Batch, Outcome, Status};
use crate::scheduler::jobs::{Item, Job, Jobs, Key, State};

/// The window has more work than that of calls. A command takes a millisecond, so the host would
/// otherwise have to get a core for every few of them, or leave the workers idle.
pub(super) const WORK_AHEAD: Duration = Duration::from_millis(50);

#[derive(Default)]
pub(super) struct Commands {
    /// What errors call the items that have not been handed out, by position.
    titles: FxHashMap<u64, String>,
}

impl Job {
    /// How many bytes of output its outcome holds.
    pub(super) fn output_size(&self) -> usize {
        let State::Finished(outcome) = self.state() else { return 0 };
        outcome.stdout().len() + outcome.stderr().len()
    }
}

impl Map {
    /// `hand_out`, for a command. Only what ends the map is the batch's failure.
    pub(super) fn hand_out_command(
        &mut self,
        (index, key): (u64, Key),
        fail_fast: bool,
        jobs: &mut Jobs,
        batch: &mut Batch,
    ) {
        self.finished.remove(&index);
        self.commands.as_mut().map(|commands| commands.titles.remove(&index));
        self.untaken_bytes -= jobs[key].input.len() + jobs[key].output_size();
        let outcome = jobs.remove(key);
        self.untaken_bytes -= outcome.value.len();
        let is_borne = outcome.status.is_failure() && !fail_fast && !outcome.is_pools_fault();
        if outcome.status == Status::Ok || is_borne {
            batch.outcomes.push(outcome);
            batch.sizes.push(0);
            batch.indexes.push(index);
        } else {
            (batch.failure, batch.is_fatal) = (Some((index, outcome)), true);
        }
        self.note_handed_out(index, 1);
    }
}

impl Maps {
    /// Makes a new map one of commands.
    pub fn begin_commands(&mut self, id: u64) {
        if let Some(map) = self.open.get_mut(&id) {
            (map.commands, map.may_bundle) = (Some(Commands::default()), false);
        }
    }

    /// Makes room for one more command, even beyond `max_queue`, as long items cut a chunk in two.
    pub fn expect_command(&mut self, id: u64, title: Option<String>) {
        if let Some(Map { commands: Some(commands), fed, granted, .. }) = self.open.get_mut(&id) {
            *granted = (*granted).max(1);
            commands.titles.extend(title.map(|title| (*fed, title)));
        }
    }

    /// Has the error of a command begin with its item.
    pub fn name_command(&self, item: Item, outcome: &mut Outcome) {
        let commands = self.open.get(&item.map).and_then(|map| map.commands.as_ref());
        let title = commands.and_then(|commands| commands.titles.get(&item.index));
        if let Some((title, error)) = title.zip(outcome.error()) {
            outcome.fail(outcome.status, format!("{title}: {error}"));
        }
    }
}
