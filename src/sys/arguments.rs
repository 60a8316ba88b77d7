//! How much a new program can be given.

use nix::sys::resource::{Resource, getrlimit};

/// Linux allows this much whatever the limit of the stack is.
const LEAST: usize = 128 << 10;

/// ARG_MAX: the bytes that the arguments and the environment may take, with their pointers.
pub(crate) fn argument_space() -> usize {
    getrlimit(Resource::RLIMIT_STACK).map_or(LEAST, |(soft, _)| LEAST.max(soft as usize / 4))
}
