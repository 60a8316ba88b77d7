//! Output files without `{}`, which all the commands of a map share.

use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use super::pattern::holes;
use crate::model::{Command, Stream};
use crate::sys;

/// Opens those files for appending, and points the command at them. Otherwise each item would wipe
/// out what the one before has written. A file that cannot be opened is left for the jobs to name.
pub(super) fn share(command: &mut Command) -> Vec<File> {
    let base = command.cwd.as_deref().filter(|_| command.paths_from_cwd).unwrap_or(Path::new(""));
    let open = |stream: &mut Stream| {
        let (Stream::Path(path), None) = (&*stream, stream.descriptor()) else { return None };
        let path = Some(base.join(path)).filter(|path| holes(path.as_os_str()) == 0)?;
        if fs::metadata(&path).is_ok_and(|found| !found.is_file()) {
            return None;
        }
        let file =
            File::options().append(true).create(true).custom_flags(libc::O_NOCTTY).open(path);
        let file = File::from(sys::above_stdio(file.ok()?).ok()?);
        *stream = Stream::Descriptor(file.as_raw_fd());
        Some(file)
    };
    command.stdout_to.iter_mut().chain(&mut command.stderr_to).filter_map(open).collect()
}
