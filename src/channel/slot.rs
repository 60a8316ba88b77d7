//! A worker's slot: the number by which its jobs choose what they cannot share with other jobs.

use std::ffi::OsString;

use crate::model::Command;

/// The variable in which a job's processes find the number.
pub(crate) const SLOT_VARIABLE: &str = "POOL_SLOT";

/// Takes that variable out of the `changes` to a command's environment, so that the worker's own
/// value holds. Only `env` overrides it, and not with the value that the host has from an outer pool.
/// An environment that was cleared has only what `env` names.
pub(super) fn leave_to_worker(changes: &mut Vec<(OsString, Option<OsString>)>, command: &Command) {
    changes.retain(|(name, _)| name != SLOT_VARIABLE);
    let cleared = command.clear_env.then(|| (SLOT_VARIABLE.into(), None));
    let given = command.env.iter().rfind(|(name, _)| name == SLOT_VARIABLE).or(cleared.as_ref());
    let is_inherited = |value: &_| Some(value) == std::env::var_os(SLOT_VARIABLE).as_ref();
    changes.extend(given.filter(|(_, value)| !value.as_ref().is_some_and(is_inherited)).cloned());
}

/// Whether a worker may use its number yet. A successor has that of the worker that it replaces.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Tenure {
    #[default]
    Own,
    /// Another worker still has it, so this one takes no job.
    Awaited,
    /// The same in a service, whose run begins at once and waits only if it asks for the number.
    Shared,
    /// It is to leave, and the other worker stays.
    Denied,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Slot {
    pub number: u32,
    pub tenure: Tenure,
}

impl Slot {
    pub(super) fn to_word(self) -> u64 {
        u64::from(self.number) << 8 | self.tenure as u64
    }

    pub(super) fn from_word(word: u64) -> Self {
        let tenures = [Tenure::Own, Tenure::Awaited, Tenure::Shared, Tenure::Denied];
        Self { number: (word >> 8) as u32, tenure: tenures[word as usize % tenures.len()] }
    }
}
