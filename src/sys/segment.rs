//! Shared memory that is larger than `ulimit -f` lets a file be.
//!
//! That limit holds for files in memory too, but not for System V segments. So the file that
//! processes pass to each other holds only a record of a segment: its size and its id. Whoever maps
//! it first makes the segment, which the kernel removes when its last mapping goes.

use std::ffi::c_void;
use std::fs::{File, Metadata, Permissions};
use std::io;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::ptr::{NonNull, null, null_mut};

use super::check;

/// The size, and one more than the id or 0 for none yet: a word each.
pub(super) const RECORD: usize = 16;

/// Makes the file a record of a segment. Its permissions tell it from other files.
pub(super) fn describe(file: &File, size: usize) -> io::Result<()> {
    file.write_all_at(&(size as u64).to_ne_bytes(), 0)?;
    file.set_permissions(Permissions::from_mode(0o1600))
}

pub(super) fn is_record(file: &Metadata) -> bool {
    file.permissions().mode() & libc::S_ISVTX != 0
}

/// Maps a part of the segment, as mmap would a part of a file.
pub(super) fn attach(
    file: &File,
    offset: usize,
    size: usize,
    writable: bool,
) -> io::Result<NonNull<c_void>> {
    let mut record = [[0; 8]; 2];
    file.read_exact_at(record.as_flattened_mut(), 0)?;
    let [whole, known] = record.map(|word| u64::from_ne_bytes(word) as usize);
    if offset + size > whole {
        return Err(io::ErrorKind::InvalidInput.into());
    }
    let id = match known {
        // SAFETY: it takes only integers.
        0 => check(unsafe { libc::shmget(libc::IPC_PRIVATE, whole, 0o600) })
            .or(Err(io::Error::from_raw_os_error(libc::EFBIG)))?,
        known => (known - 1) as i32,
    };
    let flags = if writable { 0 } else { libc::SHM_RDONLY };
    // SAFETY: the kernel picks an unused address.
    let start = unsafe { libc::shmat(id, null(), flags) };
    let attached = check(start as isize);
    if known == 0 {
        // SAFETY: this command ignores the pointer. Linux lets others attach afterwards.
        unsafe { libc::shmctl(id, libc::IPC_RMID, null_mut()) };
    }
    attached?;
    // SAFETY: both ranges lie in the new mapping, to which nothing refers yet. An empty one fails.
    unsafe {
        let end = (offset + size).next_multiple_of(libc::sysconf(libc::_SC_PAGESIZE) as usize);
        libc::munmap(start, offset);
        libc::munmap(start.wrapping_byte_add(end), whole.saturating_sub(end));
    }
    if known == 0 {
        super::without_size_signal(|| file.write_all_at(&(id as u64 + 1).to_ne_bytes(), 8))?;
    }
    NonNull::new(start.wrapping_byte_add(offset)).ok_or(io::ErrorKind::InvalidData.into())
}
