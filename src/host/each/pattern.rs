//! A command in which `{}` stands for an item.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};

use memchr::memmem;

use crate::model::{Command, Error, Stream};

const HOLE: &[u8] = b"{}";

/// What GNU parallel fills in besides `{}`.
const FOREIGN_HOLES: [&str; 6] = ["{.}", "{/}", "{//}", "{/.}", "{#}", "{%}"];

/// An error shows so many bytes of its item.
const SHOWN: usize = 300;

pub(super) struct Pattern {
    /// It has no `stdin`, which it could only borrow.
    command: Command<'static>,
    stdin: Vec<u8>,
}

pub(super) fn holes(text: &OsStr) -> usize {
    memmem::find_iter(text.as_bytes(), HOLE).count()
}

/// One of those, unless it reads as part of a script, as in `${#}` or `s{/}{-}`.
fn foreign_hole(text: &OsStr) -> Option<&'static str> {
    let text = text.as_bytes();
    let stands_alone = |at: usize| {
        text[..at].last().is_none_or(|byte| !byte.is_ascii_alphanumeric() && !b"$}".contains(byte))
    };
    FOREIGN_HOLES.into_iter().find(|hole| memmem::find_iter(text, hole).any(stands_alone))
}

/// What the item brings with it is not looked at again.
fn fill(text: &OsStr, item: &[u8]) -> OsString {
    let (text, mut filled, mut copied) = (text.as_bytes(), Vec::new(), 0);
    for at in memmem::find_iter(text, HOLE) {
        filled.extend_from_slice(&text[copied..at]);
        filled.extend_from_slice(item);
        copied = at + HOLE.len();
    }
    filled.extend_from_slice(&text[copied..]);
    OsString::from_vec(filled)
}

/// The texts beside the arguments that may have `{}`, by the names of their options.
fn places<'a>(command: &'a mut Command) -> impl Iterator<Item = (&'static str, &'a mut OsString)> {
    let path = |stream: &'a mut Option<Stream>| match stream {
        Some(Stream::Path(path)) => Some(path.as_mut_os_string()),
        _ => None,
    };
    let texts = [
        ("cwd", command.cwd.as_mut().map(|cwd| cwd.as_mut_os_string())),
        ("stdin_from", path(&mut command.stdin_from)),
        ("stdout_to", path(&mut command.stdout_to)),
        ("stderr_to", path(&mut command.stderr_to)),
        ("prefix", command.prefix.as_mut()),
    ];
    texts.into_iter().filter_map(|(name, text)| Some((name, text?)))
}

/// What the kernel counts for an argument of this length, with its NUL and its pointer.
pub(super) fn cost_of(length: usize) -> usize {
    length + 1 + size_of::<usize>()
}

/// What an error calls these items.
pub(super) fn title(items: &[impl AsRef<[u8]>]) -> String {
    let first = items.first().map_or(&[][..], AsRef::as_ref);
    let shown = OsStr::from_bytes(&first[..first.len().min(SHOWN)]);
    let rest = if first.len() > SHOWN { "..." } else { "" };
    match items.len() {
        1 => format!("item {shown:?}{rest}"),
        count => format!("{count} items from {shown:?}{rest}"),
    }
}

impl Pattern {
    pub fn new(given: &Command, is_chunked: bool) -> Result<Self, Error> {
        if given.stdin_from.as_ref().and_then(Stream::descriptor).is_some() {
            return Err(Error::invalid(
                "run_each takes no handle for stdin_from, as the first command would use it up",
            ));
        }
        let mut command = Command { stdin: &[], ..given.clone() };
        let filled = places(&mut command).filter(|(_, text)| holes(text) > 0);
        let filled: Vec<_> = filled.map(|(name, _)| name).collect();
        let program = command.argv.first().filter(|it| holes(it) > 0).map(|_| "the program");
        if let Some(name) = filled.first().copied().or(program).filter(|_| is_chunked) {
            return Err(Error::invalid(format!(
                "with chunk_size a command has several items, so {name} cannot have {{}}"
            )));
        }
        // An item that only names the output has not reached the command.
        if command.argv.iter().all(|argument| holes(argument) == 0)
            && !filled.iter().any(|name| ["cwd", "stdin_from"].contains(name))
        {
            command.argv.push(OsString::from_vec(HOLE.into()));
        }
        let mut stdin = Vec::new();
        let size = given.stdin.len();
        stdin.try_reserve(size).map_err(|_| Error::no_memory("take the command's input", size))?;
        stdin.extend_from_slice(given.stdin);
        Ok(Self { command, stdin })
    }

    /// What to say of a command that seems to be written for GNU parallel.
    pub fn warning(&self) -> Option<String> {
        let mut command = self.command.clone();
        let hole = command.argv.iter().find_map(|argument| foreign_hole(argument));
        let hole =
            hole.or_else(|| places(&mut command).find_map(|(_, text)| foreign_hole(text)))?;
        Some(format!(
            "run_each fills in only {{}}, so {hole} stays as it is: make the items the part that \
             varies, as in {{}}.wav and {{}}.mp3"
        ))
    }

    /// What an item adds to the arguments.
    pub fn cost(&self, item: &[u8]) -> usize {
        let cost = |argument: &OsString| match holes(argument) {
            0 => 0,
            count => cost_of(argument.len() - count * HOLE.len() + count * item.len()),
        };
        self.command.argv.iter().map(cost).sum()
    }

    /// The command for these items, of which there is at least one.
    pub fn command(&self, items: &[Vec<u8>]) -> Result<Command<'_>, Error> {
        let mut command = Command { stdin: &self.stdin, ..self.command.clone() };
        for argument in std::mem::take(&mut command.argv) {
            match holes(&argument) {
                0 => command.argv.push(argument),
                _ => command.argv.extend(items.iter().map(|item| fill(&argument, item))),
            }
        }
        for (name, text) in places(&mut command).filter(|(_, text)| holes(text) > 0) {
            *text = fill(text, &items[0]);
            if text.is_empty() && name != "prefix" {
                return Err(Error::invalid(format!("{name} cannot be empty")));
            }
        }
        Ok(command)
    }
}
