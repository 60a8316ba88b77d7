//! A command as the input of a job.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::model::{Command, Error, Stop};
use crate::sys::Directory;

pub(crate) type Environment = BTreeMap<OsString, OsString>;

/// All that a worker needs to run a command. Its standard input follows it.
#[derive(Serialize, Deserialize)]
pub(crate) struct Launch {
    pub argv: Vec<OsString>,
    /// How its environment differs from the pool's, so that a queued command stays small.
    changes: Vec<(OsString, Option<OsString>)>,
    /// Where it runs, from the host's directory.
    cwd: OsString,
    host_directory: Directory,
    pub daemon: bool,
    pub stop: Stop,
    pub timeout: Option<Duration>,
}

impl Launch {
    /// Encodes a command with the host's present environment and directory.
    pub fn encode(
        command: &Command,
        base: &Environment,
        stop: Stop,
        timeout: Option<Duration>,
    ) -> Result<Vec<u8>, Error> {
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

        let present = Directory::present();
        // A binding may spell out the directory that the host is in.
        let cwd = command.cwd.as_deref().filter(|&cwd| Some(cwd) != present.name());
        let launch = Self {
            argv: command.argv.clone(),
            changes,
            cwd: cwd.map(Into::into).unwrap_or_default(),
            host_directory: present,
            daemon: command.daemon,
            stop,
            timeout,
        };
        let mut bytes = super::control::encode(&launch);
        let size = command.stdin.len();
        bytes
            .try_reserve_exact(size + super::board::LIMITS_SIZE)
            .map_err(|_| Error::no_memory("take the command's input", size))?;
        bytes.extend_from_slice(command.stdin);
        Ok(bytes)
    }

    /// The command and its standard input.
    pub fn decode(bytes: &[u8]) -> Option<(Self, &[u8])> {
        postcard::take_from_bytes(bytes).ok()
    }

    /// The path from this process's directory to the command's, unless they are the same.
    pub fn way_to_directory(&self) -> Option<PathBuf> {
        let mut way = self.host_directory.way();
        way.extend(Path::new(&self.cwd));
        (!way.as_os_str().is_empty()).then_some(way)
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
