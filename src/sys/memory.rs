//! Memory that processes share.

use std::alloc::{Layout, alloc_zeroed};
use std::ffi::CStr;
use std::fs::File;
use std::io;
use std::num::NonZeroUsize;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::ptr::NonNull;
use std::sync::atomic::AtomicU64;

use nix::fcntl::{FcntlArg, SealFlag, fcntl};
use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::mman::{MapFlags, MmapAdvise, ProtFlags, madvise, mmap, munmap};

use super::{above_stdio, segment};
use crate::model::Bytes;

pub(crate) fn nameless_file(name: &CStr) -> io::Result<File> {
    let flags = MFdFlags::MFD_CLOEXEC | MFdFlags::MFD_ALLOW_SEALING;
    let file = match memfd_create(name, flags).map_err(io::Error::from) {
        Err(error) if super::is_denied(&error) => {
            let mut options = File::options();
            options.read(true).write(true).mode(0o600).custom_flags(libc::O_TMPFILE);
            let file = options.open("/dev/shm").or_else(|_| options.open(std::env::temp_dir()));
            file.map_err(|_| super::name_denial("memfd_create", error))?.into()
        }
        file => file?,
    };
    Ok(above_stdio(file)?.into())
}

/// Makes a nameless file of a fixed size. No holder can shrink it under another's mapping.
pub(crate) fn shared_file(name: &CStr, size: usize) -> io::Result<File> {
    shared_file_with_note(name, size, &[])
}

/// The same, with some bytes behind those that are mapped.
pub(crate) fn shared_file_with_note(name: &CStr, size: usize, note: &[u8]) -> io::Result<File> {
    let file = nameless_file(name)?;
    let is_too_large = (size + note.len()) as u64 > super::file_size_limit();
    let start = if is_too_large { segment::RECORD } else { size };
    super::without_size_signal(|| file.set_len((start + note.len()) as u64))?;
    file.write_all_at(note, start as u64)?;
    if is_too_large {
        segment::describe(&file, size)?;
    }
    let seals = SealFlag::F_SEAL_SHRINK | SealFlag::F_SEAL_GROW | SealFlag::F_SEAL_SEAL;
    // Only a file from memfd_create takes seals.
    let _ = fcntl(&file, FcntlArg::F_ADD_SEALS(seals));
    Ok(file)
}

/// The bytes that `shared_file_with_note` put behind `size` others.
pub(crate) fn note_of(file: &File, size: usize) -> io::Result<Vec<u8>> {
    let metadata = file.metadata()?;
    let start = if segment::is_record(&metadata) { segment::RECORD } else { size } as u64;
    read_part(file, start, metadata.len().saturating_sub(start) as usize)
}

/// Reads a part of a file, with room for a NUL behind it. Lack of memory is an error.
pub(crate) fn read_part(file: &File, offset: u64, size: usize) -> io::Result<Vec<u8>> {
    let layout = Layout::array::<u8>(size + 1).or(Err(io::ErrorKind::OutOfMemory))?;
    // SAFETY: the layout is not empty. Unlike filling a vector, this touches no fresh page.
    let start = NonNull::new(unsafe { alloc_zeroed(layout) }).ok_or(io::ErrorKind::OutOfMemory)?;
    // SAFETY: the global allocator made it with this capacity, and it is all zeroes.
    let mut bytes = unsafe { Vec::from_raw_parts(start.as_ptr(), size, size + 1) };
    file.read_exact_at(&mut bytes, offset).map(|()| bytes)
}

/// Makes room for `extra` more bytes. Large room comes in huge pages where the kernel has them,
/// because filling it takes longer in page faults than in copying.
#[inline]
pub(crate) fn reserve(bytes: &mut Bytes, extra: usize) -> Result<(), smallvec::CollectionAllocErr> {
    const HUGE: usize = 2 << 20;
    if bytes.capacity() - bytes.len() >= extra {
        return Ok(());
    }
    bytes.try_reserve_exact(extra)?;
    if extra >= 2 * HUGE {
        let start = bytes.as_mut_ptr().map_addr(|address| address.next_multiple_of(HUGE));
        let length = (bytes.capacity() - (start.addr() - bytes.as_ptr().addr())) / HUGE * HUGE;
        // SAFETY: the range lies within the allocation, and the advice changes no content.
        unsafe { libc::madvise(start.cast(), length, libc::MADV_HUGEPAGE) };
    }
    Ok(())
}

