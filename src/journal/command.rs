//! How a journal knows a command, as docs/journal.md describes it. Records of every release must
//! keep their digests, so a new option adds a part only if it is given.

use std::collections::BTreeMap;
use std::os::unix::ffi::OsStrExt;

use sha2::{Digest as _, Sha256};

use super::Meaning;
use crate::model::{Command, Digest, Stream};

/// The flag of a command's digest, which no call's has.
const COMMAND: u8 = 4;

/// A descriptor may have another number in each run.
fn name_of(stream: &Stream) -> &[u8] {
    match (stream, stream.descriptor()) {
        (Stream::Path(path), None) => path.as_os_str().as_bytes(),
        _ => &[],
    }
}

/// The digest of all that says what a command does.
pub(crate) fn digest_of_command(command: &Command) -> Digest {
    let mut hash = Sha256::new();
    let mut add = |letter: u8, bytes: &[u8]| {
        hash.update([letter]);
        hash.update((bytes.len() as u64).to_le_bytes());
        hash.update(bytes);
    };
    command.argv.iter().for_each(|argument| add(b'a', argument.as_bytes()));
    let env: BTreeMap<_, _> = command.env.iter().map(|(name, value)| (name, value)).collect();
    for (name, value) in env {
        add(b'n', name.as_bytes());
        value.iter().for_each(|value| add(b'v', value.as_bytes()));
    }
    let [input, output, errors] = command.streams().map(|stream| stream.map(name_of));
    let parts = [
        (b'c', command.clear_env.then_some(&[][..])),
        (b'w', command.cwd.as_ref().map(|cwd| cwd.as_os_str().as_bytes())),
        (b's', Some(command.stdin).filter(|stdin| !stdin.is_empty())),
        (b'i', input),
        (b'o', output),
        (b'e', errors),
        (b'm', command.merge_stderr.then_some(&[][..])),
        (b'p', command.prefix.as_ref().map(|prefix| prefix.as_bytes())),
    ];
    parts.into_iter().for_each(|(letter, bytes)| bytes.into_iter().for_each(|it| add(letter, it)));
    hash.finalize().into()
}

impl Meaning {
    /// The digest of one run of the command with this digest. No item has a NUL.
    pub fn digest_of_items(self, command: &Digest, items: &[Vec<u8>]) -> Digest {
        let start = Sha256::new().chain_update([COMMAND, self.tag]).chain_update(command);
        let add = |hash: Sha256, item| hash.chain_update(item).chain_update([0]);
        items.iter().fold(start, add).finalize().into()
    }
}
