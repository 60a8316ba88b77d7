//! One command for each item of a map.

use super::boundary::{guard, pool_code};
use super::convert::{exclusive, required};
use super::handle::pool_t;
use super::job_options::{pool_command, pool_job_options};

/// Starts a map that runs `command` for each item. Use it as one from pool_map_open: its items are
/// strings without their NUL, or lines without `cbor`, `chunk_size` and `prefix`. Its batches have
/// `outcomes`, of failed commands too, and an outcome's error names its item. The pool needs no
/// handler. The commands get the environment and the directory that the host has during this call.
///
/// `{}` stands for the item in each argument, in `cwd`, in the paths of the streams and in
/// `prefix`. Unless an argument, `cwd` or `stdin_from` has it, the item is one more argument.
///
/// With a `chunk_size` above 1, a command gets up to that many items, and fewer if they would pass
/// 1 MiB. Only an argument can have `{}` then, and is repeated for each item. Feed single items all
/// the same: `room` and `expected_items` count items, and `indexes` count commands.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn pool_run_each(
    pool: *const pool_t,
    command: *const pool_command,
    chunk_size: usize,
    options: *const pool_job_options,
    ordered: bool,
    map: *mut u64,
) -> pool_code {
    guard(|| {
        // SAFETY: the header's pointer contract.
        let (pool, command, options, out) = unsafe {
            (
                required(pool, "pool")?,
                required(command, "command")?.convert()?,
                pool_job_options::convert(options)?,
                exclusive(map, "map")?,
            )
        };
        *out = pool.0.run_each(&command, chunk_size, &options, ordered)?;
        Ok(())
    })
}