/// A copy with room for a NUL behind it, unless memory has run out.
pub(crate) fn copy_of(bytes: &[u8]) -> Option<Bytes> {
    let mut copy = Bytes::new();
    reserve(&mut copy, bytes.len() + 1).ok()?;
    copy.insert_from_slice(0, bytes);
    Some(copy)
}

/// A mapping of a shared file. Another process may change it at any time, so it is only copied
/// from or read through atomics: no reference to its plain bytes exists. Forks do not inherit it.
pub(crate) struct Region {
    start: NonNull<u8>,
    size: usize,
}

// SAFETY: the mapping belongs to no thread.
unsafe impl Send for Region {}
// SAFETY: all access is by atomics or by copies that tolerate a concurrent writer.
unsafe impl Sync for Region {}

impl Region {
    pub fn map(file: &File, offset: usize, size: usize, writable: bool) -> io::Result<Self> {
        let length = NonZeroUsize::new(size).ok_or(io::ErrorKind::InvalidInput)?;
        let write = if writable { ProtFlags::PROT_WRITE } else { ProtFlags::empty() };
        let access = ProtFlags::PROT_READ | write;
        let start = if segment::is_record(&file.metadata()?) {
            segment::attach(file, offset, size, writable)?
        } else {
            // SAFETY: the kernel picks an unused address.
            unsafe { mmap(None, length, access, MapFlags::MAP_SHARED, file, offset as _) }?
        };
        let region = Self { start: start.cast(), size };
        // SAFETY: the range is the mapping that was just made.
        unsafe { madvise(start, size, MmapAdvise::MADV_DONTFORK) }?;
        Ok(region)
    }

    #[inline]
    fn at(&self, offset: usize, length: usize) -> *mut u8 {
        assert!(offset <= self.size && length <= self.size - offset);
        // SAFETY: within the mapping, by the check above.
        unsafe { self.start.as_ptr().add(offset) }
    }

    #[inline]
    pub fn word(&self, offset: usize) -> &AtomicU64 {
        assert!(offset % 8 == 0);
        // SAFETY: in bounds and aligned, and every bit pattern is a valid value.
        unsafe { &*self.at(offset, 8).cast() }
    }

    /// Begins to fetch a cache line, so that several waits for another core's lines overlap.
    #[inline]
    pub fn prefetch(&self, offset: usize, to_write: bool) {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: a prefetch accepts any address, and changes nothing that a program can see.
        unsafe {
            let at = self.start.as_ptr().wrapping_add(offset);
            if to_write {
                std::arch::asm!("prefetchw [{}]", in(reg) at, options(nostack, readonly, preserves_flags));
            } else {
                std::arch::asm!("prefetcht0 [{}]", in(reg) at, options(nostack, readonly, preserves_flags));
            }
        }
        #[cfg(not(target_arch = "x86_64"))]
        let _ = (offset, to_write);
    }

    #[inline]
    pub fn write(&self, offset: usize, bytes: &[u8]) {
        // SAFETY: in bounds, and no slice points into the mapping.
        unsafe {
            self.at(offset, bytes.len()).copy_from_nonoverlapping(bytes.as_ptr(), bytes.len())
        }
    }

    #[inline]
    pub fn read(&self, offset: usize, into: &mut [u8]) {
        // SAFETY: in bounds, and no slice points into the mapping.
        unsafe { self.at(offset, into.len()).copy_to_nonoverlapping(into.as_mut_ptr(), into.len()) }
    }

    #[inline]
    pub fn append(&self, offset: usize, length: usize, to: &mut Bytes) {
        to.reserve(length);
        // SAFETY: in bounds on both sides, and the copy initialises what the new length covers.
        unsafe {
            self.at(offset, length).copy_to_nonoverlapping(to.as_mut_ptr().add(to.len()), length);
            to.set_len(to.len() + length);
        }
    }
}

impl Drop for Region {
    fn drop(&mut self) {
        // SAFETY: the mapping is ours, and every borrow of it has ended.
        let _ = unsafe { munmap(self.start.cast(), self.size) };
    }
}
