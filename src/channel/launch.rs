//! A command as the input of a job.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::streams::Target;
use crate::model::{Command, Error, JobOptions, Stop, Stream};
use crate::sys::Directory;

pub(crate) type Environment = BTreeMap<OsString, OsString>;

/// The host's environment, with a command's changes, and its directory, at one moment.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Surroundings {
    /// How the environment differs from the pool's, so that a queued command stays small.
    changes: Vec<(OsString, Option<OsString>)>,
    directory: Directory,
}

impl Surroundings {
    pub fn capture(command: &Command, base: &Environment) -> Result<Self, Error> {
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
        super::slot::leave_to_worker(&mut changes, command);
        Ok(Self { changes, directory: Directory::present() })
    }
}

/// All that a worker needs to run a command. Its standard input follows it.
#[derive(Serialize, Deserialize)]
pub(crate) struct Launch<'a> {
    pub argv: Vec<OsString>,
    host: Cow<'a, Surroundings>,
    /// Where it runs, from the host's directory.
    cwd: OsString,
    pub daemon: bool,
    pub stop: Stop,
    pub timeout: Option<Duration>,
    pub has_retries: bool,
    pub streams: [Option<Target>; 3],
    paths_from_cwd: bool,
    pub merges_stderr: bool,
    pub prefix: Option<OsString>,
}

impl Launch<'_> {
    pub fn encode(
        command: &Command,
        host: &Surroundings,
        stop: Stop,
        options: &JobOptions,
    ) -> Result<Vec<u8>, Error> {
        validate(command)?;
        // A binding may spell out the directory that the host is in.
        let cwd = command.cwd.as_deref().filter(|&cwd| Some(cwd) != host.directory.name());
        let launch = Launch {
            argv: command.argv.clone(),
            host: Cow::Borrowed(host),
            cwd: cwd.map(Into::into).unwrap_or_default(),
            daemon: command.daemon,
            stop,
            timeout: options.timeout,
            has_retries: options.retries > 0,
            streams: command.streams().map(|stream| stream.map(Target::of)),
            paths_from_cwd: command.paths_from_cwd,
            merges_stderr: command.merge_stderr,
            prefix: command.prefix.clone(),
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
        let mut way = self.host.directory.way();
        way.extend(Path::new(&self.cwd));
        (!way.as_os_str().is_empty()).then_some(way)
    }

    /// The path from this process's directory to a stream's file.
    pub fn way_to(&self, path: &OsStr) -> PathBuf {
        match self.paths_from_cwd {
            _ if path.is_empty() => PathBuf::new(),
            true => self.way_to_directory().unwrap_or_default().join(path),
            false => self.host.directory.way().join(path),
        }
    }

    pub fn environment<'a>(&'a self, base: &'a Environment) -> Vec<(&'a OsStr, &'a OsStr)> {
        let kept = base
            .iter()
            .filter(|(name, _)| self.host.changes.iter().all(|(changed, _)| changed != *name));
        let set =
            self.host.changes.iter().filter_map(|(name, value)| Some((name, value.as_ref()?)));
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
    let texts = command.argv.iter().chain(env).chain(&command.prefix).map(|text| &**text);
    let paths = command.streams().into_iter().filter_map(|stream| match stream? {
        Stream::Path(path) => Some(path.as_os_str()),
        Stream::Descriptor(_) => None,
    });
    match texts
        .chain(paths)
        .chain(command.cwd.as_deref().map(AsRef::as_ref))
        .find(|text| text.as_bytes().contains(&0))
    {
        Some(text) => {
            Err(Error::invalid(format!("a command cannot be given a NUL, as in {text:?}")))
        }
        None => Ok(()),
    }
}
