//! A command as the input of a job.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

use serde::{Deserialize, Serialize};

use crate::model::{Command, Error, Stop};
use crate::sys;

pub(crate) type Environment = BTreeMap<OsString, OsString>;

/// All that a worker needs to run a command. Its standard input follows it.
#[derive(Serialize, Deserialize)]
pub(crate) struct Launch {
    pub argv: Vec<OsString>,
    /// How its environment differs from the pool's, so that a queued command stays small.
    changes: Vec<(OsString, Option<OsString>)>,
    pub cwd: OsString,
    pub daemon: bool,
    pub stop: Stop,
}

impl Launch {
    /// Encodes a command with the host's present environment and directory.
    pub fn encode(command: &Command, base: &Environment, stop: Stop) -> Result<Vec<u8>, Error> {
        validate(command)?;
        let mut wanted = Environment::new();
        if !command.clear_env {
            wanted.extend(std::env::vars_os());
        }
        for (name, value) in &command.env {
            match value {
                Some(value) => wanted.insert(name.clone(), value.clone()),
                None => wanted.remove(name),
            };
        }
        let removed = base.keys().filter(|name| !wanted.contains_key(*name));
        let mut changes: Vec<_> = removed.map(|name| (name.clone(), None)).collect();
        let changed = wanted.into_iter().filter(|(name, value)| base.get(name) != Some(value));
        changes.extend(changed.map(|(name, value)| (name, Some(value))));

        let cwd = match &command.cwd {
            Some(cwd) if cwd.is_absolute() => cwd.clone(),
            cwd => {
                let present = sys::present_directory();
                present.iter().chain(cwd.iter().flatten()).collect()
            }
        };
        let launch = Self {
            argv: command.argv.clone(),
            changes,
            cwd: cwd.into(),
            daemon: command.daemon,
            stop,
        };
        let mut bytes = super::control::encode(&launch);
        bytes.extend_from_slice(command.stdin);
        Ok(bytes)
    }

    /// The command and its standard input.
    pub fn decode(bytes: &[u8]) -> Option<(Self, &[u8])> {
        postcard::take_from_bytes(bytes).ok()
    }

    pub fn environment<'a>(&'a self, base: &'a Environment) -> Vec<(&'a OsStr, &'a OsStr)> {
        let kept = base
            .iter()
            .filter(|(name, _)| self.changes.iter().all(|(changed, _)| changed != *name));
        let set = self.changes.iter().filter_map(|(name, value)| Some((name, value.as_ref()?)));
        kept.chain(set).map(|(name, value)| (&**name, &**value)).collect()
    }
}

fn validate(command: &Command) -> Result<(), Error> {
    if command.argv.first().is_none_or(|program| program.is_empty()) {
        return Err(Error::invalid("argv is empty: a command needs a program to run"));
    }
    let is_bad_name = |name: &&OsString| name.is_empty() || name.as_bytes().contains(&b'=');
    if let Some(name) = command.env.iter().map(|(name, _)| name).find(is_bad_name) {
        return Err(Error::invalid(format!("env has {name:?}, which cannot be a variable's name")));
    }
    let env = command.env.iter().flat_map(|(name, value)| [name].into_iter().chain(value));
    let texts = command.argv.iter().chain(env).map(|text| &**text);
    match texts
        .chain(command.cwd.as_deref().map(AsRef::as_ref))
        .find(|text| text.as_bytes().contains(&0))
    {
        Some(text) => {
            Err(Error::invalid(format!("a command cannot be given a NUL, as in {text:?}")))
        }
        None => Ok(()),
    }
}
